"""Group peaks into isotope envelopes, by their spacing, their ratio and their images together."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, diagnostics_of, note
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import is_numbered, may_hold_masses
from napari_onmf.io.inputs import open_cube
from napari_onmf.methods.base import Parameter
from napari_onmf.molecules.correlation import PeakImages
from napari_onmf.segmentation.cache import cached, extend_key
from napari_onmf.segmentation.pixels import Pixels, select_pixels
from napari_onmf.spectra.peak_picking.peak_table import PeakTable, peak_table
from napari_onmf.spectra.resolver import channels_in

TOLERANCE = Parameter(
    "tolerance_ppm", float, None, "How far a mass may be off.", minimum=0.001, maximum=1000
)
COLOCALIZED = 0.8
"""The `PeakImages.correlation` from which two peaks lie in the same place."""

_PATCHY = 0.2  # what an isotope's image may fall short, if it shows only in the brightest pixels
_CARBON_STEP = 1.003355
_SULFUR_STEP = 1.995796  # the lightest of 34S, 37Cl, 41K and 81Br, which add two at once
_OTHER_ISOTOPES = 0.0005  # Da by which 15N and 2H move the first isotope of an organic ion
# First isotope over monoisotopic peak, for each Da of mass: from ATP to a bare aromatic.
_LEAST_RATIO, _MOST_RATIO = 1.7e-4, 1.0e-3
_MOST_ISOTOPES = 8
_SEARCHED = 0.12  # Da either side of the spacing: isotopes lie in the middle, and chance all over
_USUAL_PPM, _FEW_PAIRS = 5.0, 5
_COARSEST_STEP = 0.2  # Da between the samples of a profile. A list may be rounded to a tenth of it
_WIDEST = 0.06  # Da: the widest tolerance that tells an isotope from just the next nominal mass
_MOST_FDR = 0.2
_TO_TELL = "to tell an isotope from another molecule."


@dataclass(frozen=True)
class Isotopes:
    """The envelope that each of the ``peaks`` belongs to.

    Attributes
    ----------
    peaks : PeakTable
        Those of the mean spectrum.
    parents : numpy.ndarray
        The monoisotopic peak of each. It is its own, unless it is an isotope.
    steps, charges : numpy.ndarray
        How many mass units each is heavier than that, and its envelope's charge (0 without one).
    ratios : numpy.ndarray
        (peaks, 2): the least and the most that its intensity may be, over its parent's.
    notes : list of str
        Why no peaks were grouped, if the masses did not allow it.
    """

    peaks: PeakTable
    parents: np.ndarray
    steps: np.ndarray
    charges: np.ndarray
    ratios: np.ndarray
    notes: list[str] = field(default_factory=list)


def group_isotopes(
    data: Any, *, tolerance_ppm: float | None = None, channel_axis: int | None = None
) -> pd.DataFrame:
    """Find the channels that are isotopes of a lighter one, at charge 1 or 2.

    A peak must have the right spacing, a plausible ratio and the same image. If the masses are too
    coarse to tell, nothing is grouped, and a warning and ``attrs["notes"]`` say why.

    Parameters
    ----------
    data : Cube, Image layer or path
        Mass spectra.
    tolerance_ppm : float, optional
        How far a spacing may be off. By default it is measured from the pairs of peaks.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``channel``, with its ``position``, its ``monoisotopic_channel`` (its own,
        unless it is in a group), its ``isotope`` (0 for monoisotopic, 1 for M+1, ...) and its
        group's ``charge`` (0 without one). In a profile, all channels of a group's peaks point to
        the apex of the first.
    """
    cube = open_cube(data, channel_axis)
    require_masses(cube, "Isotopes")
    pixels = select_pixels(cube)
    found = isotopes_of(pixels, TOLERANCE.check(tolerance_ppm))
    axis, peaks = pixels.cube.axis, found.peaks
    own = peaks.at(axis)
    members = np.flatnonzero(np.append(found.charges, 0)[own])
    rows, own = channels_in(cube.axis, axis, members), own[members]
    parents, positions = np.arange(cube.n_channels), cube.axis.copy()
    steps, charges = np.zeros((2, cube.n_channels), int)
    parents[rows] = channels_in(cube.axis, axis, peaks.channels[found.parents[own]])
    positions[rows], steps[rows], charges[rows] = (
        axis[members],
        found.steps[own],
        found.charges[own],
    )
    columns = {"channel": np.arange(cube.n_channels), "position": positions}
    columns |= {"monoisotopic_channel": parents, "isotope": steps, "charge": charges}
    return with_notes(pd.DataFrame(columns), found.notes)


def has_masses(cube: Cube) -> bool:
    """Return whether the axis holds the m/z of molecules, as one of unknown kind is taken to."""
    return may_hold_masses(cube) and not is_numbered(cube.axis) and bool(cube.axis.min() > 0)


def require_masses(cube: Cube, what: str) -> None:
    """Raise `InputError` unless the cube is one of mass spectra."""
    if not has_masses(cube):
        raise InputError(
            f"{what} need the m/z of each channel, but {cube.name} has none. If these "
            "are mass spectra, give the masses: Cube.from_array(array, axis=mz, modality='mass')."
        )


def pairs_within(
    rising: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of every stretch with every entry that lies in it."""
    first = np.searchsorted(rising, low)
    counts = (np.searchsorted(rising, high, "right") - first).clip(0)
    stretches = np.repeat(np.arange(len(low)), counts)
    return stretches, np.arange(len(stretches)) + (first + counts - np.cumsum(counts))[stretches]


