"""Candidate names for the peaks, with an estimate of how many of them are chance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import poisson

from napari_onmf import progress
from napari_onmf.analysis.molecules import library
from napari_onmf.analysis.molecules.formulas import isotope_ratios, parse_adduct, parse_formula
from napari_onmf.analysis.molecules.images import channels_in
from napari_onmf.analysis.molecules.isotopes import (
    ALIKE,
    TOLERANCE,
    Isotopes,
    isotopes_of,
    with_notes,
)
from napari_onmf.analysis.molecules.likeness import Likeness
from napari_onmf.analysis.molecules.own_table import own_molecules
from napari_onmf.analysis.molecules.peaks import pairs_within, require_masses
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.pipeline.pixels import Pixels, select_pixels

USUAL_TOLERANCE = 5.0
DOUBTFUL = 0.2
"""The ``chance`` above which a candidate is marked as likely chance, or kept out of a figure."""

# The decoys are the peaks themselves, moved by these multiples of the tolerance. They stay among
# the masses that lipids have, where a random mass would seldom match and so flatter the result.
_SHIFTS = np.array([0, *(sign * step for step in range(3, 19, 2) for sign in (1, -1))])
_LEAST_SHIFT_PPM = 2.0
_UNSEEN_ISOTOPES = 0.6  # the fit that is assumed where no isotope was measured
_UNKNOWN_MATRIX = 0.2  # the weight of a matrix that too few ions speak for
_SURE = 1e-3
_MOST_CHANCE = 0.5
_COLUMNS = (
    "channel", "position", "name", "formula", "adduct", "error_ppm", "rank", "score", "chance",
    "isotope_fit", "other_adducts", "mz", "kind", "tolerance",
)  # fmt: skip


def annotate(
    data: Any,
    polarity: str | None = None,
    tolerance_ppm: float = 5.0,
    *,
    molecules: Any = None,
    matrix: str | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """List candidate names for each peak, from its mass, its isotopes and its other adducts.

    `napari_onmf.annotate` describes the arguments, and opens those that are paths.
    """
    cube = as_cube(data, channel_axis)
    table = find_candidates(cube, polarity, tolerance_ppm, molecules, matrix)
    return with_notes(table, table.attrs["notes"])


def find_candidates(
    cube: Cube,
    polarity: str | None = None,
    tolerance_ppm: float | None = None,
    molecules: Any = None,
    matrix: str | None = None,
) -> pd.DataFrame:
    """Do the work of `annotate`, without warning."""
    require_masses(cube, "Candidate names")
    polarity, ppm = _polarity(cube, polarity), TOLERANCE.check(tolerance_ppm) or USUAL_TOLERANCE
    entries, notes = _entries(polarity, molecules, matrix)
    pixels = select_pixels(cube)
    isotopes = isotopes_of(pixels)
    peaks = isotopes.peaks
    is_known = peaks.slack <= 2e-6 * ppm * peaks.masses
    if not is_known.all():
        needed = np.median((peaks.slack / peaks.masses)[~is_known]) * 1e6
        notes.append(
            f"{np.count_nonzero(~is_known):,} of {len(is_known):,} peaks get no candidates: the "
            f"axis gives their masses only to about {needed:.0f} ppm, and the tolerance is {ppm:g}."
        )
    asked = np.flatnonzero(is_known & (isotopes.steps == 0))
    matches = _matches(isotopes, asked, entries, ppm)
    present = [matrix] if matrix else _matrices_seen(matches)
    is_foreign = (matches["kind"] == library.MATRIX) & ~matches["name"].isin(present)
    matches.loc[is_foreign, "usual"] = _UNKNOWN_MATRIX
    matches["isotope_fit"] = _isotope_fits(matches, isotopes)
    matches["other_adducts"] = _other_adducts(matches, pixels, isotopes)
    matches["score"] = (
        np.exp(-2 * (matches["error_ppm"] / ppm) ** 2)
        * (0.25 + 0.75 * matches["isotope_fit"].fillna(_UNSEEN_ISOTOPES))
        * (1 - 0.5 ** (1 + matches["other_adducts"]))
        * matches["usual"]
    )
    matches = matches.sort_values(["shift", "peak", "score"], ascending=[True, True, False])
    matches["rank"] = matches.groupby(["shift", "peak"]).cumcount() + 1
    best, table = matches[matches["rank"] == 1], matches[matches["shift"] == 0]
    counts = np.bincount(best["shift"], minlength=len(_SHIFTS))
    chance = min(counts[1:].mean() / counts[0], 1.0) if counts[0] else np.nan
    notes += _doubts(chance, counts, len(asked), ppm)

    own = table["peak"].to_numpy()
    table = table.assign(
        channel=channels_in(cube.axis, pixels.cube.axis, peaks.channels[own]),
        position=peaks.masses[own],
        tolerance=peaks.tolerances[own],
        chance=_chances(table["score"].to_numpy(), best),
    )
    is_matrix = (table["rank"] == 1) & (table["kind"] == library.MATRIX)
    sure = own[is_matrix & table["name"].isin(present)]
    feet = peaks.feet[np.isin(isotopes.parents, sure)].round(5)
    matrix_ions = [(low, high) for low, high in feet.tolist()]
    table = table[list(_COLUMNS)].reset_index(drop=True)
    table.attrs = {"polarity": polarity, "tolerance_ppm": ppm, "chance": float(chance)}
    table.attrs |= {"matrix": present, "matrix_ions": matrix_ions, "notes": notes}
    table.attrs["own_molecules"] = molecules is not None
    return table


def candidates_at(table: pd.DataFrame, position: float, tolerance: float = 0.0) -> pd.DataFrame:
    """Return the rows of `annotate` for the peak at a position, best first."""
    distance = (table["position"] - position).abs()
    near = distance <= np.maximum(table["tolerance"], tolerance) + 2e-6 * abs(position)
    return table[near & (distance == distance[near].min())]


def ion_name(candidate: Any) -> str:
    """Return a row of `annotate` in words, such as ``"PC 34:1 [M+K]+"``."""
    return f"{candidate.name} {candidate.adduct}".strip()


def _polarity(cube: Cube, given: str | None) -> str:
    if given is None and cube.polarity is None:
        raise InputError(
            f"{cube.name} does not say whether its ions are positive or negative. Set the polarity."
        )
    if given not in (None, "positive", "negative"):
        raise InputError(f"polarity must be 'positive' or 'negative', not {given!r}.")
    return given or str(cube.polarity)


def _entries(polarity: str, molecules: Any, matrix: str | None) -> tuple[pd.DataFrame, list[str]]:
    """Return the ions to match by rising m/z, and what was wrong with the user's table."""
    entries, notes = library.built_in(polarity), list[str]()
    if matrix is not None:
        if matrix not in list(library.MATRICES):
            known = ", ".join(map(repr, library.MATRICES))
            raise InputError(f"matrix must be one of {known}, not {matrix!r}.")
        entries = entries[(entries["kind"] != library.MATRIX) | (entries["name"] == matrix)]
    if molecules is not None:
        table, notes = own_molecules(molecules)
        if len(own := library.own_ions(table, polarity)):
            entries = pd.concat([own, entries]).drop_duplicates(["name", "formula", "adduct", "mz"])
    return entries.sort_values("mz", kind="stable", ignore_index=True), notes


