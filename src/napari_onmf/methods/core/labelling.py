"""Labels for methods whose memberships are mixtures, not clusters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_onmf import progress
from napari_onmf.methods.core.base import Parameter, Problem

ASSIGN = Parameter(
    "assign",
    str,
    "kmeans",
    "How mixtures become regions: group pixels with like mixtures (kmeans), or take each "
    "pixel's largest part.",
    choices=("kmeans", "largest"),
)

_STARTS = 10
_MAX_ROWS = 20_000  # k-means is fitted to a sample, since it cannot be cancelled part-way


def labeller(problem: Problem, assign: str, U: np.ndarray) -> Callable[[], np.ndarray] | None:
    """Return what `Iterate.labels` takes for the setting ``assign``."""
    return partial(cluster_memberships, U, problem.rng) if assign == "kmeans" else None


def cluster_memberships(U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Run k-means on the rows of U; number each cluster by the column that it holds most of."""
    from scipy.optimize import linear_sum_assignment
    from sklearn.cluster import KMeans

    K, U = U.shape[1], U.astype(float)
    sample = U[rng.permutation(len(U))[:_MAX_ROWS]]
    if len(np.unique(sample.round(12), axis=0)) < K:
        return U.argmax(axis=1)
    fits = []
    for seed in rng.integers(2**31, size=_STARTS):
        progress.checkpoint()
        fits.append(KMeans(K, n_init=1, random_state=seed).fit(sample))
    best = min(fits, key=lambda fit: fit.inertia_)
    column = linear_sum_assignment(best.cluster_centers_, maximize=True)[1]
    return column[best.predict(U)]
