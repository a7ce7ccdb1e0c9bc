"""The search of `auto` with its clusters given: labelling pixels by an earlier result."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from napari_onmf.methods.auto.edges import without_gradual
from napari_onmf.methods.auto.features import at_even_length, denoise, find_features, telling_apart
from napari_onmf.methods.auto.patterns import find_patterns
from napari_onmf.methods.auto.refine import SETTLED, Assignment, margins
from napari_onmf.methods.auto.regions import best_view, describe_gradual
from napari_onmf.methods.auto.start import Start
from napari_onmf.methods.core.base import Iterate, Problem


def assign_to(problem: Problem, spectra: np.ndarray, ignore_gradual: bool) -> Iterator[Iterate]:
    """Yield rounds of moving the borders between (K, channels) ``spectra``, which stay fixed."""
    X, graph = problem.X, problem.graph
    assert graph is not None
    present = np.flatnonzero(spectra.any(axis=1))
    known = spectra[present] / np.linalg.norm(spectra[present], axis=1, keepdims=True)
    patterns = find_patterns(X, graph, known=known)
    known = at_even_length(known, patterns)
    views = [(find_features(patterns, even_lengths=True, known=known), 0.0)]
    if ignore_gradual and patterns.neighbours is not None:
        views += filter(None, [without_gradual(views[0][0], graph)])

    trials = []
    for features, _ in views:
        features = telling_apart(features, known)
        centres = ((known - features.mean) @ features.projection).astype(np.float32)
        clusters = Start(centres, np.zeros(len(known), np.float32), 0.0)
        trials.append((features, clusters, denoise(features, graph, problem.smoothing)))
    labellings = [clusters.gains(denoised).argmax(axis=1) for _, clusters, denoised in trials]
    best = best_view(problem, views[0][0].points, labellings)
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
