"""Hierarchical alternating least squares: one cluster at a time, after Kimura and after Li."""

from collections.abc import Iterator

import numpy as np

from napari_onmf.methods import citations
from napari_onmf.methods.base import Iterate, Method, Problem, stopping
from napari_onmf.methods.contrast import measure_contrast
from napari_onmf.methods.penalties import ORTHOGONALITY
from napari_onmf.methods.starts import FLOOR, positive_start, start, start_parameter

_LAMBDA = 0.3
_SWEEPS = 3


def solve_kimura(problem: Problem, *, init: str) -> Iterator[Iterate]:
    """Fit each column of U in turn, and take out its overlap with the sum of the others."""
    X = problem.X
    U, V = positive_start(problem, init)
    while True:
        columns, A, B = U.T.copy(), X.dot(V.T).T.copy(), V @ V.T
        total = columns.sum(axis=0)
        for k, u in enumerate(columns):
            others = total - u
            h = A[k] - B[k] @ columns + B[k, k] * u
            h -= (others @ h) / max(others @ others, FLOOR) * others
            _set_direction(u, h)
            total = others + u
        U = columns.T.copy()
        UtX = X.tdot(U)
        V = sweep_spectra(U, V, UtX)
        yield Iterate(U, V, X.squared_error(U, V, UtX))


def solve_li(problem: Problem, *, init: str, orthogonality: float) -> Iterator[Iterate]:
    """Minimise ``|X - UV|^2 / 2 + lambda * (sum of u_j . u_k for j < k)`` with unit columns."""
    X, K = problem.X, problem.n_clusters
    weight = _LAMBDA * orthogonality * measure_contrast(problem).signal * X.shape[0] / K
    problem.resolved["lambda"] = weight / problem.scale**2
    overlap = weight * (1 - np.eye(K, dtype=X.dtype))
    U, V = start(problem, init)
    while True:
        columns, A, B = U.T.copy(), X.dot(V.T).T.copy(), V @ V.T + overlap
        for _ in range(_SWEEPS):
            for k in np.flatnonzero(np.diag(B) > FLOOR):
                columns[k] = np.maximum(columns[k] + (A[k] - B[k] @ columns) / B[k, k], 0)
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        alive = lengths > FLOOR  # a column that vanished keeps its direction, and may come back
        U = np.where(alive, columns / np.maximum(lengths, FLOOR), U.T).T.copy()
        UtX = X.tdot(U)
        V = sweep_spectra(U, V * lengths, UtX)
        penalty = float(np.vdot(overlap, U.T @ U))
        yield Iterate(U, V, (X.squared_error(U, V, UtX) + penalty) / 2)


def sweep_spectra(U: np.ndarray, V: np.ndarray, UtX: np.ndarray) -> np.ndarray:
    """Return V with each row in turn at its best, for U with columns of length 1."""
    V, gram = V.copy(), U.T @ U
    for k in range(len(V)):
        V[k] = np.maximum(V[k] + UtX[k] - gram[k] @ V, 0)
    return V


def _set_direction(u: np.ndarray, h: np.ndarray) -> None:
    """Set ``u`` to the positive part of ``h`` at length 1, unless there is none."""
    np.maximum(h, 0, out=h)
    length = np.linalg.norm(h)
    if length > FLOOR:
        np.divide(h, length, out=u)


KIMURA = Method(
    name="kimura",
    title="HALS ONMF (Kimura)",
    summary="Refits one cluster at a time and removes its overlap with the rest. Nothing to tune.",
    citation=citations.KIMURA,
    solve=solve_kimura,
    parameters=(start_parameter("svd"), *stopping(700, 1e-4)),
)
LI = Method(
    name="li",
    title="HALS ONMF (Li)",
    summary="Refits one cluster at a time, with a charge on overlap that you can set.",
    citation=citations.LI,
    solve=solve_li,
    parameters=(ORTHOGONALITY, start_parameter("svd"), *stopping(200, 1e-4)),
)
