"""The coordinates in which `auto` compares spectra, worked out from the cube's own noise.

Neighbouring pixels mostly hold the same tissue, so what differs between them is noise. That
estimate sets a weight for each channel, and then for each direction among the leading patterns.
"""

from dataclasses import dataclass

import numpy as np

from napari_onmf import progress
from napari_onmf.errors import InputError
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import Matrix, gram_matrix
from napari_onmf.numerics.svd import orthonormal
from napari_onmf.numerics.threads import parallel_map
from napari_onmf.numerics.total_variation import TVProx

RANK = 32
_NOISE_FLOOR = 0.01  # of the mean, so that a channel that is nearly always empty is not blown up
_SIGNAL_KEPT = 0.995
_MOST_PAIRS = 2**16
_DENOISING = 0.5  # the weight of total variation, in standard deviations of the noise
_DENOISING_STEPS = 20
_BORDER_COST = 1.5  # in units of the noise's squared length


@dataclass(frozen=True)
class Features:
    """Pixels as points, centred, with a mean squared length of 1.

    Attributes
    ----------
    points : numpy.ndarray
        (pixels, d) in float32. It equals ``(unit-length spectra - mean) @ projection``.
    noise : numpy.ndarray
        The variance of each coordinate that is noise. Its sum is the noise's share of the whole.
    mean : numpy.ndarray
        The mean unit-length spectrum.
    projection, loadings : numpy.ndarray
        (channels, d) and (d, channels): from spectra to points, and roughly back.
    """

    points: np.ndarray
    noise: np.ndarray
    mean: np.ndarray
    projection: np.ndarray
    loadings: np.ndarray

    def border_cost(self, smoothing: float) -> float:
        """Return tau, the cost of an edge between unlike labels. Clean data get almost none."""
        return _BORDER_COST * smoothing * float(self.noise.sum())


def find_features(
    X: Matrix, graph: PixelGraph | None, rank: int, exact: bool, known: np.ndarray | None = None
) -> Features:
    """Reduce X to a few coordinates that favour what is coherent in space.

    Parameters
    ----------
    X : Matrix
        The spectra. It is read four times, or more if ``exact``.
    graph : PixelGraph or None
        The neighbours. Without them nothing is known of the noise, and this is plain PCA.
    rank : int
        The number of leading patterns to look among.
    exact : bool
        Whether to iterate those patterns to convergence.
    known : numpy.ndarray, optional
        (K, channels) spectra. The coordinates are then those that tell these apart, whether or
        not they all occur in X.

    Returns
    -------
    Features
    """
    # A seed of its own, so that runs with every seed share the result.
    rng = np.random.default_rng(0)
    unit = X.scale_rows(1 / np.sqrt(np.where(X.squared_row_norms > 0, X.squared_row_norms, 1)))
    pairs = _neighbour_pairs(graph, rng)
    weights = np.ones((X.shape[1], 1), X.dtype)
    if pairs is not None:
        steps = unit.squared_steps()[:, None]
        weights = (steps / max(steps.mean(), 1e-30) + _NOISE_FLOOR) ** -0.5
        weights /= weights.max()

    probes = _probes(X.shape[0], min(rank, X.shape[1]), graph, rng)
    sums = unit.tdot(probes)
    del probes
    mean = sums[0] / X.shape[0]
    basis = orthonormal(weights * sums.T)
    for _ in range(12 if exact else 1 if pairs is not None else 4):
        basis = orthonormal(weights * unit.gram_dot(weights * basis))
    if known is not None:
        basis = orthonormal(np.hstack([basis, weights * known.T.astype(X.dtype)]))
    scores = unit.dot(weights * basis)
    scores -= scores.mean(axis=0, dtype=float).astype(scores.dtype)

    progress.checkpoint()
    total = gram_matrix(scores) / len(scores)
    if np.trace(total) <= 1e-11 * float(np.sum((weights[:, 0] * mean) ** 2)):
        raise InputError(
            "The spectra are constant: all have one shape, so there is nothing to tell apart."
        )
    noise = np.zeros_like(total)
    if pairs is not None:
        noise = gram_matrix(scores[pairs[0]] - scores[pairs[1]]) / (2 * len(pairs[0]))
    mixing = _whitening(total, noise)
    if known is None:
        mixing = _coherent_directions(mixing, total, noise)
    else:
        centres = known @ (weights * basis) @ mixing
        mixing = mixing @ orthonormal((centres[1:] - centres[0]).T)
    mixing /= np.sqrt(np.trace(mixing.T @ total @ mixing))
    return Features(
        points=(scores @ mixing.astype(scores.dtype)).astype(np.float32, copy=False),
        noise=np.diag(mixing.T @ noise @ mixing).clip(0),
        mean=mean,
        projection=((weights * basis) @ mixing).astype(np.float32),
        loadings=(np.linalg.pinv(mixing) @ (basis / weights).T).astype(np.float32),
    )


