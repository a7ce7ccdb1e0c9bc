"""ONMFTV-MUL1 and ONMFTV-MUL2 (Fernsel 2021, section 3.2.1): multiplicative rules with TV.

With TV rounded off by epsilon, they minimise over positive factors

    MUL1: |X - UV|^2 / 2 + sigma1 |I - W'U|^2 / 2 + sigma2 |W - U|^2 / 2 + tau TV(U) / 2,
    MUL2: |X - UV|^2 / 2 + sigma1 |I - U'U|^2 / 4 + tau TV(U).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_onmf.core.threads import kernel
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.citations import FERNSEL
from napari_onmf.methods.classic.multiplicative import rescaled, update_spectra
from napari_onmf.methods.penalties import ORTHOGONALITY, SIGMA1, SIGMA2, TAU, Penalties
from napari_onmf.methods.starts import positive_start, start_parameter
from napari_onmf.numerics.graph import PixelGraph

_EPSILON = 0.12  # of a typical membership; the paper's value, at its 8,725 pixels and K = 6
# A large sigma shortens multiplicative steps, so less of the noise counts in it than for PALM.
_NOISE_SHARE = 0.25


class RoundedTV(NamedTuple):
    """The sum of ``sqrt(epsilon^2 + |grad U|^2)``, its gradient, and P of equation 8."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray


def rounded_tv(graph: PixelGraph, U: np.ndarray, epsilon: float) -> RoundedTV:
    """Measure the differentiable total variation of the columns of U."""
    flat = np.ascontiguousarray(U).ravel()
    squares = np.array([epsilon, *graph.weights], U.dtype) ** 2
    value, gradient, curvature = _rounded_tv(flat, graph.runs, squares, U.shape[1])
    return RoundedTV(value, gradient.reshape(U.shape), curvature.reshape(U.shape))


@kernel
def _rounded_tv(
    x: np.ndarray, runs: np.ndarray, squares: np.ndarray, width: int
) -> tuple[float, np.ndarray, np.ndarray]:
    gradient, curvature, total = np.zeros_like(x), np.zeros_like(x), 0.0
    scratch = np.empty((3, (runs[:, 1] - runs[:, 0]).max() * width), x.dtype)
    for r in range(len(runs)):
        start, stop = runs[r, 0] * width, runs[r, 1] * width
        here, length = x[start:stop], scratch[0, : stop - start]
        stiffness, flow = scratch[1, : stop - start], scratch[2, : stop - start]
        length[:] = squares[0]
        for axis in range(len(squares) - 1):
            weight, offset = squares[1 + axis], runs[r, 2 + axis] * width
            there = x[start + offset : stop + offset]
            for j in range(len(here)):
                length[j] += weight * (there[j] - here[j]) ** 2
        for j in range(len(here)):
            length[j] = np.sqrt(length[j])
            total += length[j]
        for axis in range(len(squares) - 1):
            weight, offset = squares[1 + axis], runs[r, 2 + axis] * width
            if offset == 0:
                continue
            there = x[start + offset : stop + offset]
            for j in range(len(here)):
                stiffness[j] = weight / length[j]
                flow[j] = stiffness[j] * (there[j] - here[j])
            near, far = gradient[start:stop], gradient[start + offset : stop + offset]
            for j in range(len(here)):
                near[j] -= flow[j]
            for j in range(len(here)):
                far[j] += flow[j]
            for shift in (0, offset):
                end = curvature[start + shift : stop + shift]
                for j in range(len(here)):
                    end[j] += stiffness[j]
    return total, gradient, curvature


