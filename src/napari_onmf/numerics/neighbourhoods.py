"""Pooling, denoising and comparing nearby pixels.

Nothing here favours a direction, so an image that is turned or mirrored gives the same values.
"""

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.threads import kernel, over_rows
from napari_onmf.numerics.graph import PixelGraph

_DENOISING_STEPS = 10


def pool(graph: PixelGraph, values: np.ndarray, rounds: int = 1) -> np.ndarray:
    """Blur (pixels, d) values inside the mask and the plane, in float32.

    Two rounds are close to a Gaussian blur of one pixel.
    """
    sides = np.vstack([graph.forward[-2:], graph.backward[-2:]])
    for _ in range(2 * rounds):
        values = _pooled(values, sides)
    return values


def pool_widely(graph: PixelGraph, values: np.ndarray, doublings: int) -> np.ndarray:
    """Blur as `pool` does, but with a reach that doubles: three times give about six pixels."""
    sides = np.vstack([graph.forward[-2:], graph.backward[-2:]])
    for _ in range(doublings + 1):
        progress.checkpoint()
        values = _pooled(_pooled(values, sides), sides)
        sides = np.take_along_axis(sides, sides, axis=1)
    return values


def denoise(graph: PixelGraph, values: np.ndarray, weight: float) -> np.ndarray:
    """Approach the least ``|u - values|^2 / 2 + weight * sum over edges |u_a - u_b|``.

    The length of a step is taken over all d columns, so they share their edges. The method is
    iteratively reweighted least squares, in which all pixels move at once.
    """
    values = np.ascontiguousarray(values, np.float32)
    current, updated = values.copy(), np.empty_like(values)
    bonds, rounding = np.float32(weight) * graph.bonds, np.float32((weight / 7) ** 2 + 1e-30)
    for _ in range(_DENOISING_STEPS):
        progress.checkpoint()
        arrays = values, current, updated, graph.neighbours, bonds
        over_rows(_denoising_step, len(values), *arrays, rounding)
        current, updated = updated, current
    return current


def pairs_apart(graph: PixelGraph, distance: int, around: np.ndarray | None = None) -> np.ndarray:
    """Return (2, n) pixels ``distance`` apart along a row or a column, with no gap between.

    With ``around``, they are the pairs that start at these pixels, in all four directions.
    """
    starts, sides = np.arange(graph.n_pixels), [*graph.forward[-2:]]
    if around is not None and len(around) < graph.n_pixels:
        starts, sides = around, [*sides, *graph.backward[-2:]]
    found = []
    for side in sides:
        before = ends = starts
        for _ in range(distance):
            before, ends = ends, side[ends]
        found.append(np.array([starts, ends])[:, ends != before])
    return np.concatenate(found, axis=1)


def differences(values: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the first less the second row of ``values``, for each of (2, n) pairs."""
    steps = values.take(pairs[0], axis=0)
    steps -= values.take(pairs[1], axis=0)
    return steps


def mean_products(rows: np.ndarray) -> np.ndarray:
    """Return ``rows.T @ rows / len(rows)`` in float64, from short sums in the rows' own type."""
    parts = (rows[start : start + 1024] for start in range(0, len(rows), 1024))
    return sum((part.T @ part for part in parts), np.zeros((rows.shape[1],) * 2)) / len(rows)


def _pooled(values: np.ndarray, sides: np.ndarray) -> np.ndarray:
    values = np.ascontiguousarray(values, np.float32)
    out = np.empty_like(values)
    over_rows(_pooling_step, len(values), values, out, sides)
    return out


@kernel
def _pooling_step(
    start: int, stop: int, values: np.ndarray, out: np.ndarray, sides: np.ndarray
) -> None:
    half, eighth = np.float32(0.5), np.float32(0.125)
    for i in range(np.uint64(start), np.uint64(stop)):
        a, b = np.uint64(sides[0, i]), np.uint64(sides[1, i])
        c, d = np.uint64(sides[2, i]), np.uint64(sides[3, i])
        for j in range(values.shape[1]):
            around = (values[a, j] + values[c, j]) + (values[b, j] + values[d, j])
            out[i, j] = half * values[i, j] + eighth * around


@kernel
def _denoising_step(
    start: int,
    stop: int,
    values: np.ndarray,
    current: np.ndarray,
    updated: np.ndarray,
    neighbours: np.ndarray,
    bonds: np.ndarray,
    rounding: float,
) -> None:
    d = values.shape[1]
    damping = np.float32(0.25)  # of each pull holds the pixel where it is, or neighbours would swap
    for i in range(np.uint64(start), np.uint64(stop)):
        pulls = np.float32(0)
        for j in range(d):
            updated[i, j] = values[i, j]
        for side in range(len(bonds)):
            other = np.uint64(neighbours[i, side])
            if other != i:
                squared = rounding
                for j in range(d):
                    squared += (current[other, j] - current[i, j]) ** 2
                pull = bonds[side] / np.sqrt(squared)
                pulls += pull
                for j in range(d):
                    updated[i, j] += pull * current[other, j]
        held, share = damping * pulls, np.float32(1) / (np.float32(1) + pulls + damping * pulls)
        for j in range(d):
            updated[i, j] = (updated[i, j] + held * current[i, j]) * share