def denoise(features: Features, graph: PixelGraph, smoothing: float) -> np.ndarray:
    """Return the points after total-variation denoising, each coordinate by its own noise."""
    deviation = np.sqrt(features.noise).clip(1e-6).astype(np.float32)
    weight = _DENOISING * smoothing
    denoised = np.empty_like(features.points)

    def denoise_columns(first: int) -> None:
        part = slice(first, first + 4)
        scaled = features.points[:, part] / deviation[part]
        prox = TVProx(graph, lower=-np.inf)
        denoised[:, part] = prox(scaled, weight, _DENOISING_STEPS) * deviation[part]

    for _ in parallel_map(denoise_columns, range(0, len(deviation), 4)):
        progress.checkpoint()
    return denoised


def _neighbour_pairs(graph: PixelGraph | None, rng: np.random.Generator) -> np.ndarray | None:
    """Return (2, n) neighbours within a section, or None if there are too few to learn from."""
    if graph is None:
        return None
    pairs = np.concatenate([graph.edges(-2), graph.edges(-1)], axis=1)
    if pairs.shape[1] < max(graph.n_pixels // 2, 2 * RANK):
        return None
    if pairs.shape[1] > _MOST_PAIRS:
        pairs = pairs[:, np.sort(rng.integers(pairs.shape[1], size=_MOST_PAIRS))]
    return pairs


def _probes(n: int, rank: int, graph: PixelGraph | None, rng: np.random.Generator) -> np.ndarray:
    """Return random images to sum the spectra with; the first is all ones, and gives the mean.

    They are constant on small tiles, which averages noise away and so saves a power step.
    """
    tiles = np.arange(n)
    if graph is not None and n >= 64 * rank:
        side = max(int(np.sqrt(n / (16 * rank))), 2)
        index = [along // side for along in np.nonzero(graph.mask)]
        tiles = np.ravel_multi_index(index, [int(along.max()) + 1 for along in index])
        tiles = (np.cumsum(np.bincount(tiles) > 0) - 1)[tiles]
    values = rng.standard_normal((tiles.max() + 1, rank), dtype=np.float32)
    values[:, 0] = 1
    return values[tiles]


def _whitening(total: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the inverse fourth root of the noise's covariance.

    Full whitening would let faint but smooth patterns, such as uneven light, outweigh the rest.
    """
    variance, directions = np.linalg.eigh(noise)
    return directions * (variance.clip(0) + 1e-6 * np.trace(total)) ** -0.25


def _coherent_directions(mixing: np.ndarray, total: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Turn ``mixing`` to the directions of most signal, and shrink each by its share of noise."""
    mixing = mixing @ np.linalg.eigh(mixing.T @ (total - noise) @ mixing)[1][:, ::-1]
    spread = np.diag(mixing.T @ total @ mixing).clip(1e-30)
    signal_share = (1 - np.diag(mixing.T @ noise @ mixing) / spread).clip(1e-3, 1)
    signal = np.cumsum(spread * signal_share**2)
    needed = int(np.searchsorted(signal, _SIGNAL_KEPT * signal[-1])) + 1
    kept = min(4 * (needed // 4 + 1), max(len(signal), RANK) // 2)
    return (mixing * np.sqrt(signal_share))[:, :kept]
