"""Isotropic total variation on a pixel graph, and its proximal operator."""

import math

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.threads import inline, kernel
from napari_onmf.numerics.graph import PixelGraph

_VALUES_PER_CALL = 2**25  # work between two chances to cancel


def total_variation(graph: PixelGraph, values: np.ndarray) -> float:
    """Return the sum, over pixels and columns, of the length of the gradient of ``values``."""
    flat = np.ascontiguousarray(values).ravel()
    return _total_variation(flat, graph.runs, graph.weights.astype(flat.dtype), values.shape[1])


class TVProx:
    """Minimises ``|x - b|^2 / 2 + weight * TV(x)`` over ``x >= lower``, column by column.

    It is the fast dual projection of Beck and Teboulle (2009). The dual variable is kept between
    calls, so that a few steps suffice when ``b`` changes slowly, as it does inside PALM.

    Parameters
    ----------
    graph : PixelGraph
        The pixels and their edges.
    lower : float
        The bound on ``x``; ``-inf`` for none.
    """

    def __init__(self, graph: PixelGraph, lower: float = 0.0) -> None:
        self.graph = graph
        self.lower = lower
        self.dual = np.zeros(0)

    def __call__(self, b: np.ndarray, weight: float, n_steps: int = 5) -> np.ndarray:
        """Return the result of ``n_steps`` dual steps for a (pixels, K) array ``b``."""
        real = b.dtype.type
        if real(weight) <= np.finfo(real).tiny:
            return np.maximum(b, real(self.lower))
        weights = self.graph.weights.astype(real)
        if self.dual.shape != (len(weights), *b.shape) or self.dual.dtype != b.dtype:
            self.dual = np.zeros((len(weights), *b.shape), real)
        dual = self.dual.reshape(len(weights), -1)
        ahead = dual.copy()
        flat = np.ascontiguousarray(b).ravel()
        x = np.empty_like(flat)
        step = 1 / (4 * float(weights @ weights) * weight)
        constants = np.array([weight, step, self.lower], real)
        momenta = _fista_momenta(n_steps).astype(real)
        per_call = max(_VALUES_PER_CALL // flat.size, 1)
        for first in range(0, n_steps, per_call):
            if first:
                progress.checkpoint()
            batch = momenta[first : first + per_call]
            _solve(x, flat, dual, ahead, self.graph.runs, weights, b.shape[1], constants, batch)
        return x.reshape(b.shape)


def _fista_momenta(n_steps: int) -> np.ndarray:
    t = [1.0]
    for _ in range(n_steps):
        t.append((1 + math.sqrt(1 + 4 * t[-1] ** 2)) / 2)
    return (np.array(t[:-1]) - 1) / np.array(t[1:])


@inline
def _primal(
    x: np.ndarray,
    b: np.ndarray,
    dual: np.ndarray,
    runs: np.ndarray,
    weights: np.ndarray,
    width: int,
    constants: np.ndarray,
) -> None:
    n_axes, lower = len(weights), constants[2]
    for r in range(len(runs)):
        start, stop = runs[r, 0] * width, runs[r, 1] * width
        out, given = x[start:stop], b[start:stop]
        for j in range(len(out)):
            out[j] = given[j]
        for axis in range(n_axes):
            weight = constants[0] * weights[axis]
            back = runs[r, 2 + n_axes + axis] * width
            leaving, arriving = dual[axis, start:stop], dual[axis, start - back : stop - back]
            if back:
                for j in range(len(out)):
                    out[j] += weight * (leaving[j] - arriving[j])
            else:
                for j in range(len(out)):
                    out[j] += weight * leaving[j]
        for j in range(len(out)):
            out[j] = out[j] if out[j] > lower else lower


@kernel
def _solve(
    x: np.ndarray,
    b: np.ndarray,
    dual: np.ndarray,
    ahead: np.ndarray,
    runs: np.ndarray,
    weights: np.ndarray,
    width: int,
    constants: np.ndarray,
    momenta: np.ndarray,
) -> None:
    scratch = np.empty((runs[:, 1] - runs[:, 0]).max() * width, x.dtype)
    one = np.ones(1, x.dtype)[0]
    for momentum in momenta:
        _primal(x, b, ahead, runs, weights, width, constants)
        for r in range(len(runs)):
            start, stop = runs[r, 0] * width, runs[r, 1] * width
            shrink, here = scratch[: stop - start], x[start:stop]
            shrink[:] = 0
            for axis in range(len(weights)):
                step, offset = constants[1] * weights[axis], runs[r, 2 + axis] * width
                z, there = ahead[axis, start:stop], x[start + offset : stop + offset]
                for j in range(len(z)):
                    moved = z[j] + step * (there[j] - here[j])
                    z[j] = moved
                    shrink[j] += moved * moved
            for j in range(len(shrink)):
                shrink[j] = one / np.sqrt(shrink[j] if shrink[j] > one else one)
            for axis in range(len(weights)):
                z, p = ahead[axis, start:stop], dual[axis, start:stop]
                for j in range(len(z)):
                    projected = z[j] * shrink[j]
                    z[j] = projected + momentum * (projected - p[j])
                    p[j] = projected
    _primal(x, b, dual, runs, weights, width, constants)


@kernel
def _total_variation(x: np.ndarray, runs: np.ndarray, weights: np.ndarray, width: int) -> float:
    scratch = np.empty((runs[:, 1] - runs[:, 0]).max() * width, x.dtype)
    total = 0.0
    for r in range(len(runs)):
        start, stop = runs[r, 0] * width, runs[r, 1] * width
        squares, here = scratch[: stop - start], x[start:stop]
        squares[:] = 0
        for axis in range(len(weights)):
            weight, offset = weights[axis], runs[r, 2 + axis] * width
            there = x[start + offset : stop + offset]
            for j in range(len(here)):
                squares[j] += (weight * (there[j] - here[j])) ** 2
        for j in range(len(here)):
            total += np.sqrt(squares[j])
    return total
