"""NumPy's .npy and .npz files. Pickled objects in them are never loaded."""

import math
import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.cubes.variable import Variable, as_texts, with_texts
from napari_onmf.io.cubes.variables import cube_from_variables
from napari_onmf.io.limits import MAX_TEXT_BYTES, check_header, check_loadable
from napari_onmf.io.signatures import content_suffix

_PIECE_BYTES = 8 * 2**20


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in a .npy or .npz file."""
    return cube_from_variables(path, list_variables(path), variable, channel_axis)


def claims(path: Path) -> bool:
    """Return whether the file holds a cube rather than an image or a colour picture."""
    shapes = [variable.shape for variable in list_variables(path).values()]
    colours = (3, 4) if path.suffix.lower() == ".npy" else ()  # napari does not open .npz
    return any(len(shape) in (3, 4) and shape[-1] not in colours for shape in shapes)


def list_variables(path: Path) -> dict[str, Variable]:
    """Describe the arrays of real numbers in a .npy or .npz file, without reading them."""
    file = BinaryFile.at(path)
    if (content_suffix(path) or path.suffix.lower()) == ".npy":
        with path.open("rb") as stream:
            array = _read_header(stream, file, 0)
        if array.dtype.kind not in "buif":
            raise InputError(
                f"{path.name} holds values of type {array.dtype}, not real numbers. Pickled "
                "objects are never loaded: save a plain numeric array."
            )
        file.require(array.end, "its header")
        return {path.stem: Variable(array.shape, partial(same, array), lazy=True)}
    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX"):
                name = member.filename.removesuffix(".npy")
                if found := _describe_member(archive, member, file):
                    variables[name] = found
    return with_texts(variables)


def _read_header(stream: IO[bytes], file: BinaryFile, start: int) -> RawArray:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        check_header(file.path.name, int.from_bytes(stream.read(4), "little"))
        stream.seek(np.lib.format.MAGIC_LEN)
        shape, fortran, dtype = np.lib.format.read_array_header_2_0(stream)
    order = tuple(reversed(range(len(shape)))) if fortran else None
    return RawArray(file, start + stream.tell(), shape, dtype, order)


def _describe_member(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, file: BinaryFile
) -> Variable | list[str]:
    """Return an array of numbers, or else the member's text if it holds some."""
    # The data follow a 30-byte record that ends in the lengths of a name and of an extra field.
    record = file.rows(np.array([member.header_offset]), 30).tobytes()
    start = member.header_offset + 30 + sum(struct.unpack("<HH", record[26:]))
    with archive.open(member) as stream:
        array = _read_header(stream, file, start)
        if array.dtype.kind not in "buif":
            is_text = array.dtype.kind in "SU" and 0 < array.end - array.offset <= MAX_TEXT_BYTES
            raw = stream.read(array.end - array.offset) if is_text else b""
            return as_texts(np.frombuffer(raw, array.dtype)) if raw else []
    if array.end - start != member.file_size:
        raise InputError(
            f"{member.filename} in {file.path.name} has {member.file_size:,} bytes, but its header "
            f"describes {array.end - start:,}. The file is damaged: save it again."
        )
    if member.compress_type == zipfile.ZIP_STORED and array.shape:
        file.require(array.end, "its header")
        return Variable(array.shape, partial(same, array), lazy=True)
    return Variable(array.shape, partial(_inflate, member, array))


def _inflate(member: zipfile.ZipInfo, array: RawArray) -> np.ndarray:
    path = array.file.path
    check_loadable(path.name, member.file_size, min(member.compress_size, array.file.size))
    values = np.empty(math.prod(array.shape), array.dtype)
    target = values.view(np.uint8).data
    with zipfile.ZipFile(path) as archive, archive.open(member.filename) as stream:
        stream.seek(member.file_size - len(target))
        for start in range(0, len(target), _PIECE_BYTES):
            progress.report(f"Reading {path.name}", start, len(target))
            target[start : start + _PIECE_BYTES] = stream.read(_PIECE_BYTES)
    return values.reshape(array.shape, order="F" if array.order else "C")
