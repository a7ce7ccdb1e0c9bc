"""The small interface through which every method sees X, and its in-memory back ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.source import even_edges
from napari_onmf.core.threads import parallel_map
from napari_onmf.numerics import kernels

_CHUNK_VALUES = 2**22  # the share of a product that one thread takes at a time
_CHUNK_ROWS = 2**14  # longer sums than this are accumulated in float64


class Matrix(ABC):
    """A (pixels, channels) matrix X that is known by its products.

    Attributes
    ----------
    shape : tuple of int
        Pixels and channels.
    dtype : numpy.dtype
        float32 or float64: the type of every array that it returns, but for the norms.
    """

    shape: tuple[int, int]
    dtype: np.dtype

    @abstractmethod
    def dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X @ B`` for a (channels, K) array."""

    @abstractmethod
    def tdot(self, A: np.ndarray) -> np.ndarray:
        """Return ``A.T @ X`` for a (pixels, K) array."""

    @abstractmethod
    def rows(self, index: np.ndarray) -> "Matrix":
        """Return the matrix of the given rows, in their order."""

    @abstractmethod
    def columns(self, index: np.ndarray) -> "Matrix":
        """Return the matrix of the given columns, in their order."""

    @abstractmethod
    def to_array(self) -> np.ndarray:
        """Return the dense values. Meant for a few rows, as in ``X.rows(index).to_array()``."""

    @abstractmethod
    def scale_rows(self, factors: np.ndarray) -> "Matrix":
        """Return the matrix with each row multiplied by its factor."""

    @abstractmethod
    def _squared_row_norms(self) -> np.ndarray: ...

    @cached_property
    def squared_row_norms(self) -> np.ndarray:
        """The squared length of each row, in float64."""
        return self._squared_row_norms()

    @cached_property
    def row_sums(self) -> np.ndarray:
        """The sum of each row."""
        return self.dot(np.ones((self.shape[1], 1), self.dtype))[:, 0]

    @cached_property
    def squared_norm(self) -> float:
        """The squared Frobenius norm."""
        return float(self.squared_row_norms.sum())

    @cached_property
    def mean_row(self) -> np.ndarray:
        """The mean spectrum."""
        return self.tdot(np.full((self.shape[0], 1), 1 / self.shape[0], self.dtype))[0]

    def sqrt(self) -> "Matrix":
        """Return the square root of every value, where the back end holds the values themselves."""
        raise NotImplementedError(f"{type(self).__name__} has no square root")

    def squared_steps(self, pairs: np.ndarray) -> np.ndarray:
        """Return, for each column, the mean squared difference between (2, n) pairs of rows.

        Between neighbouring pixels, that is twice the variance of each channel's noise.
        """
        pairs = pairs[:, np.argsort(pairs.min(axis=0), kind="stable")]  # so a file is read once
        edges = even_edges(pairs.shape[1], max(_CHUNK_VALUES // self.shape[1], 1))
        total = np.zeros(self.shape[1])
        for start, stop in pairwise(edges):
            with progress.one_step("Measuring the noise", start, pairs.shape[1]):
                wanted, places = np.unique(pairs[:, start:stop], return_inverse=True)
                values = np.ascontiguousarray(self.rows(wanted).to_array())
            kernels.add_squared_steps(total, values, places.reshape(2, -1))
        return total / max(pairs.shape[1], 1)

    def gram_dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X.T @ (X @ B)``, in a single pass where the back end reads from disk."""
        return self.tdot(self.dot(B)).T

    def squared_error(self, U: np.ndarray, V: np.ndarray, UtX: np.ndarray | None = None) -> float:
        """Return ``|X - U V|^2``. Pass ``UtX = X.tdot(U)`` where it is at hand, to save a pass."""
        UtX = self.tdot(U) if UtX is None else UtX
        U, V = np.asarray(U, float), np.asarray(V, float)
        return max(self.squared_norm + float(np.vdot((U.T @ U) @ V - 2 * UtX, V)), 0.0)


class DenseMatrix(Matrix):
    """``row_scale[:, None] * table[row_index]``, without that copy being made.

    Parameters
    ----------
    table : numpy.ndarray
        Values in float32 or float64.
    row_index : numpy.ndarray, optional
        The rows that count. All of them by default.
    row_scale : numpy.ndarray or float
        A factor for each of those rows, or one for all.
    rooted : bool
        Whether the square root of ``table`` stands in its place.
    """

    def __init__(
        self,
        table: np.ndarray,
        row_index: np.ndarray | None = None,
        row_scale: np.ndarray | float = 1.0,
        rooted: bool = False,
    ) -> None:
        self._table, self._rooted = table, rooted
        self._index = np.arange(len(table)) if row_index is None else row_index.astype(np.int64)
        self._in_order = bool((np.diff(self._index) > 0).all())
        self.shape = (len(self._index), table.shape[1])
        self.dtype = table.dtype
        self._scale = np.broadcast_to(row_scale, self.shape[0]).astype(self.dtype)[:, None]

    def dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X @ B``."""
        Bt = np.ascontiguousarray(B.T, self.dtype)
        out = np.empty((self.shape[0], len(Bt)), self.dtype)

        def multiply(part: slice) -> None:
            if not self._rooted and _suits_kernels(self._table, len(Bt)):
                product = kernels.rows_times(self._table, self._index[part], Bt)
            else:
                product = self._gather(part) @ Bt.T
            np.multiply(product, self._scale[part], out=out[part])

        for _ in self._over_chunks(multiply):
            pass
        return out

    def tdot(self, A: np.ndarray) -> np.ndarray:
        """Return ``A.T @ X``."""

        def multiply(part: slice) -> np.ndarray:
            weights = np.multiply(A[part], self._scale[part], dtype=self.dtype, order="C")
            if not self._rooted and _suits_kernels(self._table, A.shape[1]):
                return kernels.weighted_row_sums(self._table, self._index[part], weights)
            return weights.T @ self._gather(part)

        return sum_safely(self._over_chunks(multiply), (A.shape[1], self.shape[1]), self.dtype)

    def rows(self, index: np.ndarray) -> "DenseMatrix":
        """Return a view of the given rows."""
        return DenseMatrix(self._table, self._index[index], self._scale[index, 0], self._rooted)

    def columns(self, index: np.ndarray) -> "DenseMatrix":
        """Return a copy of the given columns."""
        table = self._table.take(index, axis=1)
        return DenseMatrix(table, self._index, self._scale[:, 0], self._rooted)

    def to_array(self) -> np.ndarray:
        """Return the scaled values."""
        values = self._table[self._index]
        if self._rooted:
            np.sqrt(values, out=values)
        values *= self._scale
        return values

    def scale_rows(self, factors: np.ndarray) -> "DenseMatrix":
        """Return a view with other factors."""
        return DenseMatrix(self._table, self._index, self._scale[:, 0] * factors, self._rooted)

    def sqrt(self) -> "DenseMatrix":
        """Return a view that takes the root of each chunk as it is used."""
        assert not self._rooted
        return DenseMatrix(self._table, self._index, np.sqrt(self._scale[:, 0]), rooted=True)

    def _squared_row_norms(self) -> np.ndarray:
        def measure(part: slice) -> np.ndarray:
            block = self._gather(part)
            return np.einsum("ij,ij->i", block, block, dtype=float)

        squares = np.concatenate([np.zeros(0), *self._over_chunks(measure)])
        return squares * self._scale[:, 0].astype(float) ** 2

    def _gather(self, part: slice) -> np.ndarray:
        index = self._index[part]
        if self._in_order and index[-1] - index[0] + 1 == len(index):
            block = self._table[index[0] : index[-1] + 1]
        else:
            block = self._table[index]
        return np.sqrt(block) if self._rooted else block

    def _over_chunks(self, function: Callable[[slice], Any]) -> Iterator[Any]:
        edges = even_edges(self.shape[0], min(_CHUNK_VALUES // self.shape[1], _CHUNK_ROWS))
        for count, result in enumerate(parallel_map(function, map(slice, edges, edges[1:])), 1):
            if count % 16 == 0:
                progress.checkpoint()
            yield result


class SparseMatrix(Matrix):
    """A SciPy sparse table with a factor on each row. The parameters are `DenseMatrix`'s."""

    def __init__(
        self, table: Any, row_index: np.ndarray | None = None, row_scale: np.ndarray | float = 1.0
    ) -> None:
        table = sparse.csr_array(table)
        if row_index is not None and not np.array_equal(row_index, np.arange(table.shape[0])):
            table = table[row_index]
        self._table = table
        self.shape = table.shape
        self.dtype = table.dtype
        self._scale = np.broadcast_to(row_scale, self.shape[0]).astype(self.dtype)[:, None]

    def dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X @ B``."""
        return (self._table @ np.ascontiguousarray(B, self.dtype)) * self._scale

    def tdot(self, A: np.ndarray) -> np.ndarray:
        """Return ``A.T @ X``."""
        weights = np.multiply(A, self._scale, dtype=self.dtype, order="C")
        return np.ascontiguousarray((self._table.T @ weights).T)

    def rows(self, index: np.ndarray) -> "SparseMatrix":
        """Return a copy of the given rows."""
        return SparseMatrix(self._table, index, self._scale[index, 0])

    def columns(self, index: np.ndarray) -> "SparseMatrix":
        """Return a copy of the given columns."""
        return SparseMatrix(self._table[:, index], None, self._scale[:, 0])

    def to_array(self) -> np.ndarray:
        """Return the scaled values."""
        return self._table.toarray() * self._scale

    def scale_rows(self, factors: np.ndarray) -> "SparseMatrix":
        """Return a view with other factors."""
        return SparseMatrix(self._table, None, self._scale[:, 0] * factors)

    def sqrt(self) -> "SparseMatrix":
        """Return a copy of the values alone, with their roots taken."""
        parts = np.sqrt(self._table.data), self._table.indices, self._table.indptr
        return SparseMatrix(sparse.csr_array(parts, self.shape), None, np.sqrt(self._scale[:, 0]))

    def _squared_row_norms(self) -> np.ndarray:
        edges = even_edges(self.shape[0], _CHUNK_ROWS)
        blocks = (self._table[start:stop].astype(float) for start, stop in pairwise(edges))
        squares = np.concatenate([np.zeros(0), *(block.power(2).sum(axis=1) for block in blocks)])
        return squares * self._scale[:, 0].astype(float) ** 2


class LowRankMatrix(Matrix):
    """``left @ right``: the sketch of a wide matrix. Some of its entries may be below zero."""

    def __init__(self, left: np.ndarray, right: np.ndarray) -> None:
        self.left = left
        self.right = right
        self.shape = (len(left), right.shape[1])
        self.dtype = left.dtype

    def dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X @ B``."""
        return self.left @ times_transposed(self.right, B.T.astype(self.dtype, copy=False))

    def tdot(self, A: np.ndarray) -> np.ndarray:
        """Return ``A.T @ X``."""
        return transposed_times((A.astype(self.dtype, copy=False).T @ self.left).T, self.right)

    def rows(self, index: np.ndarray) -> "LowRankMatrix":
        """Return the given rows."""
        return LowRankMatrix(self.left[index], self.right)

    def columns(self, index: np.ndarray) -> "LowRankMatrix":
        """Return the given columns."""
        return LowRankMatrix(self.left, self.right[:, index])

    def to_array(self) -> np.ndarray:
        """Multiply the factors out."""
        return self.left @ self.right

    def scale_rows(self, factors: np.ndarray) -> "LowRankMatrix":
        """Scale the left factor."""
        return LowRankMatrix(self.left * factors.astype(self.dtype)[:, None], self.right)

    def _squared_row_norms(self) -> np.ndarray:
        right = self.right.astype(float)
        gram = (right @ right.T).astype(self.dtype)
        return np.einsum("ij,ij->i", self.left @ gram, self.left, dtype=float)


def as_matrix(
    table: Any, row_index: np.ndarray | None = None, row_scale: np.ndarray | float = 1.0
) -> Matrix:
    """Wrap a dense or sparse table of float32 or float64. The parameters are `DenseMatrix`'s."""
    backend = SparseMatrix if sparse.issparse(table) else DenseMatrix
    return backend(table, row_index, row_scale)


def times_transposed(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return ``A @ B.T`` for arrays of one type, faster than BLAS where B is a few long rows."""
    if _suits_kernels(A, len(B)):
        return kernels.rows_times(A, np.arange(len(A)), np.ascontiguousarray(B))
    return A @ B.T


def transposed_times(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return ``A.T @ B`` for arrays of one type, faster than BLAS where B is a few long rows."""
    if _suits_kernels(B, A.shape[1]):
        return kernels.weighted_row_sums(B, np.arange(len(B)), np.ascontiguousarray(A))
    return A.T @ B


def _suits_kernels(table: np.ndarray, n_columns: int) -> bool:
    return n_columns <= 12 and table.shape[1] >= 512 and table.flags.c_contiguous


def sum_safely(parts: Iterator[np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Add partial sums in float64 and in a fixed order, so the total is accurate and repeats."""
    total = np.zeros(shape)
    for part in parts:
        total += part
    return total.astype(dtype)


def gram_matrix(A: np.ndarray) -> np.ndarray:
    """Return ``A.T @ A`` in float64, without a float64 copy of a tall A."""
    total = np.zeros((A.shape[1], A.shape[1]))
    for start in range(0, len(A), _CHUNK_ROWS):
        block = A[start : start + _CHUNK_ROWS].astype(float)
        total += block.T @ block
    return total
