"""The last step of `auto` on its own: labelling pixels with clusters that are already known."""

from collections.abc import Iterator

import numpy as np

from napari_onmf.methods.auto.features import RANK, denoise, find_features
from napari_onmf.methods.auto.refine import SETTLED, Assignment, margins
from napari_onmf.methods.auto.start import Start
from napari_onmf.methods.core.base import Iterate, Problem


def assign_to(problem: Problem, spectra: np.ndarray) -> Iterator[Iterate]:
    """Yield rounds of moving the borders between (K, channels) ``spectra``, which stay fixed."""
    X, graph = problem.X, problem.graph
    assert graph is not None
    present = np.flatnonzero(spectra.any(axis=1))
    known = spectra[present] / np.linalg.norm(spectra[present], axis=1, keepdims=True)
    lengths = np.sqrt(X.squared_row_norms)
    features = find_features(X, graph, RANK, False, known)
    denoised = denoise(features, graph, problem.smoothing)

    def clusters_at(shrink: np.ndarray) -> Start:
        centres = (known * shrink[:, None] - features.mean) @ features.projection
        return Start(centres.astype(np.float32), np.zeros(len(known), np.float32), 0.0)

    # Noise lengthens a spectrum, so the mean of unit-length spectra is shorter than 1.
    cosines = X.dot(known.T) / lengths[:, None]
    typical = cosines.max(axis=1).mean()
    labels = clusters_at(np.full(len(known), typical)).gains(denoised).argmax(axis=1)
    totals = np.bincount(labels, cosines[np.arange(len(labels)), labels], len(known))
    clusters = clusters_at((totals + typical) / (np.bincount(labels, minlength=len(known)) + 1))

    problem.resolved["tau"] = tau = features.border_cost(problem.smoothing)
    labels = clusters.gains(denoised).argmax(axis=1)
    assignment = Assignment(features.points, graph, tau, labels, len(known))
    while True:
        moved = assignment.improve(clusters)
        U = np.zeros((len(labels), len(spectra)), np.float32)
        U[np.arange(len(U)), present[assignment.labels]] = lengths
        yield Iterate(
            U,
            spectra,
            assignment.objective * problem.scale**2,
            moved < SETTLED,
            confidence=lambda: margins(denoised, clusters, assignment.labels),
        )
