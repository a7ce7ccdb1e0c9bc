"""HDF5 files, NetCDF-4 among them. Nothing outside the file itself is ever read."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.cubes.variables import Variable, cube_from_variables


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in an HDF5 file."""
    variables, outside = list_variables(path)
    has_cube = any(len(found.shape) in (3, 4) for found in variables.values())
    if outside and (not has_cube or (variable or "").strip("/") in outside):
        raise InputError(
            f"{path.name} only points to data in other files ({', '.join(outside[:5])}), and "
            "external links are not followed. Open the file that holds the data."
        )
    return cube_from_variables(path, variables, variable, channel_axis)


def claims(path: Path) -> bool:
    """Return whether the file holds a cube, or points to one that must be explained."""
    variables, outside = list_variables(path)
    return bool(outside) or any(len(found.shape) in (3, 4) for found in variables.values())


def list_variables(path: Path, reverse: bool = False) -> tuple[dict[str, Variable], list[str]]:
    """Describe the datasets of real numbers, and name those that lie in other files.

    With ``reverse``, axes are presented in reverse order, as MATLAB means them.
    """
    variables: dict[str, Variable] = {}
    outside: list[str] = []
    binary = BinaryFile.at(path)
    with h5py.File(path, "r") as file:
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        for name, link in links:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            is_dataset = item is not None and isinstance(item, h5py.Dataset)
            if isinstance(link, h5py.ExternalLink):
                outside.append(name)
            elif item is None or not is_dataset or item.shape is None:
                continue
            elif item.is_virtual or item.external:
                outside.append(name)
            elif item.dtype.kind in "buif":
                variables[name] = _describe(item, binary, reverse)
    return variables, outside


@dataclass(frozen=True)
class _ChunkedDataset:
    """A dataset that is opened for each read, so that the file is never left locked."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    reverse: bool

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with h5py.File(self.path, "r") as file:
            return file[self.name][index[::-1]].T if self.reverse else file[self.name][index]


def _describe(dataset: h5py.Dataset, file: BinaryFile, reverse: bool) -> Variable:
    turn = slice(None, None, -1 if reverse else 1)
    shape = dataset.shape[turn]
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
    plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    array: RawArray | _ChunkedDataset
    if offset is not None and shape and plain:
        # HDF5 serves one thread at a time; a contiguous dataset can be read without it.
        array = RawArray(file, offset, shape, dataset.dtype, tuple(range(len(shape)))[turn])
    else:
        chunks = dataset.chunks and dataset.chunks[turn]
        array = _ChunkedDataset(file.path, dataset.name, shape, dataset.dtype, chunks, reverse)
    attributes = _attributes(dataset)
    if len(shape) < 3:
        return Variable(shape, partial(same, array), True, attributes=attributes)
    attributes = _attributes(dataset.parent) | attributes
    return Variable(shape, partial(same, array), True, _dimensions(dataset)[turn], attributes)


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    attributes = {}
    for name in item.attrs:
        try:
            value = item.attrs[name]
        except (OSError, TypeError):  # of a type that h5py cannot convert, so of no use here
            continue
        attributes[name] = value.decode("latin-1") if isinstance(value, bytes) else value
    return attributes


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    try:
        names = [axis.label or (axis[0].name if len(axis) else "") for axis in dataset.dims]
    except (OSError, RuntimeError, KeyError):
        return ()
    return tuple(name.rsplit("/", 1)[-1] for name in names)
