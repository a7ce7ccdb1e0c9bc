"""The peaks of one spectrum, such as the mean. Whatever needs peaks on a shared axis asks here.

Centroided spectra that each have their own masses get such an axis first, from `ions`. Throughout,
``links`` says for each pair of neighbours on a rising axis whether they can sample one peak.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core.axis import nearest, rounding_of
from napari_onmf.core.cube import Cube
from napari_onmf.core.representation import profile_links
from napari_onmf.core.threads import kernel
from napari_onmf.spectra.resolver import summing

_MOST_PEAKS = 20_000
_BASELINE_SPAN = 2.0  # Da: wider than any peak whose isotopes can be seen
_ABOVE_NOISE = 5
_FOOT = 0.95  # of the prominence: so far below its apex, a peak ends
_NEIGHBOURHOOD = 101  # channels over which the spacing of the axis is judged


@dataclass(frozen=True)
class PeakTable:
    """Peaks, by rising position.

    Attributes
    ----------
    channels : numpy.ndarray
        The channel of each apex.
    positions, areas : numpy.ndarray
        The centre of each, and its intensity.
    uncertainties : numpy.ndarray
        By how much rounding or sampling alone may have moved the centre.
    bounds : numpy.ndarray
        (peaks, 2): the stretch of the axis that belongs to each. No two overlap.
    tolerances : numpy.ndarray
        Half the width at half height, as `Cube.ion_image` takes it. 0 for a single channel.
    windows : scipy.sparse.csr_array
        (peaks, channels), with 1 at the channels within that tolerance.
    is_profile : bool
        Whether a peak spans several channels.
    step : float
        The distance between the samples of a profile, or the digit that a list is rounded to.
    """

    channels: np.ndarray
    positions: np.ndarray
    areas: np.ndarray
    uncertainties: np.ndarray
    bounds: np.ndarray
    tolerances: np.ndarray
    windows: sparse.csr_array
    is_profile: bool
    step: float

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Return the peak that each position lies in, or -1."""
        if not len(self.positions):
            return np.full(len(positions), -1)
        found = nearest(self.bounds.ravel(), positions) // 2
        low, high = self.bounds[found].T
        return np.where((low <= positions) & (positions <= high), found, -1)


class Maxima(NamedTuple):
    """Local maxima, and where their flanks have fallen by a share of the prominence."""

    apexes: np.ndarray
    prominences: np.ndarray
    left: np.ndarray
    right: np.ndarray


def peak_table(cube: Cube, mean: np.ndarray) -> PeakTable:
    """Return the peaks above the baseline of a profile's ``mean``, or the entries of a list."""
    order, links = profile_links(cube)
    axis, mean = cube.axis[order], mean[order].astype(float)
    if links.any():
        span = _BASELINE_SPAN / max(float(np.median(np.diff(axis)[links])), 1e-9)
        above = mean - ndimage.grey_opening(mean, int(np.clip(span, 9, 4001)))
        noise = np.median(np.abs(np.diff(mean, 2))) / 1.65  # the median of |N(0, 6)|
        least = np.where(above > _ABOVE_NOISE * noise, np.maximum(3 * noise, above / 2), np.inf)
        peaks = pick_peaks(axis, above, links, least, _MOST_PEAKS, order)
        # A shoulder that is too low to be a peak may still be another molecule.
        reach = 2 * peaks.tolerances + 1.5 * _room(axis)[nearest(axis, peaks.positions)]
        ends = peaks.positions + np.array([[-1], [1]]) * reach
        return replace(peaks, bounds=np.clip(ends, *peaks.bounds.T).T)
    tops = np.flatnonzero(mean > 0)
    tops, step = tops[_largest(mean[tops], _MOST_PEAKS)], rounding_of(axis)
    reach = np.minimum(1e-5 * axis, 0.49 * _room(axis))[tops]
    bounds = axis[tops, None] + reach[:, None] * (-1, 1)
    windows, none = summing(order[tops, None], len(axis)), np.zeros(len(tops))
    return PeakTable(
        order[tops], axis[tops], mean[tops], none + step / 2, bounds, none, windows, False, step
    )


def pick_peaks(
    axis: np.ndarray,
    spectrum: np.ndarray,
    links: np.ndarray,
    least: np.ndarray,
    most: int,
    order: np.ndarray | None = None,
) -> PeakTable:
    """Pick the ``most`` prominent peaks of those whose prominence exceeds ``least`` at their apex.

    ``order`` gives the channels of the rising ``axis``, if a cube has them in another order.
    """
    order = np.arange(len(axis)) if order is None else order
    found = find_maxima(spectrum, links, _FOOT)
    tops, prominences, left, right = (a[found.prominences > least[found.apexes]] for a in found)
    first, last = np.ceil(left).astype(int), np.floor(right).astype(int)
    for number, (this, following) in enumerate(pairwise(tops)):
        if last[number] >= first[number + 1]:
            valley = this + int(np.argmin(spectrum[this:following]))
            last[number] = min(last[number], valley)
            first[number + 1] = max(first[number + 1], valley + 1)
    tops, first, last = (a[_largest(prominences, most)] for a in (tops, first, last))
    # Just short of halfway to the next channel, so that the bounds suit another axis too.
    steps = np.where(links, np.diff(axis), usual_steps(axis)) if len(links) else np.ones(1)
    margins = 0.499 * np.pad(steps, 1, mode="edge")
    bounds = np.column_stack([axis[first] - margins[first], axis[last] + margins[last + 1]])

    spans = np.column_stack([tops, half_widths(spectrum, links, tops)])
    centres, areas = _centres_and_areas(axis, spectrum, spans)
    # A peak of one sample is a centroid that was put in a bin, and may lie anywhere in it.
    sides = np.minimum(np.append(0, spectrum)[tops], np.append(spectrum, 0)[tops + 1])
    uncertainties = _room(axis)[tops] * np.where(sides > 0.02 * spectrum[tops], 0.2, 0.5)
    shapes = bounds, peak_tolerances(spans, axis), peak_windows(spans, order)
    step = float(np.median(steps[links] if links.any() else steps))
    return PeakTable(order[tops], centres, areas, uncertainties, *shapes, True, step)


