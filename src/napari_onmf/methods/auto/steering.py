"""`auto` guided by strokes: painted pixels keep their region, and teach it to the rest."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.methods.auto.assignment import SETTLED, Assignment
from napari_onmf.methods.auto.components import Components
from napari_onmf.methods.auto.embedding import Embedding, discounting
from napari_onmf.methods.auto.kmeans import closeness, cluster_means, nearest
from napari_onmf.methods.auto.learner import Learner, Space
from napari_onmf.methods.auto.readings import BALANCED, Partition, Readings
from napari_onmf.methods.auto.strokes import choose_examples
from napari_onmf.methods.base import Iterate, Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import differences, mean_products, pool

_STIFF, _SUPPLE = 20.0, 0.1
_ODDS = 8.0  # log odds for each unit of score
_SIZE_WEIGHT = 0.7
_PULL, _FURTHEST = 0.1, 5  # of a region's mean, for each spread that it is further than the nearest
_FLOOD, _FLAT_STEP, _FLOOD_REACH = 0.5, 0.02, 5  # a score, and two lengths in mean squared steps
_BORDER_SHARE = 0.18  # of the unguided cost, since scores differ by 1 at most
_CLAIMED = 0.2  # the share of a region's paint that makes a cluster part of it
_LEAST_ACCURACY = 0.75
_UNFAMILIAR = (0.4, 0.9)  # of the kernel that well-shown pixels have to their nearest stroke
_VARIATIONS = 8


def steer(problem: Problem, readings: Readings, reading: str) -> Iterator[Iterate]:
    """Yield rounds of moving the borders between the painted regions, and any that are found."""
    hints, graph = problem.hints, problem.graph
    assert hints is not None and graph is not None
    search = partial(readings.shared_regions, reading)
    unguided, found = _further_regions(search, hints, problem.n_clusters)
    plain = readings[BALANCED]
    spaces = [
        Space(unguided.reading.denoised, _STIFF),
        Space(plain.denoised, _SUPPLE),
        Space(_unweighted(plain.embedding), _STIFF),
    ]
    examples = choose_examples(hints, graph.mask, found)
    learner = Learner(spaces, unguided.labels, np.argwhere(graph.mask), examples)
    problem.notes.append(_describe(learner.accuracy))
    problem.resolved["stroke_accuracy"] = learner.accuracy

    scores, familiar = learner.scores()
    if learner.nearby:
        reached, stroke = _flood(plain.denoised, graph, hints)
        scores[np.arange(len(scores)), stroke] += learner.nearby * _FLOOD * reached
    scores += _size_bonus(scores)
    scores -= _PULL * _distances_to_means(unguided.reading.denoised, scores)
    painted, count = np.flatnonzero(hints), scores.shape[1]
    tau = _BORDER_SHARE * unguided.reading.embedding.border_cost(problem.smoothing)
    scores[painted] = np.eye(count)[hints[painted] - 1] * (1 + 8 * tau)  # more than any border
    problem.resolved["tau"] = tau
    corners = np.eye(count, dtype=np.float32) / 2
    assignment = Assignment(scores, graph, tau, scores.argmax(axis=1), count)
    lengths = np.sqrt(problem.X.squared_row_norms)
    while True:
        moved = assignment.improve(corners)
        labels = assignment.labels
        U = np.zeros((len(labels), problem.n_clusters), np.float32)
        U[np.arange(len(U)), labels] = lengths
        means = cluster_means(plain.denoised, labels, problem.n_clusters)
        yield Iterate(
            U,
            readings.components.restored(plain.embedding.mean + means @ plain.embedding.loadings),
            assignment.objective(corners) * problem.scale**2,
            moved < SETTLED,
            confidence=partial(_confidence, scores, familiar, labels, painted, graph),
            variation=partial(
                _variation, plain.denoised, means, labels, plain.embedding, readings.components
            ),
        )


def _further_regions(
    search: Callable[[int], Partition], hints: np.ndarray, wanted: int
) -> tuple[Partition, list[np.ndarray]]:
    """Return unguided regions, and the pixels of those that are to join the painted ones."""
    n_painted, painted, count = int(hints.max()), hints > 0, wanted
    for _ in range(4):
        regions = search(count)
        paint = np.zeros((n_painted, count))
        np.add.at(paint, (hints[painted] - 1, regions.labels[painted]), 1)
        sizes = np.bincount(regions.labels[~painted], minlength=count)
        free = (paint < _CLAIMED * paint.max(axis=1, keepdims=True)).all(axis=0) & (sizes > 0)
        lacking = wanted - n_painted - int(free.sum())
        if lacking <= 0 or count + lacking > len(hints):
            break
        count += lacking  # a painted region spans several clusters
    points = regions.reading.denoised
    centres = cluster_means(points, regions.labels, len(free))
    taken = list(cluster_means(points[painted], hints[painted] - 1, n_painted))
    found: list[np.ndarray] = []
    while free.any() and len(found) < wanted - n_painted:
        apart = np.min([((centres - centre) ** 2).sum(axis=1) for centre in taken], axis=0)
        best = np.where(free, sizes * apart, -1).argmax()
        found.append(np.flatnonzero((regions.labels == best) & ~painted))
        taken.append(centres[best])
        free[best] = False
    return regions, found


def _unweighted(embedding: Embedding) -> np.ndarray:
    """Return points that lie as far apart as their spectra, unweighted and unsmoothed."""
    lengths, axes = np.linalg.eigh(embedding.loadings @ embedding.loadings.T)
    points = embedding.points @ (axes * np.sqrt(lengths.clip(0))).astype(np.float32)
    return points / np.sqrt(np.vdot(points, points) / len(points))


def _flood(
    points: np.ndarray, graph: PixelGraph, hints: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Spread the strokes up to the edges around them: how fully they reach a pixel, and which."""
    edges = np.hstack([graph.edges(axis) for axis in range(graph.mask.ndim)])
    if not edges.size:
        return np.zeros(len(hints)), np.zeros_like(hints)
    steps = differences(points, edges)
    usual = mean_products(steps)
    usual += (0.1 * np.trace(usual) / len(usual) + 1e-12) * np.eye(len(usual))
    costs = np.einsum("ij,ij->i", steps @ np.linalg.inv(usual).astype(np.float32), steps)
    costs = costs / max(costs.mean(), 1e-12) + _FLAT_STEP
    links = sparse.csr_array((costs, edges.astype(np.int32)), shape=(len(hints),) * 2)
    distances, _, sources = csgraph.dijkstra(
        links, False, np.flatnonzero(hints), True, limit=4 * _FLOOD_REACH, min_only=True
    )
    return np.exp(-distances / _FLOOD_REACH), (hints[sources.clip(0)] - 1).clip(0)