def with_notes(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Attach diagnostics to the table of a public function, and warn its caller of each."""
    table.attrs["notes"] = list(notes)
    for diagnostic in diagnostics_of(notes):
        warnings.warn(diagnostic.message, stacklevel=3)
    return table


def isotopes_of(pixels: Pixels, tolerance_ppm: float | None = None) -> Isotopes:
    """Group the peaks of spectra that have not been transformed. The result is cached."""
    key = extend_key(pixels.key, "isotopes", tolerance_ppm)
    return cached(key, lambda: _group(pixels, tolerance_ppm))


def envelopes_at(cube: Cube, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the envelope and the isotope number at each position of any axis, and any notes."""
    alone = np.full(len(positions), -1), np.zeros(len(positions), int)
    if not has_masses(cube):
        return *alone, []
    try:
        found = isotopes_of(select_pixels(cube))
    except InputError as error:  # a recipe may leave out what spoils the spectra as they are
        return *alone, [note("isotopes_not_grouped", f"Isotopes are not grouped. {error}")]
    peaks = found.peaks.at(positions)
    notes = found.notes if cube.axis_kind == "m/z" else []
    return np.append(found.parents, -1)[peaks], np.append(found.steps, 0)[peaks], [*notes]


def _group(pixels: Pixels, tolerance_ppm: float | None) -> Isotopes:
    peaks = peak_table(pixels.cube, pixels.matrix().mean_row)
    count, masses = len(peaks.positions), peaks.positions
    steps, charges = np.zeros((2, count), int)
    found = Isotopes(peaks, np.arange(count), steps, charges, np.ones((count, 2)))
    if peaks.step > _COARSEST_STEP / (1 if peaks.is_profile else 10):
        reason = f"the masses are in steps of {peaks.step:.2g}, which is too coarse {_TO_TELL}"
        found.notes.append(_not_grouped(reason))
        return found
    centres = np.concatenate([masses + _CARBON_STEP, masses + _CARBON_STEP / 2])
    light, heavy = pairs_within(masses, centres - _SEARCHED, centres + _SEARCHED)
    charge, light = np.divmod(light, max(count, 1))
    charge += 1
    images = PeakImages(pixels, peaks.windows, np.union1d(light, heavy))
    weight = masses[light] * charge
    fits, ratios = _passes(peaks, images, light, heavy, _LEAST_RATIO * weight, _MOST_RATIO * weight)
    light, heavy, charge, ratios = light[fits], heavy[fits], charge[fits], ratios[fits]
    errors = np.abs(masses[heavy] - masses[light] - _CARBON_STEP / charge)
    slack = _OTHER_ISOTOPES + np.hypot(peaks.uncertainties[light], peaks.uncertainties[heavy])
    # The step from an isotope is left out: the lipid with one double bond less lies 9 mDa beyond.
    first = ~np.isin(light, heavy)
    ppm = tolerance_ppm or _own_tolerance(errors[first], masses[heavy][first], slack[first])
    limits = slack + 1e-6 * ppm * masses[heavy]
    if reason := _why_unreliable(errors[first], limits[first]):
        found.notes.append(_not_grouped(reason))
        return found

    options: dict[int, dict[int, int]] = {}  # the closest pair of each peak, at each charge
    for pair in np.argsort(errors, kind="stable"):
        if errors[pair] <= limits[pair]:
            options.setdefault(light[pair], {}).setdefault(charge[pair], pair)
    for done, parent in enumerate(sorted(options)):
        progress.report("Grouping isotopes", done, len(options))
        envelopes = {
            z: _envelope(found, images, parent, z, (heavy[pair], 1, ratios[pair]), limits[pair])
            for z, pair in options[parent].items()
            if not steps[parent] and not steps[heavy[pair]]
        }
        if envelopes:
            # Every second peak of a doubly charged ion passes for one of a singly charged.
            z = max(envelopes, key=lambda z: sum(peaks.areas[m[0]] for m in envelopes[z]))
            charges[parent] = z
            for peak, step, ratio in envelopes[z]:
                found.parents[peak], found.ratios[peak] = parent, ratio
                steps[peak], charges[peak] = step, z
    return found


def _passes(
    peaks: PeakTable,
    images: PeakImages,
    light: np.ndarray,
    heavy: np.ndarray,
    least: Any,
    most: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Return which pairs have a ratio in the range and lie in one place, and the (n, 2) ratios."""
    ratios = np.repeat((peaks.areas[heavy] / peaks.areas[light])[:, None], 2, axis=1)
    fits = ratios[:, 0] <= most
    if not peaks.is_profile:
        seen = images.ratio_where_seen(light[fits], heavy[fits])
        ratios[fits, 1] = np.maximum(seen, ratios[fits, 0])
    fits &= ratios[:, 1] >= least
    unseen = 1 - ratios[fits, 0] / ratios[fits, 1]
    fits[fits] = images.correlation(light[fits], heavy[fits]) >= COLOCALIZED - _PATCHY * unseen
    return fits, ratios


def _own_tolerance(errors: np.ndarray, masses: np.ndarray, slack: np.ndarray) -> float:
    """Fit the errors as a bell of isotopes on an even floor of chance, and return its reach."""
    if len(errors) < _FEW_PAIRS:
        return _USUAL_PPM
    spreads = np.geomspace(_USUAL_PPM / 3, 100, 30)
    sigmas = np.hypot(1e-6 * spreads[:, None] * masses, slack / 2)
    bell = np.exp(-0.5 * (errors / sigmas) ** 2) / sigmas * math.sqrt(2 / math.pi)
    fits = [
        np.log(share * bell + (1 - share) / _SEARCHED).sum(axis=1)
        for share in (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
    ]
    return 3 * float(spreads[np.max(fits, axis=0).argmax()])


def _not_grouped(reason: str) -> Diagnostic:
    return note("isotopes_not_grouped", f"Isotopes are not grouped: {reason}")


def _why_unreliable(errors: np.ndarray, limits: np.ndarray) -> str:
    """Say why the pairs within their limits cannot be trusted, if they cannot."""
    inside = errors <= limits
    if not inside.any():
        if len(errors) < _FEW_PAIRS:
            return ""
        return "no peaks that look alike have an isotope's spacing."
    limit = float(np.median(limits[inside]))
    if limit > _WIDEST:
        return f"the spacing of the peaks is uncertain by {limit:.2g}, which is too much {_TO_TELL}"
    fdr = (~inside).sum() * limit / (_SEARCHED - limit) / inside.sum()
    if fdr > _MOST_FDR:
        return f"at this mass accuracy, about {min(fdr, 1):.0%} of the pairs would fit by chance."
    return ""


def _envelope(
    found: Isotopes,
    images: PeakImages,
    parent: int,
    charge: int,
    first: tuple[int, int, np.ndarray],
    limit: float,
) -> list[tuple[int, int, np.ndarray]]:
    """Return the peak, the number and the ratios of each isotope, as far as there is no gap."""
    peaks, members, (low, high) = found.peaks, [first], first[2]
    high = min(high, _MOST_RATIO * peaks.positions[parent] * charge)
    for step in range(2, _MOST_ISOTOPES):
        carbons = peaks.positions[parent] + step * _CARBON_STEP / charge
        lightest = carbons - step // 2 * (2 * _CARBON_STEP - _SULFUR_STEP) / charge
        heavy = np.arange(*np.searchsorted(peaks.positions, [lightest - limit, carbons + limit]))
        heavy = heavy[(found.steps[heavy] == 0) & images.has(heavy)]
        if not len(heavy):
            break
        # Oxygen, sulfur and potassium add a little to what carbon gives. Halogens add much, and
        # pull the peak down to where they show.
        extra = np.where(peaks.positions[heavy] < carbons - 0.005 / charge, 1.0, 0.12)
        most = 1.5 * _poisson(high, step) + extra * _poisson(high, step - 2)
        parents = np.full(len(heavy), parent)
        # Beside a stronger peak of carbon, that of another element may be of any weakness.
        least = 0.4 * _poisson(low, step) * (len(heavy) == 1)
        fits, ratios = _passes(peaks, images, parents, heavy, least, most)
        if not fits.any():
            break
        members += [(p, step, ratio) for p, ratio in zip(heavy[fits], ratios[fits], strict=True)]
    return members


def _poisson(ratio: float, step: int) -> float:
    return ratio**step / math.factorial(step)
