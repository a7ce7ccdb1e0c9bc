"""The coordinates in which `auto` compares spectra, worked out from the cube's own noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.threads import parallel_map
from napari_onmf.methods.auto.patterns import RANK, Patterns
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import differences, mean_products, pool
from napari_onmf.numerics.svd import orthonormal
from napari_onmf.numerics.total_variation import TVProx

_SIGNAL_KEPT = 0.995
_DENOISING = 0.5  # the weight of total variation, in standard deviations of the noise
_DENOISING_STEPS = 20
_BORDER_COST = 1.5  # in units of the noise's squared length
_SCARCE = 0.2  # from this scarcity on, a spectrum is measured by its sum alone


@dataclass(frozen=True)
class Features:
    """Pixels as points, centred, with a mean squared length of 1.

    Attributes
    ----------
    points : numpy.ndarray
        (pixels, d) in float32. It equals ``(normalised spectra - mean) @ projection``.
    total, noise : numpy.ndarray
        The (d, d) covariance of the points, and of their noise.
    chance : float
        How many times that noise a direction varies when the patterns fit nothing but chance.
    mean : numpy.ndarray
        The mean normalised spectrum.
    projection, loadings : numpy.ndarray
        (channels, d) and (d, channels): from spectra to points, and roughly back.
    """

    points: np.ndarray
    total: np.ndarray
    noise: np.ndarray
    chance: float
    mean: np.ndarray
    projection: np.ndarray
    loadings: np.ndarray

    @property
    def noise_share(self) -> float:
        """The noise's share of the points' variance."""
        return float(np.trace(self.noise))

    def border_cost(self, smoothing: float) -> float:
        """Return tau, the cost of an edge between unlike labels. Clean data get almost none."""
        return _BORDER_COST * smoothing * self.noise_share

    def mixed(self, mixing: np.ndarray) -> "Features":
        """Return the features in the coordinates ``points @ mixing``, scaled to variance 1."""
        mixing = mixing / np.sqrt(max(np.trace(mixing.T @ self.total @ mixing), 1e-30))
        single = mixing.astype(np.float32)
        return replace(
            self,
            points=self.points @ single,
            total=mixing.T @ self.total @ mixing,
            noise=mixing.T @ self.noise @ mixing,
            projection=self.projection @ single,
            loadings=np.linalg.pinv(mixing).astype(np.float32) @ self.loadings,
        )


def find_features(
    patterns: Patterns, metric: np.ndarray | None = None, known: np.ndarray | None = None
) -> Features:
    """Choose and weigh the directions among the patterns that are coherent in space.

    Parameters
    ----------
    patterns : Patterns
        The reduced spectra.
    metric : numpy.ndarray, optional
        One of the patterns' own, to normalise spectra by in place of their measured length.
    known : numpy.ndarray, optional
        (K, channels) normalised spectra. The directions then include those that tell these apart,
        whether or not they all occur in the cube.

    Returns
    -------
    Features
    """
    scores = patterns.scores / _sizes(patterns.scores, patterns.totals, patterns, metric)
    centre = scores.mean(axis=0, dtype=float)
    scores -= centre.astype(np.float32)

    progress.checkpoint()
    total = mean_products(scores)
    if np.trace(total) <= 1e-11 * centre @ centre:
        raise InputError(
            "The spectra are constant: all have one shape, so there is nothing to tell apart."
        )
    noise = _noise_of(scores, patterns.neighbours)
    chance = _chance(total, noise, patterns)
    forth = (patterns.weights[:, None] * patterns.basis).astype(np.float32)
    back = (patterns.basis.T / patterns.weights).astype(np.float32)
    mixing = _whitening(total, noise)
    coherent = _coherent_directions(mixing, total, chance * noise)
    if known is None:
        mixing = coherent
    else:
        apart = ((known[1:] - known[0]) @ forth @ mixing).T
        mixing = mixing @ linalg.orth(np.hstack([apart, np.linalg.solve(mixing, coherent)]), 1e-9)
    return Features(scores, total, noise, chance, centre @ back, forth, back).mixed(mixing)


def normalised(spectra: np.ndarray, patterns: Patterns, metric: np.ndarray) -> np.ndarray:
    """Normalise (K, channels) spectra as `find_features` does with this ``metric``."""
    scores = (spectra * patterns.weights) @ patterns.basis
    return spectra / _sizes(scores, spectra.sum(axis=1), patterns, metric)


def telling_apart(features: Features, spectra: np.ndarray) -> Features:
    """Keep only the directions in which (K, channels) normalised spectra differ."""
    return features.mixed(orthonormal(((spectra[1:] - spectra[0]) @ features.projection).T))


def discounting(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a mixing that shrinks the directions of (n, d) ``steps``, each by its size."""
    variances, axes = np.linalg.eigh(steps.T @ steps + noise / 8)  # what denoising leaves of it
    return axes / np.sqrt(variances.clip(0) + 0.1 * variances.mean() + 1e-9)


def temper_outliers(features: Features, patterns: Patterns, graph: PixelGraph) -> Features:
    """Draw far points in, the more the scarcer the data, so that a few cannot claim a cluster."""
    pooled = pool(graph, features.points)
    distances = np.einsum("ij,ij->i", pooled, pooled)
    strength = min(10 * patterns.scarcity, 20) / max(float(np.median(distances)), 1e-20)
    points = features.points / np.sqrt(1 + np.float32(strength) * distances)[:, None]
    points -= points.mean(axis=0)
    points /= np.sqrt(np.vdot(points, points) / len(points))
    noise = _noise_of(points, patterns.neighbours)
    return replace(features, points=points, total=mean_products(points), noise=noise)


def denoise(features: Features, graph: PixelGraph | None, smoothing: float) -> np.ndarray:
    """Return the points after total-variation denoising, each coordinate by its own noise."""
    if graph is None or smoothing == 0 or features.noise_share == 0:
        return features.points
    deviation = np.sqrt(np.diag(features.noise).clip(1e-12)).astype(np.float32)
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


def _sizes(
    scores: np.ndarray, totals: np.ndarray, patterns: Patterns, metric: np.ndarray | None
) -> np.ndarray:
    """Return a column of what to divide each spectrum by."""
    lengths = np.ones_like(totals)
    if metric is not None:
        lengths = np.sqrt(np.einsum("ij,ij->i", scores @ metric, scores).clip(0))
    # The length of a sparse spectrum is mostly that of its noise, but its sum is not.
    by_sum = min(patterns.scarcity / _SCARCE, 1.0)
    return (lengths ** (1 - by_sum) * totals.clip(0) ** by_sum).clip(1e-20)[:, None]


def _noise_of(points: np.ndarray, neighbours: np.ndarray | None) -> np.ndarray:
    if neighbours is None:
        return np.zeros((points.shape[1],) * 2)
    return mean_products(differences(points, neighbours)) / 2


def _chance(total: np.ndarray, noise: np.ndarray, patterns: Patterns) -> float:
    """Return the coherence that a pattern owes to having been picked for it.

    Most of the patterns are noise, so their median shows it. Where they are not, the number of
    channels to pick from bounds it.
    """
    if patterns.neighbours is None or len(total) >= len(patterns.weights):
        return 1.0
    floor = 1e-6 * np.trace(total) * np.eye(len(total))
    ratios = linalg.eigh(total, noise + floor, eigvals_only=True)
    return float(np.clip(np.median(ratios), 1, 1 + 1.5 * np.sqrt(patterns.channels_per_pixel)))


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
