"""From a molecule's name or formula to the peak of its ion: the reverse of `annotate`."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core.axis import nearest, rounding_of
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.sampling import finite_mean
from napari_onmf.io.text.cells import is_number, to_number
from napari_onmf.molecules import library
from napari_onmf.molecules.adducts import as_adduct, charge_text, parse_adduct
from napari_onmf.molecules.formulas import as_formula, is_radical, mass_of, parse_formula
from napari_onmf.segmentation.cache import cached, extend_key, fingerprint
from napari_onmf.spectra.peak_picking.peak_table import peak_table
from napari_onmf.spectra.preprocessing.learning import read_sample

MATCH_PPM = 10.0
"""How far a peak may lie from a calculated m/z, unless a tolerance is given."""

_COARSE_PPM = 25.0  # beyond, many unrelated ions share a peak
_NEAR_PPM = 200.0  # a miss by less may be one of calibration
_POLARITIES = ("positive", "negative")
_USUAL_ADDUCTS = ("[M+H]+", "[M+Na]+", "[M+K]+", "[M-H]-")
_WITH_ADDUCT = (
    re.compile(r"(.+?)\s*(\[\d*M[^\]]*\]\d?[+-])"),  # PC 34:1 [M+K]+
    re.compile(r"(.+?)\s+(\d*M[+-][\w+-]+)"),  # PC 34:1 M+K
    re.compile(r"\[?(.+?)\s*((?:[+-]\s*[A-Z]\w*)+)(?:\][+-])?"),  # [C42H82NO8P+K]+
)
_SHORTHAND = re.compile(r"([a-z][a-z\d]*?)\s*\(?\s*([op]-|[dt])?(\d+:\d+[\d:;o/_\s]*)\)?")
_SYNONYMS = {
    "tag": "tg", "dag": "dg", "lysopc": "lpc", "lysope": "lpe", "lysopi": "lpi", "lysops": "lps",
    "lysopa": "lpa", "lysopg": "lpg", "glccer": "hexcer", "galcer": "hexcer", "laccer": "hex2cer",
}  # fmt: skip
_GANGLIOSIDES = ("gm1", "gm2", "gm3", "gd1", "gd2", "gd3", "gt1")
_SPHINGOLIPIDS = ("sm", "cer", "cerp", "hexcer", "hex2cer", "shexcer", *_GANGLIOSIDES)


class NamedIon(NamedTuple):
    """The ion that a name was taken for: its name with the adduct, its m/z and its peak's."""

    name: str
    mz: float
    position: float
    diagnostics: list[Diagnostic]


