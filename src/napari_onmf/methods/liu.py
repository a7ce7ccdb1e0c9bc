"""Factor-bounded NMF (Liu et al. 2021): alternating projected gradient steps on ``|X - UV|^2``."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from napari_onmf.methods import citations
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.bounds import (
    SPECTRA_MAX,
    SPECTRA_MIN,
    Bound,
    Box,
    any_given,
    bound_parameter,
    member_scale,
)
from napari_onmf.methods.labelling import ASSIGN, assignment
from napari_onmf.methods.starts import start, start_parameter
from napari_onmf.numerics.svd import largest_eigenvalue, truncated_svd

Projection = Callable[[np.ndarray], np.ndarray]

_DAMPING = 0.99  # the steps of Remark 1 must stay below 1 / L
_BRIGHT_ROWS = 256


def solve_boxed(
    problem: Problem,
    *,
    init: str,
    assign: str,
    spectra_min: Bound,
    spectra_max: Bound,
    memberships_min: Bound,
    memberships_max: Bound,
) -> Iterator[Iterate]:
    """Bound each entry. With no bound set, keep U within [0, 1] and V within the data's range."""
    given = any_given(spectra_min, spectra_max, memberships_min, memberships_max)
    if not given:
        brightest = np.argsort(problem.X.squared_row_norms, kind="stable")[-_BRIGHT_ROWS:]
        peak = float((problem.X.rows(np.sort(brightest)).to_array() / problem.spectra_scale).max())
        spectra_max, memberships_max = peak or 1.0, 1.0
        if "reading" not in problem.resolved:  # in an embedding, they are no intensities
            problem.resolved.update(spectra_max=spectra_max, memberships_max=memberships_max)
    U, V = member_scale(*start(problem, init))
    on_U = Box.checked("memberships", memberships_min, memberships_max, U)
    on_V = Box.checked("spectra", spectra_min, spectra_max, V, problem.spectra_scale)
    return _descend(problem, U, V, on_U, on_V, assign, given)


def solve_in_balls(
    problem: Problem,
    *,
    init: str,
    assign: str,
    spectra_norm: float | None,
    memberships_norm: float | None,
) -> Iterator[Iterate]:
    """Bound each factor's norm. With no bound set, choose a pair that is sure to bind."""
    X, given = problem.X, any_given(spectra_norm, memberships_norm)
    if not given:
        # Either factor can take over the other's size, so only the product of the bounds counts.
        # No factors of the best fit of rank K have a smaller product than its singular values' sum.
        singular_values = truncated_svd(X, problem.n_clusters, np.random.default_rng(0))[1]
        memberships_norm = math.sqrt(X.shape[0])  # that of an indicator
        spectra_norm = float(singular_values.sum()) / memberships_norm / problem.scale
        problem.resolved.update(spectra_norm=spectra_norm, memberships_norm=memberships_norm)
    on_U = partial(project_on_ball, radius=memberships_norm or math.inf)
    on_V = partial(project_on_ball, radius=(spectra_norm or math.inf) * problem.scale)
    return _descend(problem, *member_scale(*start(problem, init)), on_U, on_V, assign, given)


def project_on_ball(factor: np.ndarray, radius: float) -> np.ndarray:
    """Return the nearest non-negative factor whose Frobenius norm is ``radius`` at most."""
    factor = np.maximum(factor, 0)
    length = math.sqrt(np.einsum("ij,ij->", factor, factor, dtype=float))
    return factor * (radius / length) if length > radius else factor


def _descend(
    problem: Problem,
    U: np.ndarray,
    V: np.ndarray,
    on_U: Projection,
    on_V: Projection,
    assign: str,
    keeps_scale: bool,
) -> Iterator[Iterate]:
    X, U, V = problem.X, on_U(U), on_V(V)
    UtX = X.tdot(U)
    while True:
        gram = U.T @ U
        V = on_V(V - _DAMPING / largest_eigenvalue(gram) * (gram @ V - UtX))
        gram = V @ V.T
        U = on_U(U - _DAMPING / largest_eigenvalue(gram) * (U @ gram - X.dot(V.T)))
        UtX = X.tdot(U)
        error, affinities = X.squared_error(U, V, UtX), assignment(problem, assign, U, V)
        yield Iterate(U, V, error, affinities=affinities, keeps_scale=keeps_scale)


_COMMON = (ASSIGN, start_parameter("kmeans++"), *stopping(500, 1e-4))

BOUNDED = Method(
    name="bounded",
    title="Bounded NMF (Liu)",
    summary="Keeps each value of the spectra and memberships in a range, which curbs outliers.",
    citation=citations.LIU,
    solve=solve_boxed,
    parameters=(
        SPECTRA_MIN,
        SPECTRA_MAX,
        bound_parameter("memberships_min", "The least that a pixel may hold of each cluster."),
        bound_parameter("memberships_max", "The most that a pixel may hold of each cluster."),
        *_COMMON,
    ),
)
NORM_BOUNDED = Method(
    name="norm-bounded",
    title="Norm-bounded NMF (Liu)",
    summary="Limits the overall size of the spectra and of the memberships, not each value.",
    citation=citations.LIU,
    solve=solve_in_balls,
    parameters=(
        Parameter(
            "spectra_norm",
            float,
            None,
            "The largest size (root of the sum of squares) of all spectra, after normalisation.",
            minimum=1e-30,
            absolute=True,
        ),
        Parameter(
            "memberships_norm",
            float,
            None,
            "The largest size (root of the sum of squares) of all memberships.",
            minimum=1e-6,
            absolute=True,
        ),
        *_COMMON,
    ),
)
