"""The default method: orthogonal NMF with total variation that takes its settings from the cube.

With Z the pixels in the coordinates of `auto_features`, it minimises

    |Z - H C|^2 + size cost(H) + tau TV(H) / 2

over centres C and over memberships H that hold a single 1 in each row, so that their columns are
exactly orthogonal and TV(H) / 2 is the length of the borders. docs/auto.md gives the reasons.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_onmf.methods.auto.features import RANK, Features, denoise, find_features
from napari_onmf.methods.auto.refine import SETTLED, Assignment, margins
from napari_onmf.methods.auto.start import Start, best_start
from napari_onmf.methods.core.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.fernsel.palm import IPALM

N_STARTS = Parameter(
    "n_starts",
    int,
    None,
    "How many first guesses to try: by default 24, or five a cluster if that is more.",
    minimum=1,
)


def features_of(problem: Problem) -> tuple[Features, np.ndarray]:
    """Return the problem's pixels as points, and those points denoised, cached where possible."""
    rank = RANK * (1 + problem.n_clusters // (RANK - 8))
    key = rank, problem.exact
    features = problem.remember(key, partial(find_features, problem.X, problem.graph, *key))
    problem.resolved["sketch_rank"] = min(rank, problem.X.shape[1])
    problem.resolved["noise_share"] = float(features.noise.sum())
    if problem.graph is None or problem.smoothing == 0 or not features.noise.any():
        return features, features.points
    compute = partial(denoise, features, problem.graph, problem.smoothing)
    return features, problem.remember((*key, problem.smoothing), compute)


def solve(problem: Problem, *, n_starts: int | None) -> Iterator[Iterate]:
    """Yield an iterate for each round of moving the centres and then the borders."""
    features, denoised = features_of(problem)
    problem.resolved["n_starts"] = n_starts = n_starts or max(24, 5 * problem.n_clusters)
    start = best_start(denoised, problem.n_clusters, n_starts, problem.rng)
    first_labels = start.gains(denoised).argmax(axis=1)
    n_found = np.count_nonzero(np.bincount(first_labels))
    tau = features.border_cost(problem.smoothing)
    # When more clusters are asked for than the data hold, the cost of borders can squeeze one out.
    # The denoised points need less of that cost to stay coherent, so they are tried next.
    for points, weight in (features.points, tau), (denoised, tau / 8), (denoised, 0.0):
        problem.resolved["tau"] = weight
        assignment = Assignment(points, problem.graph, weight, first_labels, problem.n_clusters)
        while True:
            clusters = replace(start, centres=assignment.centres())
            moved = assignment.improve(clusters)
            if weight > 0 and np.count_nonzero(np.bincount(assignment.labels)) < n_found:
                break
            yield _iterate(problem, features, denoised, clusters, assignment, moved < SETTLED)


def _iterate(
    problem: Problem,
    features: Features,
    denoised: np.ndarray,
    clusters: Start,
    assignment: Assignment,
    converged: bool,
) -> Iterate:
    labels, dtype = assignment.labels, problem.X.dtype
    U = np.zeros((len(labels), problem.n_clusters), dtype)
    np.put_along_axis(U, labels[:, None], np.sqrt(problem.X.squared_row_norms)[:, None], 1)
    V = np.maximum(features.mean + clusters.centres @ features.loadings, 0).astype(dtype)
    # The driver divides by this to reach the user's units, which this objective does not have.
    objective = assignment.objective * problem.scale**2
    confidence = partial(margins, denoised, clusters, labels)
    return Iterate(U, V, objective, converged, lambda: labels, confidence)


AUTO = Method(
    name="auto",
    title="Automatic (recommended)",
    summary="Measures the noise of your data, and sets its own scaling, start and smoothing.",
    citation=f"The model builds on {IPALM.citation}",
    solve=solve,
    parameters=(N_STARTS, *stopping(50)),
    has_tv=True,
    reduces_data=True,
)