def _distances_to_means(points: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Let all pixels correct a few strokes: return how much further each region's mean lies."""
    labels = scores.argmax(axis=1)
    means = cluster_means(points, labels, scores.shape[1])
    gains = closeness(points, means)
    spread = max(float(np.sum((points - means[labels]) ** 2)) / len(points), 1e-6)
    return np.minimum((gains.max(axis=1, keepdims=True) - gains) / spread, _FURTHEST)


def _size_bonus(scores: np.ndarray) -> np.ndarray:
    """Favour large regions where it is close: strokes say nothing of a region's size."""
    sample, bonus = _ODDS * scores[:: 1 + len(scores) // 4096], np.zeros(scores.shape[1])
    for _ in range(3):
        bonus = _SIZE_WEIGHT * np.log(special.softmax(sample + bonus, axis=1).mean(axis=0) + 1e-3)
    return (bonus / _ODDS).astype(np.float32)


def _confidence(
    scores: np.ndarray,
    familiar: np.ndarray,
    labels: np.ndarray,
    painted: np.ndarray,
    graph: PixelGraph,
) -> np.ndarray:
    """Return the lead of each pixel's region, and less where no stroke is like the pixel.

    It is pooled, since a stroke helps more on a patch than on a border.
    """
    own, rivals = (np.arange(len(labels)), labels), scores.copy()
    rivals[own] = -np.inf
    lead = (scores[own] - rivals.max(axis=1)).clip(0, 1)
    shown = np.interp(familiar / np.quantile(familiar, 0.75), _UNFAMILIAR, (0, 1))
    confidence = pool(graph, (lead * shown)[:, None], 2)[:, 0]
    confidence[painted] = 1
    return confidence


def _variation(
    points: np.ndarray,
    means: np.ndarray,
    labels: np.ndarray,
    embedding: Embedding,
    components: Components,
) -> np.ndarray | None:
    """Return what varies within the regions, if their means need that to find them again."""
    sample = slice(None, None, 1 + len(points) // 8192)
    points, labels = points[sample], labels[sample]
    variances, axes = np.linalg.eigh(mean_products(points - means[labels]))
    steps = (axes * np.sqrt(variances.clip(0))).T[::-1][:_VARIATIONS]

    def found_again(mixing: np.ndarray) -> float:
        return float(np.mean(nearest(points @ mixing, means @ mixing) == labels))

    gain = found_again(discounting(steps, embedding.noise)) - found_again(np.eye(len(axes)))
    if gain <= 0.01:
        return None
    varied = components.restored(embedding.mean + steps @ embedding.loadings)
    return varied - components.restored(embedding.mean[None])


def _describe(accuracy: float | None) -> Diagnostic:
    if accuracy is None:
        message = "single pixels are too little to check the regions by. Paint strokes."
        return warning("strokes_unchecked", message)
    told = f"{accuracy:.0%} of the painted pixels get their own region when they are held out"
    if accuracy >= _LEAST_ACCURACY:
        return note("strokes", f"Guided by strokes: {told}.")
    return warning(
        "strokes",
        f"only {told}, so the spectra do not yet tell these regions apart well. Check the "
        "strokes, and add more where the map is uncertain.",
    )
