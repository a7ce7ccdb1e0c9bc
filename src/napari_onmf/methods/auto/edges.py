"""Tissue changes at edges, and nuisance changes everywhere.

A cube is taken as regions of one spectrum each, plus a field without edges (matrix crystals, ions
that fade, a drier rim), plus noise. So the field is what still changes where there is no edge, and
good regions are those whose steps at the borders account for the cube.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from napari_onmf.methods.auto.features import Features
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import differences, mean_products, pairs_apart, pool

_REACH = 3  # pixels: far enough to span a blurred edge, and near enough to miss most edges
_FEWEST_PAIRS, _MOST_PAIRS = 512, 2**14
_FLAT_SHARE, _FLAT_ROUNDS = 0.5, 6
# A direction whose changes in flat places are this large, beside its changes anywhere, is kept
# whole (the first) or shrunk to the noise (the second).
_TISSUE, _NUISANCE = 0.15, 0.45
_SURELY = 0.75
_CLEAR_LEAD, _ALIKE = 1.08, 0.75
_SLOW = 0.03  # of a direction's variance counts as change, which singles out the slowest fields
# How much of a nuisance may stay, beside the noise. The less, the more tissue goes with it.
GENTLE, FIRM = 0.5, 0.1


@dataclass(frozen=True)
class Changes:
    """The directions in which features change, each with a measure of how gradually.

    Attributes
    ----------
    directions : numpy.ndarray
        (d, d), a direction of length 1 in each row.
    in_flat : numpy.ndarray
        Its change in flat places over that anywhere: near 0 for tissue, near 1 for a field.
    variance, noise : numpy.ndarray
        Each one's variance after pooling, and that of its noise before.
    """

    directions: np.ndarray
    in_flat: np.ndarray
    variance: np.ndarray
    noise: np.ndarray


def measure_changes(features: Features, graph: PixelGraph) -> Changes | None:
    """Compare the changes in flat places with all changes. None if the image is too small."""
    pairs = pairs_apart(graph, _REACH, _MOST_PAIRS)
    if pairs.shape[1] < _FEWEST_PAIRS:
        return None
    pooled = pool(graph, features.points, 2)
    total = mean_products(pooled)
    anywhere, flat = _covariances(differences(pooled, pairs))
    filters = linalg.eigh(flat + _SLOW * total, anywhere)[1]
    directions = np.linalg.inv(filters)
    lengths = np.linalg.norm(directions, axis=1)
    directions, filters = directions / lengths[:, None], filters * lengths
    variance = _along(filters, total)
    # A tenth of what a single straight edge would give: less change than that shows no edge.
    least = 0.1 * _REACH / np.sqrt(len(pooled)) * variance + 1e-20
    in_flat = (_along(filters, flat) + least) / (_along(filters, anywhere) + least)
    return Changes(directions, in_flat, variance, _along(directions.T, features.noise))


def without_gradual(
    features: Features, changes: Changes, left_over: float
) -> tuple[Features, float]:
    """Shrink the directions that change without edges, to ``left_over`` times their noise.

    Returns
    -------
    Features
    float
        The share of the coherent variance that was taken out.
    """
    directions = changes.directions
    noise = left_over * changes.noise + 1e-8
    kept = np.maximum(
        np.interp(changes.in_flat, (_TISSUE, _NUISANCE), (1, 0)),
        np.sqrt(noise / (noise + changes.variance)),
    )
    excess, axes = np.linalg.eigh((directions.T * (kept**-2 - 1)) @ directions)
    mixing = axes / np.sqrt(1 + excess.clip(0))

    signal = features.total - features.noise
    left, rotation = np.linalg.eigh(mixing.T @ signal @ mixing)
    removed = 1 - left.sum() / max(np.trace(signal), 1e-12)
    return features.mixed(mixing @ rotation[:, ::-1]), float(np.clip(removed, 0, 1))


def best_on_edges(
    points: np.ndarray, changes: Changes, graph: PixelGraph, labellings: list[np.ndarray]
) -> tuple[int, bool]:
    """Return which labelling lies best on edges, and whether that choice is in doubt.

    The first wins a close contest. Another is in doubt if a quite different one is nearly as good.
    """
    evidence = np.array([edge_evidence(points, graph, labels) for labels in labellings])
    # Small crystals are as steep as edges, so a second opinion ignores what is surely a field.
    fields = changes.directions[(changes.in_flat > _SURELY) & (changes.variance > changes.noise)]
    if 0 < len(fields) < points.shape[1]:
        others = points @ linalg.null_space(fields).astype(np.float32)
        second = [edge_evidence(others, graph, labels) for labels in labellings]
        evidence = np.sqrt((evidence * second).clip(0))
    # A small image has few flat places to learn a nuisance from, so it needs a clearer lead.
    evidence[0] *= 1.05 + 300 / len(points)
    best = int(evidence.argmax())
    rivals = [labellings[i] for i in np.flatnonzero(evidence * _CLEAR_LEAD > evidence[best])]
    return best, best > 0 and any(_overlap(labellings[best], rival) < _ALIKE for rival in rivals)


def edge_evidence(points: np.ndarray, graph: PixelGraph, labels: np.ndarray) -> float:
    """Return how much of the points the steps at the borders of ``labels`` explain.

    Each region's level is rebuilt from those steps alone, so cutting a gradual field in two earns
    little. The measure is ``log det(1 + levels / rest)`` of their covariances, which no weighting
    of the directions changes.
    """
    count = int(labels.max()) + 1
    first, second = pairs_apart(graph, _REACH, 16 * _MOST_PAIRS)
    across = labels[first] != labels[second]
    first, second = first[across], second[across]
    sides = indicators(labels[first], count) - indicators(labels[second], count)
    steps = sides.T @ (points[first] - points[second])
    levels = np.linalg.lstsq((sides.T @ sides).toarray(), steps, rcond=1e-10)[0]

    shares = np.bincount(labels, minlength=count) / len(labels)
    levels -= shares @ levels
    total = mean_products(points)
    total += 1e-6 * np.trace(total) * np.eye(len(total))
    shared = levels.T @ (indicators(labels, count).T @ points) / len(points)
    stepped = (levels.T * shares) @ levels
    rest = total - shared - shared.T + stepped
    return float(np.linalg.slogdet(rest + stepped)[1] - np.linalg.slogdet(rest)[1])


def indicators(labels: np.ndarray, count: int) -> sparse.csr_array:
    """Return the sparse (pixels, count) matrix that is 1 at each pixel's label."""
    parts = np.ones(len(labels)), labels, np.arange(len(labels) + 1)
    return sparse.csr_array(parts, shape=(len(labels), count))


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Return the share of pixels on which two labellings agree, when paired one to one."""
    count = int(max(first.max(), second.max())) + 1
    shared = np.bincount(first * count + second, minlength=count**2).reshape(count, count)
    return shared[optimize.linear_sum_assignment(shared, maximize=True)].sum() / len(first)


def _covariances(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of all steps, and of the half that are least like an edge."""
    anywhere = mean_products(steps) / 2
    floor = (1e-6 * np.trace(anywhere) + 1e-20) * np.eye(len(anywhere))
    flat = anywhere = anywhere + floor
    count = int(_FLAT_SHARE * len(steps))
    for _ in range(_FLAT_ROUNDS):
        scaled = steps @ np.linalg.inv(np.linalg.cholesky(flat)).T.astype(np.float32)
        quietest = np.argpartition(np.einsum("ij,ij->i", scaled, scaled), count)[:count]
        flat = mean_products(steps.take(quietest, axis=0)) / 2 + floor
    return anywhere, flat


def _along(columns: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", columns, covariance @ columns).clip(0)
