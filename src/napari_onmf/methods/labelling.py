"""Labels for methods whose memberships are mixtures, not clusters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods.base import Parameter, Problem

ASSIGN = Parameter(
    "assign",
    str,
    "kmeans",
    "How mixtures become regions: group pixels with like mixtures (kmeans), take each pixel's "
    "largest part, or the cluster whose spectrum is nearest (centroid).",
    choices=("kmeans", "largest", "centroid"),
)

_STARTS = 10
_MAX_ROWS = 20_000  # k-means is fitted to a sample, since it cannot be cancelled part-way


def assignment(
    problem: Problem, assign: str, U: np.ndarray, V: np.ndarray
) -> Callable[[], np.ndarray] | None:
    """Return what `Iterate.affinities` takes for the setting ``assign``."""
    if assign == "kmeans":
        return partial(near_mixtures, U, problem.rng)
    return partial(_near_centroids, problem, V) if assign == "centroid" else None


def near_mixtures(U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Run k-means on the rows of U, and return how near each row is to each of its centres.

    Each centre is numbered by the column of U that it holds most of.
    """
    from scipy.optimize import linear_sum_assignment
    from sklearn.cluster import KMeans

    K, U = U.shape[1], U.astype(float)
    sample = U[rng.permutation(len(U))[:_MAX_ROWS]]
    if len(np.unique(sample.round(12), axis=0)) < K:
        return U
    fits = []
    for seed in rng.integers(2**31, size=_STARTS):
        progress.checkpoint()
        fits.append(KMeans(K, n_init=1, random_state=seed).fit(sample))
    best = min(fits, key=lambda fit: fit.inertia_)
    column = linear_sum_assignment(best.cluster_centers_, maximize=True)[1]
    return _nearness(best.transform(U)[:, np.argsort(column)])


def _near_centroids(problem: Problem, V: np.ndarray) -> np.ndarray:
    squares = problem.X.squared_row_norms[:, None] - 2 * problem.X.dot(V.T)
    return _nearness(np.sqrt(np.maximum(squares + np.sum(V.astype(float) ** 2, axis=1), 0)))


def _nearness(distances: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(distances, 1e-15)
