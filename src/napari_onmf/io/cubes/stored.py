"""Arrays that stay in their files, whichever library decodes them."""

import itertools
import math
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.source import BLOCK_BYTES, FileGridSource
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.limits import MAX_CHUNK_BYTES, reading


class StoredSource(FileGridSource):
    """A `FileGridSource` that explains damage, and copes with chunks that span the image.

    Where a chunk holds a whole band, each block of pixels would decode the whole file. Such an
    array is unpacked once into a temporary file, which lasts as long as the source.
    """

    def __init__(self, opener: Callable[[], Any], files: Sequence[Path], channel_axis: int) -> None:
        super().__init__(opener, files, channel_axis)
        self._lock = threading.Lock()
        self._chunks = getattr(self.array, "chunks", None)
        if self._chunks and math.prod(self._chunks) * self.dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(
                f"{self.files[0].name} is stored in chunks of {tuple(self._chunks)}, above the "
                f"limit of {MAX_CHUNK_BYTES:,} bytes each. Save it with smaller chunks."
            )

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the image lines that hold these pixels."""
        with reading(self.files[0], "an array"):
            if stop - start > 1:
                self._unpack_if_needed()
            return super().read(start, stop)

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Slice the channel axis."""
        with reading(self.files[0], "an array"):
            return super().read_channels(start, stop)

    def block_edges(self) -> list[int]:
        """Unpack first, since a pass starts here, on the thread that can report and cancel."""
        with reading(self.files[0], "an array"):
            self._unpack_if_needed()
            return super().block_edges()

    def _unpack_if_needed(self) -> None:
        if not self._chunks:
            return
        with self._lock:
            if isinstance(self.array, RawArray):
                return
            extents = [size for axis, size in enumerate(self._chunks) if axis != self.channel_axis]
            lines = min(extents[-2], self.grid_shape[-2])
            pixels = math.prod(extents[:-2]) * lines * self.grid_shape[-1]
            if pixels * self.shape[1] > BLOCK_BYTES:  # four blocks of float32
                self._array = self._unpack(self.array, self._chunks)

    def _unpack(self, array: Any, chunks: Sequence[int]) -> RawArray:
        shape = tuple(array.shape)
        n_bytes = math.prod(shape) * self.dtype.itemsize
        if shutil.disk_usage(tempfile.gettempdir()).free < 1.1 * n_bytes:
            raise InputError(
                f"{self.files[0].name} is stored in chunks that must be unpacked, which takes "
                f"{n_bytes:,} bytes in {tempfile.gettempdir()}. Make room there, or save it in "
                "chunks of a few image lines."
            )
        # With the most finely chunked axes first, a run of chunks is few pieces of the copy.
        order = tuple(sorted(range(len(shape)), key=lambda axis: min(chunks[axis], shape[axis])))
        steps = [min(chunk, size) for chunk, size in zip(chunks, shape, strict=True)]
        for axis in reversed(order):
            room = BLOCK_BYTES // (math.prod(steps) * self.dtype.itemsize)
            steps[axis] = min(steps[axis] * max(room, 1), shape[axis])
        corners = list(itertools.product(*map(range, [0] * len(shape), shape, steps)))
        handle, name = tempfile.mkstemp(prefix="napari-onmf-")
        remove = weakref.finalize(self, Path(name).unlink, missing_ok=True)
        copy = RawArray(BinaryFile(Path(name), n_bytes), 0, shape, self.dtype, order)
        try:
            with os.fdopen(handle, "wb") as file:
                for done, corner in enumerate(corners):
                    progress.report(f"Unpacking {self.files[0].name}", done, len(corners))
                    index = tuple(slice(a, a + n) for a, n in zip(corner, steps, strict=True))
                    offsets, _ = copy.locate(index)
                    values = np.ascontiguousarray(np.transpose(array[index], order), self.dtype)
                    for offset, row in zip(offsets, values.reshape(len(offsets), -1), strict=True):
                        file.seek(offset)
                        file.write(row.data)
        except BaseException:
            remove()
            raise
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())


def same(array: Any) -> Any:
    """Return ``array``: the opener of a lazy array that pickles as it is."""
    return array
