"""ONMFTV-SPRING (Fernsel 2021, Algorithm 5): PALM's model, on random batches of the data."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.citations import FERNSEL
from napari_onmf.methods.fernsel.palm import PROX_STEPS
from napari_onmf.methods.penalties import ORTHOGONALITY, SIGMA1, SIGMA2, TAU, Penalties
from napari_onmf.methods.starts import start, start_parameter
from napari_onmf.numerics.svd import largest_eigenvalue
from napari_onmf.numerics.total_variation import TVProx, total_variation

_PAPER_BATCHES = 40
_CHANNELS_PER_BATCH = 100


def solve(
    problem: Problem,
    *,
    init: str,
    batches: int | None,
    orthogonality: float,
    sigma1: float | None,
    sigma2: float | None,
    tau: float | None,
) -> Iterator[Iterate]:
    """Yield the state after each pass, in which U sees every channel and V every pixel once."""
    X, graph, rng = problem.X, problem.graph, problem.rng
    if batches is None:
        batches = min(max(X.shape[1] // _CHANNELS_PER_BATCH, 2), _PAPER_BATCHES)
    problem.resolved["batches"] = batches = min(batches, *X.shape)
    # With the noise counted in sigma, the first batches would fix the start's noise for good.
    penalties = Penalties.resolve(problem, orthogonality, sigma1, sigma2, tau, noise_share=0)
    prox = TVProx(graph) if graph is not None and penalties.tau > 0 else None
    U, V = start(problem, init)
    W = U
    for i in count(1):
        decay = 1 / math.sqrt(math.ceil(i / batches))
        row_batches, channel_batches = (_deal(size, batches, rng) for size in X.shape)
        for rows, channels in zip(row_batches, channel_batches, strict=True):
            progress.checkpoint()
            share, part = len(channels) / X.shape[1], V[:, channels]
            gram = part @ part.T
            coupling = share * penalties.coupling_lipschitz(W.T @ W)
            step = decay / (largest_eigenvalue(gram) + coupling)
            gradient = U @ gram - X.columns(channels).dot(part.T)
            moved = U - step * (gradient + share * penalties.coupling_gradient(U, W))
            weight = share * penalties.tau * step
            U = prox(moved, weight, PROX_STEPS) if prox else np.maximum(moved, 0)

            part = U[rows]
            gram = part.T @ part
            gradient = gram @ V - X.rows(rows).tdot(part)
            V = np.maximum(V - decay / largest_eigenvalue(gram) * gradient, 0)

            step = 1 / max(penalties.coupling_lipschitz(U.T @ U), 1e-30)
            W = np.maximum(W - step * penalties.coupling_gradient(W, U), 0)

        objective = X.squared_error(U, V) / 2 + penalties.coupling(U, W)
        if prox:
            objective += penalties.tau * total_variation(prox.graph, U)
        yield Iterate(U, V, objective)


def _deal(size: int, batches: int, rng: np.random.Generator) -> list[np.ndarray]:
    return [np.sort(batch) for batch in np.array_split(rng.permutation(size), batches)]


SPRING = Method(
    name="spring",
    title="ONMF-TV SPRING (Fernsel)",
    summary="PALM on random parts of the data. It can escape a poor start, but varies more.",
    citation=FERNSEL,
    solve=solve,
    parameters=(
        ORTHOGONALITY,
        Parameter(
            "batches",
            int,
            None,
            "Into how many random parts each round splits the data. If unset, one for each 100 "
            "channels, from 2 to 40.",
            minimum=1,
        ),
        start_parameter("svd"),
        SIGMA1,
        SIGMA2,
        TAU,
        *stopping(100, 1e-4),
    ),
    has_tv=True,
)
