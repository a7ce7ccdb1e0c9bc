"""A section in a dozen mean spectra: all that is needed to compare it with other sections."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.methods.auto.kmeans import nearest
from napari_onmf.methods.auto.readings import BALANCED, Readings
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import Matrix, as_matrix
from napari_onmf.numerics.neighbourhoods import pairs_apart
from napari_onmf.segmentation.cache import cached, extend_key
from napari_onmf.segmentation.pixels import Pixels

N_MICRO_CLUSTERS = 12
_FEWEST_PIXELS = 16  # in a micro-cluster, on average
_SAMPLE_VALUES, _SAMPLE_PIXELS, _BAND_ROWS = 2**23, (2**9, 2**14), 4


@dataclass(frozen=True)
class MicroClusters:
    """Each section clustered finely by itself, so that its gains play no part.

    Attributes
    ----------
    spectra : numpy.ndarray
        (sections, micro-clusters-clusters, channels): the mean of each micro-cluster, as measured.
    shares : numpy.ndarray
        (sections, micro-clusters): its share of the section. One that is not there has 0.
    noise : numpy.ndarray
        For each channel, the variance of a typical one's mean over the square of that mean.
    """

    spectra: np.ndarray
    shares: np.ndarray
    noise: np.ndarray

    def beside(self, spectra: np.ndarray) -> "MicroClusters":
        """Return them after one more section, which consists of these spectra in equal shares."""
        shape = len(self.shares) + 1, max(len(spectra), self.shares.shape[1])
        joined, shares = np.zeros((*shape, spectra.shape[1]), np.float32), np.zeros(shape)
        present = spectra.any(axis=1)
        joined[0, : len(spectra)], shares[0, : len(spectra)] = spectra, present / present.sum()
        own = np.s_[1:, : self.shares.shape[1]]
        joined[own], shares[own] = self.spectra, self.shares
        return MicroClusters(joined, shares, self.noise)


def find_micro_clusters(pixels: Pixels, starts: np.ndarray) -> MicroClusters:
    """Cut up each section, from a sample of it.

    Parameters
    ----------
    pixels : Pixels
        The sections, laid out from top to bottom.
    starts : numpy.ndarray
        The first measured pixel of each, and the number of all.
    """
    key = extend_key(pixels.key, "micro-clusters", starts.tobytes())
    return cached(key, lambda: _find(pixels, np.searchsorted(pixels.rows, starts)))


def _find(pixels: Pixels, cuts: np.ndarray) -> MicroClusters:
    count, n_channels = len(cuts) - 1, pixels.cube.n_channels
    spectra = np.zeros((count, N_MICRO_CLUSTERS, n_channels), np.float32)
    shares, (variance, square) = np.zeros((count, N_MICRO_CLUSTERS)), np.zeros((2, n_channels))
    lines, columns = np.divmod(np.flatnonzero(pixels.mask), pixels.mask.shape[-1])
    whole = pixels.matrix(1 / pixels.sums)
    for section in np.flatnonzero(np.diff(cuts)):
        own = np.arange(cuts[section], cuts[section + 1])
        own = own[_in_sample(lines[own], n_channels)]
        mask = np.zeros((np.ptp(lines[own]) + 1, pixels.mask.shape[-1]), bool)
        mask[lines[own] - lines[own[0]], columns[own]] = True
        with progress.one_step("Comparing the sections", int(section), count):
            X = as_matrix(whole.rows(own).to_array())
            graph = PixelGraph(mask)
            members = np.eye(N_MICRO_CLUSTERS, dtype=np.float32)[_cut(X, graph, pixels)]
            steps = X.squared_steps(pairs_apart(graph, 1))
        sizes = members.sum(axis=0)
        spectra[section] = X.tdot(members * pixels.sums[own, None] / sizes.clip(1))
        shares[section] = sizes / len(own)
        variance += steps / 2 / sizes[sizes > 0].mean()
        square += X.mean_row.astype(float) ** 2
    return MicroClusters(spectra, shares, np.where(square > 0, variance / square.clip(1e-60), 1e6))


def _in_sample(lines: np.ndarray, n_channels: int) -> np.ndarray:
    """Choose bands of whole rows, which a file reads fast and in which pixels have neighbours."""
    wanted = int(np.clip(_SAMPLE_VALUES // n_channels, *_SAMPLE_PIXELS))
    period = max(round(_BAND_ROWS * len(lines) / wanted), _BAND_ROWS)
    rank = np.unique(lines, return_inverse=True)[1]
    return (rank - min(period // 2, rank[-1] // 2)) % period < _BAND_ROWS


def _cut(X: Matrix, graph: PixelGraph, pixels: Pixels) -> np.ndarray:
    count = min(N_MICRO_CLUSTERS, X.shape[0] // _FEWEST_PIXELS)
    if count < 2:
        return np.zeros(X.shape[0], int)
    may_root = pixels.prepared.recipe.is_linear
    problem = Problem(X, count, np.random.default_rng(0), graph, 1.0, may_root=may_root)
    try:
        readings = Readings(problem, ignore_gradual=False, n_starts=4)
        return nearest(readings[BALANCED].denoised, readings.start(BALANCED, count))
    except InputError:  # all spectra have one shape
        return np.zeros(X.shape[0], int)
