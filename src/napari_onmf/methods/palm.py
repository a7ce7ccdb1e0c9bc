"""ONMFTV-PALM and ONMFTV-iPALM (Fernsel 2021, section 3.2.2).

Both minimise, over non-negative U, V and W,

    |X - UV|^2 / 2 + sigma1 |I - W'U|^2 / 2 + sigma2 |W - U|^2 / 2 + tau TV(U).

W is a copy of U that keeps each partial gradient Lipschitz.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.starts import start, start_parameter
from napari_onmf.numerics.svd import largest_eigenvalue
from napari_onmf.numerics.total_variation import TVProx, total_variation

FERNSEL = (
    "P. Fernsel, Spatially coherent clustering based on orthogonal nonnegative matrix "
    "factorization, Journal of Imaging 7(10), 194, 2021. doi:10.3390/jimaging7100194"
)

ORTHOGONALITY = Parameter(
    "orthogonality", float, 1.0, "How firmly each pixel is pushed into a single cluster."
)
SIGMA1 = Parameter("sigma1", float, None, "The paper's sigma 1, in place of orthogonality.")
SIGMA2 = Parameter("sigma2", float, None, "The paper's sigma 2, in place of orthogonality.")
TAU = Parameter("tau", float, None, "The paper's tau, in place of smoothing.")

_SIGMA = 0.3
_TAU = 0.1
_PROX_STEPS = 5


@dataclass(frozen=True)
class Penalties:
    """The weights of the model, in the units of ``Problem.X``."""

    sigma1: float
    sigma2: float
    tau: float

    @classmethod
    def resolve(
        cls,
        problem: Problem,
        orthogonality: float,
        sigma1: float | None,
        sigma2: float | None,
        tau: float | None,
    ) -> "Penalties":
        """Turn the relative settings into weights, unless absolute ones are given; record them."""
        n_pixels, units = problem.X.shape[0], problem.scale**2
        # A wrong label costs about `spread`, and memberships are about sqrt(K / pixels) in size.
        sigma = _SIGMA * orthogonality * problem.spread * n_pixels
        weight = _TAU * problem.smoothing * problem.spread
        weight *= math.sqrt(n_pixels / problem.n_clusters)
        penalties = cls(
            sigma if sigma1 is None else sigma1 * units,
            sigma if sigma2 is None else sigma2 * units,
            weight if tau is None or problem.graph is None else tau * units,
        )
        problem.resolved.update({name: value / units for name, value in vars(penalties).items()})
        return penalties

    def coupling(self, U: np.ndarray, W: np.ndarray) -> float:
        """Return the two terms that tie U to W."""
        misfit = np.eye(U.shape[1]) - W.T @ U
        gap = W - U
        return (self.sigma1 * np.vdot(misfit, misfit) + self.sigma2 * float(np.vdot(gap, gap))) / 2

    def coupling_gradient(self, U: np.ndarray, W: np.ndarray) -> np.ndarray:
        """Return the gradient of `coupling` in U. For that in W, swap the arguments."""
        identity = np.eye(U.shape[1], dtype=U.dtype)
        mixing = self.sigma1 * (W.T @ U) - (self.sigma1 + self.sigma2) * identity
        return W @ mixing + self.sigma2 * U

    def coupling_lipschitz(self, W: np.ndarray) -> float:
        """Return the Lipschitz constant of `coupling_gradient` in its first argument."""
        return self.sigma1 * largest_eigenvalue(W.T @ W) + self.sigma2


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
    for i in count(1):
        momentum = (i - 1) / (i + 2) if inertial else 0.0

        point = _extrapolate(U, U_before, momentum)
        VVt = V @ V.T
        step = damping / (largest_eigenvalue(VVt) + penalties.coupling_lipschitz(W))
        gradient = point @ VVt - X.dot(V.T) + penalties.coupling_gradient(point, W)
        moved = point - step * gradient
        U_before = U
        U = prox(moved, penalties.tau * step, _PROX_STEPS) if prox else np.maximum(moved, 0)

        point = _extrapolate(V, V_before, momentum)
        UtU, UtX = U.T @ U, X.tdot(U)
        step = damping / largest_eigenvalue(UtU)
        V_before, V = V, np.maximum(point - step * (UtU @ point - UtX), 0)

        point = _extrapolate(W, W_before, momentum)
        step = damping / max(penalties.coupling_lipschitz(U), 1e-30)
        W_before, W = W, np.maximum(point - step * penalties.coupling_gradient(point, U), 0)

        objective = X.squared_error(U, V, UtX) / 2 + penalties.coupling(U, W)
        if prox:
            objective += penalties.tau * total_variation(prox.graph, U)
        yield Iterate(U, V, objective)


def _extrapolate(now: np.ndarray, before: np.ndarray, momentum: float) -> np.ndarray:
    return now + momentum * (now - before) if momentum else now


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
