"""Pooling and comparing nearby pixels, within the plane of a section."""

import numpy as np

from napari_onmf.core.threads import kernel
from napari_onmf.numerics.graph import PixelGraph


def pool(graph: PixelGraph, values: np.ndarray, rounds: int = 1) -> np.ndarray:
    """Blur (pixels, d) values with weights 1, 2, 1 along rows and columns, inside the mask.

    Two rounds are close to a Gaussian blur of one pixel. The result is in float32.
    """
    values = np.ascontiguousarray(values, np.float32)
    for axis in (-2, -1) * rounds:
        values = _pool_along(values, graph.forward[axis], graph.backward[axis])
    return values


def pairs_apart(graph: PixelGraph, distance: int, most: int | None = None) -> np.ndarray:
    """Return (2, n) pixels ``distance`` apart along a row or a column, with no gap between.

    Of more than ``most`` pairs, a sample is taken, which is the same each time.
    """
    found = []
    for forward in graph.forward[-2:]:
        before = ends = np.arange(graph.n_pixels, dtype=np.int32)
        for _ in range(distance):
            before, ends = ends, forward[ends]
        starts = np.flatnonzero(ends != before).astype(np.int32)
        found.append(np.array([starts, ends[starts]]))
    pairs = np.concatenate(found, axis=1)
    if most is not None and pairs.shape[1] > most:
        pairs = pairs[:, np.sort(np.random.default_rng(0).integers(pairs.shape[1], size=most))]
    return pairs


def differences(values: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the first less the second row of ``values``, for each of (2, n) pairs."""
    steps = values.take(pairs[0], axis=0)
    steps -= values.take(pairs[1], axis=0)
    return steps


def mean_products(rows: np.ndarray) -> np.ndarray:
    """Return ``rows.T @ rows / len(rows)`` in float64, from short sums in the rows' own type."""
    parts = (rows[start : start + 1024] for start in range(0, len(rows), 1024))
    return sum((part.T @ part for part in parts), np.zeros((rows.shape[1],) * 2)) / len(rows)


@kernel
def _pool_along(values: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    out = np.empty_like(values)
    for i in range(len(values)):
        here, ahead, behind, result = values[i], values[forward[i]], values[backward[i]], out[i]
        for j in range(len(here)):
            result[j] = np.float32(0.5) * here[j] + np.float32(0.25) * (ahead[j] + behind[j])
    return out