def find_maxima(
    spectrum: np.ndarray, links: np.ndarray | None, depth: float, reach: int | None = None
) -> Maxima:
    """Return every local maximum, with its flanks at ``depth`` times its prominence below it.

    With ``links``, a peak ends at a break and at either end of the axis as if a zero lay there.
    The prominence is judged within ``reach`` channels.
    """
    channels = np.arange(len(spectrum))
    places, heights = channels, spectrum.astype(float)
    if links is not None:
        places = channels + np.append(0, np.cumsum(~links)) + 1
        heights = np.zeros(places[-1] + 2)
        heights[places] = np.maximum(spectrum, 0)
    tops, prominences, left, right = _maxima(heights, reach or len(heights), depth).T
    apexes = np.asarray(np.searchsorted(places, tops))
    return Maxima(apexes, prominences, left - tops + apexes, right - tops + apexes)


def apexes(excess: np.ndarray, error: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return the top of each peak of ``excess``, and every channel that has no linked neighbour.

    A peak counts apart from a higher one if the valley between them takes half its height and
    three of its standard errors.
    """
    single = np.flatnonzero(~(np.append(links, False) | np.append(False, links)))
    if not links.any():
        return single
    tops, prominences, *_ = find_maxima(excess, links, 0.5)
    needed = np.clip(3 * error[tops], excess[tops] / 2, excess[tops])
    return np.union1d(tops[prominences >= needed], single)


def half_widths(excess: np.ndarray, links: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """Return for how many channels on both sides each top keeps half its height or more."""
    widths = np.zeros(len(tops), int)
    linked = np.append(links, False)  # at -1 too, so both ends of the axis stop the growth
    growing = np.flatnonzero(excess[tops] > 0)
    while len(growing):
        left, right = tops[growing] - widths[growing], tops[growing] + widths[growing]
        free = linked[left - 1] & linked[right]
        growing, left, right = growing[free], left[free], right[free]
        growing = growing[
            np.minimum(excess[left - 1], excess[right + 1]) >= excess[tops[growing]] / 2
        ]
        widths[growing] += 1
    return widths


def peak_windows(peaks: np.ndarray, order: np.ndarray) -> sparse.csr_array:
    """Return a row for each (apex, half width) on the sorted axis, with 1 at its channels."""
    return summing([order[apex - width : apex + width + 1] for apex, width in peaks], len(order))


def peak_tolerances(peaks: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """Return for each (apex, half width) the tolerance that takes in its channels."""
    ends = rising[peaks[:, :1] + peaks[:, 1:] * (-1, 0, 1)]
    return 1.001 * np.diff(ends).max(axis=1)  # rounding must not drop the outer channels


def usual_steps(rising: np.ndarray) -> np.ndarray:
    """Return for each pair of neighbours how closely the axis is sampled around them."""
    return ndimage.percentile_filter(np.diff(rising), 10, size=_NEIGHBOURHOOD)


def _room(rising: np.ndarray) -> np.ndarray:
    gaps = np.diff(rising, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _largest(values: np.ndarray, most: int) -> np.ndarray:
    return np.sort(np.argsort(-values, kind="stable")[:most])


def _centres_and_areas(
    axis: np.ndarray, spectrum: np.ndarray, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre of gravity of each peak's upper part, and its sum down to the flanks."""
    centres, areas = np.empty((2, len(spans)))
    for peak, (top, width) in enumerate(spans + np.array([0, 1])):
        part = slice(max(top - width, 0), top + width + 1)
        floor = max(spectrum[top] / 10, spectrum[part][[0, -1]].min())
        weights = (spectrum[part] - floor).clip(0)
        centres[peak] = np.average(axis[part], weights=weights) if weights.any() else axis[top]
        areas[peak] = spectrum[part].sum()
    return np.maximum.accumulate(centres), areas


@kernel
def _maxima(spectrum: np.ndarray, reach: int, depth: float) -> np.ndarray:
    """Return rows of `Maxima`. SciPy's version would cost a run half a second for its import."""
    found, n_found = np.empty((len(spectrum) // 2 + 1, 4)), 0
    for top in range(1, len(spectrum) - 1):
        height, base = spectrum[top], -np.inf
        if height > spectrum[top - 1] and height >= spectrum[top + 1]:
            for side in (-1, 1):
                at, lowest = top, height
                while 0 <= at < len(spectrum) and abs(at - top) <= reach and spectrum[at] <= height:
                    at, lowest = at + side, min(lowest, spectrum[at])
                base = max(base, lowest)
            level = height - depth * (height - base)
            if base < level < height:
                for side in (-1, 1):
                    at = top
                    while spectrum[at + side] > level:
                        at += side
                    rest = (spectrum[at] - level) / (spectrum[at] - spectrum[at + side])
                    found[n_found, 2 + (side > 0)] = at + side * rest
                end = top
                while spectrum[end + 1] == height:  # a flat top has its apex in the middle
                    end += 1
                found[n_found, 0], found[n_found, 1] = (top + end) // 2, height - base
                n_found += 1
    return found[:n_found]