def _matches(
    isotopes: Isotopes, asked: np.ndarray, entries: pd.DataFrame, ppm: float
) -> pd.DataFrame:
    """Return a row for each entry that a peak matches: as it is (``shift`` 0), and as a decoy."""
    moved = np.outer(1 + _shifts_ppm(ppm) * 1e-6, isotopes.peaks.masses[asked]).ravel()
    calculated = entries["mz"].to_numpy()
    which, entry = pairs_within(calculated, moved / (1 + 1e-6 * ppm), moved / (1 - 1e-6 * ppm))
    shift, peak = np.divmod(which, max(len(asked), 1))
    errors = (moved[which] / calculated[entry] - 1) * 1e6
    found = entries.iloc[entry].assign(entry=entry, shift=shift, peak=asked[peak], error_ppm=errors)
    # Two charges are believed only where the isotopes show them, or where the user gave the m/z.
    measured, charge = isotopes.charges[asked[peak]], found["charge"].abs()
    fits = (charge == measured.clip(1)) | ((found["formula"] == "") & (found["adduct"] == ""))
    return found[fits].reset_index(drop=True)


def _shifts_ppm(ppm: float) -> np.ndarray:
    return _SHIFTS * max(ppm, _LEAST_SHIFT_PPM)


def _matrices_seen(matches: pd.DataFrame) -> list[str]:
    """Return the matrices of which far more ions match than their decoys do."""
    seen = []
    for name, rows in matches[matches["kind"] == library.MATRIX].groupby("name"):
        shifts = rows.drop_duplicates(["shift", "peak"])["shift"]
        real, decoys = (shifts == 0).sum(), (shifts > 0).sum()
        if real > 1 and poisson.sf(real - 1, (decoys + 0.5) / (len(_SHIFTS) - 1)) < _SURE:
            seen.append(str(name))
    return seen


