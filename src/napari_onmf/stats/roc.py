"""The area under the ROC curve of each region against the rest: bounded in a pass, or exact.

The area is the Mann-Whitney statistic, in which a tie counts half.
"""

from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.threads import kernel, parallel_map
from napari_onmf.numerics.streamed import BlockCleaning
from napari_onmf.segmentation.summary import Regions, window_sums

_HELD_VALUES = 2**26  # ion images in memory at a time
_RANKED_VALUES = 2**20  # ranked between two progress reports
_BINNED_VALUES = 2**18  # binned while they are in the processor's cache
_BINS, _MOST_COUNTERS = 128, 2**22


def roc_areas(
    regions: Regions, scale: np.ndarray, windows: sparse.csr_array, wanted: np.ndarray | None = None
) -> np.ndarray:
    """Return the exact (groups, windows) areas: all, or those that are ``wanted`` and else NaN."""
    n_pixels, sizes = len(scale), regions.sizes
    areas = np.full((len(sizes), windows.shape[0]), np.nan)
    asked = np.ones(areas.shape, bool) if wanted is None else wanted
    members = np.split(np.argsort(regions.index, kind="stable"), np.cumsum(sizes)[:-1])

    def rank(job: tuple[np.ndarray, np.ndarray]) -> None:
        for column, image in zip(*job, strict=True):
            # Rounding to float32 keeps equal ratios, such as 1/10 and 3/30, tied.
            values = (image * scale).astype(np.float32)
            everyone = np.sort(values)
            for k in np.flatnonzero(asked[:, column]):
                own, counts = np.unique(values[members[k]], return_counts=True)
                places = np.searchsorted(everyone, own) + np.searchsorted(everyone, own, "right")
                wins = (places @ counts - sizes[k] ** 2) / 2
                areas[k, column] = wins / (sizes[k] * (n_pixels - sizes[k]))

    columns = np.flatnonzero(asked.any(axis=0))
    held, step = max(_HELD_VALUES // n_pixels, 1), max(_RANKED_VALUES // n_pixels, 1)
    for first in range(0, len(columns), held):
        part = columns[first : first + held]
        images = regions.ion_images(windows[part])
        jobs = [(part[at : at + step], images[at : at + step]) for at in range(0, len(part), step)]
        for done, _ in enumerate(parallel_map(rank, jobs)):
            progress.report("Ranking markers", first + done * step, len(columns))
    return areas


def roc_bounds(
    regions: Regions,
    scale: np.ndarray,
    windows: sparse.csr_array,
    wanted: np.ndarray,
    ranges: np.ndarray,
) -> np.ndarray:
    """Return the least and the most that each ``wanted`` (group, window) area can be.

    Values are counted in bins, which leaves open only the order of those that share one.

    Parameters
    ----------
    regions, scale, windows, wanted
        As for `roc_areas`.
    ranges : numpy.ndarray
        The lower and the upper ends between which the square roots of most values of each window
        lie. Poor ranges give wider bounds, never wrong ones.
    """
    groups, columns = np.nonzero(wanted)
    n_windows = windows.shape[0]
    n_bins = int(np.clip(_MOST_COUNTERS // max(len(columns) + n_windows, 1), 3, _BINS))
    steps = np.maximum(ranges[1] - ranges[0], 1e-30) / n_bins
    grid = np.array([ranges[0], 1 / steps], np.float32)
    lists = np.searchsorted(groups, np.arange(len(wanted) + 1)), columns.copy()
    counts = np.zeros((n_windows + len(columns), n_bins))
    shared = windows, grid, *lists, n_bins
    for part in regions.map(_histograms, "Screening markers", (regions.index, scale), shared):
        counts += part
    inside = counts[n_windows:]
    outside = counts[columns] - inside
    ties = inside * outside
    # The first bin holds the zeros, which are known to be tied.
    wins = (inside * (outside.cumsum(axis=1) - outside)).sum(axis=1) + ties[:, 0] / 2
    pairs = inside.sum(axis=1) * outside.sum(axis=1)
    bounds = np.full((2, *wanted.shape), np.nan)
    bounds[:, groups, columns] = wins / pairs, (wins + ties[:, 1:].sum(axis=1)) / pairs
    return bounds


def _histograms(
    block: Any,
    rows: np.ndarray,
    index: np.ndarray,
    scale: np.ndarray,
    cleaning: BlockCleaning,
    windows: sparse.csr_array,
    grid: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    n_bins: int,
) -> np.ndarray:
    """Return a histogram for each window, and then one for each window of each group's list."""
    counts = np.zeros((windows.shape[0] + len(columns), n_bins), np.int32)
    bins = np.empty(windows.shape[0], np.int32)
    step = max(_BINNED_VALUES // windows.shape[0], 1)
    for first in range(0, len(rows), step):
        own = slice(first, first + step)
        values = np.ascontiguousarray(window_sums(block, rows[own], cleaning, windows))
        _count(values, scale[own], index[own], grid, starts, columns, bins, counts)
    return counts


@kernel
def _count(
    values: np.ndarray,
    scale: np.ndarray,
    index: np.ndarray,
    grid: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    bins: np.ndarray,
    counts: np.ndarray,
) -> None:
    zero, one, last = np.float32(0), np.float32(1), np.float32(counts.shape[1] - 1)
    for row in range(len(values)):
        factor = scale[row]
        for window in range(len(bins)):
            value = np.float32(values[row, window] * factor)
            place = (np.sqrt(value) - grid[0, window]) * grid[1, window]
            place = place if place > one else one
            place = place if place < last else last
            bins[window] = np.int32(place if value > zero else zero)
        for window in range(len(bins)):
            counts[window, bins[window]] += 1
        for pair in range(starts[index[row]], starts[index[row] + 1]):
            counts[len(bins) + pair, bins[columns[pair]]] += 1
