"""SNCP and NSNCP (Wang et al. 2021): NMF under a growing charge on mixed pixels.

Both minimise, over non-negative U and V and for ever larger rho,

    (|X - UV|^2 + mu |V|^2 / 2) / |X|^2 + nu |U|^2 / 2 + rho * (sum over rows u of U) phi(u),

with phi(u) = (|u|_1^2 - |u|_2^2) / 2 for SNCP and |u|_1 - |u|_inf for NSNCP. Either is zero just
when a row has one non-zero entry at most.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods import citations
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.bounds import (
    SPECTRA_MAX,
    SPECTRA_MIN,
    Bound,
    Box,
    any_given,
    member_scale,
)
from napari_onmf.methods.driver import orthogonality_error, relative_change
from napari_onmf.methods.starts import start, start_parameter, unit_columns
from napari_onmf.numerics.matrix import Matrix
from napari_onmf.numerics.svd import largest_eigenvalue

_HALF = 0.51  # descent is proved for anything above one half of the Lipschitz constant
_ORTHOGONAL = 1e-10
_MAX_RHO = 1e12
_MAX_INNER_STEPS = 50  # with mu = 0 a penalised problem may have no minimum to settle in


def prox_negative_max(Y: np.ndarray, c: float) -> np.ndarray:
    """Minimise ``|x - y|^2 / 2 - c max(x)`` over ``x >= 0`` for each row y (Proposition 2)."""
    raised = Y.copy()
    raised[np.arange(len(Y)), Y.argmax(axis=1)] += c
    return np.maximum(raised, 0, out=raised)


@dataclass(frozen=True)
class PenalisedProblem:
    """The model at one rho. It is multiplied by ``|X|^2``, which ``nu`` and ``rho`` include."""

    X: Matrix
    smooth: bool
    mu: float
    nu: float
    rho: float
    box: Box

    def objective(self, U: np.ndarray, V: np.ndarray, UtX: np.ndarray | None = None) -> float:
        """Return the value of the model."""
        wide = U.astype(float)
        gram = wide.T @ wide
        if self.smooth:
            mixing = (gram.sum() - np.trace(gram)) / 2
        else:
            mixing = wide.sum() - wide.max(axis=1).sum()
        ridge = self.mu * float(np.vdot(V, V)) + self.nu * np.trace(gram)
        return float(self.X.squared_error(U, V, UtX) + ridge / 2 + self.rho * mixing)

    def steps(self, U: np.ndarray, V: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield U, V and U'X after each step of PALM (Algorithms 2 and 3)."""
        identity = np.eye(U.shape[1], dtype=U.dtype)
        while True:
            hessian = 2 * V @ V.T + self.nu * identity
            if self.smooth:
                hessian += self.rho * (1 - identity)
            step = 1 / (largest_eigenvalue(hessian) * (_HALF if self.smooth else 1.0))
            moved = U @ (identity - step * hessian) + self.X.dot(2 * step * V.T)
            if self.smooth:
                U = np.maximum(moved, 0)
            else:
                U = prox_negative_max(moved - step * self.rho, step * self.rho)

            hessian, UtX = 2 * U.T @ U + self.mu * identity, self.X.tdot(U)
            V = self.box(V - (hessian @ V - 2 * UtX) / (_HALF * largest_eigenvalue(hessian)))
            yield U, V, UtX


def solve(
    problem: Problem,
    *,
    smooth: bool,
    init: str,
    rho: float,
    growth: float,
    mu: float,
    nu: float,
    inner_tol: float,
    outer_tol: float,
    spectra_min: Bound,
    spectra_max: Bound,
) -> Iterator[Iterate]:
    """Yield the solution at each rho (Algorithm 1)."""
    X, bounded = problem.X, any_given(spectra_min, spectra_max)
    U, V = start(problem, init)
    box = Box.checked("spectra", spectra_min, spectra_max, V, problem.spectra_scale)
    if bounded:
        U, V = member_scale(U, V)
    energy = max(X.squared_norm, 1.0)
    model = PenalisedProblem(X, smooth, mu, nu * energy, rho * energy, box)
    outer, peak = Iterate(U, box(V), math.nan), 0.0
    while True:
        inner = outer
        for U, V, UtX in islice(model.steps(outer.memberships, outer.spectra), _MAX_INNER_STEPS):  # noqa: B007
            progress.checkpoint()
            before, inner = inner, Iterate(U, V, math.nan)
            if relative_change(inner, before) < inner_tol:
                break
        if not bounded and mu == 0:
            # Nothing else stops U from shrinking, and V from growing, as fast as rho rises.
            U, lengths = unit_columns(U)
            lengths[~U.any(axis=0)] = 1
            V, UtX = V * lengths[:, None], UtX / lengths[:, None]
        # An empty cluster overlaps nothing, but would keep the measure from ever reaching 0.
        used = np.einsum("ij,ij->j", U, U) > 0
        overlap = orthogonality_error(U[:, used]) if used.any() else 0.0
        # A start of hard clusters hardly overlaps either, before the charge has done anything.
        peak = max(peak, overlap)
        hardened = overlap <= max(peak / 2, _ORTHOGONAL)
        change = relative_change(Iterate(U, V, math.nan), outer)
        done = hardened and max(overlap, change) <= outer_tol
        problem.resolved["final_rho"] = model.rho / energy
        outer = Iterate(U, V, model.objective(U, V, UtX), done, keeps_scale=bounded)
        yield outer
        if overlap >= _ORTHOGONAL:
            model = replace(model, rho=min(model.rho * growth, _MAX_RHO * energy))


def _parameters(outer_tol: float) -> tuple[Parameter, ...]:
    return (
        Parameter(
            "rho", float, 1e-8, "The first charge on pixels in several clusters.", 1e-20, 1e6
        ),
        Parameter(
            "growth",
            float,
            1.1,
            "How fast that charge rises. Higher is quicker and rougher.",
            1,
            10,
        ),
        Parameter("mu", float, 0.0, "A charge on large spectra. Best left small.", maximum=1e6),
        Parameter(
            "nu", float, 1e-10, "A charge on large memberships. Best left small.", maximum=1e6
        ),
        Parameter(
            "inner_tol",
            float,
            1e-3,
            "How well the fit settles before the charge rises. Lower is slower and more careful.",
            maximum=1,
        ),
        Parameter(
            "outer_tol",
            float,
            outer_tol,
            "Stop once clusters overlap, and a round changes them, by less than this.",
            maximum=1,
        ),
        SPECTRA_MIN,
        SPECTRA_MAX,
        start_parameter("random"),
        *stopping(1000),
    )


SNCP = Method(
    name="sncp",
    title="SNCP (Wang)",
    summary="Starts from mixtures and hardens them gently, so the first guess matters little.",
    citation=citations.WANG,
    solve=partial(solve, smooth=True),
    parameters=_parameters(1e-5),
)
NSNCP = Method(
    name="nsncp",
    title="NSNCP (Wang)",
    summary="Like SNCP, with a sharper charge that reaches single clusters in fewer rounds.",
    citation=citations.WANG,
    solve=partial(solve, smooth=False),
    parameters=_parameters(1e-3),
)
