"""Classic NetCDF files, which unlike NetCDF-4 are not HDF5."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from napari_onmf.core.cube import Cube
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.cubes.variable import Variable, as_texts, with_texts
from napari_onmf.io.cubes.variables import could_be_cube, cube_from_variables
from napari_onmf.io.text.decoding import decode_text


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in a NetCDF-3 file."""
    return cube_from_variables(path, _list_variables(path), variable, channel_axis)


def recognises(path: Path) -> bool:
    """Return whether the file starts as the classic or the 64-bit offset format does."""
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02")


def claims(path: Path) -> bool:
    """Return whether the file holds a cube."""
    return any(map(could_be_cube, _list_variables(path).values()))


def _list_variables(path: Path) -> dict[str, Variable]:
    """Let SciPy find the arrays, and keep only where they lie, so that no map stays open."""
    binary = BinaryFile.at(path)
    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        start, shared = file._mm_buf.ctypes.data, _attributes(file)
        found = {name: _describe(v, binary, start, shared) for name, v in file.variables.items()}
    return with_texts(found)


def _describe(
    stored: Any, file: BinaryFile, start: int, shared: dict[str, Any]
) -> Variable | list[str]:
    data, attributes = stored.data, _attributes(stored)
    if data.dtype.kind == "S":  # text is a table of letters
        return as_texts([row.tobytes().rstrip(b"\0") for row in data]) if data.ndim == 2 else []
    if data.ndim < 3:
        return Variable(data.shape, partial(same, data.copy()), attributes=attributes)
    unsigned = str(attributes.get("_Unsigned")).lower() == "true"
    dtype = np.dtype(data.dtype.str.replace("i", "u")) if unsigned else data.dtype
    whole = RawArray(file, data.ctypes.data - start, data.shape, dtype)
    array = whole if data.flags.c_contiguous else _Records(whole, data.strides[0])
    return Variable(data.shape, partial(same, array), True, stored.dimensions, shared | attributes)


def _attributes(item: Any) -> dict[str, Any]:
    found = item._attributes.items()
    return {key: decode_text(value) if isinstance(value, bytes) else value for key, value in found}


@dataclass(frozen=True)
class _Records:
    """An array whose slices along the first axis lie ``stride`` bytes apart, among others'."""

    packed: RawArray
    stride: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.packed.shape

    @property
    def dtype(self) -> np.dtype:
        return self.packed.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        file, shape = self.packed.file, self.shape[1:]
        starts = (self.packed.offset + n * self.stride for n in range(self.shape[0])[index[0]])
        return np.stack([RawArray(file, start, shape, self.dtype)[index[1:]] for start in starts])
