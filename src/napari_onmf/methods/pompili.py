"""ONP-MF (Pompili et al. 2013): U is orthonormal at every step, and non-negative in the limit.

It works on the augmented Lagrangian

    |X - UV|^2 / 2 - <Lambda, U> + rho |min(U, 0)|^2 / 2,    U'U = I,  V >= 0.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods import citations
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.starts import start, start_parameter
from napari_onmf.numerics.svd import truncated_svd

# The paper's constants are in squared counts. They apply as printed where |X|^2 is this large.
_REFERENCE_ENERGY = 1e6
_ALPHA = 100.0
_RHO = 0.01
_MAX_RHO = 1e20
_STEP_FACTOR = 1.1
_MIN_STEP = 1e-15
_POWER_STEPS = 20  # the result hangs on the start, so its singular vectors must be accurate


def solve(problem: Problem, *, init: str, growth: float, negativity: float) -> Iterator[Iterate]:
    """Yield the iterates until the share of U that is negative falls to ``negativity``."""
    X = problem.X
    unit = max(X.squared_norm, 1.0) / _REFERENCE_ENERGY
    problem.resolved.update(
        alpha0=_ALPHA * unit / problem.scale**2, rho0=_RHO * unit / problem.scale**2
    )
    # In float64, or the line search would compare rounding errors.
    U = _orthonormal_start(problem, init)
    multipliers, rho, step = np.zeros_like(U), _RHO, 1 / _REFERENCE_ENERGY
    V = np.maximum(X.tdot(U), 0)
    for t in count(1):
        # As U'U = I, all of the Lagrangian but the rho term is linear in U, with this slope.
        pull = X.dot(V.T).astype(float) / unit + multipliers
        direction = pull - U @ (V.astype(float) @ V.T / unit) - rho * np.minimum(U, 0)
        before = U
        U, step = _line_search(U, direction, step, partial(_merit, pull=pull, rho=rho))
        multipliers = np.maximum(multipliers - _ALPHA / t * U, 0)
        rho = min(rho * growth, _MAX_RHO)

        V = np.maximum(X.tdot(U), 0)
        error = max(X.squared_norm - float(np.sum(V.astype(float) ** 2)), 0.0)
        # A start that is already non-negative must not count as the end, so U must also be still.
        residual = max(np.linalg.norm(np.minimum(U, 0)), np.linalg.norm(U - before))
        done = bool(residual <= negativity * np.sqrt(U.shape[1]))
        yield Iterate(U.astype(X.dtype), V, error / 2, done)


def polar_factor(A: np.ndarray) -> np.ndarray:
    """Return the matrix with orthonormal columns that is nearest to a tall A."""
    energy, rotation = np.linalg.eigh(A.T @ A)
    if energy[0] > 1e-6 * energy[-1]:
        return A @ (rotation / np.sqrt(energy) @ rotation.T)
    left, _, right = np.linalg.svd(A, full_matrices=False)
    return left @ right


def _orthonormal_start(problem: Problem, init: str) -> np.ndarray:
    if init != "svd":
        return polar_factor(start(problem, init)[0].astype(float))
    U = polar_factor(truncated_svd(problem.X, problem.n_clusters, problem.rng, _POWER_STEPS)[0])
    return U * np.where(np.sum(U * np.abs(U), axis=0) < 0, -1, 1)


def _merit(U: np.ndarray, pull: np.ndarray, rho: float) -> float:
    negative = np.minimum(U, 0)
    return float(rho / 2 * np.vdot(negative, negative) - np.vdot(pull, U))


def _line_search(
    U: np.ndarray, direction: np.ndarray, step: float, merit: Callable[[np.ndarray], float]
) -> tuple[np.ndarray, float]:
    """Grow the last step while that helps, or shrink it until it does."""

    def attempt(size: float) -> tuple[np.ndarray, float]:
        progress.checkpoint()
        candidate = polar_factor(U + size * direction)
        return candidate, merit(candidate)

    present = merit(U)
    best, value = attempt(step)
    if value < present:
        while step < 1 / _MIN_STEP:
            candidate, trial = attempt(step * _STEP_FACTOR)
            if trial >= value:
                break
            best, value, step = candidate, trial, step * _STEP_FACTOR
        return best, step
    while step > _MIN_STEP:
        step /= _STEP_FACTOR
        best, value = attempt(step)
        if value < present:
            return best, step
    return U, step


ONP_MF = Method(
    name="onp-mf",
    title="ONP-MF (Pompili)",
    summary="Turns the principal components into clusters. The seed matters little. It is slow.",
    citation=citations.POMPILI_2013,
    solve=solve,
    parameters=(
        Parameter(
            "growth",
            float,
            1.01,
            "How fast negative memberships are squeezed out. Higher is quicker and rougher.",
            minimum=1,
            maximum=2,
        ),
        Parameter(
            "negativity",
            float,
            1e-3,
            "Stop once no more than this share of the memberships is negative.",
            maximum=1,
        ),
        start_parameter("svd"),
        *stopping(5000),
    ),
)
