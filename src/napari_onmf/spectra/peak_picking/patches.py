"""Pick ions that are too rare to stand out by their count, but lie together on the section.

The marker of a small lesion may have fewer peaks than chance puts at its mass in a large file.
Chance does not put them side by side, though. So the peaks of each narrow stretch of mass are
counted in overlapping tiles, and compared with each tile's share of all stray peaks.
"""

import numpy as np
from scipy import sparse, special

from napari_onmf.core import progress
from napari_onmf.core.threads import kernel, parallel_map
from napari_onmf.spectra.peak_picking.recurring import CELLS_PER_JITTER, FALSE_IONS

TILE_STEPS = (3, 9)  # pixels; a tile is two steps wide, so a patch of one step always fits in one
_MASS_STEPS = (2 * CELLS_PER_JITTER, 5 * CELLS_PER_JITTER)  # cells; a stretch is three steps wide
_FEWEST = 5


def patch_windows(cells: np.ndarray, pixels: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return (first cell, the one after the last) of each ion, the most certain first.

    Parameters
    ----------
    cells, pixels : numpy.ndarray
        The cell and the pixel of each peak that belongs to no ion yet, by rising pixel.
    places : numpy.ndarray
        The row and the column of each pixel.
    """
    if len(cells) < _FEWEST:
        return np.empty((0, 2), np.int64)
    places = places[pixels[0] : pixels[-1] + 1]
    pixels = pixels - pixels[0]
    # A pixel with few strays still counts as an average one, or a patch would explain itself.
    weights = np.maximum(np.bincount(pixels), 0.5 * len(pixels) / len(places))
    pixels, starts = _by_cell(cells, pixels)

    def scan(steps: tuple[int, int]) -> np.ndarray:
        tiles, shares = _tiles(places, steps[0], weights / weights.sum())
        found = np.empty((len(starts) // steps[1] + 1, 4))
        scratch = np.zeros(len(shares), np.int32), np.full(len(tiles), -1)
        count = _fullest_tiles(pixels, starts, steps[1], tiles, shares, *scratch, found)
        found = found[:count]
        inside, total, share = found[:, :3].T
        chance = special.betainc(inside, total - inside + 1, share)
        trials = len(TILE_STEPS) * len(_MASS_STEPS) * len(shares) * len(starts) / steps[1]
        reach = np.full(len(found), 2 * steps[1])
        return np.column_stack([chance, found[:, 3] - reach, found[:, 3] + reach + 1])[
            chance < FALSE_IONS / trials
        ]

    scans = [(tile, mass) for tile in TILE_STEPS for mass in _MASS_STEPS]
    parts: list[np.ndarray] = []
    for part in parallel_map(scan, scans):
        progress.report("Looking for ions in small patches", len(parts), len(scans))
        parts.append(part)
    found = np.vstack(parts)
    return found[np.argsort(found[:, 0], kind="stable"), 1:].astype(np.int64)


def _tiles(places: np.ndarray, step: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the four tiles that hold each pixel, and the weight in each tile."""
    rows, cols = (places // step).T
    width = cols.max() + 2
    corners = (rows * width + cols)[:, None] + [0, 1, width, width + 1]
    tiles = np.unique(corners, return_inverse=True)[1].reshape(corners.shape)
    # Unsigned indices spare the kernel its test for negative ones.
    return tiles.astype(np.uint32), np.bincount(tiles.ravel(), np.repeat(weights, 4)).clip(0, 1)


def _by_cell(cells: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels of the peaks by rising cell, and where each cell starts among them."""
    # A transposed sparse matrix is a counting sort that needs no compiling.
    pointers = np.append(0, np.cumsum(np.bincount(pixels))).astype(np.int32)
    table = sparse.csr_array((np.ones(len(cells), bool), cells, pointers)).tocsc()
    return table.indices.astype(np.uint32), table.indptr


@kernel
def _fullest_tiles(
    pixels: np.ndarray,
    starts: np.ndarray,
    step: int,
    tiles: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
    seen_in: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write rows of (pixels in the fullest tile, peaks in the stretch, its share, centre).

    Return their number. ``counts`` and ``seen_in`` are scratch, for each tile and each pixel.
    """
    n_found, last = 0, len(starts) - 1
    entered = left = 0
    for first in range(0, last, step):
        low, high = starts[first], starts[min(first + 3 * step, last)]
        for peak in range(left, low):
            for corner in range(4):
                counts[tiles[pixels[peak], corner]] -= 1
        for peak in range(entered, high):
            for corner in range(4):
                counts[tiles[pixels[peak], corner]] += 1
        # An ion has peaks in the middle third of some stretch, so only their tiles are looked at.
        best, fullest = 8.0, -1
        for peak in range(starts[min(first + step, last)], starts[min(first + 2 * step, last)]):
            for corner in range(4):
                tile = tiles[pixels[peak], corner]
                count, expected = counts[tile], shares[tile] * (high - low)
                if count >= _FEWEST and (count - expected) * abs(count - expected) > 16 * expected:
                    evidence = count * np.log(count / expected) - count + expected
                    if evidence > best:
                        best, fullest = evidence, tile
        entered, left = high, low
        if fullest >= 0:
            centre, n_pixels = 0.0, 0
            for cell in range(first, min(first + 3 * step, last)):
                for peak in range(starts[cell], starts[cell + 1]):
                    for corner in range(4):
                        if tiles[pixels[peak], corner] == fullest:
                            centre += cell / counts[fullest]
                            # A burst of peaks in one pixel is noise, so each pixel counts once.
                            n_pixels += seen_in[pixels[peak]] != first
                            seen_in[pixels[peak]] = first
            found[n_found, 0], found[n_found, 1] = n_pixels, high - low
            found[n_found, 2], found[n_found, 3] = shares[fullest], centre
            n_found += 1
    return n_found
