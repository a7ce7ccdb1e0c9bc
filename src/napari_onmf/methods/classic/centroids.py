"""Methods that give each pixel to one centroid at every step: k-means and its two relatives."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods import citations
from napari_onmf.methods.base import Iterate, Method, Problem, stopping
from napari_onmf.methods.starts import FLOOR, indicator, start, start_parameter, unit_columns

_POWER_STEPS = 30
_POWER_TOLERANCE = 1e-4


def solve_kmeans(problem: Problem, *, init: str) -> Iterator[Iterate]:
    """Yield the steps of Lloyd's algorithm: U is an indicator and V holds the clusters' means."""
    X, K = problem.X, problem.n_clusters
    U = start(problem, init)[0]
    V = X.tdot(U / np.maximum(U.sum(axis=0), FLOOR))
    to_mean = X.squared_row_norms - 2 * X.dot(X.mean_row[:, None])[:, 0]  # less a constant
    labels = None
    while True:
        # About the mean row, so that float32 still tells near-equal spectra apart.
        offsets = V - X.mean_row
        closeness = X.dot(offsets.T) - np.einsum("ij,ij->i", offsets, V + X.mean_row) / 2
        before, labels = labels, _assign(closeness, to_mean / 2)
        U = indicator(labels, K, X.dtype)
        sizes, totals = np.bincount(labels, minlength=K), X.tdot(U)
        V = totals / sizes.clip(1).astype(X.dtype)[:, None]
        error = max(X.squared_norm - float(np.vdot(totals.astype(float), V)), 0.0)
        yield Iterate(U, V, error, _unchanged(before, labels), labels.copy)


def solve_spherical(problem: Problem, *, init: str) -> Iterator[Iterate]:
    """Yield the steps of spherical k-means, in which every pixel counts alike however bright."""
    X, K = problem.X, problem.n_clusters
    lengths = np.maximum(np.sqrt(X.squared_row_norms), FLOOR).astype(X.dtype)[:, None]
    products, labels = X.dot(_unit_rows(start(problem, init)[1]).T), None
    while True:
        before, labels = labels, _assign(products / lengths, np.ones(len(lengths)))
        members = indicator(labels, K, X.dtype)
        V = _unit_rows(X.tdot(members / lengths))
        products = X.dot(V.T)
        U = members * products
        dissimilarity = len(U) - float(np.sum(U / lengths, dtype=float))
        # The driver takes the units out of an objective; this one has none.
        objective = dissimilarity * problem.scale**2
        yield Iterate(U, V, objective, _unchanged(before, labels), labels.copy)


def solve_em(problem: Problem, *, init: str) -> Iterator[Iterate]:
    """Yield the steps of EM-ONMF: each centroid is the leading singular vector of its pixels."""
    X, K = problem.X, problem.n_clusters
    lengths = np.sqrt(X.squared_row_norms)
    V = _unit_rows(start(problem, init)[1])
    products, labels = X.dot(V.T), None
    while True:
        before, labels = labels, _assign(products, lengths)
        members = indicator(labels, K, X.dtype)
        # One power iteration serves all clusters. The floor lets a refilled cluster take hold.
        for _ in range(_POWER_STEPS):
            progress.checkpoint()
            last, V = V, _unit_rows(np.abs(X.tdot(members * np.maximum(products, FLOOR))))
            products = X.dot(V.T)
            if np.linalg.norm(V - last, axis=1).max() <= _POWER_TOLERANCE:
                break
        U, sizes = unit_columns(members * products)
        error = max(X.squared_norm - float(np.sum(sizes.astype(float) ** 2)), 0.0)
        yield Iterate(U, V * sizes[:, None], error, _unchanged(before, labels), labels.copy)


def _assign(closeness: np.ndarray, best_possible: np.ndarray) -> np.ndarray:
    """Return each row's closest centroid, and refill empty clusters with the worst-fitted rows."""
    labels = closeness.argmax(axis=1)
    sizes = np.bincount(labels, minlength=closeness.shape[1])
    for empty in np.flatnonzero(sizes == 0):
        misfit = best_possible - closeness.max(axis=1)
        row = np.argmax(np.where(sizes[labels] > 1, misfit, -np.inf))
        sizes[labels[row]] -= 1
        labels[row], sizes[empty] = empty, 1
    return labels


def _unit_rows(V: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(V.astype(float), axis=1, keepdims=True)
    return (V / np.where(lengths > 0, lengths, 1)).astype(V.dtype)


def _unchanged(before: np.ndarray | None, labels: np.ndarray) -> bool:
    return before is not None and np.array_equal(before, labels)


_method = partial(Method, parameters=(start_parameter("kmeans++"), *stopping(300)))

KMEANS = _method(
    name="kmeans",
    title="k-means",
    summary="Gives each pixel to the nearest mean spectrum. The fast, familiar baseline.",
    citation=citations.LLOYD,
    solve=solve_kmeans,
)
SPHERICAL_KMEANS = _method(
    name="spherical-kmeans",
    title="Spherical k-means",
    summary="k-means on the shape of each spectrum, whatever its brightness.",
    citation=citations.BANERJEE,
    solve=solve_spherical,
)
EM_ONMF = _method(
    name="em-onmf",
    title="EM-ONMF (Pompili)",
    summary="Groups spectra by shape and trusts bright pixels more. Fast and exactly orthogonal.",
    citation=citations.POMPILI_2014,
    solve=solve_em,
)
