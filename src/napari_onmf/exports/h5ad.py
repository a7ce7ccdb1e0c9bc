"""A result as an AnnData file, for scanpy and squidpy."""

import io
import os
from pathlib import Path
from typing import Any

import h5py

from napari_onmf.core.atomic import FilePath, replacing
from napari_onmf.core.cube import Cube
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.pixel_data import add_spectra, as_anndata, require_anndata


def write_h5ad(result: Segmentation, path: FilePath, cube: Cube | None) -> None:
    """Write the clustered pixels as observations, with their spectra as X if a cube is given."""
    table = as_anndata(result)
    with replacing(path) as temporary, _NeverFull(temporary) as stream:
        with h5py.File(stream, "w") as file:
            require_anndata().io.write_elem(file, "/", table)
            for _ in () if cube is None else add_spectra(file, result, cube, _create):
                if stream.error:
                    break
        if stream.error:
            raise stream.error


def _create(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: str) -> h5py.Dataset:
    growing = {"maxshape": (None,), "chunks": (2**14,)} if len(shape) == 1 else {}
    return group.create_dataset(name, shape, dtype, **growing)


class _NeverFull(io.FileIO):
    """A file that holds in memory what the disk refuses, and keeps the ``error`` for later.

    HDF5 cannot close a file after a failed write, and may crash the process in trying.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.error: OSError | None = None
        self._held: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        rest = whole
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        if self.error:
            self._held.append((start, bytes(whole)))
            self.seek(start + len(whole), os.SEEK_SET)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(target) or 0
        target[count:] = bytes(len(target) - count)
        for offset, data in self._held:
            low, high = max(offset, start), min(offset + len(data), start + len(target))
            if low < high:
                target[low - start : high - start] = data[low - offset : high - offset]
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0
