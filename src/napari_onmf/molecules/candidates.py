"""Candidate names for the peaks, with their false discovery rate from decoys."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import poisson

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.io.inputs import open_cube
from napari_onmf.molecules import library
from napari_onmf.molecules.adducts import parse_adduct
from napari_onmf.molecules.correlation import PeakImages
from napari_onmf.molecules.formulas import isotope_ratios, parse_formula
from napari_onmf.molecules.isotopes import (
    COLOCALIZED,
    TOLERANCE,
    Isotopes,
    isotopes_of,
    pairs_within,
    require_masses,
    with_notes,
)
from napari_onmf.molecules.own_table import own_ions
from napari_onmf.molecules.read import open_molecules
from napari_onmf.segmentation.pixels import Pixels, select_pixels
from napari_onmf.spectra.axis_alignment.cubes import as_measured
from napari_onmf.spectra.recalibration.lock_masses import calibration_of
from napari_onmf.spectra.resolver import channels_in

USUAL_TOLERANCE = 5.0
UNCERTAIN_FDR = 0.2
"""The false discovery rate above which a candidate is marked, or kept out of a figure."""

# The decoys are the peaks themselves, moved by these multiples of the tolerance. They stay among
# the masses that lipids have, where a random mass would seldom match and so flatter the result.
_SHIFTS = np.array([0, *(sign * step for step in range(3, 19, 2) for sign in (1, -1))])
_LEAST_SHIFT_PPM = 2.0
_UNSEEN_ISOTOPES = 0.6  # the fit that is assumed where no isotope was measured
_UNKNOWN_MATRIX = 0.2  # the weight of a matrix that too few ions speak for
_SURE = 1e-3
_MOST_FDR = 0.5
_LIKELY_PARENT = 0.3  # of the best score at its peak: a weaker candidate has no fragments
_FOLLOWS_PARENT = 0.6  # lenient, since a fragment that is missed is named as another lipid
_STRONGEST_FRAGMENT = 2  # times its parent: a stronger peak is mostly something else
_COLUMNS = (
    "channel", "position", "name", "formula", "adduct", "error_ppm", "rank", "score", "chance",
    "isotope_fit", "other_adducts", "mz", "kind", "tolerance", "fdr", "fragment_of",
)  # fmt: skip


def annotate(
    data: Any,
    polarity: str | None = None,
    tolerance_ppm: float = 5.0,
    *,
    molecules: Any = None,
    matrix: str | None = None,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """List candidate names for each peak, from its mass, its isotopes and its other adducts.

    Lipids, common metabolites and matrix ions are built in. A candidate is no identification:
    isomers have one mass, and only fragment spectra tell them apart.

    Parameters
    ----------
    data : Cube, Image layer or path
        Mass spectra.
    polarity : {"positive", "negative"}, optional
        By default, the file's.
    tolerance_ppm : float
        How far a measured mass may be from the calculated one.
    molecules : path, DataFrame or dict, optional
        More molecules: names with formulas, neutral masses or m/z. Tables and SDF files of HMDB,
        LIPID MAPS, SwissLipids and METASPACE are read as they are.
    matrix : str, optional
        "DHB", "CHCA", "sinapinic acid", "DHAP", "9-AA", "DAN", "norharmane" or "NEDC". By default
        it is recognised by its ions.
    recipe : Recipe, optional
        Its ``mass_offset`` and ``lock_masses`` are applied first.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each candidate, by ``position`` and then ``rank``: the peak's ``channel``, the
        ``name``, the neutral ``formula``, the ``adduct``, the ``error_ppm`` from the calculated
        ``mz``, the ``isotope_fit``, the number of ``other_adducts`` in the same place, the
        ``score`` made of these, and the ``fdr`` (also called ``chance``): the false discovery rate
        among the matches that score as well, from decoys. ``kind`` is "lipid", "metabolite",
        "fragment", "matrix" or "own". Where a peak may be an in-source fragment, ``fragment_of``
        is the position of its parent. Isotopes have no rows. ``attrs`` holds the ``"fdr"`` (or
        ``"chance"``) of all named peaks, the ``"matrix"``, its ``"matrix_ions"`` as
        ``Recipe(excluded=...)`` takes them, the ``"offset_ppm"`` that the masses still have as
        ``Recipe(mass_offset=...)`` takes it, and ``"notes"``, which are also given as warnings.
    """
    cube, molecules = open_cube(data, channel_axis), open_molecules(molecules)
    table = find_candidates(cube, polarity, tolerance_ppm, molecules, matrix, recipe)
    return with_notes(table, table.attrs["notes"])


def find_candidates(
    cube: Cube,
    polarity: str | None = None,
    tolerance_ppm: float | None = None,
    molecules: Any = None,
    matrix: str | None = None,
    recipe: Recipe | None = None,
) -> pd.DataFrame:
    """Do the work of `annotate`, without warning."""
    require_masses(cube, "Candidate names")
    polarity, ppm = _polarity(cube, polarity), TOLERANCE.check(tolerance_ppm) or USUAL_TOLERANCE
    entries, notes = _entries(polarity, molecules, matrix)
    pixels = select_pixels(cube, calibration_of(recipe))
    isotopes = isotopes_of(pixels)
    peaks = isotopes.peaks
    is_known = peaks.uncertainties <= 2e-6 * ppm * peaks.positions
    if not is_known.all():
        needed = np.median((peaks.uncertainties / peaks.positions)[~is_known]) * 1e6
        told = (
            f"{np.count_nonzero(~is_known):,} of {len(is_known):,} peaks get no candidates: the "
            f"axis gives their masses only to about {needed:.0f} ppm, and the tolerance is {ppm:g}."
        )
        notes.append(note("masses_too_coarse", told))
    asked = np.flatnonzero(is_known & (isotopes.steps == 0))
    matches = _matches(isotopes, asked, entries, ppm)
    present = [matrix] if matrix else _matrices_seen(matches)
    is_foreign = (matches["kind"] == library.MATRIX) & ~matches["name"].isin(present)
    matches.loc[is_foreign, "usual"] *= _UNKNOWN_MATRIX
    matches = _scored(matches, pixels, isotopes, ppm)
    matches = matches.sort_values(["shift", "peak", "score"], ascending=[True, True, False])
    matches["rank"] = matches.groupby(["shift", "peak"]).cumcount() + 1
    best, table = matches[matches["rank"] == 1], matches[matches["shift"] == 0]
    counts = np.bincount(best["shift"], minlength=len(_SHIFTS))
    fdr = float(min(counts[1:].mean() / counts[0], 1.0) if counts[0] else np.nan)
    offset = _offset_ppm(best, _best_shift(counts), ppm)

    own, rates = table["peak"].to_numpy(), _false_discovery_rates(table["score"].to_numpy(), best)
    notes += _diagnose(fdr, rates[table["rank"] == 1], counts, len(asked), offset)
    table = table.assign(
        channel=channels_in(cube.axis, pixels.cube.axis, peaks.channels[own]),
        position=peaks.positions[own],
        tolerance=peaks.tolerances[own],
        fdr=rates,
        chance=rates,
        fragment_of=table.groupby("peak")["fragment_of"].transform("first"),
    )
    is_matrix = (table["rank"] == 1) & (table["kind"] == library.MATRIX)
    sure = own[is_matrix & table["name"].isin(present)]
    bounds = peaks.bounds[np.isin(isotopes.parents, sure)].round(5)
    matrix_ions = [(low, high) for low, high in bounds.tolist()]
    table = table[list(_COLUMNS)].reset_index(drop=True)
    table.attrs = {"polarity": polarity, "tolerance_ppm": ppm, "fdr": fdr, "chance": fdr}
    table.attrs |= {"matrix": present, "matrix_ions": matrix_ions, "notes": notes}
    table.attrs |= {"own_molecules": molecules is not None, "offset_ppm": offset}
    return table


def for_recipe(table: Any, cube: Cube, recipe: Recipe | None) -> Any:
    """Let `candidates_at` find a peak by its m/z in a result too, which other sections may move."""
    if table is None:
        return None
    listed = np.array((recipe and recipe.ions) or ())
    measured = as_measured(cube, recipe, listed)
    if measured is listed:
        return table
    return table.assign(aligned=table["position"].map(dict(zip(measured, listed, strict=True))))


def candidates_at(table: pd.DataFrame, position: float, tolerance: float = 0.0) -> pd.DataFrame:
    """Return the rows of `annotate` for the peak at a position, best first."""
    distance = (table["position"] - position).abs()
    if "aligned" in table:
        distance = np.fmin(distance, (table["aligned"] - position).abs())
    near = distance <= np.maximum(table["tolerance"], tolerance) + 2e-6 * abs(position)
    return table[near & (distance == distance[near].min())]


def ion_name(candidate: Any) -> str:
    """Return a row of `annotate` in words, such as ``"PC 34:1 [M+K]+"``."""
    name = f"{candidate.name} {candidate.adduct}".strip()
    if np.isnan(getattr(candidate, "fragment_of", np.nan)):  # an older table has no such column
        return name
    return f"{name} (fragment)" if candidate.kind == library.FRAGMENT else f"{name} (or a fragment)"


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
        own, notes = own_ions(molecules, polarity)
        if len(own):
            entries = pd.concat([own, entries]).drop_duplicates(["name", "formula", "adduct", "mz"])
    return entries.sort_values("mz", kind="stable", ignore_index=True), notes


def _matches(
    isotopes: Isotopes, asked: np.ndarray, entries: pd.DataFrame, ppm: float
) -> pd.DataFrame:
    """Return a row for each entry that a peak matches: as it is (``shift`` 0), and as a decoy."""
    moved = np.outer(1 + _shifts_ppm(ppm) * 1e-6, isotopes.peaks.positions[asked]).ravel()
    calculated = entries["mz"].to_numpy()
    which, entry = pairs_within(calculated, moved / (1 + 1e-6 * ppm), moved / (1 - 1e-6 * ppm))
    shift, peak = np.divmod(which, max(len(asked), 1))
    errors = (moved[which] / calculated[entry] - 1) * 1e6
    found = entries.iloc[entry].assign(entry=entry, shift=shift, peak=asked[peak], error_ppm=errors)
    # Two charges are believed only where the isotopes show them, or where the user gave the ion.
    measured, charge = isotopes.charges[asked[peak]], found["charge"].abs()
    is_open = (measured == 0) | (found["adduct"] == "")
    fits = (charge == measured.clip(1)) | (found["is_stated"] & is_open)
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
    testable = (most[:, 0] > 0) & (matches["formula"] != "").to_numpy()
    ions = list(matches.loc[testable, ["formula", "adduct"]].itertuples(index=False, name=None))
    patterns = {}
    for formula, adduct in set(ions):
        progress.checkpoint()
        atoms = parse_adduct(adduct).ion(parse_formula(formula)[0])
        patterns[formula, adduct] = isotope_ratios(atoms)
    expected = np.reshape([patterns[ion] for ion in ions], (-1, 2)) * (most[testable] > 0)
    miss = np.abs(expected - expected.clip(least[testable], most[testable])).sum(axis=1)
    fits = np.full(len(matches), np.nan)
    fits[testable] = (1 - miss / (expected.sum(axis=1) + 1e-12)).clip(0)
    return fits


def _scored(matches: pd.DataFrame, pixels: Pixels, isotopes: Isotopes, ppm: float) -> pd.DataFrame:
    """Add the evidence and the ``score``, and drop the fragments whose parent was not found."""
    pairs = _colocalized_ions(matches, pixels, isotopes)
    counts = pairs.groupby("row")["adduct_other"].nunique()
    matches = matches.assign(other_adducts=counts.reindex(matches.index, fill_value=0))
    matches = matches[(matches["kind"] != library.FRAGMENT) | (matches["other_adducts"] > 0)]
    matches = matches.assign(isotope_fit=_isotope_fits(matches, isotopes))
    scores = (
        np.exp(-2 * (matches["error_ppm"] / ppm) ** 2)
        * (0.25 + 0.75 * matches["isotope_fit"].fillna(_UNSEEN_ISOTOPES))
        * (1 - 0.5 ** (1 + matches["other_adducts"]))
        * matches["usual"]
    )
    # A fragment is as likely as its parent is, beside the rivals at the parent's peak.
    is_intact = matches["kind"] != library.FRAGMENT
    best = scores.where(is_intact).groupby([matches["shift"], matches["peak"]]).transform("max")
    pairs = pairs.assign(weight=(scores / best)[pairs["row_other"]].to_numpy())
    areas, is_own = isotopes.peaks.areas, pairs["parent"] == pairs["adduct_other"]
    parents = pairs.assign(is_own=is_own)[
        (is_own | pairs["parent"].isin(library.ANY_PARENT))
        & (pairs["weight"] >= _LIKELY_PARENT)
        & (areas[pairs["peak"]] <= _STRONGEST_FRAGMENT * areas[pairs["peak_other"]])
    ]
    parents = parents.sort_values(["weight", "is_own"]).groupby("row").last()
    positions = pd.Series(isotopes.peaks.positions[parents["peak_other"]], parents.index)
    weights = parents["weight"].reindex(matches.index).mask(is_intact, 1.0)
    found = matches.assign(score=scores * weights, fragment_of=positions.reindex(matches.index))
    return found[weights.notna()]


def _colocalized_ions(matches: pd.DataFrame, pixels: Pixels, isotopes: Isotopes) -> pd.DataFrame:
    """Pair each match with the other intact ions of its molecule that lie in the same place."""
    keys = ["shift", "name", "formula"]
    ions = matches[[*keys, "adduct", "peak", "parent"]].reset_index(names="row")
    pairs = ions.merge(ions[ions["parent"] == ""], on=keys, suffixes=("", "_other"))
    pairs = pairs[
        (pairs["adduct"] != pairs["adduct_other"]) & (pairs["peak"] != pairs["peak_other"])
    ]
    if pairs.empty:
        return pairs
    ends = np.sort(pairs[["peak", "peak_other"]].to_numpy(), axis=1)
    ends, places = np.unique(ends, axis=0, return_inverse=True)
    images = PeakImages(pixels, isotopes.peaks.windows, np.unique(ends))
    together = (images.correlation(*ends.T) >= COLOCALIZED)[places.ravel()]
    weak = ~together & (pairs["parent"] != "").to_numpy()
    ends, places = np.unique(pairs.loc[weak, ["peak", "peak_other"]], axis=0, return_inverse=True)
    together[weak] = (images.follows(*ends.T) >= _FOLLOWS_PARENT)[places.ravel()]
    return pairs[together]


def _false_discovery_rates(scores: np.ndarray, best: pd.DataFrame) -> np.ndarray:
    """Return for each score the share of false names among the peaks that score as well."""
    real, decoys = (np.sort(best["score"][(best["shift"] > 0) == d]) for d in (False, True))
    order = np.argsort(scores)
    n_real, n_decoys = (len(s) - np.searchsorted(s, scores[order]) for s in (real, decoys))
    shares = (n_decoys + 1) / (len(_SHIFTS) - 1) / n_real  # no decoy is no proof of no error
    return np.minimum.accumulate(shares).clip(max=1)[np.argsort(order)]


def _best_shift(counts: np.ndarray) -> int:
    """Return the decoy that matches far more peaks than the masses as they are do, or else 0."""
    lead = int(counts.argmax())
    return lead if counts[lead] > 1.5 * counts[0] + 3 * np.sqrt(np.median(counts) + 1) else 0


def _offset_ppm(best: pd.DataFrame, shift: int, ppm: float) -> float:
    """Return the median error of the measured masses, by the better half of a shift's matches."""
    own = best[best["shift"] == shift]
    # The score rewards a small error, which would pull the median towards the shift itself.
    merit = own["score"] * np.exp(2 * (own["error_ppm"] / ppm) ** 2)
    errors = own.loc[merit >= merit.median(), "error_ppm"]
    return round(float(errors.median() - _shifts_ppm(ppm)[shift]), 2) if len(errors) else np.nan


def _diagnose(
    fdr: float, rates: np.ndarray, counts: np.ndarray, n_peaks: int, offset: float
) -> list[Diagnostic]:
    if lead := _best_shift(counts):
        told = (
            f"{counts[lead]} of {n_peaks} peaks would match if all masses were moved by "
            f"{-offset:+.3g} ppm, and {counts[0]} do as they are. Check the "
            "calibration before you trust any name."
        )
        return [warning("miscalibrated", told)]
    if fdr > _MOST_FDR and np.median(rates) > UNCERTAIN_FDR:
        told = (
            f"Decoys match {fdr:.0%} as often as the peaks, so a match of the mass alone says "
            "little. Trust only candidates with a low false discovery rate, and check the polarity."
        )
        return [warning("high_fdr", told)]
    return []