def solve_mul1(
    problem: Problem,
    *,
    init: str,
    orthogonality: float,
    sigma1: float | None,
    sigma2: float | None,
    tau: float | None,
    epsilon: float | None,
) -> Iterator[Iterate]:
    """Yield the iterates of Algorithm 2, whose objective never rises."""
    X = problem.X
    weights = Penalties.resolve(
        problem, orthogonality, sigma1, sigma2, tau, noise_share=_NOISE_SHARE
    )
    s1, s2, tau = weights.sigma1, weights.sigma2, weights.tau
    graph, epsilon = problem.graph if tau > 0 else None, _resolve_epsilon(problem, epsilon)
    U, V = positive_start(problem, init)
    W, tv = U, graph and rounded_tv(graph, U, epsilon)
    identity = np.eye(problem.n_clusters, dtype=X.dtype)
    while True:
        numerator = X.dot(V.T) + (s1 + s2) * W
        denominator = U @ (V @ V.T + s2 * identity) + W @ (s1 * (W.T @ U))
        if tv:
            pull = tau * tv.curvature * U
            numerator += pull - tau / 2 * tv.gradient  # this is tau P Z
            denominator += pull
        U = rescaled(U, numerator, denominator)
        UtX = X.tdot(U)
        V = update_spectra(U, V, UtX)
        W = rescaled(W, (s1 + s2) * U, U @ (s1 * (U.T @ W)) + s2 * W)
        tv = graph and rounded_tv(graph, U, epsilon)
        objective = X.squared_error(U, V, UtX) / 2 + weights.coupling(U, W)
        yield Iterate(U, V, objective + (tau / 2 * tv.value if tv else 0))


def solve_mul2(
    problem: Problem,
    *,
    init: str,
    orthogonality: float,
    sigma1: float | None,
    tau: float | None,
    epsilon: float | None,
) -> Iterator[Iterate]:
    """Yield the iterates of Algorithm 3."""
    X = problem.X
    # These factors give each term the weight that it has in MUL1.
    weights = Penalties.resolve(
        problem, 2 * orthogonality, sigma1, None, tau, tau_factor=0.5, noise_share=_NOISE_SHARE
    )
    del problem.resolved["sigma2"]  # this model has no W
    s1, tau = weights.sigma1, weights.tau
    graph, epsilon = problem.graph if tau > 0 else None, _resolve_epsilon(problem, epsilon)
    U, V = positive_start(problem, init)
    tv = graph and rounded_tv(graph, U, epsilon)
    while True:
        numerator = X.dot(V.T) + s1 * U
        if tv:
            numerator -= tau * tv.gradient
        U = rescaled(U, numerator, U @ (V @ V.T + s1 * (U.T @ U)))
        UtX = X.tdot(U)
        V = update_spectra(U, V, UtX)
        tv = graph and rounded_tv(graph, U, epsilon)
        misfit = float(np.sum((np.eye(len(V)) - U.T @ U) ** 2))
        objective = X.squared_error(U, V, UtX) / 2 + s1 / 4 * misfit
        yield Iterate(U, V, objective + (tau * tv.value if tv else 0))


def _resolve_epsilon(problem: Problem, epsilon: float | None) -> float:
    if epsilon is None:
        epsilon = _EPSILON * math.sqrt(problem.n_clusters / problem.X.shape[0])
    problem.resolved["epsilon"] = epsilon
    return epsilon


_EPSILON_SETTING = Parameter(
    "epsilon",
    float,
    None,
    "The paper's epsilon: steps in a membership smaller than this are blurred, not kept as edges.",
    minimum=1e-9,
    maximum=1,
)

MUL1 = Method(
    name="mul1",
    title="ONMF-TV MUL1 (Fernsel)",
    summary="Clusters and smooths with small steps that are proved never to worsen the fit.",
    citation=FERNSEL,
    solve=solve_mul1,
    parameters=(
        ORTHOGONALITY,
        start_parameter("svd"),
        *(SIGMA1, SIGMA2, TAU, _EPSILON_SETTING),
        *stopping(800, 1e-5),
    ),
    has_tv=True,
)
MUL2 = Method(
    name="mul2",
    title="ONMF-TV MUL2 (Fernsel)",
    summary="A simpler rule than MUL1, with larger steps but no guarantee.",
    citation=FERNSEL,
    solve=solve_mul2,
    parameters=(
        ORTHOGONALITY,
        start_parameter("svd"),
        *(SIGMA1, TAU, _EPSILON_SETTING),
        *stopping(700, 1e-5),
    ),
    has_tv=True,
)
