"""First guesses at U and V, open to every method."""

from functools import partial

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.methods.auto.readings import EDGES, find_regions, readings_of
from napari_onmf.methods.base import Parameter, Problem
from napari_onmf.numerics.matrix import Matrix
from napari_onmf.numerics.svd import truncated_svd

FLOOR = 1e-12  # far below any membership, yet its square is a normal float32

_DRAWS = 10  # of k-means++ seeds: in noisy data a single draw often misses a cluster
_LIFT = 0.2  # of a factor's mean entry


def start_parameter(own: str, for_images: str = "auto") -> Parameter:
    """Declare the ``init`` setting, with a method's own start and its default for images."""
    return Parameter(
        "init",
        str,
        for_images,
        "The first guess: the regions of the automatic method (auto), principal components (svd), "
        "far-apart pixels, or at random.",
        choices=("auto", "svd", "kmeans++", "random"),
        default_without_image=own,
    )


def start(problem: Problem, init: str) -> tuple[np.ndarray, np.ndarray]:
    """Return non-negative U, with columns of length 1, and V.

    Parameters
    ----------
    problem : Problem
        The data and K.
    init : {"auto", "svd", "kmeans++", "random"}
        The regions of `auto`; NNDSVD; the tightest clusters from several draws of k-means++ seeds;
        or random clusters.

    Returns
    -------
    U, V : numpy.ndarray
        In the type of X. Both may hold zeros, which `positive_start` lifts.
    """
    X, K = problem.X, problem.n_clusters
    if init == "svd":
        U, V = nndsvd(X, K, problem.rng)
    else:
        if init == "auto":
            labels = _regions_of_auto(problem)
        elif init == "kmeans++":
            labels = _tightest_draw(problem)
        else:
            labels = problem.rng.permutation(X.shape[0]) % K
        U = unit_columns(indicator(labels, K, X.dtype))[0]
        V = np.maximum(X.tdot(U), 0)
    return np.ascontiguousarray(U, X.dtype), np.ascontiguousarray(V, X.dtype)


def positive_start(problem: Problem, init: str) -> tuple[np.ndarray, np.ndarray]:
    """Return `start` without zeros, which a multiplicative rule could never leave."""
    U, V = start(problem, init)
    U, lengths = unit_columns(np.maximum(U, max(_LIFT * float(U.mean()), FLOOR)))
    return U, np.maximum(V * lengths[:, None], max(_LIFT * float(V.mean()), FLOOR))


def indicator(labels: np.ndarray, K: int, dtype: np.dtype) -> np.ndarray:
    """Return the (rows, K) matrix that is 1 at each row's label and 0 elsewhere."""
    return np.eye(K, dtype=dtype).take(labels, axis=0)


def unit_columns(U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return U with columns of length 1, and the lengths that they had. Zero columns stay."""
    lengths = np.maximum(np.sqrt(np.einsum("ij,ij->j", U, U, dtype=float)), FLOOR).astype(U.dtype)
    return U / lengths, lengths


def nndsvd(X: Matrix, K: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Keep the heavier sign of each singular pair (Boutsidis and Gallopoulos, 2008)."""
    left, s, right = truncated_svd(X, K, rng)
    U, V = np.zeros_like(left), np.zeros_like(right)
    for k in range(K):
        parts = [(np.maximum(z * left[:, k], 0), np.maximum(z * right[k], 0)) for z in (1, -1)]
        u, v = max(parts, key=lambda part: float(np.linalg.norm(part[0]) * np.linalg.norm(part[1])))
        length = np.linalg.norm(u)
        if length > 0:
            U[:, k], V[k] = u / length, s[k] * length * v
    return U, V


def kmeans_plus_plus(X: Matrix, K: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw K far-apart rows, each the best of a few tries (Arthur and Vassilvitskii, 2007).

    Returns
    -------
    seeds : numpy.ndarray
        The rows' indices.
    labels : numpy.ndarray
        The nearest seed to each row.
    """
    norms, n_rows = X.squared_row_norms, X.shape[0]
    seeds, labels = np.zeros(K, int), np.zeros(n_rows, int)
    nearest = np.full(n_rows, np.inf)
    for k in range(K):
        progress.checkpoint()
        if k == 0 or nearest.sum() <= 0:
            tries = rng.integers(n_rows, size=1)
        else:
            reach = np.cumsum(nearest)
            tries = np.searchsorted(reach, rng.random(2 + int(np.log(K))) * reach[-1])
        products = X.dot(X.rows(tries).to_array().T)
        distances = np.maximum(norms[:, None] - 2 * products + norms[tries], 0)
        best = np.minimum(distances, nearest[:, None]).sum(axis=0).argmin()
        seeds[k] = tries[best]
        labels[distances[:, best] < nearest] = k
        nearest = np.minimum(nearest, distances[:, best])
    return seeds, labels


def _tightest_draw(problem: Problem) -> np.ndarray:
    X, K = problem.X, problem.n_clusters
    draws = (kmeans_plus_plus(X, K, problem.rng)[1] for _ in range(_DRAWS))
    return max(draws, key=partial(_explained_by_means, X, K))


def _regions_of_auto(problem: Problem) -> np.ndarray:
    try:
        regions = find_regions(problem)
    except InputError:
        message = "The spectra differ in brightness alone, so kmeans++ gave the start."
        problem.notes.append(note("start", message))
        problem.resolved["start"] = "kmeans++"
        return _tightest_draw(problem)
    problem.notes += readings_of(problem).components.describe_sample()
    if regions.reading.name == EDGES and "reading" not in problem.resolved:
        message = (
            "The first guess looked past gradual changes without edges, such as a drift, but "
            "this method does not. Compare its regions with those of the automatic method."
        )
        problem.notes.append(note("gradual", message))
    return regions.labels


def _explained_by_means(X: Matrix, K: int, labels: np.ndarray) -> float:
    totals = X.tdot(indicator(labels, K, X.dtype)).astype(float)
    return float(np.sum(totals**2, axis=1) @ (1 / np.bincount(labels, minlength=K).clip(1)))
