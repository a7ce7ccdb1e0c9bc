"""Whether two peaks lie in the same place, however noisy their images are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.segmentation.pixels import Pixels
from napari_onmf.segmentation.summary import Regions

_HELD_VALUES = 2**23
_FEWEST_PIXELS, _TILE = 1000, 5
_STRUCTURED = 4  # standard errors by which neighbouring pixels agree, in an image with a pattern
_VALUES_AT_ONCE = 2**20


class PeakImages:
    """The images of some peaks, from one pass. Of a large cube, scattered tiles are read.

    Each image is a square root, less what the brightness of the pixels explains: all ions would
    otherwise look alike for being on the tissue and not on the glass.

    Parameters
    ----------
    pixels : Pixels
        The spectra.
    windows : scipy.sparse.csr_array
        The channels of every peak.
    wanted : numpy.ndarray
        The peaks that will be asked about, rising.
    """

    def __init__(self, pixels: Pixels, windows: sparse.csr_array, wanted: np.ndarray) -> None:
        self._wanted = wanted
        pixels = _some_tiles(pixels, max(_HELD_VALUES // max(len(wanted), 1), _FEWEST_PIXELS))
        n_pixels = len(pixels.rows)
        self._images = np.zeros((0, n_pixels), np.float32)
        if len(wanted):
            everything = Regions(pixels, np.ones(1, int), np.zeros(n_pixels, int))
            self._images = everything.ion_images(windows[wanted])
        brightness = np.sqrt(pixels.sums) - np.sqrt(pixels.sums).mean()
        brightness = (brightness / (np.linalg.norm(brightness) or 1)).astype(np.float32)
        self._rest = rest = np.sqrt(self._images)
        rest -= rest.mean(axis=1, keepdims=True)
        self._slopes = rest @ brightness
        rest -= self._slopes[:, None] * brightness
        self._neighbours = neighbours = _neighbours(pixels.mask)
        self._around = np.ascontiguousarray(rest @ neighbours)
        self._power = np.einsum("ij,ij->i", rest, rest, dtype=float) + 1e-30
        self._pattern = np.einsum("ij,ij->i", rest, self._around, dtype=float)
        chance = self._power / n_pixels * np.sqrt(2 * max(neighbours.nnz, 1))
        is_rounding = self._power < 1e-8 * self._slopes.astype(float) ** 2
        self._clarity = np.where(is_rounding, 0, self._pattern / chance)

    def has(self, peaks: np.ndarray) -> np.ndarray:
        """Return which of these peaks can be asked about."""
        return np.isin(peaks, self._wanted)

    def correlation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return for pairs of peaks the correlation that their images may have without noise.

        Noise is independent from pixel to pixel, so products of neighbouring pixels are free of
        it. Where an image has no pattern, the pixels themselves are correlated.
        """
        a, b = np.searchsorted(self._wanted, [first, second])
        within, across = np.empty((2, len(a)))
        for part in self._parts(len(a)):
            own = self._rest[a[part]]
            within[part] = np.einsum("ij,ij->i", own, self._rest[b[part]])
            across[part] = np.einsum("ij,ij->i", own, self._around[b[part]])
        slopes, clarity = self._slopes.astype(float), self._clarity[[a, b]]
        whole = self._power + slopes**2
        plain = within / np.sqrt(self._power[a] * self._power[b])
        with_brightness = (within + slopes[a] * slopes[b]) / np.sqrt(whole[a] * whole[b])
        is_flat = clarity.max(axis=0) < _STRUCTURED
        found = np.where(is_flat, np.maximum(plain, with_brightness), plain)
        clear = clarity.min(axis=0) >= _STRUCTURED
        patterns = across[clear] / np.sqrt(self._pattern[a[clear]] * self._pattern[b[clear]])
        found[clear] = patterns + 1 / clarity.min(axis=0)[clear]  # the benefit of its error
        return found.clip(-1, 1)

    def follows(self, weak: np.ndarray, strong: np.ndarray) -> np.ndarray:
        """Return how the pattern of a weak peak correlates with a strong one's, brightness and all.

        A peak near the instrument's threshold shows only where the strong one is brightest, so
        `correlation` understates it. It is 0 where either image has no pattern.
        """
        a, b = np.searchsorted(self._wanted, [weak, strong])
        found, error = np.empty(len(a)), np.sqrt(2 * self._neighbours.nnz) / self._images.shape[1]
        for part in self._parts(len(a)):
            pair = np.stack([np.sqrt(self._images[a[part]]), self._images[b[part]]]).astype(float)
            pair -= pair.mean(axis=2, keepdims=True)
            around = np.stack([images @ self._neighbours for images in pair])
            patterns, powers = (pair * around).sum(axis=2), (pair**2).sum(axis=2)
            is_clear = (patterns > _STRUCTURED * error * powers).all(axis=0)
            scale = np.sqrt(np.where(is_clear, patterns.prod(axis=0), np.inf))
            found[part] = (pair[0] * around[1]).sum(axis=1) / scale
        return found

    def ratio_where_seen(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the second's intensity over the first's, in the pixels that have the second.

        An instrument drops what is below its threshold, so the mean understates a weak peak.
        """
        a, b = np.searchsorted(self._wanted, [first, second])
        ratios = np.empty(len(a))
        for part in self._parts(len(a)):
            weak = self._images[b[part]]
            strong = np.einsum("ij,ij->i", self._images[a[part]], weak > 0, dtype=float)
            ratios[part] = weak.sum(axis=1, dtype=float) / (strong + 1e-30)
        return ratios

    def _parts(self, count: int) -> Iterator[slice]:
        step = max(_VALUES_AT_ONCE // self._images.shape[1], 1)
        for start in range(0, count, step):
            progress.checkpoint()
            yield slice(start, start + step)


def _some_tiles(pixels: Pixels, most: int) -> Pixels:
    if len(pixels.rows) <= most:
        return pixels
    corners = np.argwhere(pixels.mask) // _TILE
    tiles: np.ndarray = np.asarray(np.ravel_multi_index(tuple(corners.T), corners.max(axis=0) + 1))
    turns = np.random.default_rng(0).permutation(tiles.max() + 1)[tiles]
    kept = np.sort(np.argsort(turns, kind="stable")[:most])
    mask = pixels.to_image(np.isin(np.arange(len(tiles)), kept))
    parts = {name: getattr(pixels, name)[kept] for name in ("rows", "sums", "lengths", "row_scale")}
    return replace(pixels, mask=mask, key=None, **parts)


def _neighbours(mask: np.ndarray) -> sparse.csr_array:
    """Return a matrix with 1 for each two pixels that touch in their plane, if only at a corner."""
    count = np.count_nonzero(mask)
    numbers = np.full(mask.shape, -1)
    numbers[mask] = np.arange(count)
    numbers = np.pad(numbers, [(0, 0)] * (mask.ndim - 2) + [(1, 1)] * 2, constant_values=-1)
    moved = [np.roll(numbers, step, (-2, -1)) for step in ((0, 1), (1, -1), (1, 0), (1, 1))]
    ends = np.stack(np.broadcast_arrays(numbers, np.array(moved))).reshape(2, -1)
    ends = ends[:, ends.min(axis=0) >= 0]
    one_way = sparse.csr_array((np.ones(ends.shape[1], np.float32), tuple(ends)), (count, count))
    return one_way + one_way.T
