"""The principal components of a cube: all that `auto` reads of it.

Neighbouring pixels mostly hold the same tissue. What differs between them is noise, which sets a
weight for each channel. What they share is signal, so the components are sought after pooling them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note
from napari_onmf.core.disk_cache import derived_key, remembered
from napari_onmf.core.lazy import cached_property
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import Matrix
from napari_onmf.numerics.neighbourhoods import differences, mean_products, pairs_apart, pool
from napari_onmf.numerics.svd import orthonormal

RANK = 32
PAIRED_PIXELS = 2**13  # whose neighbours give a covariance

_NOISE_VALUES, _NOISE_PIXELS = 2**22, 2**8  # at most and at least, for the channels' noise
_SAMPLE_VALUES, _SAMPLE_PIXELS, _BAND_ROWS = 2**28, 2**17, 3
_FEW_VALUES = 2**24  # so few that more power steps cost nothing worth saving
_CLEAR_LEAD = 20  # of the strongest component over the weakest, beyond which one step is enough


@dataclass(frozen=True)
class Components:
    """Normalised spectra, weighted and reduced: ``scores = (spectra * weights) @ basis``.

    Attributes
    ----------
    scores : numpy.ndarray
        (pixels, rank) in float32.
    weights, basis : numpy.ndarray
        A weight for each channel, and (channels, rank) orthonormal columns.
    mean, noise : numpy.ndarray
        Each channel's mean, and the variance of its noise, in the normalised spectra.
    size : float or None
        What all spectra were divided by, or None if each was brought to the length 1.
    are_counts : bool
        Whether a few peaks hold most of a spectrum, as with ions, and unlike a reflectance.
    rooted : bool
        Whether the normalised spectra are the square roots of the measured ones.
    order : numpy.ndarray
        The pixels, shuffled in a way that depends on their spectra and not on their places. Every
        sample is a head of it, so turning an image or reordering sections changes none.
    neighbours : numpy.ndarray or None
        (2, n) adjacent pixels, or None if there is no noise, or too few to learn it from.
    n_learnt : int
        The number of pixels that the basis was learnt from.
    """

    scores: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    mean: np.ndarray
    noise: np.ndarray
    size: float | None
    are_counts: bool
    rooted: bool
    order: np.ndarray
    neighbours: np.ndarray | None
    n_learnt: int

    @property
    def channels_per_pixel(self) -> float:
        """Among those that the basis was learnt from. It sets what chance can make of them."""
        return np.count_nonzero(self.noise) / self.n_learnt

    @cached_property
    def chance(self) -> float:
        """How many times its noise a component varies for having been picked as coherent.

        Most components are noise, so their median shows it. Where they are not, the number of
        channels to pick from bounds it.
        """
        if self.neighbours is None or self.basis.shape[1] >= len(self.weights):
            return 1.0
        sample = self.scores[self.order[:PAIRED_PIXELS]]
        total = mean_products(sample - sample.mean(axis=0))
        noise = mean_products(differences(self.scores, self.neighbours)) / 2
        floor = (1e-6 * np.trace(total) + 1e-30) * np.eye(len(total))
        ratios = linalg.eigh(total, noise + floor, eigvals_only=True)
        return float(np.clip(np.median(ratios), 1, 1 + 1.5 * np.sqrt(self.channels_per_pixel)))

    @property
    def precision(self) -> np.ndarray:
        """For each channel, about one over the noise of its intensity."""
        noise = self.noise * (self.mean**2 + self.noise) if self.rooted else self.noise
        return _channel_weights(noise, self.n_learnt)

    def normalised(self, spectra: np.ndarray) -> np.ndarray:
        """Return the mean normalised spectra of pixels whose means are (K, channels) spectra."""
        spectra = spectra.clip(0)
        if not self.rooted:
            lengths = np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-30)
            noiseless = np.sqrt(max(1 - self.noise.sum(), 0.01))
            return spectra / (self.size or lengths / noiseless)
        spectra = spectra / (self.size**2 if self.size else spectra.sum(axis=1, keepdims=True))
        # The mean of the roots lies below the root of the mean, the more the fewer the counts.
        one_count = self.noise * (1 + self.noise / (self.mean**2).clip(1e-30))
        return spectra / np.sqrt(spectra + one_count + 1e-30)

    def restored(self, normalised: np.ndarray) -> np.ndarray:
        """Return (K, channels) normalised spectra as intensities, of length 1."""
        spectra = normalised.clip(0) ** (2 if self.rooted else 1)
        return spectra / np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-30)

    def describe_sample(self) -> list[Diagnostic]:
        """Return the note, if any, on pixels that the components were not learnt from."""
        if self.n_learnt == len(self.scores):
            return []
        message = (
            f"The principal components were learnt from {self.n_learnt:,} of the pixels, which "
            "can miss a very small region."
        )
        return [note("sampled", message, remedy=Remedy("Learn from all", {"exact": True}))]


def components_of(problem: Problem, low_counts: bool = True, linear: bool = False) -> Components:
    """Return the problem's principal components, from memory or the disk cache if possible.

    With ``linear``, they are those of the spectra themselves, weighted by their noise.
    """
    key = components_key(problem, low_counts)
    options: dict[str, Any] = {
        "may_root": problem.may_root,
        "keeps_brightness": problem.keeps_brightness,
    }
    if linear:
        options = {"may_root": False, "always_weighs": True}
    X, graph = problem.measured, problem.graph

    def find() -> dict[str, Any]:
        found = vars(find_components(X, graph, *key, **options))
        # The disk cache gives arrays back in row-major order, and the order affects rounding.
        return {
            name: np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value
            for name, value in found.items()
        }

    def compute() -> Components:
        entry = None
        if X.shape[0] * X.shape[1] > _FEW_VALUES:
            # Every pixel's sums stand for what the origin leaves out, such as a gain in a header.
            data = X.row_sums, X.squared_row_norms, graph and graph.neighbours
            settings = key, tuple(options.items()), TUNING
            entry = derived_key("components", problem.origin, data, settings)
        return Components(**remembered(entry, find))

    return problem.remember((*key, linear), compute)


def components_key(problem: Problem, low_counts: bool) -> tuple[int, bool, bool]:
    """Return the rank and the settings that the components depend on."""
    # Ranks come in steps, so that runs with other numbers of clusters share their components.
    return RANK * (1 + problem.n_clusters // (RANK - 8)), problem.exact, low_counts


def find_components(
    X: Matrix,
    graph: PixelGraph | None,
    rank: int = RANK,
    exact: bool = False,
    low_counts: bool = True,
    *,
    may_root: bool = True,
    keeps_brightness: bool = False,
    always_weighs: bool = False,
    known: np.ndarray | None = None,
) -> Components:
    """Reduce X to its principal components. A large X is sampled for them, and then read once.

    Parameters
    ----------
    X : Matrix
        The spectra.
    graph : PixelGraph or None
        The neighbours. Without them nothing is known of the noise, and this is a plain SVD.
    rank : int
        The number of components.
    exact : bool
        Whether to learn them from every pixel, and iterate them to convergence.
    low_counts : bool
        Whether to pool neighbours.
    may_root : bool
        Whether counts are replaced by their square roots. That evens out their noise, and keeps a
        few bright ions from ruling the distances.
    keeps_brightness : bool
        False brings every spectrum to the length 1.
    always_weighs : bool
        Whether to weigh channels by their noise even where spectra are not counts. What differs
        between neighbours there is mostly texture.
    known : numpy.ndarray, optional
        (K, channels) mean spectra, in the units of X, that the basis must span as well.

    Returns
    -------
    Components
    """
    sums, squares = np.asarray(X.row_sums, float), X.squared_row_norms
    breadth = sums**2 / np.where(squares > 0, squares, 1)  # the number of channels in a spectrum
    # Counts often tie, so the neighbours have a part in the key too.
    keys = breadth if graph is None else breadth + 1e-3 * breadth[graph.neighbours].sum(axis=1)
    order = _shuffled(keys)
    neighbours = None if graph is None else pairs_apart(graph, 1, order[:PAIRED_PIXELS])
    if neighbours is None or neighbours.shape[1] < max(len(order[:PAIRED_PIXELS]) // 2, 2 * RANK):
        graph = neighbours = None
    are_counts = graph is not None and bool(np.median(breadth) <= TUNING.peaky * X.shape[1])
    if rooted := are_counts and may_root:
        X, squares = X.sqrt(), sums
    size = float(np.sqrt(squares.mean())) if keeps_brightness else None
    X = X.scale_rows(1 / (size or np.sqrt(np.where(squares > 0, squares, 1))) * np.ones(len(sums)))

    sample, near, own = X, graph, order
    if graph is not None and not exact and (rows := _bands(graph, X.shape[1])) is not None:
        sample, near, own = X.rows(rows), graph.within(rows), _shuffled(keys[rows])
    n_pixels, n_channels = sample.shape
    noise, weights = np.zeros(n_channels), np.ones(n_channels, X.dtype)
    if near is not None:
        around = own[: max(min(_NOISE_VALUES // n_channels, PAIRED_PIXELS), _NOISE_PIXELS)]
        noise = sample.squared_steps(pairs_apart(near, 1, around)) / 2
    if are_counts or always_weighs:
        weights = _channel_weights(noise, n_pixels).astype(X.dtype)
    pooling = near if low_counts else None
    probed = sample.tdot(_probes(own, rank, n_channels, pooling))
    basis = orthonormal(weights[:, None] * probed.T)
    if rank < n_channels:
        basis = _sharpen(sample, weights[:, None], basis, pooling, exact)
    facts = probed[0] / n_pixels, noise, size, are_counts, rooted, order, neighbours, n_pixels
    found = Components(np.zeros(0), weights, basis, *facts)
    if known is not None:
        basis = orthonormal(np.hstack([basis, (weights * found.normalised(known)).T]).astype("f4"))
    scores = X.dot(weights[:, None] * basis).astype(np.float32, copy=False)
    if neighbours is not None and _is_flat(scores, neighbours):
        neighbours = None
    return replace(found, scores=scores, basis=basis, neighbours=neighbours)


def _is_flat(scores: np.ndarray, neighbours: np.ndarray) -> bool:
    """Return whether nearly all neighbours are equal, so that the rest are edges and not noise."""
    steps = np.abs(differences(scores, neighbours)).max(axis=1)
    return bool(np.quantile(steps, 0.8) <= 1e-5 * np.abs(scores[neighbours[0]]).max())


def _shuffled(keys: np.ndarray) -> np.ndarray:
    # A seed of its own, so that runs with every seed share the result. The keys lose the digits
    # that depend on the order of a sum.
    ranked = np.argsort(np.round(np.log1p(keys), 11), kind="stable")
    return ranked[np.random.default_rng(0).permutation(len(keys))]


def _bands(graph: PixelGraph, n_channels: int) -> np.ndarray | None:
    """Return the pixels of thin bands from all over a large image, which a file reads fast."""
    wanted = min(max(_SAMPLE_VALUES // n_channels, PAIRED_PIXELS), _SAMPLE_PIXELS)
    period = int(_BAND_ROWS * graph.n_pixels / wanted)
    lines = graph.mask.reshape(-1, graph.mask.shape[-1])
    if period < 2 * _BAND_ROWS or len(lines) < 4 * period:
        return None
    in_band = (np.arange(len(lines)) + period // 2) % period < _BAND_ROWS
    rows = np.flatnonzero(np.repeat(in_band, np.count_nonzero(lines, axis=1)))
    return rows if len(rows) >= wanted // 4 else None


def _probes(order: np.ndarray, rank: int, n_channels: int, graph: PixelGraph | None) -> np.ndarray:
    """Return random images to sum the spectra with; the first is all ones, and gives the mean.

    They are blurred, which averages noise away and so saves a power step.
    """
    values = np.empty((len(order), min(rank, n_channels)), np.float32)
    values[order] = np.random.default_rng(0).standard_normal(values.shape, dtype=np.float32)
    values[:, 0] = 1
    return values if graph is None else pool(graph, values, 3)


def _channel_weights(noise: np.ndarray, n_pixels: int) -> np.ndarray:
    # Few pixels cannot vouch for many weak channels, so those are lifted less.
    floor = TUNING.noise_floor + TUNING.crowded_floor * (np.count_nonzero(noise) / n_pixels) ** 2
    weights = (noise / max(noise.mean(), 1e-30) + floor) ** -0.5
    return weights / weights.max()


def _sharpen(
    X: Matrix, weights: np.ndarray, basis: np.ndarray, graph: PixelGraph | None, exact: bool
) -> np.ndarray:
    """Take power steps on the pooled spectra, until the components stand clear of the noise."""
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
