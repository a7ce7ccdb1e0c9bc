"""Read parts of uncompressed binary files.

Nothing here maps a file into memory. Touching a mapped page kills the process if the file has
been cut short or its drive unplugged, whereas a read can be answered with a sentence.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.io.limits import reading

INTERLEAVES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}
"""The order in which rows, columns and bands are stored, from the slowest."""

_GAP_WORTH_READING = 4096  # a gap of fewer bytes costs less to read than a call does to skip it
_SPAN_BYTES = 4 * 2**20


def beside(path: Path, *names: str) -> Path | None:
    """Return the first of these files that is in the folder of ``path``, in any letter case."""
    if path.with_name(names[0]).is_file():
        return path.with_name(names[0])
    listed = {name.lower(): name for name in sorted(os.listdir(path.parent))}
    spellings = (each for name in names for each in (name, listed.get(name.lower(), name)))
    return next(filter(Path.is_file, map(path.with_name, spellings)), None)


@dataclass(frozen=True)
class BinaryFile:
    """A file and the size that it had when it was opened. It holds no handle between reads."""

    path: Path
    size: int

    @classmethod
    def at(cls, path: Path) -> "BinaryFile":
        """Describe the file as it is now."""
        return cls(path.resolve(), path.stat().st_size)

    def require(self, n_bytes: int, described_by: str) -> None:
        """Raise `InputError` unless the file is as long as ``described_by`` says."""
        if n_bytes > self.size:
            raise InputError(
                f"{self.path.name} is cut short: it has {self.size:,} bytes, but {described_by} "
                f"describes {n_bytes:,}. Copy or export it again."
            )

    def rows(self, offsets: np.ndarray, n_bytes: int) -> np.ndarray:
        """Return the ``n_bytes`` at each offset, as an (offsets, n_bytes) array of bytes."""
        steps = np.diff(offsets)
        if len(steps) and n_bytes < steps[0] <= n_bytes + _GAP_WORTH_READING:
            stride = int(steps[0])
            if (steps == stride).all():
                return self._strided_rows(int(offsets[0]), len(offsets), stride, n_bytes)
        return self.pieces(offsets, np.full(len(offsets), n_bytes)).reshape(len(offsets), n_bytes)

    def pieces(self, offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the ``sizes`` bytes at ``offsets``, end to end."""
        offsets, sizes = offsets[sizes > 0], sizes[sizes > 0]
        edges = np.concatenate([[0], np.cumsum(sizes)])
        result = np.empty(edges[-1], np.uint8)
        # Pieces that follow one another in the file are read in one call.
        firsts = np.flatnonzero(np.diff(offsets - edges[:-1], prepend=np.nan) != 0)
        cuts = [*edges[firsts].tolist(), len(result)]
        with self._open() as file:
            target = result.data
            for done, offset in enumerate(offsets[firsts].tolist()):
                if done % 1024 == 1023:
                    progress.checkpoint()
                self._fill(file, offset, target[cuts[done] : cuts[done + 1]])
        return result

    def _strided_rows(self, offset: int, count: int, stride: int, n_bytes: int) -> np.ndarray:
        result = np.empty((count, n_bytes), np.uint8)
        span = np.empty((min(max(_SPAN_BYTES // stride, 1), count), stride), np.uint8)
        with self._open() as file:
            for start in range(0, count, len(span)):
                if start:
                    progress.checkpoint()
                part = result[start : start + len(span)]
                length = (len(part) - 1) * stride + n_bytes
                self._fill(file, offset + start * stride, span.reshape(-1)[:length].data)
                part[:] = span[: len(part), :n_bytes]
        return result

    @contextmanager
    def _open(self) -> Iterator[FileIO]:
        with reading(self.path, "binary data"), FileIO(self.path) as file:
            if os.fstat(file.fileno()).st_size != self.size:
                raise self._changed(file)
            yield file

    def _fill(self, file: FileIO, offset: int, target: memoryview) -> None:
        file.seek(offset)
        while (count := file.readinto(target)) != len(target):
            if not count:
                raise self._changed(file)
            target = target[count:]

    def _changed(self, file: FileIO) -> InputError:
        return InputError(
            f"{self.path.name} has been cut short or replaced since it was opened: it had "
            f"{self.size:,} bytes and has {os.fstat(file.fileno()).st_size:,}. Open it again."
        )


@dataclass(frozen=True)
class RawArray:
    """An uncompressed array in a file, read by a slice for each axis.

    Attributes
    ----------
    file : BinaryFile
        Where it is stored.
    offset : int
        The position of its first byte.
    shape : tuple of int
        Its shape, as it is presented.
    dtype : numpy.dtype
        The stored type, with its byte order.
    order : tuple of int, optional
        The axes from the slowest to the fastest in the file. By default, row-major.
    """

    file: BinaryFile
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: tuple[int, ...] | None = None

    @property
    def end(self) -> int:
        """The position after its last byte."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def locate(self, index: tuple[slice, ...]) -> tuple[np.ndarray, int]:
        """Return the offsets of the pieces that hold a part of the array, and their one size."""
        shape = [self.shape[axis] for axis in self._order]
        wanted = [range(self.shape[axis])[index[axis]] for axis in self._order]
        # Everything from the last axis that is cut onwards lies in one piece.
        cut = max((n for n, part in enumerate(wanted) if len(part) != shape[n]), default=0)
        strides = [math.prod(shape[n + 1 :]) * self.dtype.itemsize for n in range(len(shape))]
        offsets = np.array([self.offset + wanted[cut].start * strides[cut]], np.int64)
        for part, stride in zip(wanted[:cut], strides, strict=False):
            offsets = (offsets[:, None] + np.arange(part.start, part.stop) * stride).ravel()
        return offsets, len(wanted[cut]) * strides[cut]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        values = self.file.rows(*self.locate(index)).reshape(-1).view(self.dtype)
        shape = [len(range(self.shape[axis])[index[axis]]) for axis in self._order]
        return values.reshape(shape).transpose(np.argsort(self._order))

    @property
    def _order(self) -> tuple[int, ...]:
        return self.order or tuple(range(len(self.shape)))
