"""The leading patterns of a cube: all that `auto` reads of it.

Neighbouring pixels mostly hold the same tissue. What differs between them is noise, which sets a
weight for each channel. What they share is signal, so the patterns are sought after pooling them.
"""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.lazy import cached_property
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import Matrix
from napari_onmf.numerics.neighbourhoods import mean_products, pairs_apart, pool
from napari_onmf.numerics.svd import orthonormal

RANK = 32
_NOISE_FLOOR = 0.005  # of the mean, so that a channel that is nearly always empty is not blown up
_MOST_PAIRS = 2**16
_SAMPLE_VALUES, _SAMPLE_PIXELS, _BAND_ROWS = 2**28, 2**17, 3
_FEW_VALUES = 2**24  # so few that more power steps cost nothing worth saving
_CLEAR_LEAD = 20  # of the strongest pattern over the weakest, beyond which one step is enough


@dataclass(frozen=True)
class Patterns:
    """Spectra of length 1, weighted and reduced: ``scores = (spectra * weights) @ basis``.

    Attributes
    ----------
    scores : numpy.ndarray
        (pixels, rank) in float32.
    weights, basis : numpy.ndarray
        A weight for each channel, and (channels, rank) orthonormal columns.
    totals : numpy.ndarray
        The sum of each of those spectra.
    neighbours : numpy.ndarray or None
        (2, n) adjacent pixels, or None if there are too few to learn the noise from.
    channels_per_pixel : float
        Among those that the basis was learnt from. It sets what chance alone can make of them.
    scarcity : float
        ``channels_per_pixel`` if the spectra are mostly counting noise, and 0 if they are not.
    n_learnt : int
        The number of pixels that the basis was learnt from.
    """

    scores: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    totals: np.ndarray
    neighbours: np.ndarray | None
    channels_per_pixel: float
    scarcity: float
    n_learnt: int

    @cached_property
    def plain_metric(self) -> np.ndarray:
        """The form that gives a spectrum's squared length from its scores, and so without noise."""
        return ((self.basis.T / self.weights**2) @ self.basis).astype(np.float32)

    @cached_property
    def even_metric(self) -> np.ndarray:
        """The form that gives a squared length to which all steady channels add alike.

        The plain length is set by a few bright ions, and passes their nuisance on to the others.
        """
        scores = self.scores[:: 1 + len(self.scores) // 2**13].astype(float)
        metric = np.eye(scores.shape[1])
        for _ in range(3):  # how much a channel varies depends in turn on the normalisation
            even = scores / np.sqrt(np.sum(scores @ metric * scores, 1, keepdims=True).clip(1e-40))
            spread = mean_products(even - even.mean(axis=0))
            variance = np.einsum("ij,ij->i", self.basis @ spread, self.basis).clip(0)
            say = 1 / (variance + np.median(variance) + 1e-3 * variance.mean() + 1e-30)
            metric = (self.basis.T * (say / say.max())) @ self.basis
        return metric.astype(np.float32)


def find_patterns(
    X: Matrix,
    graph: PixelGraph | None,
    rank: int = RANK,
    exact: bool = False,
    low_counts: bool = True,
    known: np.ndarray | None = None,
) -> Patterns:
    """Reduce X to its leading patterns. A large X is sampled for them, and then read once.

    Parameters
    ----------
    X : Matrix
        The spectra.
    graph : PixelGraph or None
        The neighbours. Without them nothing is known of the noise, and this is a plain SVD.
    rank : int
        The number of patterns.
    exact : bool
        Whether to learn them from every pixel, and iterate them to convergence.
    low_counts : bool
        Whether to pool neighbours, and to allow for few pixels with sparse spectra.
    known : numpy.ndarray, optional
        (K, channels) spectra that the basis must span as well.

    Returns
    -------
    Patterns
    """
    lengths = np.sqrt(np.where(X.squared_row_norms > 0, X.squared_row_norms, 1))
    unit = X.scale_rows(1 / lengths)
    neighbours = None if graph is None else pairs_apart(graph, 1, _MOST_PAIRS)
    if neighbours is None or neighbours.shape[1] < max(min(X.shape[0], _MOST_PAIRS) // 2, 2 * RANK):
        graph = neighbours = None
    sample, graph = (unit, graph) if exact or graph is None else _sample(unit, graph)
    n_pixels, n_channels = sample.shape

    sums = sample.tdot(_probes(n_pixels, min(rank, n_channels), graph))
    weights, crowding, scarcity = np.ones(n_channels, X.dtype), 0.0, 0.0
    if graph is not None:
        noise = sample.squared_steps().astype(float) / (2 * n_pixels)
        crowding = np.count_nonzero(noise) / n_pixels
        scarcity = crowding * _sparseness(noise, sums[0] / n_pixels) if low_counts else 0.0
        # Few pixels cannot vouch for many weak channels, so those are lifted less.
        weights = _channel_weights(noise, _NOISE_FLOOR + min(20 * scarcity**2, 100)).astype(X.dtype)
    basis = orthonormal(weights[:, None] * sums.T)
    if rank < n_channels:
        basis = _sharpen(sample, weights[:, None], basis, graph if low_counts else None, exact)
    if known is not None:
        basis = orthonormal(np.hstack([basis, (weights * known).T.astype(X.dtype)]))

    scores = unit.dot(weights[:, None] * basis).astype(np.float32, copy=False)
    totals = (X.row_sums / lengths).astype(np.float32)
    return Patterns(scores, weights, basis, totals, neighbours, crowding, scarcity, n_pixels)


def _sample(X: Matrix, graph: PixelGraph) -> tuple[Matrix, PixelGraph]:
    """Return thin bands of whole rows from all over a large image, which a file reads fast."""
    wanted = min(max(_SAMPLE_VALUES // X.shape[1], 2**13), _SAMPLE_PIXELS)
    period = int(_BAND_ROWS * X.shape[0] / wanted)
    lines = graph.mask.reshape(-1, graph.mask.shape[-1])
    if period < 2 * _BAND_ROWS or len(lines) < 4 * period:
        return X, graph
    in_band = (np.arange(len(lines)) + period // 2) % period < _BAND_ROWS
    mask = (lines & in_band[:, None]).reshape(graph.mask.shape)
    if np.count_nonzero(mask) < wanted // 4:
        return X, graph
    return X.rows(np.flatnonzero(mask[graph.mask])), PixelGraph(mask)


def _probes(n: int, rank: int, graph: PixelGraph | None) -> np.ndarray:
    """Return random images to sum the spectra with; the first is all ones, and gives the mean.

    They are constant on small tiles, which averages noise away and so saves a power step.
    """
    tiles = np.arange(n)
    if graph is not None and n >= 64 * rank:
        side = max(int(np.sqrt(n / (16 * rank))), 2)
        index = [along // side for along in np.nonzero(graph.mask)]
        tiles = np.ravel_multi_index(index, [int(along.max()) + 1 for along in index])
        tiles = (np.cumsum(np.bincount(tiles) > 0) - 1)[tiles]
    # A seed of its own, so that runs with every seed share the result.
    values = np.random.default_rng(0).standard_normal((tiles.max() + 1, rank), dtype=np.float32)
    values[:, 0] = 1
    return values[tiles]


def _channel_weights(noise: np.ndarray, floor: float) -> np.ndarray:
    weights = (noise / max(noise.mean(), 1e-30) + floor) ** -0.5
    return weights / weights.max()


def _sparseness(noise: np.ndarray, mean: np.ndarray) -> float:
    """Return 0 where the mean spectrum outweighs the noise, rising to 1 where it does not."""
    squares = _channel_weights(noise, _NOISE_FLOOR) ** 2
    share = squares @ noise / max(squares @ (noise + mean**2), 1e-30)
    return float(np.interp(share, (0.35, 0.55), (0, 1)))


def _sharpen(
    X: Matrix, weights: np.ndarray, basis: np.ndarray, graph: PixelGraph | None, exact: bool
) -> np.ndarray:
    """Take power steps on the pooled spectra, until the patterns stand clear of the noise."""
    small = X.shape[0] * X.shape[1] <= _FEW_VALUES
    for step in range(12 if exact else 4):
        progress.checkpoint()
        scores = X.dot(weights * basis)
        pooled = scores if graph is None else pool(graph, scores)
        spread = np.linalg.eigvalsh(mean_products(pooled - pooled.mean(axis=0)))
        if graph is not None:
            pooled = pool(graph, pooled)
        basis = orthonormal(weights * X.tdot(pooled).T)
        clear = graph is not None and spread[-1] > _CLEAR_LEAD * spread[min(1, len(spread) - 1)]
        if clear and not exact and (step or not small):
            break
    return basis
