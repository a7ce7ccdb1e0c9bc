"""Tell profile spectra from lists of peaks, and find one channel for each profile peak."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.signal import find_peaks

from napari_onmf.spectra.preprocessing.apply import Preprocessed

_EVEN = 0.1  # by this share, the steps of a sampled axis may differ from the next
_BELOW_ISOTOPES = 0.3  # Da: even steps of 1, 1/2 or 1/3 are isotopes in a list of peaks
_SMOOTH = 0.3  # correlation of neighbouring channels in a mean profile spectrum
_SAME_ION = 20e-6  # a measured mass is this near the calculated one, or it is another ion


def profile_links(axis: np.ndarray, kind: str, means: np.ndarray) -> np.ndarray:
    """Say for each pair of neighbours on a rising axis whether they can sample one peak.

    Profiles are sampled in even steps, and peaks in a list are not. Where the axis only counts
    the channels, the smoothness of the (regions, channels) mean spectra decides.
    """
    gaps = np.diff(axis)
    if len(gaps) < 3:
        return np.zeros(len(gaps), bool)
    if kind == "channel" and (gaps == 1).all():
        return np.full(len(gaps), _is_smooth(means.mean(axis=0)))
    alike = np.abs(np.diff(gaps)) <= _EVEN * gaps[1:]
    even = np.append(alike, False) | np.append(False, alike)
    if alike.mean() > 0.8:
        return even
    return even & (gaps < _BELOW_ISOTOPES) if kind == "m/z" else even & (alike.mean() > 0.5)


def links_of(prepared: Preprocessed, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts a cube's axis, and the `profile_links` along it."""
    cube = prepared.cube
    order = np.argsort(cube.axis, kind="stable")
    if prepared.recipe.ions:
        return order, np.zeros(len(order) - 1, bool)
    return order, profile_links(cube.axis[order], cube.axis_kind, means[:, order])


def channel_reach(axis: np.ndarray, kind: str, position: float) -> float:
    """Return how far from a position a channel may lie, and still be the one that is meant."""
    axis = np.sort(axis)
    reach = _SAME_ION * abs(position)
    if len(axis) > 1:
        place = int(np.clip(np.searchsorted(axis, position) - 1, 0, len(axis) - 2))
        near = slice(max(place - 3, 0), place + 4)
        # Between two samples of a profile or two bands, the nearer one is meant.
        if kind != "m/z" or profile_links(axis, "m/z", axis[None])[place : place + 1].any():
            reach = max(reach, float(np.median(np.diff(axis)[near])))
    return reach


def nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the index of the closest entry to each value."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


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


def summing(members: Sequence[np.ndarray] | np.ndarray, n_channels: int) -> sparse.csr_array:
    """Return a row for each set of channels, with 1 at them."""
    starts = np.cumsum([0, *map(len, members)])
    channels = np.concatenate([np.zeros(0, int), *members])
    ones = np.ones(len(channels), np.float32)
    return sparse.csr_array((ones, channels, starts), (len(members), n_channels))


def _is_smooth(spectrum: np.ndarray) -> bool:
    centred = np.sqrt(spectrum) - np.sqrt(spectrum).mean()
    return bool(centred[1:] @ centred[:-1] > _SMOOTH * (centred @ centred))
