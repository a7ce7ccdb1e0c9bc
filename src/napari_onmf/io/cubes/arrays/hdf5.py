"""HDF5 files, NetCDF-4 among them. Nothing outside the file itself is ever read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.cubes.variable import Variable, as_texts, with_texts
from napari_onmf.io.cubes.variables import could_be_cube, cube_from_variables
from napari_onmf.io.limits import MAX_DEPTH, MAX_TEXT_BYTES
from napari_onmf.io.text.decoding import decode_text


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in an HDF5 file."""
    variables, outside = list_variables(path)
    has_cube = any(map(could_be_cube, variables.values()))
    if outside and (not has_cube or (variable or "").strip("/") in outside):
        raise InputError(
            f"{path.name} only points to data in other files ({', '.join(outside[:5])}), and "
            "external links are not followed. Open the file that holds the data."
        )
    return cube_from_variables(path, variables, variable, channel_axis)


def claims(path: Path) -> bool:
    """Return whether the file holds a cube, or points to one that must be explained."""
    variables, outside = list_variables(path)
    return bool(outside) or any(map(could_be_cube, variables.values()))


def list_variables(path: Path, reverse: bool = False) -> tuple[dict[str, Variable], list[str]]:
    """Describe the datasets of real numbers, and name those that lie in other files.

    With ``reverse``, axes are presented in reverse order, as MATLAB means them.
    """
    variables: dict[str, Variable | list[str]] = {}
    outside: list[str] = []
    binary = BinaryFile.at(path)
    with h5py.File(path, "r") as file:
        found = list(_datasets(path, file, outside))
        names = {dataset.id: name for name, dataset, _ in found}
        for name, dataset, inherited in found:
            if dataset.is_virtual or dataset.external:
                outside.append(name)
            elif dataset.dtype.kind in "buif":
                variables[name] = _describe(dataset, binary, reverse, inherited, names)
            elif h5py.check_string_dtype(dataset.dtype) and dataset.nbytes <= MAX_TEXT_BYTES:
                variables[name] = as_texts(dataset[()]) if dataset.ndim == 1 else []
    return with_texts(variables), outside


def _datasets(
    path: Path, file: h5py.File, outside: list[str]
) -> Iterator[tuple[str, h5py.Dataset, dict[str, Any]]]:
    """Yield each dataset with its groups' attributes, and list the links to other files.

    Each item is opened from its group, since opening it by its full name walks the whole way.
    """
    waiting, seen = [("", file, 0, dict[str, Any]())], {file["/"].id}
    while waiting:
        prefix, group, depth, above = waiting.pop()
        progress.checkpoint()
        if depth > MAX_DEPTH:
            raise InputError(
                f"{path.name} nests its groups deeper than the limit of {MAX_DEPTH}. Save the cube "
                "in a file of its own."
            )
        attributes = above | _attributes(group)
        for name in group:
            link = group.get(name, getlink=True)
            item = group[name] if isinstance(link, h5py.HardLink) else None
            if isinstance(link, h5py.ExternalLink):
                outside.append(prefix + name)
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                yield prefix + name, item, attributes
            elif isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                waiting.append((f"{prefix}{name}/", item, depth + 1, attributes))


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


def _describe(
    dataset: h5py.Dataset,
    file: BinaryFile,
    reverse: bool,
    inherited: dict[str, Any],
    names: dict[Any, str],
) -> Variable:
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
    dimensions = _dimensions(dataset, names)[turn]
    return Variable(shape, partial(same, array), True, dimensions, inherited | attributes)


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    attributes = {}
    for name in item.attrs:
        try:
            value = item.attrs[name]
        except (OSError, TypeError):  # of a type that h5py cannot convert, so of no use here
            continue
        attributes[name] = decode_text(value) if isinstance(value, bytes) else value
        if isinstance(value, np.ndarray) and value.dtype.kind == "S":
            attributes[name] = as_texts(value)
    return attributes


def _dimensions(dataset: h5py.Dataset, names: dict[Any, str]) -> tuple[str, ...]:
    try:
        found = [a.label or (names.get(a[0].id, "") if len(a) else "") for a in dataset.dims]
    except (OSError, RuntimeError, KeyError):
        return ()
    return tuple(name.rsplit("/", 1)[-1] for name in found)
