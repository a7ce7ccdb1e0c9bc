"""Find the masses at which peaks recur more often than chance allows.

All peaks of a file are counted in cells of a third of the jitter. An ion is a hill in that count,
and stray peaks are the ground that it stands on. Intensity has no weight, since a stray may be
brighter than a weak ion. Positions here are in cells.
"""

import numpy as np
from scipy import ndimage, special

from napari_onmf.core import progress
from napari_onmf.core.threads import kernel

CELLS_PER_JITTER = 3
FALSE_IONS = 0.05
"""How many channels chance may add to a file, for each test that is made of it."""

_SCALES = 4  # each twice as wide as the last, since weak peaks jitter more
_BLUR = 1.8
_GROUND_BLOCK, _GROUND_BLOCKS = 64, 41
_WIDEST = 60 * CELLS_PER_JITTER


def recurring_windows(counts: np.ndarray) -> np.ndarray:
    """Return the first cell of each ion and the one after its last, as rising rows."""
    levels = [counts.astype(np.float32)]
    for _ in range(_SCALES - 1):
        levels.append(_pooled(levels[-1], 2))
    hills = [_hills(level) for level in levels]
    windows = np.empty((0, 2), np.int64)
    # Ions raise the first estimate of the ground, so it is made again without them.
    for done in range(2):
        progress.report("Telling ions from stray peaks", done, 2)
        ground = _ground(counts, windows)
        centres, scales = np.empty(0), np.empty(0)
        for level, (tops, heights, bases, flanks) in enumerate(hills):
            scale = 2**level
            places = (tops + 0.5) * scale
            by_chance = ground[(places // _GROUND_BLOCK).astype(int)] * scale
            chosen = places[_stand_out(heights, bases, flanks, by_chance, len(counts) / scale)]
            chosen = chosen[_distance(chosen, centres) > 3 * _BLUR * scale]
            centres, scales = np.append(centres, chosen), np.append(scales, [scale] * len(chosen))
        order = np.argsort(centres)
        windows = _windows(counts, centres[order].astype(np.int64), scales[order], ground)
    return windows


def owners_of(windows: np.ndarray, n_cells: int) -> np.ndarray:
    """Return the window of each cell, and -1 where there is none."""
    numbers = np.full(2 * len(windows) + 1, -1, np.int32)
    numbers[1::2] = np.arange(len(windows))
    return np.repeat(numbers, np.diff(windows.ravel(), prepend=0, append=n_cells))


def _pooled(counts: np.ndarray, size: int) -> np.ndarray:
    return np.add.reduceat(counts, np.arange(0, len(counts), size), dtype=np.float32)


def _hills(counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each summit's cell and the counts per cell at its top, its saddle and its flank."""
    smooth = ndimage.gaussian_filter1d(counts, _BLUR, mode="constant", truncate=3.5)
    found = np.empty((len(smooth) // 2 + 1, 4))
    return tuple(found[: _summits(smooth, int(10 * _BLUR), found)].T.copy())


@kernel
def _summits(smooth: np.ndarray, reach: int, found: np.ndarray) -> int:
    n_found = 0
    lone = 1.5 / (_BLUR * np.sqrt(2 * np.pi))  # one peak alone stays below it
    for top in range(reach, len(smooth) - reach):
        height = np.float64(smooth[top])
        if height > lone and height > smooth[top - 1] and height >= smooth[top + 1]:
            saddle, shoulder, flank = 0.0, 0.0, np.inf
            for side in (-1, 1):
                lowest, total, overtopped = height, 0.0, False
                for step in range(1, reach + 1):
                    value = np.float64(smooth[top + side * step])
                    if value > height or (value == height and side < 0):
                        overtopped = True
                    lowest = lowest if overtopped else min(lowest, value)
                    if step == reach // 3:
                        shoulder = max(shoulder, lowest)
                    total += value if step > reach // 3 else 0.0
                saddle, flank = max(saddle, lowest), min(flank, total / (reach - reach // 3))
            # A hill that falls off slowly is left to a wider scale, or is a swell of the ground.
            if height - shoulder > 0.5 * (height - saddle):
                found[n_found, 0], found[n_found, 1] = top, height
                found[n_found, 2], found[n_found, 3] = saddle, flank
                n_found += 1
    return n_found


def _stand_out(
    heights: np.ndarray, saddles: np.ndarray, flanks: np.ndarray, ground: np.ndarray, n_cells: float
) -> np.ndarray:
    """Return which hills are apart from their neighbours, and too tall to be chance."""
    worth = 2 * np.sqrt(np.pi) * _BLUR  # a blurred count is as steady as a sum over so many cells
    apart = np.sqrt(2 * worth) * (np.sqrt(heights) - np.sqrt(saddles))  # in standard errors
    kept = ((apart > 3.5) | (saddles < 0.05 * heights)) & (saddles < 0.9 * heights)
    # Between two close ions the flanks are no ground. Such a hill needs deep valleys instead.
    chance = np.where(apart > 7, ground, np.maximum.reduce([ground, saddles, flanks]))[kept]
    # Peaks at one exact mass are all under the top, so that the blur would overrate them.
    seen = np.sqrt(2 * np.pi) * _BLUR * heights[kept]
    seen = np.clip(worth * heights[kept] - 3, seen, None)
    kept[kept] = special.gammainc(seen, worth * chance) < FALSE_IONS / (_SCALES * n_cells)
    return kept


def _ground(counts: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return the count per cell that strays give, for each block of cells."""
    if len(windows):
        free = owners_of(windows, len(counts)) < 0
        sums, sizes = _pooled(counts * free, _GROUND_BLOCK), _pooled(free, _GROUND_BLOCK)
    else:
        sums = _pooled(counts, _GROUND_BLOCK)
        low = ndimage.percentile_filter(sums, 25, _GROUND_BLOCKS)
        sums, sizes = (
            np.minimum(sums, low + 3 * np.sqrt(low) + 1),
            np.full(len(sums), _GROUND_BLOCK),
        )
    sums, sizes = (ndimage.uniform_filter1d(v.astype(float), _GROUND_BLOCKS) for v in (sums, sizes))
    return (sums.clip(0) + 0.1 / _GROUND_BLOCKS) / sizes.clip(1)


def _distance(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    others = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    above = np.searchsorted(others, places)
    return np.minimum(others[above] - places, places - others[above - 1])


def _windows(
    counts: np.ndarray, centres: np.ndarray, scales: np.ndarray, ground: np.ndarray
) -> np.ndarray:
    """Widen each ion for as long as its tails stand above the ground, up to the next valley."""
    below = np.append(0, np.cumsum(counts))

    def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return below[high.clip(0, len(counts))] - below[low.clip(0, len(counts))]

    def on_both_sides(centre: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Count a ring, but not what is on one side only, which is more likely a neighbour."""
        left, right = between(centre - far, centre - near), between(centre + near + 1, centre + far)
        return np.minimum(left + right, 3 * np.minimum(left, right) + 2)

    reaches = np.maximum(4 * CELLS_PER_JITTER, 3 * _BLUR * scales).astype(np.int64)
    growing = np.arange(len(centres))
    while len(growing):
        centre, inner = centres[growing], reaches[growing]
        outer = inner + inner // 2
        ring = on_both_sides(centre, inner, outer)
        further = on_both_sides(centre, 2 * inner, 4 * inner) / 4
        expected = np.maximum(inner * ground[centre // _GROUND_BLOCK], 1.3 * further)
        wider = (ring > expected + 2 * np.sqrt(expected)) & (outer <= _WIDEST)
        growing = growing[wider]
        reaches[growing] = outer[wider]
    windows = np.column_stack([centres - reaches, centres + reaches + 1]).clip(0, len(counts))
    for left in np.flatnonzero(windows[:-1, 1] > windows[1:, 0]):
        cuts = np.arange(centres[left] + 1, centres[left + 1] + 1)
        depths = between(cuts - 2, cuts + 2)
        lowest = cuts[depths == depths.min()]
        valley = lowest[len(lowest) // 2]
        windows[left, 1] = min(windows[left, 1], valley)
        windows[left + 1, 0] = max(windows[left + 1, 0], valley)
    return windows
