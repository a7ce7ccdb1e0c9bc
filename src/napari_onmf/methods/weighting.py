"""Giving a method the spectra as `auto` weighs them, so that a few bright channels do not rule."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.source import even_edges
from napari_onmf.methods.auto.components import components_of
from napari_onmf.methods.auto.readings import readings_of
from napari_onmf.methods.base import Parameter, Problem
from napari_onmf.numerics.matrix import LowRankMatrix, Matrix

WEIGHTING = Parameter(
    "weighting",
    str,
    "auto",
    "Whether spectra are compared as the automatic method does it (noise), or as they are, as in "
    "the papers (none). Auto is noise after the first guess auto, with no sigma, tau or bound.",
    choices=("auto", "noise", "none"),
)

_BLOCK_VALUES = 2**22
# A method sets its smoothing by the noise that it measures, much of which an embedding has shrunk.
_MORE_SMOOTHING = 2.0


def embedded(problem: Problem, has_tv: bool) -> Problem:
    """Return the problem whose rows lie as far apart as the pixels do in the reading of `auto`.

    The points are turned back into the space of the channels, around the mean spectrum, where the
    method's non-negative spectra have room. Its factors then give labels, and no intensities.
    ``has_tv`` is the method's: the driver's smoothing of the others does not follow the noise.
    """
    readings = readings_of(problem)
    reading = readings[readings.best(problem.n_clusters)]
    embedding, components = reading.embedding, readings.components
    mean = embedding.mean * components.weights
    loadings = embedding.loadings * components.weights
    # A direction along the mean would be taken for brightness.
    loadings -= np.outer(loadings @ mean, mean) / (mean @ mean)
    turn, _, axes = np.linalg.svd(loadings, full_matrices=False)
    spread = math.sqrt(np.vdot(embedding.total @ loadings, loadings) / (mean @ mean))
    left = np.column_stack([np.ones(len(embedding.points), np.float32), spread * embedding.points])
    left /= math.sqrt(1 + spread**2)
    right = np.vstack([mean / np.linalg.norm(mean), turn @ axes]).astype(np.float32)
    rank = components.basis.shape[1]
    problem.resolved.update(weighting="noise", reading=reading.name, sketch_rank=rank)
    X = LowRankMatrix(left, right)
    smoothing = problem.smoothing * (_MORE_SMOOTHING if has_tv else 1)
    return replace(problem, X=X, original=problem.measured, smoothing=smoothing)


def weighted(problem: Problem) -> Problem:
    """Return the problem with each channel weighed by its noise, and no more done to it."""
    components, X = components_of(problem, linear=True), problem.X
    if problem.exact:
        factor = math.sqrt(X.shape[0] / _ColumnScaled(X, components.weights).squared_norm)
        X = _ColumnScaled(X, factor * components.weights)
    else:
        left = components.scores * np.sqrt(X.squared_row_norms).astype(np.float32)[:, None]
        factor = math.sqrt(len(left) / np.einsum("ij,ij->", left, left, dtype=float))
        left *= factor
        X = LowRankMatrix(left, np.ascontiguousarray(components.basis.T, np.float32))
    problem.resolved["weighting"] = "noise"
    weights = factor * components.weights
    return replace(problem, X=X, original=problem.measured, channel_weights=weights)


class _ColumnScaled(Matrix):
    """A matrix with a factor on each column, without that copy being made."""

    def __init__(self, X: Matrix, factors: np.ndarray) -> None:
        self._X, self._factors = X, factors.astype(X.dtype)
        self.shape, self.dtype = X.shape, X.dtype

    def dot(self, B: np.ndarray) -> np.ndarray:
        return self._X.dot(self._factors[:, None] * B)

    def tdot(self, A: np.ndarray) -> np.ndarray:
        return self._X.tdot(A) * self._factors

    def rows(self, index: np.ndarray) -> Matrix:
        return _ColumnScaled(self._X.rows(index), self._factors)

    def columns(self, index: np.ndarray) -> Matrix:
        return _ColumnScaled(self._X.columns(index), self._factors[index])

    def to_array(self) -> np.ndarray:
        return self._X.to_array() * self._factors

    def scale_rows(self, factors: np.ndarray) -> Matrix:
        return _ColumnScaled(self._X.scale_rows(factors), self._factors)

    def _squared_row_norms(self) -> np.ndarray:
        squares = []
        for start, stop in pairwise(even_edges(self.shape[0], _BLOCK_VALUES // self.shape[1] + 1)):
            progress.checkpoint()
            block = self.rows(np.arange(start, stop)).to_array()
            squares.append(np.einsum("ij,ij->i", block, block, dtype=float))
        return np.concatenate(squares)
