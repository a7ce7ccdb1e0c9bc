"""Tell profile spectra from lists of peaks, and find one channel for each profile peak."""

import numpy as np
from scipy import sparse
from scipy.signal import find_peaks

from napari_onmf.spectra.resolver import summing


def apexes(excess: np.ndarray, error: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return the top of each hill of ``excess``, and every channel that has no linked neighbour.

    A hill counts apart from a higher one if the valley between them takes half its height and
    three of its standard errors.
    """
    # A zero at each break in the links keeps hills from reaching across it.
    places = np.arange(len(excess)) + np.append(0, np.cumsum(~links)) + 1
    heights = np.zeros(places[-1] + 2)
    heights[places] = np.maximum(excess, 0)
    tops, found = find_peaks(heights, prominence=0)
    channels = np.searchsorted(places, tops)
    needed = np.clip(3 * error[channels], heights[tops] / 2, heights[tops])
    single = ~(np.append(links, False) | np.append(False, links))
    return np.union1d(channels[found["prominences"] >= needed], np.flatnonzero(single))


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