class Lookup:
    """Finds molecules among one cube's peaks."""

    def __init__(self, cube: Cube, polarity: str | None = None) -> None:
        self._cube, self._stated = cube, polarity or cube.polarity

    def find(self, text: str, tolerance: float = 0.0, ppm: float = 0.0) -> NamedIon | None:
        """Return the ion of a lipid, a matrix or a formula, or None if the text is none of them.

        Without an adduct, it is the strongest of the usual ones that no other lipid fits better.

        Raises
        ------
        InputError
            If the molecule is known, and no peak fits it.
        """
        name, adduct = _split(text)
        ions = _ions_of(name, adduct)
        if ions is None:
            return None
        polarity = self._stated if adduct else self._polarity
        ions = ions[(ions["charge"] > 0) == (polarity == "positive")] if polarity else ions
        if ions.empty:
            raise InputError(f"{text} is no ion of {polarity} polarity, which these spectra have.")
        mz = ions["mz"].to_numpy()
        positions, heights, slack = (each[nearest(self._peaks[0], mz)] for each in self._peaks)
        reach = tolerance + 1e-6 * ppm * mz if tolerance or ppm else 1e-6 * MATCH_PPM * mz + slack
        ions = ions.assign(position=positions, height=heights, reach=reach)
        ions["error"] = 1e6 * (positions / mz - 1)
        found = ions[np.abs(positions - mz) <= reach]
        if found.empty:
            closest = ions.iloc[int(ions["error"].abs().argmin())]
            missed = (
                f"The nearest, m/z {closest['position']:.4f}, is {abs(closest['error']):.0f} ppm "
                f"from {closest['adduct']} at {closest['mz']:.4f}."
            )
            if abs(closest["error"]) > _NEAR_PPM:
                missed = f"It was looked for at m/z {', '.join(f'{each:.4f}' for each in mz)}."
            raise InputError(f"No peak fits {text}. {missed}")
        found = found.assign(rival=[_rival(ion) for ion in found.itertuples()])
        found["alone"] = found["rival"] == ""
        found = found.sort_values(["alone", "usual", "height"], ascending=False)
        best = found.iloc[0]
        diagnostics = self._diagnose(text, best, [*found["adduct"][1:]], bool(adduct))
        return NamedIon(f"{name} {best['adduct']}", best["mz"], best["position"], diagnostics)

    def _diagnose(
        self, text: str, best: pd.Series, others: list[str], had_adduct: bool
    ) -> list[Diagnostic]:
        ion = "" if had_adduct else f"{best['adduct']} at "
        taken = f"{text} is taken as {ion}m/z {best['position']:.4f} ({best['error']:+.1f} ppm)"
        also = f" {', '.join(others)} fits a peak too." if others else ""
        diagnostics = [note("feature_by_mass", f"{taken}, by its mass alone.{also}")]
        if best["rival"]:
            message = f"The peak of {text}, m/z {best['position']:.4f}, fits {best['rival']} too."
            diagnostics.append(warning("feature_isobar", message))
        if best["reach"] > 1e-6 * _COARSE_PPM * best["mz"]:
            message = f"Masses are matched to worse than {_COARSE_PPM:g} ppm here, so a name may "
            diagnostics.append(warning("feature_coarse", f"{message}stand for other ions too."))
        if not (had_adduct or self._polarity):
            message = "The polarity is not known, so a name may have matched an ion of the wrong "
            diagnostics.append(warning("feature_polarity", f"{message}sign. Give its adduct."))
        return diagnostics

    @cached_property
    def _peaks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rising positions, the heights, and how far the axis alone may have moved each."""
        cube = self._cube.shown
        key = extend_key(cube.source.identity(), "named peaks", fingerprint(cube.axis))
        return cached(key, lambda: _peaks_of(cube))

    @cached_property
    def _polarity(self) -> str | None:
        """The stated one, or else the one whose usual lipids explain far more strong peaks."""
        if self._stated:
            return self._stated
        positions = self._peaks[0][np.argsort(-self._peaks[1])[:100]]
        counts = {}
        for polarity in _POLARITIES:
            usual = _usual_ions(polarity, (library.LIPID, library.FRAGMENT))["mz"].to_numpy()
            errors = np.abs(usual[nearest(usual, positions)] / positions - 1)
            counts[polarity] = np.count_nonzero(errors < 1e-6 * MATCH_PPM / 2)
        few, many = sorted(counts, key=counts.__getitem__)
        return many if counts[many] >= 1.5 * counts[few] + 5 else None


def _peaks_of(cube: Cube) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean = finite_mean(read_sample(cube.source, Recipe().decide()))
    if cube.representation == "profile" and len((peaks := peak_table(cube, mean)).positions):
        return peaks.positions, peaks.areas, peaks.uncertainties
    # An ion of a small region may be missing from the sample, so every channel counts.
    order = np.argsort(cube.axis, kind="stable")
    return cube.axis[order], mean[order], np.full(len(order), rounding_of(cube.axis) / 2)


def _split(text: str) -> tuple[str, str]:
    """Return the molecule and its adduct, which is empty if none is given."""
    for pattern in _WITH_ADDUCT:
        if (found := pattern.fullmatch(text)) and (adduct := as_adduct(found[2])):
            return found[1].strip(), adduct
    return text, ""


def _ions_of(name: str, adduct: str) -> pd.DataFrame | None:
    """Return a `library.Entry` for each ion to look for."""
    known = _built_in(_standard_name(name))
    if known is not None and not adduct:
        is_analyte = known["kind"].isin([library.LIPID, library.METABOLITE])
        return known[is_analyte | known["adduct"].isin(_USUAL_ADDUCTS)]
    # Too many words are also formulas, such as "NO" and "CoCo".
    may_be_formula = (adduct or re.search(r"\d", name)) and re.fullmatch(r"[A-Z[]\S*", name)
    formula = as_formula(name) if may_be_formula else ""
    if known is not None:
        formula = known["formula"].iloc[0]
    texts: Sequence[str] = [adduct] if adduct else _USUAL_ADDUCTS
    if formula:
        atoms, charge = parse_formula(formula)
        mass = mass_of(atoms)
        if charge and not adduct:
            texts = [f"[M]{charge_text(charge)}"]
        elif not adduct and is_radical(atoms):
            texts = ["[M]+", "[M]-"]  # an ion such as choline, written without its sign
    elif adduct and is_number(name):
        mass = to_number(name)
    else:
        return None
    adducts = {text: parse_adduct(text) for text in texts}
    return pd.DataFrame(
        library.Entry(name, formula, text, ion.mz(mass), ion.charge, library.OWN, 1.0)
        for text, ion in adducts.items()
    )


def _standard_name(name: str) -> str:
    """Return "pc 34:1" for "PC(16:0/18:1)", "sm 34:1;o2" for "SM d34:1", and so on."""
    name = name.casefold()
    if name == "cholesterol":
        return "st 27:1;o"
    if (found := _SHORTHAND.fullmatch(name)) is None:
        return name
    kind, prefix = _SYNONYMS.get(found[1], found[1]), found[2] or ""
    chains = [chain.strip() for chain in re.split("[/_]", found[3])]
    parts = [re.fullmatch(r"(\d+):(\d+)(?:;o(\d?)|;(\d)o?)?", chain) for chain in chains]
    if not all(parts):
        return name
    carbons = bonds = oxygens = 0
    for part in filter(None, parts):
        carbons, bonds = carbons + int(part[1]), bonds + int(part[2])
        oxygens += int(part[3] or part[4] or 1) if ";" in part[0] else 0
    oxygens += {"d": 2, "t": 3}.get(prefix, 0)
    oxygens = oxygens or (2 if kind in _SPHINGOLIPIDS else 0)
    ether = "o-" if prefix in ("o-", "p-") else ""
    extra = {0: "", 1: ";o"}.get(oxygens, f";o{oxygens}")
    return f"{kind} {ether}{carbons}:{bonds + (prefix == 'p-')}{extra}"


def _built_in(name: str) -> pd.DataFrame | None:
    entries, rows = _library()
    return entries.iloc[rows[name]] if name in rows else None


@cache
def _library() -> tuple[pd.DataFrame, dict[Any, Any]]:
    """Return the ions of both polarities, and the rows of each name in lower case."""
    entries = pd.concat(map(library.built_in, _POLARITIES), ignore_index=True)
    rows = entries.groupby(entries["name"].str.casefold()).indices
    return entries, {isomer: own for name, own in rows.items() for isomer in name.split("/")}


@cache
def _usual_ions(polarity: str, kinds: tuple[str, ...] = (library.LIPID,)) -> pd.DataFrame:
    entries = library.built_in(polarity)
    return entries[entries["kind"].isin(kinds) & (entries["usual"] == 1)].sort_values("mz")


def _rival(ion: Any) -> str:
    """Return a usual lipid of another mass that lies nearer to an ion's peak, if there is one."""
    usual = _usual_ions(_POLARITIES[ion.charge < 0])
    rival = usual.iloc[int(nearest(usual["mz"].to_numpy(), ion.position))]
    is_nearer = abs(rival["mz"] - ion.position) < abs(ion.mz - ion.position) - 1e-6
    return f"{rival['name']} {rival['adduct']}" if is_nearer else ""
