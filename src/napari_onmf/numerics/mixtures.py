"""A compiled primal-dual method for memberships that sum to 1, under total variation."""

import numpy as np

from napari_onmf.core.threads import inline, kernel


@inline
def _onto_simplex(row: np.ndarray) -> None:
    """Project in place, by raising a threshold until what lies above it sums to 1 (Michelot)."""
    threshold, kept = -np.inf, 0
    while True:
        total, count = 0.0, 0
        for value in row:
            if value > threshold:
                total, count = total + value, count + 1
        if count == kept or count == 0:
            break
        threshold, kept = max((total - 1) / count, threshold), count
    for k in range(len(row)):
        row[k] = max(row[k] - threshold, 0.0)


@kernel
def mixture_steps(
    U: np.ndarray,
    dual: np.ndarray,
    free: np.ndarray,
    neighbours: np.ndarray,
    bonds: np.ndarray,
    curvature: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    n_steps: int,
) -> None:
    """Approach the least ``sum(u curvature u' / 2 + slopes u') + sum(bond |u - neighbour|)``.

    It is the method of Condat and Vu. Only the rows ``free`` of U move, each on the simplex.
    ``neighbours`` is (free, sides), ``bonds`` has a value a side, ``dual`` is (free, sides, K) and
    is kept between calls, and ``steps`` holds the primal and the dual step.
    """
    k_count = U.shape[1]
    ahead = U.copy()
    moved = np.empty(k_count, np.float32)
    for _ in range(n_steps):
        for at in range(len(free)):
            here = ahead[free[at]]
            for side in range(len(bonds)):
                there, pull, bond = ahead[neighbours[at, side]], dual[at, side], bonds[side]
                for k in range(k_count):
                    pull[k] = min(max(pull[k] + steps[1] * (here[k] - there[k]), -bond), bond)
        for at in range(len(free)):
            i = free[at]
            for k in range(k_count):
                gradient = slopes[at, k]
                for other in range(k_count):
                    gradient += curvature[k, other] * U[i, other]
                for side in range(len(bonds)):
                    gradient += dual[at, side, k]
                moved[k] = U[i, k] - steps[0] * gradient
            _onto_simplex(moved)
            for k in range(k_count):
                ahead[i, k] = 2 * moved[k] - U[i, k]
                U[i, k] = moved[k]
