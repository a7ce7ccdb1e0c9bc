"""Recognise a spectral axis from the names, units and labels that files give it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_onmf.core.axis import AxisKind

_KINDS: dict[AxisKind, str] = {
    "m/z": r"(?<![a-z])(m[/._ ]?zs?|mass(es)?)(?![a-z])|mzval|mzaxis|mzarray",
    "wavenumber": (
        r"wave[_ ]?number|raman|cm[ ^*{(]*[-\u2212]1|(1 ?)?/ ?cm|cm⁻¹|(?<![a-z])wn(?![a-z])"
        r"|(inverse|reciprocal|per)[_ ]c(m|entim)"
    ),
    "wavelength": (
        r"wave[_ ]?len|lambda|(?<![a-z])(wl|wvl|wav|nm|[uµμ]m)s?(?![a-z])|(nano|micro)met"
        r"|[aå]ngstr|dimensionscalec"
    ),
}
_UNITS = {
    "nm": r"(?<![a-z])nm|nanomet",
    "µm": r"(?<![a-z])[uµμ]m(?![a-z])|micro(met|n)",
    "Å": r"[aå]ngstr|(?<![a-z])å(?![a-z])",
    "mm": r"(?<![a-z])mm(?![a-z])|millimet",
    "cm": r"(?<![a-z])cm(?![a-z])|centimet",
    "m": r"(?<![a-z])(m|met(er|re)s?)(?![a-z])",
}
_OTHER_UNITS = ("THz", "GHz", "MHz", "keV", "eV")  # of axes that are of none of our kinds
_GENERIC_NAME = (
    r"(spectral_?|x_?)?axis|(band|channel)s?(_?cent(er|re)s?)?|spectral|c"
    r"|((photon|binding|kinetic|incident|emission|mono|x_?ray)[ _]?)?(energ(y|ies)|frequenc(y|ies))"
    r"([ _]?(loss|axis|scale|points|k?ev|[gmt]hz))?"
)
_ABOUT_CHANNELS = re.compile(
    r"good|bad|flag|mask|valid|quality|usable|fwhm|width|resolution|err|uncert|toler|(^|_)qa(_|$)"
)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
# Thousands that cannot be decimals: the other mark follows, or a fixed space joins them.
_THOUSANDS = re.compile(
    r"(?<![\d.,])\d{1,3}((,\d{3})+(?=\.\d)|(\.\d{3})+(?=,\d)|([\xa0\u202f']\d{3})+(?!\d))"
)
_DATE = re.compile(
    r"\d{1,4}([-/. ])\d\d?\1\d{2,4}(?![\d.])|\d\d?:\d\d|(19|20)\d\d([-/]\d\d?|[01]\d[0-3]\d)(?!\d)"
    r"|\d{1,4}[-/. ]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    re.I,
)
# A label that holds nothing but these is a position, and no name.
_POSITION_WORDS = re.compile(
    r"m[/._ ]?z|mass|wave[a-z]*|wl|x|da|k?ev|[gmt]hz|[nuµμc]m|(nano|micro)[a-z]*"
    r"|(?<=\d)e(?=[-+\d])|[\W\d_]",
    re.I,
)


@dataclass(frozen=True)
class SpectralAxis:
    """The positions of the channels, what they measure, their unit, and their names if any."""

    values: np.ndarray
    kind: AxisKind = "channel"
    unit: str = ""
    names: tuple[str, ...] = ()

    @classmethod
    def described(
        cls, values: np.ndarray, words: str, kind: AxisKind = "channel"
    ) -> "SpectralAxis":
        """Take the kind and the unit from ``words``, falling back on ``kind``."""
        values = np.asarray(values, float)
        for unit in _OTHER_UNITS:
            if re.search(rf"(?<![a-z]){unit}(?![a-z])", words, re.I):
                return cls(values, "channel", unit)
        kind = kind_named(words) or kind
        units = [unit for unit, pattern in _UNITS.items() if re.search(pattern, words.lower())]
        unit = {"wavenumber": "cm⁻¹", "wavelength": units[0] if units else ""}.get(kind, "")
        return cls(values, kind, unit)

    @classmethod
    def numbered(cls, n_channels: int) -> "SpectralAxis":
        """Return 0, 1, 2 and so on, for a file that gives no positions."""
        return cls(np.arange(n_channels, dtype=float))

    @classmethod
    def labelled(cls, labels: Sequence[str], n_channels: int) -> "SpectralAxis":
        """Return the positions that labels spell out, else numbers with the labels as names."""
        spelt = axis_from_labels(labels) if len(labels) == n_channels else None
        return spelt or cls.numbered(n_channels).named(labels)

    def named(self, labels: Sequence[str]) -> "SpectralAxis":
        """Add names, if there is a label for each channel and they say more than a position."""
        if len(labels) != len(self.values):
            return self
        if not any(_POSITION_WORDS.sub("", label) or _DATE.match(label) for label in labels):
            return self
        return replace(self, names=tuple(label.strip() for label in labels))

    def __getitem__(self, channels: np.ndarray) -> "SpectralAxis":
        names = tuple(self.names[channel] for channel in channels) if self.names else ()
        return replace(self, values=self.values[channels], names=names)

    @property
    def fields(self) -> dict[str, Any]:
        """The axis as keyword arguments of `Cube`."""
        keys = "axis", "axis_kind", "axis_unit", "channel_names"
        return dict(zip(keys, (self.values, self.kind, self.unit, self.names), strict=True))


def kind_named(words: str) -> AxisKind | None:
    """Return the kind of axis that a name or a unit speaks of, if any."""
    return next((kind for kind, word in _KINDS.items() if re.search(word, words.lower())), None)


def names_an_axis(name: str) -> bool:
    """Return whether a variable or a dimension is named like a spectral axis, not its flags."""
    last = name.rsplit("/", 1)[-1].lower()
    like = kind_named(last) or re.fullmatch(_GENERIC_NAME, last)
    return bool(like) and not _ABOUT_CHANNELS.search(last)


def position_in(label: str) -> float | None:
    """Return the position in a label such as ``"m/z 741.53"`` or ``"Band 3 (650.2 nm)"``."""
    label = _THOUSANDS.sub(lambda found: re.sub(r"\D", "", found[0]), label[:200])
    label = unicodedata.normalize("NFKC", label).strip()
    found = re.search(rf"({_NUMBER.pattern})\s*(nm|[uµμ]m|nanom|microm|cm|1/cm)", label, re.I)
    if not found and not _DATE.match(label):
        found = re.match(
            rf"(?:(?:m[/._ ]?z|mass|wave[a-z]*|wl|x)[ _.=:]*)?"
            rf"(-?{_NUMBER.pattern})(?:m/?z|da)?(?![a-z\d]|[.,_]\d)",
            label,
            re.I,
        )
    return float(found[1].replace(",", ".")) if found else None


def axis_from_labels(
    labels: Sequence[str], words: str = "", kind: AxisKind = "channel"
) -> SpectralAxis | None:
    """Return the axis that the channels' labels spell out, or None unless each has a position."""
    positions = [position_in(label) for label in labels]
    values = np.array(positions, float)
    if not len(values) or not np.isfinite(values).all():
        return None
    return SpectralAxis.described(values, f"{words} {labels[0]}", kind).named(labels)
