"""The search of `auto` with its clusters given: labelling pixels by an earlier result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_onmf.methods.auto import embedding as embed
from napari_onmf.methods.auto.assignment import SETTLED, Assignment, margins
from napari_onmf.methods.auto.components import Components, find_components
from napari_onmf.methods.auto.embedding import Embedding
from napari_onmf.methods.auto.kmeans import POLISH_SAMPLE, nearest
from napari_onmf.methods.auto.method import describe_gradual
from napari_onmf.methods.auto.readings import (
    BALANCED,
    COARSE,
    EDGES,
    UNWEIGHTED,
    clear_lead,
)
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Iterate, Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import mean_products, pool, pool_widely
from napari_onmf.numerics.svd import orthonormal

# A pixel is unlike beyond this share of the gap to the next cluster, and this many usual distances.
_UNLIKE_GAP, _UNLIKE_SPREAD = 0.35, 3.0
_BEYOND = 0.3  # of that gap: a pixel may be purer than its cluster's mean
_LEAST_FIT = 0.1  # a map of nearly one region explains less, and its lead is chance


@dataclass(frozen=True)
class ClusterMatch:
    """A cube's pixels beside the clusters of an earlier result.

    Attributes
    ----------
    embedding : Embedding
        The pixels, in the directions that tell the clusters apart.
    denoised : numpy.ndarray
        Those points after denoising.
    centres : numpy.ndarray
        The points of the clusters that are not empty.
    unlike : numpy.ndarray
        True at the pixels that no cluster, and no mixture of clusters, resembles.
    """

    embedding: Embedding
    denoised: np.ndarray
    centres: np.ndarray
    unlike: np.ndarray


def match(
    problem: Problem,
    spectra: np.ndarray,
    variation: np.ndarray | None,
    ignore_gradual: bool,
    reading: str = "auto",
) -> ClusterMatch:
    """Read a cube so that it can be compared with (K, channels) ``spectra``.

    ``variation`` is that of `Segmentation`, if strokes taught one. ``ignore_gradual`` and
    ``reading`` are the settings of `auto`.
    """
    graph = problem.graph
    assert graph is not None
    known = spectra[spectra.any(axis=1)] * problem.scale
    count = len(known)
    if variation is not None:  # they follow the clusters: the middle, and a step from it each
        lengths = np.linalg.norm(known, axis=1, keepdims=True)
        middle = (known / lengths).mean(axis=0)
        known = np.vstack([known, np.vstack([middle, middle + variation]) * lengths.mean()])
    traits = {"may_root": problem.may_root, "keeps_brightness": problem.keeps_brightness}
    components = find_components(problem.X, graph, known=known, **traits)

    normalised = components.normalised(known)

    def read(name: str) -> ClusterMatch:
        whole, places = _read(name, components, graph, normalised, count, ignore_gradual)
        centres = ((places - whole.mean) @ whole.projection).astype(np.float32)
        apart = whole.mixed(orthonormal((centres[1:] - centres[0]).T))
        points = ((places - apart.mean) @ apart.projection).astype(np.float32)
        denoised = apart.denoised(graph, 0.0 if name == COARSE else problem.smoothing)
        unlike = _unlike(whole, centres, nearest(denoised, points), graph)
        return ClusterMatch(apart, denoised, points, unlike)

    if components.rooted:
        rough = read(BALANCED)
        normalised -= _root_excess(problem, components, nearest(rough.denoised, rough.centres))
    found = read(BALANCED if reading == "auto" else reading)
    if reading == "auto" and ignore_gradual and components.neighbours is not None:
        other, sample = read(EDGES), components.order[:POLISH_SAMPLE]
        scored, places = _read(BALANCED, components, graph, normalised, count, False)
        points, centres = scored.points[sample], (places - scored.mean) @ scored.projection
        usual, steady = (
            _explained(points, centres[nearest(each.denoised[sample], each.centres)])
            for each in (found, other)
        )
        if steady > clear_lead(components) * max(usual, _LEAST_FIT):
            found = other
            problem.notes.append(describe_gradual())
    return found


def assign_to(problem: Problem, spectra: np.ndarray, found: ClusterMatch) -> Iterator[Iterate]:
    """Yield rounds of moving the borders between (K, channels) ``spectra``, which stay fixed."""
    present, centres = np.flatnonzero(spectra.any(axis=1)), found.centres
    problem.resolved["tau"] = tau = found.embedding.border_cost(problem.smoothing)
    labels = nearest(found.denoised, centres)
    assignment = Assignment(found.embedding.points, problem.graph, tau, labels, len(present))
    lengths = np.sqrt(problem.X.squared_row_norms)
    while True:
        moved = assignment.improve(centres)
        U = np.zeros((len(lengths), len(spectra)), np.float32)
        U[np.arange(len(U)), present[assignment.labels]] = lengths
        confidence = partial(margins, found.denoised, centres, assignment.labels)
        objective = assignment.objective(centres) * problem.scale**2
        yield Iterate(U, spectra, objective, moved < SETTLED, confidence=confidence)


def _explained(points: np.ndarray, centres: np.ndarray) -> float:
    """Return how much of ``points`` a given centre for each explains, on the scale of `wilks_fit`.

    That would take the clusters' own means, and so reward any split of a section of one region.
    """
    floor = 1e-6 * np.eye(points.shape[1])
    total, rest = (
        np.linalg.slogdet(mean_products(x) + floor)[1]
        for x in (points - points.mean(axis=0), points - centres.astype(np.float32))
    )
    return float(total - rest)


def _root_excess(problem: Problem, components: Components, labels: np.ndarray) -> np.ndarray:
    """Return how far the roots of the clusters' means lie above the means of their roots.

    `Components.normalised` allows for noise. Whatever else varies within regions adds to the gap,
    and would set all the given spectra off to one side of the pixels.
    """
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    means = problem.X.tdot(np.eye(len(sizes), dtype=np.float32)[labels]) / sizes[:, None]
    return sizes @ components.normalised(means) / sizes.sum() - components.mean


def _read(
    name: str,
    components: Components,
    graph: PixelGraph,
    places: np.ndarray,
    count: int,
    ignore_gradual: bool,
) -> tuple[Embedding, np.ndarray]:
    """Return a reading that keeps the first ``count`` normalised spectra apart, and those in it."""
    even = name == EDGES and components.size is None
    base = embed.plain(components, even)
    if even:
        places = places / embed.even_lengths(components, places @ base.projection)
    places, steps = places[:count], places[count + 1 :] - places[count : count + 1]
    # The clusters count as signal, whether or not they all occur in this cube.
    between = mean_products((places - places.mean(axis=0)) @ base.projection)
    base = replace(base, total=base.total + between)
    looks = ignore_gradual or name == EDGES
    edges = (
        embed.edge_directions(base, components, graph, name == EDGES, between) if looks else None
    )
    if name == UNWEIGHTED:
        found = embed.unweighted(base, components)
    elif name == EDGES and edges is not None:
        found = base.mixed(edges)
    else:
        found = embed.balanced(base, components, edges)
    if len(steps):
        found = found.mixed(embed.discounting(steps @ found.projection, found.noise))
    if name == COARSE:
        pooled = pool_widely(graph, found.points, TUNING.doublings)
        found = replace(found, points=pooled, noise=np.zeros_like(found.noise))
    return found, places


def _unlike(
    embedding: Embedding, centres: np.ndarray, labels: np.ndarray, graph: PixelGraph
) -> np.ndarray:
    """Return which pixels lie far from their cluster, and from its mixture with any other."""
    away = pool(graph, embedding.points, 2) - centres[labels]
    squares = np.einsum("ij,ij->i", away, away)
    for label, centre in enumerate(centres):
        own, spokes = labels == label, np.delete(centres, label, axis=0) - centre
        along, lengths = away[own] @ spokes.T, (spokes**2).sum(axis=1).clip(1e-12)
        share = (along / lengths).clip(-_BEYOND, 1)
        squares[own] -= (share * (2 * along - share * lengths)).max(axis=1)
    distances = np.sqrt(squares.clip(0))
    gaps = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
    # Pooling leaves 0.27 of the noise. The lower quartile stays put while most tissue is new.
    usual = min(float(np.quantile(distances, 0.25)), gaps.max() / 4)
    usual = max(usual, 0.27 * embedding.noise_share**0.5)
    far = distances > np.maximum(_UNLIKE_GAP * gaps[:, 1], _UNLIKE_SPREAD * usual)[labels]
    # Thin lines of far pixels are borders, where more than two tissues mix.
    cores = pool(graph, far[:, None], 2) > 0.85
    return far & (pool(graph, cores, 2)[:, 0] > 0)
