"""Multiplicative rules without total variation: Ding, Choi, projective NMF and plain NMF."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from napari_onmf.methods import citations
from napari_onmf.methods.base import Iterate, Method, Problem, stopping
from napari_onmf.methods.bounds import member_scale
from napari_onmf.methods.labelling import ASSIGN, assignment
from napari_onmf.methods.starts import FLOOR, positive_start, start_parameter, unit_columns


def rescaled(factor: np.ndarray, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Return ``factor * numerator / denominator``, floored so that no entry is locked at zero.

    The floor also catches the slightly negative numerators that a sketch can give.
    """
    ratio = numerator / np.maximum(denominator, FLOOR**2)
    ratio *= factor
    return np.maximum(ratio, FLOOR, out=ratio)


def update_spectra(U: np.ndarray, V: np.ndarray, UtX: np.ndarray) -> np.ndarray:
    """Return V after one step of Lee and Seung's rule."""
    return rescaled(V, UtX, (U.T @ U) @ V)


def solve_orthogonal(
    problem: Problem, *, rule: Callable[[np.ndarray, np.ndarray], np.ndarray], init: str
) -> Iterator[Iterate]:
    """Alternate Lee and Seung's rule for V with ``rule(U, X V')`` for U."""
    X = problem.X
    U, V = positive_start(problem, init)
    V = update_spectra(U, V, X.tdot(U))
    while True:
        U = rule(U, np.maximum(X.dot(V.T), FLOOR))
        UtX = X.tdot(U)
        V = update_spectra(U, V, UtX)
        # Choi's rule leaves the scale of the columns free, and labels compare columns.
        unit, lengths = unit_columns(U)
        yield Iterate(unit, V * lengths[:, None], X.squared_error(U, V, UtX))


def _ding_rule(U: np.ndarray, A: np.ndarray) -> np.ndarray:
    return rescaled(U, np.sqrt(A), np.sqrt(U @ (U.T @ A)))


def _choi_rule(U: np.ndarray, A: np.ndarray) -> np.ndarray:
    return rescaled(U, A, U @ (A.T @ U))


def solve_projective(problem: Problem, *, init: str) -> Iterator[Iterate]:
    """Yield the steps of projective NMF, which minimises ``|X - U U' X|^2``."""
    X = problem.X
    U = positive_start(problem, init)[0]
    V = X.tdot(U)
    while True:
        B = np.maximum(X.dot(V.T), FLOOR)
        UtU, UtB = U.T @ U, U.T @ B
        # The best overall scale of U. Without it the rule swings between two scales.
        best = float(np.trace(UtB)) / max(float(np.vdot(UtU, UtB)), FLOOR**2)
        U = rescaled(U, B, (U @ UtB + B @ UtU) * (math.sqrt(best) / 2))
        V = X.tdot(U)
        yield Iterate(U, V, X.squared_error(U, V, V))


def solve_plain(problem: Problem, *, init: str, assign: str) -> Iterator[Iterate]:
    """Yield the steps of Lee and Seung's NMF, which has no orthogonality."""
    X = problem.X
    U, V = positive_start(problem, init)
    while True:
        U = rescaled(U, X.dot(V.T), U @ (V @ V.T))
        UtX = X.tdot(U)
        V = update_spectra(U, V, UtX)
        # With spectra of one length, a membership is the amount of signal that it explains.
        directions, lengths = unit_columns(V.T)
        amounts = U * lengths
        error = X.squared_error(U, V, UtX)
        centroids = member_scale(U, V)[1] if assign == "centroid" else V
        affinities = assignment(problem, assign, amounts, centroids)
        yield Iterate(amounts, directions.T, error, affinities=affinities)


CHOI = Method(
    name="choi",
    title="Multiplicative ONMF (Choi)",
    summary="A classic rule with soft memberships, also known as ONMF-S or CHNMF.",
    citation=citations.CHOI,
    solve=partial(solve_orthogonal, rule=_choi_rule),
    parameters=(start_parameter("kmeans++"), *stopping(600, 1e-5)),
)
DING = Method(
    name="ding",
    title="Multiplicative ONMF (Ding)",
    summary="The first orthogonal NMF rule, also known as DTPP. It takes small, careful steps.",
    citation=citations.DING,
    solve=partial(solve_orthogonal, rule=_ding_rule),
    parameters=(start_parameter("kmeans++"), *stopping(800, 1e-5)),
)
PNMF = Method(
    name="pnmf",
    title="Projective NMF (Yang and Oja)",
    summary="Learns only the memberships; each spectrum is a weighted sum of real pixels.",
    citation=citations.YANG,
    solve=solve_projective,
    parameters=(start_parameter("svd"), *stopping(1000, 1e-5)),
)
NMF = Method(
    name="nmf",
    title="Plain NMF (Lee and Seung)",
    summary="Unmixes pixels into parts that may overlap, then labels them. A baseline.",
    citation=citations.LEE,
    solve=solve_plain,
    unmixes=True,
    parameters=(ASSIGN, start_parameter("svd"), *stopping(500, 1e-4)),
)
