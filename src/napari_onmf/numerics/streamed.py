"""The matrix back end for cubes that are read block by block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core.passes import map_blocks
from napari_onmf.core.source import Block, SpectraSource
from napari_onmf.numerics.matrix import Matrix, as_matrix, sum_safely


@dataclass(frozen=True)
class BlockCleaning:
    """What is done to each block's values: a choice of columns, a shift, a clip, a root."""

    shift: float = 0.0
    clip: bool = False
    columns: np.ndarray | None = None
    root: bool = False

    def __call__(self, block: Any) -> Block:
        """Return the cleaned block, which is the block itself when there is nothing to do."""
        if self.columns is not None:
            block = block[:, self.columns]
        if self.shift:
            block = (block.toarray() if sparse.issparse(block) else block) + np.float32(self.shift)
        if self.clip:
            block = block.maximum(0) if sparse.issparse(block) else np.maximum(block, 0)
        if self.root:
            with np.errstate(invalid="ignore"):  # pixels that are not used may be negative
                block = block.sqrt() if sparse.issparse(block) else np.sqrt(block)
        return block


class StreamedMatrix(Matrix):
    """Rows of a `SpectraSource`, scaled. Each product is one pass over the source.

    Parameters
    ----------
    source : SpectraSource
        The spectra.
    row_index : numpy.ndarray
        The pixels that count.
    row_scale : numpy.ndarray or float
        A factor for each of them.
    cleaning : BlockCleaning
        Applied to each block as it is read.
    stage : str
        The words for progress reports.
    """

    def __init__(
        self,
        source: SpectraSource,
        row_index: np.ndarray,
        row_scale: np.ndarray | float = 1.0,
        cleaning: BlockCleaning = BlockCleaning(),
        stage: str = "Reading spectra",
    ) -> None:
        self._source = source
        self._index = row_index
        self._scale = np.broadcast_to(row_scale, len(row_index))
        self._cleaning = cleaning
        self._stage = stage
        n_columns = source.shape[1] if cleaning.columns is None else len(cleaning.columns)
        self.shape = (len(row_index), n_columns)
        self.dtype = np.dtype(np.float32)

    def dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X @ B``."""
        out = np.empty((self.shape[0], B.shape[1]), self.dtype)
        return self._fill(out, "dot", B.astype(self.dtype))

    def tdot(self, A: np.ndarray) -> np.ndarray:
        """Return ``A.T @ X``."""
        parts = (part for _, part in self._map_parts("tdot", per_row=A))
        return sum_safely(parts, (A.shape[1], self.shape[1]), self.dtype)

    def gram_dot(self, B: np.ndarray) -> np.ndarray:
        """Return ``X.T @ (X @ B)`` in one pass."""
        parts = (part for _, part in self._map_parts("gram_dot", B.astype(self.dtype)))
        return sum_safely(parts, B.shape, self.dtype)

    def rows(self, index: np.ndarray) -> "StreamedMatrix":
        """Return the given rows. Blocks that hold none of them are not read."""
        rows, scale = self._index[index], self._scale[index]
        return StreamedMatrix(self._source, rows, scale, self._cleaning, self._stage)

    def columns(self, index: np.ndarray) -> "StreamedMatrix":
        """Return the given columns."""
        chosen = self._cleaning.columns
        cleaning = replace(self._cleaning, columns=index if chosen is None else chosen[index])
        return StreamedMatrix(self._source, self._index, self._scale, cleaning, self._stage)

    def to_array(self) -> np.ndarray:
        """Read the rows into memory."""
        return self._fill(np.empty(self.shape, self.dtype), "to_array")

    def scale_rows(self, factors: np.ndarray) -> "StreamedMatrix":
        """Return the matrix with other factors."""
        scale = self._scale * factors
        return StreamedMatrix(self._source, self._index, scale, self._cleaning, self._stage)

    def sqrt(self) -> "StreamedMatrix":
        """Return the matrix that takes the root of each block as it is read."""
        cleaning, scale = replace(self._cleaning, root=True), np.sqrt(self._scale)
        return StreamedMatrix(self._source, self._index, scale, cleaning, self._stage)

    def _map_parts(
        self, name: str, *shared: Any, per_row: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield the rows in each block, with what the member ``name`` of that part returns."""
        order = np.argsort(self._index, kind="stable")
        cuts = np.searchsorted(self._index[order], self._source.block_edges())
        groups = [order[first:last] for first, last in pairwise(cuts) if last > first]
        jobs = []
        for rows in groups:
            pixels = self._index[rows]
            own = () if per_row is None else (per_row[rows],)
            part = (pixels - pixels[0], self._scale[rows], own)
            jobs.append((int(pixels[0]), int(pixels[-1]) + 1, part))
        call = (self._cleaning, name, shared)
        return zip(groups, map_blocks(self._source, _on_part, self._stage, jobs, call), strict=True)

    def _squared_row_norms(self) -> np.ndarray:
        return self._fill(np.empty(self.shape[0]), "squared_row_norms")

    def _fill(self, out: np.ndarray, name: str, *shared: Any) -> np.ndarray:
        for rows, part in self._map_parts(name, *shared):
            out[rows] = part
        return out


def _on_part(
    block: Block,
    rows: np.ndarray,
    scale: np.ndarray,
    own: tuple,
    cleaning: BlockCleaning,
    name: str,
    shared: tuple,
) -> np.ndarray:
    member = getattr(as_matrix(cleaning(block), rows, scale), name)
    return member(*own, *shared) if callable(member) else member
