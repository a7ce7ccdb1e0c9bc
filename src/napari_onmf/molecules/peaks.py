"""The peaks of a mass spectrum image, and how well their masses are known."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core.axis import nearest, rounding_of
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.representation import profile_links
from napari_onmf.molecules.profile import (
    apexes,
    half_widths,
    peak_tolerances,
    peak_windows,
)
from napari_onmf.segmentation.pixels import Pixels

_MOST_PEAKS = 20_000
_BASELINE_SPAN = 2.0  # Da: wider than any peak whose isotopes can be seen
_ABOVE_NOISE = 5


@dataclass(frozen=True)
class Peaks:
    """The peaks of the mean spectrum, by rising mass.

    Attributes
    ----------
    channels : numpy.ndarray
        The channel of each apex.
    masses, heights : numpy.ndarray
        The centre of each, and its mean intensity above the baseline.
    slack : numpy.ndarray
        By how much rounding or sampling alone may have moved the centre.
    tolerances : numpy.ndarray
        Half the width at half height, as `Cube.ion_image` takes it. 0 for a single channel.
    feet : numpy.ndarray
        (peaks, 2): the stretch of the axis that belongs to each.
    windows : scipy.sparse.csr_array
        (peaks, channels), with 1 at the channels that are summed for a peak's image.
    is_profile : bool
        Whether a peak spans several channels.
    step : float
        The distance between the samples of a profile, or the digit that a list is rounded to.
    """

    channels: np.ndarray
    masses: np.ndarray
    heights: np.ndarray
    slack: np.ndarray
    tolerances: np.ndarray
    feet: np.ndarray
    windows: sparse.csr_array
    is_profile: bool
    step: float

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Return the peak that each position lies in, or -1."""
        if not len(self.masses):
            return np.full(len(positions), -1)
        found = nearest(self.masses, positions)
        low, high = self.feet[found].T
        return np.where((low <= positions) & (positions <= high), found, -1)


def has_masses(cube: Cube) -> bool:
    """Return whether the axis holds m/z. Positions that came without a kind are taken for that."""
    counted = len(cube.axis) > 1 and (np.diff(cube.axis) == 1).all() and cube.axis[0] in (0, 1)
    return bool(cube.axis_kind in ("m/z", "channel") and not counted and cube.axis.min() > 0)


def require_masses(cube: Cube, what: str) -> None:
    """Raise `InputError` unless the cube is one of mass spectra."""
    if not has_masses(cube):
        raise InputError(
            f"{what} need the m/z of each channel, but {cube.name} has {cube.axis_kind}s. If these "
            "are mass spectra, give the masses: Cube.from_array(array, axis=mz, axis_kind='m/z')."
        )


def find_peaks(pixels: Pixels) -> Peaks:
    """Return the hills of a profile's mean spectrum, or the entries of a list, in one pass."""
    order, links = profile_links(pixels.cube)
    axis, mean = pixels.cube.axis[order], pixels.matrix().mean_row[order].astype(float)
    gaps = np.diff(axis, prepend=-np.inf, append=np.inf)
    room = np.minimum(gaps[:-1], gaps[1:])
    is_profile = bool(links.any())
    if is_profile:
        step = float(np.median(gaps[1:-1][links]))
        tops, widths, mean = _hills(mean, links, step)
        masses, heights = _centres_and_areas(axis, mean, tops, widths)
        # A peak of one sample is a centroid that was put in a bin, and may lie anywhere in it.
        sides = np.minimum(np.append(0, mean)[tops], np.append(mean, 0)[tops + 1])
        slack = room[tops] * np.where(sides > 0.02 * mean[tops], 0.2, 0.5)
        reach = room[tops] * (2 * widths + 1.5)
    else:
        step, tops = rounding_of(axis), _strongest(np.flatnonzero(mean > 0), mean)
        masses, widths, slack = axis[tops], np.zeros(len(tops), int), np.full(len(tops), step / 2)
        heights, reach = mean[tops], np.minimum(1e-5 * masses, 0.49 * room[tops])
    spans = np.column_stack([tops, widths])
    windows, tolerances = peak_windows(spans, order), peak_tolerances(spans, axis)
    halfway = np.concatenate([[-np.inf], (masses[1:] + masses[:-1]) / 2, [np.inf]])
    low = np.maximum(masses - reach, halfway[: len(masses)])
    feet = np.column_stack([low, np.minimum(masses + reach, halfway[1:])])
    return Peaks(order[tops], masses, heights, slack, tolerances, feet, windows, is_profile, step)


def pairs_within(
    rising: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of every stretch with every entry that lies in it."""
    first = np.searchsorted(rising, low)
    counts = (np.searchsorted(rising, high, "right") - first).clip(0)
    stretches = np.repeat(np.arange(len(low)), counts)
    return stretches, np.arange(len(stretches)) + (first + counts - np.cumsum(counts))[stretches]


def _hills(mean: np.ndarray, links: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Return the apexes, their half widths, and the spectrum without its baseline."""
    span = int(np.clip(_BASELINE_SPAN / max(step, 1e-9), 9, 4001))
    above = mean - ndimage.grey_opening(mean, span)
    noise = np.median(np.abs(np.diff(mean, 2))) / 1.65  # the median of |N(0, 6)|
    tops = apexes(above, np.full(len(mean), noise), links)
    tops = _strongest(tops[above[tops] > _ABOVE_NOISE * noise], above)
    return tops, half_widths(above, links, tops), above


def _centres_and_areas(
    axis: np.ndarray, spectrum: np.ndarray, tops: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre of gravity of each peak's upper part, and its sum down to the flanks."""
    centres, areas = np.empty((2, len(tops)))
    for peak, (top, width) in enumerate(zip(tops, widths + 1, strict=True)):
        part = slice(max(top - width, 0), top + width + 1)
        floor = max(spectrum[top] / 10, spectrum[part][[0, -1]].min())
        weights = (spectrum[part] - floor).clip(0)
        centres[peak] = np.average(axis[part], weights=weights) if weights.any() else axis[top]
        areas[peak] = spectrum[part].sum()
    return np.maximum.accumulate(centres), areas


def _strongest(tops: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    return np.sort(tops[np.argsort(-spectrum[tops], kind="stable")[:_MOST_PEAKS]])
