"""The coordinates in which pixels are compared, under each reading of a cube.

A reading is a linear map of the principal components. Tissue changes at edges, while crystals,
fading ions and a dry rim change everywhere. But tissue on separate cores has no edges either, so
the usual reading only gives more weight to what changes at edges.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.methods.auto.components import PAIRED_PIXELS, RANK, Components
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import (
    denoise,
    differences,
    mean_products,
    pairs_apart,
    pool,
    pool_widely,
)

_FEWEST_PAIRS = 512  # that tell edges from flat places
_ROUNDS = 6  # of the two estimates that are refined in turns


@dataclass(frozen=True)
class Embedding:
    """Pixels as points, centred, with a mean squared length of 1.

    Attributes
    ----------
    points : numpy.ndarray
        (pixels, d) in float32. Until they are `tempered` or `coarser`, they equal
        ``(normalised spectra - mean) @ projection``.
    total, noise : numpy.ndarray
        The (d, d) covariance of the points, and of their noise.
    mean : numpy.ndarray
        The mean normalised spectrum.
    projection, loadings : numpy.ndarray
        (channels, d) and (d, channels): from spectra to points, and roughly back.
    """

    points: np.ndarray
    total: np.ndarray
    noise: np.ndarray
    mean: np.ndarray
    projection: np.ndarray
    loadings: np.ndarray

    @property
    def noise_share(self) -> float:
        """The noise's share of the points' variance."""
        return float(np.trace(self.noise))

    def border_cost(self, smoothing: float) -> float:
        """Return tau, the cost of an edge between unlike labels. Clean data get almost none."""
        return TUNING.border_cost * smoothing * self.noise_share

    def denoised(self, graph: PixelGraph | None, smoothing: float) -> np.ndarray:
        """Return the points after total-variation denoising."""
        if graph is None or smoothing == 0 or self.noise_share == 0:
            return self.points
        return denoise(graph, self.points, TUNING.denoising * smoothing * self.noise_share**0.5)

    def mixed(self, mixing: np.ndarray) -> "Embedding":
        """Return the embedding in the coordinates ``points @ mixing``, scaled to variance 1."""
        mixing = self.scaled(mixing)
        single, total = mixing.astype(np.float32), mixing.T @ self.total @ mixing
        # Least squares over the pixels, so that directions which were dropped come back in part.
        back = np.linalg.pinv(total, 1e-7, hermitian=True) @ mixing.T @ self.total
        return Embedding(
            self.points @ single,
            total,
            mixing.T @ self.noise @ mixing,
            self.mean,
            self.projection @ single,
            back.astype(np.float32) @ self.loadings,
        )

    def scaled(self, mixing: np.ndarray) -> np.ndarray:
        """Return ``mixing`` times the factor that gives its points the variance 1."""
        return mixing / np.sqrt(max(np.trace(mixing.T @ self.total @ mixing), 1e-30))


def plain(components: Components, even: bool = False) -> Embedding:
    """Return the components themselves as an embedding, which each reading starts from.

    With ``even``, spectra are divided by their `even_lengths`. The usual length is set by a few
    bright ions, and passes their nuisance on to the others.
    """
    progress.checkpoint()
    scores = components.scores
    scores = scores / even_lengths(components, scores) if even else scores.copy()
    centre = scores.mean(axis=0, dtype=float)
    scores -= centre.astype(np.float32)
    total = mean_products(scores)
    if np.trace(total) <= 1e-11 * centre @ centre:
        raise InputError(
            "The spectra are constant: all have one shape, so there is nothing to tell apart."
        )
    forth = (components.weights[:, None] * components.basis).astype(np.float32)
    back = (components.basis.T / components.weights).astype(np.float32)
    return Embedding(scores, total, _noise_of(scores, components), centre @ back, forth, back)


def coherent_directions(base: Embedding, components: Components, count: int) -> np.ndarray:
    """Return a mixing to the directions that neighbours share most, each shrunk by its noise."""
    # Full whitening would let faint but smooth patterns, such as uneven light, outweigh the rest.
    variance, axes = np.linalg.eigh(base.noise)
    power = TUNING.whitening if components.are_counts else 0.0
    mixing = axes * (variance.clip(0) + 1e-6 * np.trace(base.total)) ** -power
    mixing = mixing @ _leading(mixing.T @ (base.total - base.noise) @ mixing, count)
    noise, total = (np.diag(mixing.T @ each @ mixing) for each in (base.noise, base.total))
    return base.scaled(mixing * np.sqrt((1 - noise / total.clip(1e-30)).clip(1e-3, 1)))


def edge_directions(
    base: Embedding,
    components: Components,
    graph: PixelGraph | None,
    alone: bool = False,
    known: np.ndarray | None = None,
) -> np.ndarray | None:
    """Return a mixing to the directions that change at edges, or None for too small an image.

    Each is weighted by how much more it changes anywhere than in the flat half of the image.
    With ``alone``, no other directions make up for slow changes, so those are shrunk less.
    ``known`` is the covariance of centres that must be told apart, whether or not they meet here.
    """
    if graph is None or components.neighbours is None:
        return None
    pairs = pairs_apart(graph, TUNING.reach, components.order[:PAIRED_PIXELS])
    if pairs.shape[1] < _FEWEST_PAIRS:
        return None
    mixing = coherent_directions(base, components, components.scores.shape[1] // 2 + RANK // 8)
    pooled = pool(graph, base.points @ mixing.astype(np.float32), 2)
    steps = differences(pooled, pairs)
    anywhere = mean_products(steps) / 2
    floor = (1e-6 * np.trace(anywhere) + 1e-20) * np.eye(len(anywhere))
    flat, half = anywhere + floor, len(steps) // 2
    for _ in range(_ROUNDS):
        scaled = steps @ np.linalg.inv(np.linalg.cholesky(flat)).T.astype(np.float32)
        quietest = np.argpartition(np.einsum("ij,ij->i", scaled, scaled), half)[:half]
        flat = mean_products(steps.take(quietest, axis=0)) / 2 + floor
    flat += (TUNING.slow_change_alone if alone else TUNING.slow_change) * mean_products(pooled)
    flat += TUNING.noise_change * mixing.T @ base.noise @ mixing
    if known is not None:
        anywhere += TUNING.slow_change * mixing.T @ known @ mixing
    ratios, axes = linalg.eigh(anywhere, flat)
    weighted = axes * np.sqrt((ratios - 1).clip(1e-3 * ratios[-1] + 1e-20))
    return base.scaled(mixing @ weighted[:, ::-1][:, : dimensions(components)])


def balanced(base: Embedding, components: Components, edges: np.ndarray | None) -> Embedding:
    """Return the usual reading: the coherent directions, with more weight on ``edges``."""
    count = dimensions(components)
    mixing = coherent_directions(base, components, count)
    if edges is not None:
        weight = TUNING.edge_weight if components.are_counts else TUNING.smooth_edge_weight
        mixing = np.hstack([mixing, weight * edges])
        mixing = mixing @ _leading(mixing.T @ base.total @ mixing, min(count, len(mixing)))
    return base.mixed(mixing)


def unweighted(base: Embedding, components: Components) -> Embedding:
    """Return the reading in which points lie about as far apart as their measured spectra."""
    # A step in a square root is one in the intensity, in proportion to that root.
    loadings = base.loadings * (base.mean if components.rooted else 1.0)
    lengths, axes = np.linalg.eigh(loadings @ loadings.T)
    mixing = axes * np.sqrt(lengths.clip(0))
    return base.mixed(mixing @ _leading(mixing.T @ base.total @ mixing, dimensions(components)))


def tempered(embedding: Embedding, components: Components, graph: PixelGraph) -> Embedding:
    """Draw far points in, so that a few hot pixels cannot claim a cluster."""
    pooled = pool(graph, embedding.points)
    distances = np.einsum("ij,ij->i", pooled, pooled)
    strength = TUNING.tempering if components.are_counts else TUNING.smooth_tempering
    # Where most of an image is one flat region, the mean keeps the rest from being crushed.
    usual = max(float(np.median(distances)), float(distances.mean()) / 10, 1e-20)
    # Pooling hides a lone spike, so what a pixel has far beyond its noise counts too.
    own = np.einsum("ij,ij->i", embedding.points, embedding.points)
    distances = np.maximum(distances, own - np.float32(TUNING.spike * embedding.noise_share))
    factors = (1 + np.float32(strength / usual) * distances) ** -0.5
    return _moved(embedding, embedding.points * factors[:, None], components)


def coarser(embedding: Embedding, components: Components, graph: PixelGraph) -> Embedding:
    """Return the reading in which a pixel stands for the mixture of cells around it."""
    return _moved(embedding, pool_widely(graph, embedding.points, TUNING.doublings), components)


def discounting(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a mixing that shrinks the directions of (n, d) ``steps``, each by its size."""
    variances, axes = np.linalg.eigh(steps.T @ steps + noise / 8)  # what denoising leaves of it
    return axes / np.sqrt(variances.clip(0) + TUNING.discount_floor * variances.mean() + 1e-9)


