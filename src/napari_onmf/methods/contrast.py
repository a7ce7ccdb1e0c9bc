"""How much of the data's variation is structure and how much is noise: the units of the weights."""

from typing import NamedTuple

import numpy as np

from napari_onmf.methods.base import Problem
from napari_onmf.numerics.svd import truncated_svd

_LEAST_SIGNAL = 0.1  # of the variation, so that pure noise is still split into clusters
_LEAST_NOISE = 0.02  # so that smoothing still acts on clean data


class Contrast(NamedTuple):
    """Mean squared distances within the K leading directions, where a factorisation lives.

    ``noise`` is what neighbouring pixels do not share, and ``signal`` is the rest.
    """

    signal: float
    noise: float


def measure_contrast(problem: Problem) -> Contrast:
    """Split the variation of the rows. Without neighbours, it all counts as signal."""
    # A seed of its own gives every replicate the same model.
    left, s, _ = truncated_svd(problem.X, problem.n_clusters, np.random.default_rng(0), n_power=2)
    scores = left * s
    total = max(float(scores.var(axis=0).sum()), 1e-8)
    squares, n_edges = 0.0, 0
    if problem.graph is not None:
        for axis in range(len(problem.graph.weights)):
            first, second = problem.graph.edges(axis)
            squares += float(np.sum((scores[first] - scores[second]) ** 2))
            n_edges += len(first)
    noise = squares / max(2 * n_edges, 1)
    return Contrast(max(total - noise, _LEAST_SIGNAL * total), noise + _LEAST_NOISE * total)
