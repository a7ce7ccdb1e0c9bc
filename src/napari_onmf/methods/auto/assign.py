"""The search of `auto` with its clusters given: labelling pixels by an earlier result."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_onmf.methods.auto.edges import (
    FIRM,
    GENTLE,
    Changes,
    best_on_edges,
    measure_changes,
    without_gradual,
)
from napari_onmf.methods.auto.features import (
    Features,
    denoise,
    discounting,
    find_features,
    normalised,
    telling_apart,
)
from napari_onmf.methods.auto.patterns import find_patterns
from napari_onmf.methods.auto.refine import SETTLED, Assignment, margins
from napari_onmf.methods.auto.regions import describe_gradual
from napari_onmf.methods.auto.start import Start
from napari_onmf.methods.base import Iterate, Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import pool

# A pixel is unlike beyond this share of the gap to the next cluster, and this many usual distances.
_UNLIKE_GAP, _UNLIKE_SPREAD = 0.35, 3.0
_BEYOND = 0.3  # of that gap: a pixel may be purer than its cluster's mean


@dataclass(frozen=True)
class Match:
    """A cube's pixels beside the clusters of an earlier result.

    Attributes
    ----------
    features : Features
        The pixels, in the directions that tell the clusters apart.
    denoised : numpy.ndarray
        Those points after denoising.
    clusters : Start
        The clusters that are not empty.
    unlike : numpy.ndarray
        True at the pixels that no cluster, and no mixture of clusters, resembles.
    """

    features: Features
    denoised: np.ndarray
    clusters: Start
    unlike: np.ndarray


def match(
    problem: Problem, spectra: np.ndarray, variation: np.ndarray | None, ignore_gradual: bool
) -> Match:
    """Choose the view in which to compare a cube with (K, channels) ``spectra``.

    ``variation`` is that of `Segmentation`, if strokes taught one.
    """
    graph = problem.graph
    assert graph is not None
    known = spectra[spectra.any(axis=1)]
    known = known / np.linalg.norm(known, axis=1, keepdims=True)
    varied = known[:0] if variation is None else known.mean(axis=0) + variation
    spanned = np.vstack([known, varied])
    patterns = find_patterns(problem.X, graph, known=spanned)

    def view(metric: np.ndarray) -> tuple[Features, np.ndarray, Changes | None]:
        features = find_features(patterns, metric, normalised(spanned, patterns, metric))
        if len(varied):
            middle = known.mean(axis=0, keepdims=True)
            steps = normalised(varied, patterns, metric) - normalised(middle, patterns, metric)
            features = features.mixed(discounting(steps @ features.projection, features.noise))
        looks = ignore_gradual and patterns.neighbours is not None
        changes = measure_changes(features, graph) if looks else None
        return features, normalised(known, patterns, metric), changes

    plain, plain_centres, plain_changes = view(patterns.plain_metric)
    even, even_centres, changes = view(patterns.even_metric)
    views = [(plain, 0.0, plain_centres)]
    if plain_changes is not None and changes is not None:
        views.append((*without_gradual(plain, plain_changes, GENTLE), plain_centres))
        views.append((*without_gradual(even, changes, FIRM), even_centres))

    trials = []
    for features, _, centres in views:
        features = telling_apart(features, centres)
        points = ((centres - features.mean) @ features.projection).astype(np.float32)
        clusters = Start(points, np.zeros(len(known), np.float32), 0.0)
        trials.append((features, denoise(features, graph, problem.smoothing), clusters))
    labellings = [clusters.gains(denoised).argmax(axis=1) for _, denoised, clusters in trials]
    best = 0 if changes is None else best_on_edges(even.points, changes, graph, labellings)[0]
    features, share, centres = views[best]
    problem.notes += describe_gradual(share)
    return Match(*trials[best], _unlike(features, centres, labellings[best], graph))


def assign_to(problem: Problem, spectra: np.ndarray, found: Match) -> Iterator[Iterate]:
    """Yield rounds of moving the borders between (K, channels) ``spectra``, which stay fixed."""
    present, clusters = np.flatnonzero(spectra.any(axis=1)), found.clusters
    problem.resolved["tau"] = tau = found.features.border_cost(problem.smoothing)
    labels = clusters.gains(found.denoised).argmax(axis=1)
    assignment = Assignment(found.features.points, problem.graph, tau, labels, len(present))
    lengths = np.sqrt(problem.X.squared_row_norms)
    while True:
        moved = assignment.improve(clusters)
        U = np.zeros((len(lengths), len(spectra)), np.float32)
        U[np.arange(len(U)), present[assignment.labels]] = lengths
        confidence = partial(margins, found.denoised, clusters, assignment.labels)
        objective = assignment.objective * problem.scale**2
        yield Iterate(U, spectra, objective, moved < SETTLED, confidence=confidence)


def _unlike(
    features: Features, spectra: np.ndarray, labels: np.ndarray, graph: PixelGraph
) -> np.ndarray:
    """Return which pixels lie far from their cluster, and from its mixture with any other."""
    centres = ((spectra - features.mean) @ features.projection).astype(np.float32)
    away = pool(graph, features.points, 2) - centres[labels]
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
    usual = max(usual, 0.27 * features.noise_share**0.5)
    far = distances > np.maximum(_UNLIKE_GAP * gaps[:, 1], _UNLIKE_SPREAD * usual)[labels]
    # Thin lines of far pixels are borders, where more than two tissues mix.
    cores = pool(graph, far[:, None], 2) > 0.85
    return far & (pool(graph, cores, 2)[:, 0] > 0)