def _isotope_fits(matches: pd.DataFrame, isotopes: Isotopes) -> np.ndarray:
    """Return 1 less the relative miss of the first two isotopes, or NaN where none was seen."""
    seen = np.zeros((len(isotopes.steps), 2, 2))  # the least and the most, for each of the two
    members = np.flatnonzero(np.isin(isotopes.steps, (1, 2)))
    place = isotopes.parents[members], isotopes.steps[members] - 1
    np.add.at(seen, place, isotopes.ratios[members])
    least, most = np.moveaxis(seen[matches["peak"].to_numpy()], -1, 0)
    judged = (most[:, 0] > 0) & (matches["formula"] != "").to_numpy()
    ions = list(matches.loc[judged, ["formula", "adduct"]].itertuples(index=False, name=None))
    patterns = {}
    for formula, adduct in set(ions):
        progress.checkpoint()
        atoms = parse_adduct(adduct).ion(parse_formula(formula)[0])
        patterns[formula, adduct] = isotope_ratios(atoms)
    expected = np.reshape([patterns[ion] for ion in ions], (-1, 2)) * (most[judged] > 0)
    miss = np.abs(expected - expected.clip(least[judged], most[judged])).sum(axis=1)
    fits = np.full(len(matches), np.nan)
    fits[judged] = (1 - miss / (expected.sum(axis=1) + 1e-12)).clip(0)
    return fits


def _other_adducts(matches: pd.DataFrame, pixels: Pixels, isotopes: Isotopes) -> np.ndarray:
    """Count the other ions of the same molecule that were matched, and lie in the same place."""
    keys = ["shift", "name", "formula"]
    ions = matches[[*keys, "adduct", "peak"]].reset_index(names="row")
    pairs = ions.merge(ions.drop(columns="row"), on=keys, suffixes=("", "_other"))
    pairs = pairs[
        (pairs["adduct"] != pairs["adduct_other"]) & (pairs["peak"] != pairs["peak_other"])
    ]
    if pairs.empty:
        return np.zeros(len(matches), int)
    ends = np.sort(pairs[["peak", "peak_other"]].to_numpy(), axis=1)
    ends, places = np.unique(ends, axis=0, return_inverse=True)
    likeness = Likeness(pixels, isotopes.peaks.windows, np.unique(ends))
    alike = (likeness.correlation(*ends.T) >= ALIKE)[places.ravel()]
    counts = pairs[alike].groupby("row")["adduct_other"].nunique()
    return counts.reindex(matches.index, fill_value=0).to_numpy()


def _chances(scores: np.ndarray, best: pd.DataFrame) -> np.ndarray:
    """Return for each score the share of chance among the peaks that are named at least as well."""
    real, decoys = (np.sort(best["score"][(best["shift"] > 0) == d]) for d in (False, True))
    order = np.argsort(scores)
    n_real, n_decoys = (len(s) - np.searchsorted(s, scores[order]) for s in (real, decoys))
    shares = (n_decoys + 1) / (len(_SHIFTS) - 1) / n_real  # no decoy is no proof of no chance
    return np.minimum.accumulate(shares).clip(max=1)[np.argsort(order)]


def _doubts(chance: float, counts: np.ndarray, n_peaks: int, ppm: float) -> list[str]:
    lead = int(counts.argmax())
    if lead and counts[lead] > 1.5 * counts[0] + 3 * np.sqrt(np.median(counts) + 1):
        return [
            f"{counts[lead]} of {n_peaks} peaks would match if all masses were moved by "
            f"{_shifts_ppm(ppm)[lead]:+g} ppm, and {counts[0]} do as they are. Check the "
            "calibration before you trust any name."
        ]
    if chance > _MOST_CHANCE:
        return [
            f"Decoys match {chance:.0%} as often as the peaks, so a match of the mass alone says "
            "little. Trust only candidates with a low chance, and check the polarity."
        ]
    return []
