"""ESRI's BIL, BIP and BSQ rasters, whose header is a list of keywords such as NROWS."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.coding import declared_coding, decoded_source
from napari_onmf.io.cubes.envi.header import EnviHeader, is_envi_header
from napari_onmf.io.cubes.envi.pairing import find_header, open_data
from napari_onmf.io.cubes.raw import INTERLEAVES, RawArray
from napari_onmf.io.cubes.spectral_axis import SpectralAxis
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.limits import check_header, check_shape
from napari_onmf.io.text.decoding import peek_text, read_text

_ENTRY = re.compile(r"^[ \t]*+(\w++)[ \t=]++(\S+)", re.M)
_KINDS = {"u": "u", "s": "i", "f": "f"}  # UNSIGNEDINT, SIGNEDINT, FLOAT


def read(path: Path) -> Cube:
    """Open a raster, given either its header or its data file."""
    header_path = find_header(path) or path
    check_header(header_path.name, header_path.stat().st_size)
    header = EnviHeader(header_path.name, _entries(read_text(header_path)[0]))
    shape = header.count("nrows"), header.count("ncols"), header.count("nbands", 1)
    check_shape(header.name, shape)
    notes: list[str] = []
    dtype, offset = _dtype(header, notes), header.count("skipbytes", 0)
    file = open_data(path, header_path, offset + math.prod(shape) * dtype.itemsize, notes)
    ending = file.path.suffix[1:].lower()
    layout = header.entries.get("layout", ending if ending in INTERLEAVES else "bil")
    row = shape[1] * dtype.itemsize
    packed = {"bandrowbytes": [row], "totalrowbytes": [row, row * shape[2]], "bandgapbytes": [0]}
    if layout not in INTERLEAVES or any(header.count(k, n[0]) not in n for k, n in packed.items()):
        raise InputError(
            f"{header.name} describes padding or a layout other than BIL, BIP and BSQ. Export the "
            "raster as GeoTIFF or ENVI."
        )
    markers = [*header.numbers("nodata"), *header.numbers("nodata_value"), None]
    coding = declared_coding(markers[0], np.empty(0), np.empty(0), shape[2], notes)
    array = RawArray(file, offset, shape, dtype, INTERLEAVES[layout])
    source, mask = decoded_source(partial(same, array), [file.path, header_path], -1, coding)
    axis = SpectralAxis.numbered(shape[2])
    return Cube(source, mask, **axis.fields, path=header_path, notes=tuple(notes))


def recognises(path: Path) -> bool:
    """Return whether this is an ESRI header, or a file with one beside it."""
    header = find_header(path)
    if header is None or is_envi_header(header):
        return False
    return _entries(peek_text(header)).keys() >= {"nrows", "ncols"}


def _entries(text: str) -> dict[str, str]:
    return dict(_ENTRY.findall(text.lower()))


def _dtype(header: EnviHeader, notes: list[str]) -> np.dtype:
    bits, named = header.count("nbits", 8), header.entries.get("pixeltype", "unsignedint")
    kind = _KINDS.get(named[0])
    if kind is None or bits not in (8, 16, 32, 64) or (kind == "f" and bits < 32):
        raise InputError(
            f"{header.name} describes {bits}-bit values of type '{named[:20]}', which are not "
            "read. Export the raster as GeoTIFF or ENVI."
        )
    if bits > 8 and "pixeltype" not in header.entries:
        notes.append(
            note(
                "type_assumed", "The header gives no PIXELTYPE, so unsigned integers were assumed."
            )
        )
    if bits > 8 and "byteorder" not in header.entries:
        notes.append(
            note("byte_order_assumed", "The header gives no BYTEORDER, so Intel's was assumed.")
        )
    big = header.entries.get("byteorder", "i").startswith("m")
    return np.dtype(f"{'>' if big else '<'}{kind}{bits // 8}")