def dimensions(components: Components) -> int:
    """Return how many coordinates a reading has. It grows with the rank, for many clusters."""
    return TUNING.dimensions * max(components.scores.shape[1] // RANK, 1)


def _leading(symmetric: np.ndarray, count: int) -> np.ndarray:
    return np.linalg.eigh(symmetric)[1][:, ::-1][:, :count]


def _moved(embedding: Embedding, points: np.ndarray, components: Components) -> Embedding:
    """Return the embedding with new points, which are centred and scaled in place."""
    points -= points.mean(axis=0, dtype=float).astype(np.float32)
    total = mean_products(points)
    variance = max(float(np.trace(total)), 1e-30)
    points /= np.float32(variance**0.5)
    noise = _noise_of(points, components)
    return replace(embedding, points=points, total=total / variance, noise=noise)


def _noise_of(points: np.ndarray, components: Components) -> np.ndarray:
    if components.neighbours is None:
        return np.zeros((points.shape[1],) * 2)
    return mean_products(differences(points, components.neighbours)) / 2


def even_lengths(components: Components, scores: np.ndarray) -> np.ndarray:
    """Return a column of lengths for ``scores``, to which all steady channels add alike."""

    def lengths(scores: np.ndarray) -> np.ndarray:
        squares = np.einsum("ij,ij->i", scores @ metric.astype(np.float32), scores)
        return np.sqrt(squares.clip(1e-30))[:, None]

    basis, sample = components.basis, components.scores[components.order[:PAIRED_PIXELS]]
    metric = np.eye(basis.shape[1])
    for _ in range(_ROUNDS // 2):  # how much a channel varies depends in turn on the lengths
        even = sample / lengths(sample)
        spread = mean_products(even - even.mean(axis=0))
        variance = np.einsum("ij,ij->i", basis @ spread.astype(basis.dtype), basis).clip(0)
        weights = 1 / (variance + np.median(variance) + 1e-3 * variance.mean() + 1e-30)
        metric = (basis.T * (weights / weights.max())) @ basis
    return lengths(scores)
