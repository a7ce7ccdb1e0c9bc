"""Weighing each channel by its noise, so that a few bright ones do not decide the fit."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.source import even_edges
from napari_onmf.methods.auto.regions import patterns_of
from napari_onmf.methods.base import Parameter, Problem
from napari_onmf.numerics.matrix import LowRankMatrix, Matrix

WEIGHTING = Parameter(
    "weighting",
    str,
    "auto",
    "Whether noisy channels count less (noise), or all alike as in the papers (none). With auto "
    "they count less if the first guess is auto too, and no sigma, tau or bound is set.",
    choices=("auto", "noise", "none"),
)

_BLOCK_VALUES = 2**22


def weighted(problem: Problem) -> Problem:
    """Return the problem with each channel weighed as in `auto`, whose reduction is its sketch."""
    patterns, X = patterns_of(problem), problem.X
    if problem.exact:
        factor = math.sqrt(X.shape[0] / _ColumnScaled(X, patterns.weights).squared_norm)
        X = _ColumnScaled(X, factor * patterns.weights)
    else:
        left = patterns.scores * np.sqrt(X.squared_row_norms).astype(np.float32)[:, None]
        factor = math.sqrt(len(left) / np.einsum("ij,ij->", left, left, dtype=float))
        left *= factor
        X = LowRankMatrix(left, np.ascontiguousarray(patterns.basis.T, np.float32))
    problem.resolved["weighting"] = "noise"
    return replace(problem, X=X, channel_weights=factor * patterns.weights)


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

    def squared_steps(self) -> np.ndarray:
        return self._X.squared_steps() * self._factors**2

    def _squared_row_norms(self) -> np.ndarray:
        squares = []
        for start, stop in pairwise(even_edges(self.shape[0], _BLOCK_VALUES // self.shape[1] + 1)):
            progress.checkpoint()
            block = self.rows(np.arange(start, stop)).to_array()
            squares.append(np.einsum("ij,ij->i", block, block, dtype=float))
        return np.concatenate(squares)
