"""The search of `auto` with its clusters given: labelling pixels by an earlier result."""

from collections.abc import Iterator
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
    find_features,
    normalised,
    telling_apart,
)
from napari_onmf.methods.auto.patterns import find_patterns
from napari_onmf.methods.auto.refine import SETTLED, Assignment, margins
from napari_onmf.methods.auto.regions import describe_gradual
from napari_onmf.methods.auto.start import Start
from napari_onmf.methods.core.base import Iterate, Problem


def assign_to(problem: Problem, spectra: np.ndarray, ignore_gradual: bool) -> Iterator[Iterate]:
    """Yield rounds of moving the borders between (K, channels) ``spectra``, which stay fixed."""
    X, graph = problem.X, problem.graph
    assert graph is not None
    present = np.flatnonzero(spectra.any(axis=1))
    known = spectra[present] / np.linalg.norm(spectra[present], axis=1, keepdims=True)
    patterns = find_patterns(X, graph, known=known)

    def view(metric: np.ndarray) -> tuple[Features, np.ndarray, Changes | None]:
        centres = normalised(known, patterns, metric)
        features = find_features(patterns, metric, centres)
        looks = ignore_gradual and patterns.neighbours is not None
        return features, centres, measure_changes(features, graph) if looks else None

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
        trials.append((features, clusters, denoise(features, graph, problem.smoothing)))
    labellings = [clusters.gains(denoised).argmax(axis=1) for _, clusters, denoised in trials]
    best = 0 if changes is None else best_on_edges(even.points, changes, graph, labellings)
    features, clusters, denoised = trials[best]
    problem.notes += describe_gradual(views[best][1])
    problem.resolved["tau"] = tau = features.border_cost(problem.smoothing)

    assignment = Assignment(features.points, graph, tau, labellings[best], len(known))
    lengths = np.sqrt(X.squared_row_norms)
    while True:
        moved = assignment.improve(clusters)
        U = np.zeros((len(lengths), len(spectra)), np.float32)
        U[np.arange(len(U)), present[assignment.labels]] = lengths
        confidence = partial(margins, denoised, clusters, assignment.labels)
        objective = assignment.objective * problem.scale**2
        yield Iterate(U, spectra, objective, moved < SETTLED, confidence=confidence)
