"""Recognise a spectral axis from the names, units and labels that files give it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_onmf.cube.axis import AxisKind

_KINDS: dict[AxisKind, str] = {
    "m/z": r"(?<![a-z])(m[/._ ]?zs?|mass(es)?)(?![a-z])|mzval|mzaxis|mzarray",
    "wavenumber": r"wave_?number|raman|cm\^?-1|1/cm|cm⁻¹|(?<![a-z])wn(?![a-z])",
    "wavelength": r"wave_?len|lambda|(?<![a-z])(wl|wvl|wav|nm|[uµμ]m)s?(?![a-z])|(nano|micro)met",
}
_UNITS = {"nm": r"(?<![a-z])nm|nanomet", "µm": r"(?<![a-z])[uµμ]m(?![a-z])|micro(met|n)"}
_GENERIC_NAME = r"(spectral_?|x_?)?axis|(band|channel)s?(_?cent(er|re)s?)?|energy|spectral|c"
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class SpectralAxis:
    """The positions of the channels, what they measure, and their unit."""

    values: np.ndarray
    kind: AxisKind = "channel"
    unit: str = ""

    @classmethod
    def described(
        cls, values: np.ndarray, words: str, kind: AxisKind = "channel"
    ) -> "SpectralAxis":
        """Take the kind and the unit from ``words``, falling back on ``kind``."""
        kind = kind_named(words) or kind
        units = [unit for unit, pattern in _UNITS.items() if re.search(pattern, words.lower())]
        unit = {"wavenumber": "cm⁻¹", "wavelength": units[0] if units else ""}.get(kind, "")
        return cls(np.asarray(values, float), kind, unit)

    @classmethod
    def numbered(cls, n_channels: int) -> "SpectralAxis":
        """Return 0, 1, 2 and so on, for a file that gives no positions."""
        return cls(np.arange(n_channels, dtype=float))


def kind_named(words: str) -> AxisKind | None:
    """Return the kind of axis that a name or a unit speaks of, if any."""
    return next((kind for kind, word in _KINDS.items() if re.search(word, words.lower())), None)


def names_an_axis(name: str) -> bool:
    """Return whether a variable or a dimension is named like a spectral axis."""
    last = name.rsplit("/", 1)[-1].lower()
    return bool(kind_named(last) or re.fullmatch(_GENERIC_NAME, last))


def position_in(label: str) -> float | None:
    """Return the position in a label such as ``"m/z 741.53"`` or ``"Band 3 (650.2 nm)"``."""
    label = unicodedata.normalize("NFKC", label)
    with_unit = re.search(rf"({_NUMBER.pattern})\s*(nm|[uµμ]m|nanom|microm|cm|1/cm)", label, re.I)
    start = re.match(
        rf"(?:(?:m[/._ ]?z|mass|wave[a-z]*|wl|x)[ _.=:]*)?"
        rf"(-?{_NUMBER.pattern})(?:m/?z|da)?(?![a-z\d]|[.,_]\d)",
        label.strip(),
        re.I,
    )
    found = with_unit or start
    return float(found[1].replace(",", ".")) if found else None


def axis_from_labels(
    labels: Sequence[str], words: str = "", kind: AxisKind = "channel"
) -> SpectralAxis | None:
    """Return the axis that the channels' labels spell out, or None unless each has a position."""
    positions = [position_in(label) for label in labels]
    values = np.array(positions, float)
    if not len(values) or not np.isfinite(values).all():
        return None
    return SpectralAxis.described(values, f"{words} {labels[0]}", kind)
