"""ONMFTV-PALM and ONMFTV-iPALM (Fernsel 2021, section 3.2.2).

Both minimise, over non-negative U, V and W,

    |X - UV|^2 / 2 + sigma1 |I - W'U|^2 / 2 + sigma2 |W - U|^2 / 2 + tau TV(U).

W is a copy of U that keeps each partial gradient Lipschitz.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from napari_onmf.methods.base import Iterate, Method, Problem, stopping
from napari_onmf.methods.citations import FERNSEL
from napari_onmf.methods.penalties import ORTHOGONALITY, SIGMA1, SIGMA2, TAU, Penalties
from napari_onmf.methods.starts import start, start_parameter
from napari_onmf.numerics.matrix import times_transposed, transposed_times
from napari_onmf.numerics.svd import largest_eigenvalue
from napari_onmf.numerics.total_variation import TVProx, total_variation

PROX_STEPS = 5


def solve(
    problem: Problem,
    *,
    inertial: bool,
    init: str,
    orthogonality: float,
    sigma1: float | None,
    sigma2: float | None,
    tau: float | None,
) -> Iterator[Iterate]:
    """Yield the iterates of Algorithm 4, with momentum if ``inertial``."""
    X, graph = problem.X, problem.graph
    penalties = Penalties.resolve(problem, orthogonality, sigma1, sigma2, tau)
    prox = TVProx(graph) if graph is not None and penalties.tau > 0 else None
    U, V = start(problem, init)
    W = U
    U_before, V_before, W_before = U, V, W
    damping = 0.9 if inertial else 1.0
    identity = np.eye(len(V), dtype=V.dtype)
    zeros_U, zeros_V = np.zeros_like(U), np.zeros_like(V)  # NumPy is slower to compare with a 0
    XVt, VVt = X.dot(V.T), times_transposed(V, V)
    for i in count(1):
        momentum = (i - 1) / (i + 2) if inertial else 0.0

        point = _extrapolate(U, U_before, momentum)
        step = damping / (largest_eigenvalue(VVt) + penalties.coupling_lipschitz(W.T @ W))
        gradient = penalties.coupling_gradient(point, W)
        gradient += point @ VVt
        gradient -= XVt
        moved = _descend(point, gradient, step)
        U_before = U
        U = prox(moved, penalties.tau * step, PROX_STEPS) if prox else np.maximum(moved, zeros_U)

        point = _extrapolate(V, V_before, momentum)
        UtU = U.T @ U
        step = damping / largest_eigenvalue(UtU)
        moved = transposed_times(identity - step * UtU, point)
        moved += X.tdot(step * U)
        V_before, V = V, np.maximum(moved, zeros_V, out=moved)

        point = _extrapolate(W, W_before, momentum)
        step = damping / max(penalties.coupling_lipschitz(UtU), 1e-30)
        moved = _descend(point, penalties.coupling_gradient(point, U), step)
        W_before, W = W, np.maximum(moved, zeros_U, out=moved)

        # The next step needs these two, and they give the error without touching every channel.
        XVt, VVt = X.dot(V.T), times_transposed(V, V)
        error = X.squared_norm + _inner(UtU, VVt) - 2 * _inner(XVt, U)
        objective = max(error, 0.0) / 2 + penalties.coupling(U, W)
        if prox:
            objective += penalties.tau * total_variation(prox.graph, U)
        yield Iterate(U, V, objective)


def _extrapolate(now: np.ndarray, before: np.ndarray, momentum: float) -> np.ndarray:
    point = now - before  # in place from here: fresh arrays cost more than the arithmetic
    point *= momentum
    point += now
    return point


def _descend(point: np.ndarray, gradient: np.ndarray, step: float) -> np.ndarray:
    """Return ``point - step * gradient``, in the place of the gradient."""
    gradient *= -step
    gradient += point
    return gradient


def _inner(A: np.ndarray, B: np.ndarray) -> float:
    return float(np.einsum("ij,ij->", A, B, dtype=float))


_SETTINGS = (ORTHOGONALITY, start_parameter("svd"), SIGMA1, SIGMA2, TAU)

PALM = Method(
    name="palm",
    title="ONMF-TV PALM (Fernsel)",
    summary="Clusters and smooths in one model. Steady, but needs more rounds than iPALM.",
    citation=FERNSEL,
    solve=partial(solve, inertial=False),
    parameters=(*_SETTINGS, *stopping(400, 1e-4)),
    has_tv=True,
)
IPALM = Method(
    name="ipalm",
    title="ONMF-TV iPALM (Fernsel)",
    summary="PALM with momentum: the method that Fernsel recommends for MALDI images.",
    citation=FERNSEL,
    solve=partial(solve, inertial=True),
    parameters=(*_SETTINGS, *stopping(300, 1e-4)),
    has_tv=True,
)
