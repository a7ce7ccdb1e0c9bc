"""Where a cube's spectra come from: memory, a file or a dask array, a block at a time."""

import hashlib
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property

Block: TypeAlias = np.ndarray | sparse.csr_array

BLOCK_BYTES = 32 * 2**20


class _Findings(dict[Hashable, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # they may be large, and a dask worker has no use for them


class SpectraSource(ABC):
    """A (pixels, channels) table of the measured pixels, in raster order.

    A subclass implements `read`. It must be safe to call from several threads. A source that is
    backed by files lists them in ``files`` and pickles to a small recipe for reopening them, which
    lets a dask worker read its own blocks.

    Attributes
    ----------
    shape : tuple of int
        Pixels and channels.
    dtype : numpy.dtype
        Type of the values that `read` returns.
    is_sparse : bool
        Whether `read` returns CSR arrays.
    files : tuple of pathlib.Path
        The files that `read` reads from.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    is_sparse: bool = False
    files: tuple[Path, ...] = ()

    @cached_property
    def findings(self) -> dict[Hashable, Any]:
        """What has been worked out about these spectra, kept for as long as the source is."""
        return _Findings()

    @abstractmethod
    def read(self, start: int, stop: int) -> Block:
        """Return the spectra of pixels ``start`` to ``stop``. Callers must not write to them."""

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Return channels ``start`` to ``stop`` of every pixel, as a dense (pixels, n) array.

        This fallback makes a whole pass, so override it where the layout allows better.
        """
        images = np.empty((self.shape[0], stop - start), self.dtype)
        for first, block in self.blocks("Reading images"):
            images[first : first + block.shape[0]] = to_dense(block[:, start:stop])
        return images

    def block_edges(self) -> list[int]:
        """Return the pixel indices at which a pass cuts the table, both ends included."""
        return even_edges(self.shape[0], BLOCK_BYTES // (4 * self.shape[1]))

    def blocks(self, stage: str = "Reading spectra") -> Iterator[tuple[int, Block]]:
        """Yield each block with the index of its first pixel, reporting progress as ``stage``."""
        for start, stop in pairwise(self.block_edges()):
            progress.report(stage, start, self.shape[0])
            yield start, self.read(start, stop)

    def in_memory(self) -> Block | None:
        """Return the whole table if it is in memory already, else None."""
        return None

    def acquisition_order(self) -> np.ndarray:
        """Return when each pixel was measured, from 0: row by row, unless the file tells."""
        return np.arange(self.shape[0])

    def delayed_read(self, start: int, stop: int) -> Any:
        """Return `read` as a dask task if the values come from a dask array, else None."""
        return None

    def identity(self) -> Hashable | None:
        """Return a token that changes whenever the values may have, or None if there is none.

        Cached work is keyed on it. Override it to add any setting that changes the values read.
        The disk cache needs it to be the same in every process, which `hash` of bytes is not: use
        `array_digest`.
        """
        if not self.files:
            return None
        return type(self).__name__, self.shape, tuple(file_stamp(path) for path in self.files)


class TableSource(SpectraSource):
    """A dense or sparse (pixels, channels) table held in memory."""

    def __init__(self, table: Any) -> None:
        self.is_sparse = sparse.issparse(table)
        self._table = sparse.csr_array(table) if self.is_sparse else np.asarray(table)
        self.shape = self._table.shape
        self.dtype = self._table.dtype

    def read(self, start: int, stop: int) -> Block:
        """Return a slice of the table."""
        return self._table[start:stop]

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Return a slice of the table's columns."""
        return to_dense(self._table[:, start:stop])

    def block_edges(self) -> list[int]:
        """Cut a sparse table by its stored values, which is what a pass costs."""
        if not self.is_sparse:
            return super().block_edges()
        per_pixel = self._table.size / max(self.shape[0], 1)
        return even_edges(self.shape[0], int(BLOCK_BYTES / (8 * per_pixel + 8)))

    def in_memory(self) -> Block:
        """Return the table itself."""
        return self._table


class GridSource(SpectraSource):
    """An image-shaped array with a channel axis: NumPy, dask, or anything sliced like them."""

    def __init__(self, array: Any, channel_axis: int = -1) -> None:
        self._array = array
        self.channel_axis = channel_axis % len(array.shape)
        sizes = [int(size) for size in array.shape]
        n_channels = sizes.pop(self.channel_axis)
        self.grid_shape = tuple(sizes)
        self.shape = (math.prod(sizes), n_channels)
        self.dtype = np.dtype(array.dtype).newbyteorder("=")

    @property
    def array(self) -> Any:
        """The array as it was given."""
        return self._array

    @property
    def is_chunked(self) -> bool:
        """Whether the array is stored or computed in chunks."""
        return self._chunk_lines() is not None

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the image lines that hold these pixels, and nothing more."""
        return _joined(self._pieces(start, stop), self.dtype)

    def delayed_read(self, start: int, stop: int) -> Any:
        """Slice a dask array without computing it."""
        if not hasattr(self.array, "__dask_graph__"):
            return None
        from dask import delayed

        return delayed(_joined)(self._pieces(start, stop), self.dtype)

    def _pieces(self, start: int, stop: int) -> list[Any]:
        """Return the pixels as (n, channels) arrays, one a plane, still lazy for a dask array."""
        height, width = self.grid_shape[-2:]
        plane_size = height * width
        pieces = []
        for plane in range(start // plane_size, max(stop - 1, start) // plane_size + 1):
            first = max(start - plane * plane_size, 0)
            last = min(stop - plane * plane_size, plane_size)
            top, bottom = first // width, -(-last // width)
            left, right = first - top * width, last - top * width
            one_line = bottom - top == 1
            index = [slice(top, bottom), slice(left, right) if one_line else slice(None)]
            if len(self.grid_shape) == 3:
                index.insert(0, slice(plane, plane + 1))
            table = self._table_of(index, slice(None))
            pieces.append(table if one_line else table[left:right])
        return pieces

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Slice the channel axis."""
        everywhere = [slice(None)] * len(self.grid_shape)
        return np.asarray(self._table_of(everywhere, slice(start, stop)), self.dtype)

    def block_edges(self) -> list[int]:
        """Cut at whole lines, and at whole chunks where the array has them."""
        height, width = self.grid_shape[-2:]
        lines = BLOCK_BYTES // (4 * self.shape[1] * width)
        chunk_lines = self._chunk_lines()
        if chunk_lines is None and lines == 0:
            return super().block_edges()
        # A cut through a chunk makes two blocks decode it, so allow larger blocks to avoid one.
        if chunk_lines is not None and chunk_lines <= 4 * max(lines, 1):
            lines = max(lines // chunk_lines, 1) * chunk_lines
        elif chunk_lines is not None:
            lines = 4 * lines
        tops = range(0, height, max(lines, 1))
        planes = range(0, self.shape[0], height * width)
        return [plane + top * width for plane in planes for top in tops] + [self.shape[0]]

    def in_memory(self) -> np.ndarray | None:
        """Return the array as a table when that takes no copy."""
        array = self.array
        if self.files or not isinstance(array, np.ndarray) or isinstance(array, np.memmap):
            return None
        last = np.moveaxis(array, self.channel_axis, -1)
        if last.flags.c_contiguous or (self.channel_axis == 0 and array.flags.c_contiguous):
            return last.reshape(self.shape)
        return None

    def _table_of(self, index: list[slice], channels: slice) -> Any:
        position = self.channel_axis
        part = self.array[(*index[:position], channels, *index[position:])]
        return np.moveaxis(part, position, -1).reshape(-1, part.shape[position])

    def _chunk_lines(self) -> int | None:
        chunks = getattr(self.array, "chunksize", None) or getattr(self.array, "chunks", None)
        if not chunks:
            return None
        return int([size for axis, size in enumerate(chunks) if axis != self.channel_axis][-2])


class FileGridSource(GridSource):
    """An image-shaped array in a file, reopened wherever the source is unpickled.

    Parameters
    ----------
    opener : callable
        Returns the lazy array. It must pickle: a `functools.partial` of a module-level function.
    files : sequence of path
        The files or folders that hold the values.
    channel_axis : int
        Position of the channels in the opened array.
    """

    def __init__(
        self, opener: Callable[[], Any], files: Sequence[Path], channel_axis: int = -1
    ) -> None:
        self._opener = opener
        self.files = tuple(Path(path).resolve() for path in files)
        super().__init__(opener(), channel_axis)

    @property
    def array(self) -> Any:
        """The opened array."""
        if self._array is None:
            self._array = self._opener()
        return self._array

    def identity(self) -> Hashable:
        """Add the opener's arguments, since one file may hold several arrays."""
        opener = re.sub(r"(<function \w+) at \w+", r"\1", repr(self._opener))  # addresses vary
        return super().identity(), self.channel_axis, opener

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_array": None}


def _joined(pieces: list[Any], dtype: np.dtype) -> np.ndarray:
    arrays = [np.asarray(piece, dtype) for piece in pieces]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def to_dense(block: Any) -> np.ndarray:
    """Return a block as a NumPy array."""
    return block.toarray() if sparse.issparse(block) else np.asarray(block)


def even_edges(length: int, step: int) -> list[int]:
    """Return 0, step, 2 step, ... and ``length``."""
    return [*range(0, length, max(step, 1)), length]


def array_digest(array: np.ndarray) -> bytes:
    """Return a short token for an array's type, shape and values."""
    digest = hashlib.sha256(repr((array.dtype.str, array.shape)).encode())
    digest.update(array.tobytes())
    return digest.digest()


class FileStamp(NamedTuple):
    """A file or a folder, its size, and a hash of the times at which it was written."""

    path: str
    size: int
    state: int


def file_stamp(path: Path) -> FileStamp:
    """Return a token that changes when a file, or any file below a folder, is written."""
    names = [os.path.join(root, name) for root, _, found in os.walk(path) for name in found]
    try:
        states = [os.stat(name) for name in sorted(names) or [str(path)]]
    except OSError as error:
        raise InputError(
            f"{path} can no longer be read ({error.strerror}). Put it back, or open it again from "
            "where it is now."
        ) from error
    state = hash(tuple((s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in states))
    return FileStamp(str(path), sum(s.st_size for s in states), state)
