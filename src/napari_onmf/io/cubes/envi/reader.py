"""ENVI: a text header, and raw values in a file beside it."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from napari_onmf.cube.cube import Cube
from napari_onmf.cube.geometry import Geometry
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.envi.header import EnviHeader, is_envi_header, read_header
from napari_onmf.io.cubes.missing import Blanked
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, axis_from_labels
from napari_onmf.io.cubes.stored import StoredSource, same
from napari_onmf.io.cubes.variables import micrometres
from napari_onmf.io.limits import check_channels, check_grid

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_ORDERS = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}
_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bil", ".bip", ".bsq", ".bin", ".hyspex")
_COMPANIONS = {
    ".hdr", ".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".xml", ".json", ".txt", ".csv",
    ".log", ".sta", ".enp", ".ovr", ".prj", ".roi", ".onmf", ".geojson", ".html", ".npy", ".npz",
    ".mat", ".h5", ".h5ad", ".zip", ".pdf",
}  # fmt: skip


def read(path: Path) -> Cube:
    """Open an ENVI cube, given either its header or its data file."""
    header_path = _find_header(path)
    if header_path is None:
        raise InputError(
            f"{path.name} has no ENVI header beside it. Put {path.stem}.hdr in the same folder."
        )
    header = read_header(header_path)
    shape = rows, cols, bands = tuple(header.count(key) for key in ("lines", "samples", "bands"))
    check_grid(header.name, (rows, cols))
    check_channels(header.name, bands, rows * cols)
    if 0 in shape:
        raise InputError(f"{header.name} describes an empty cube of {rows} x {cols} x {bands}.")
    dtype, order, offset = _layout(header, bands)
    size = offset + math.prod(shape) * dtype.itemsize
    file = BinaryFile.at(_find_data(path, size) if path == header_path else path)
    file.require(size, header.name)

    notes = []
    if file.size > size:
        notes.append(
            f"{file.path.name} has {file.size:,} bytes, but its header describes only {size:,}. "
            "If the image looks scrambled, the header's sizes or data type are wrong."
        )
    for key in ("reflectance scale factor", "data gain values", "data offset values"):
        if (header.numbers(key) != (0 if "offset" in key else 1)).any():
            notes.append(f"Values are as stored: the header's '{key}' was not applied.")
    axis = _axis(header, bands, notes)
    good = _good_bands(header, bands, notes)
    stored = RawArray(file, offset, shape, dtype, order)
    array: RawArray | _GoodBands | Blanked
    array = _GoodBands(stored, tuple(good.tolist())) if len(good) < bands else stored
    ignored = header.numbers("data ignore value")[:1]
    if ignored.any():
        array = Blanked(array, float(ignored[0]))
        notes.append(f"The 'data ignore value', {ignored[0]:g}, is read as 0.")
    source = StoredSource(partial(same, array), [file.path, header_path], -1)
    mask, geometry = np.ones((rows, cols), bool), Geometry(_pixel_size(header))
    values = axis.values[good]
    return Cube(
        source, mask, values, axis.kind, axis.unit, geometry, path=header_path, notes=tuple(notes)
    )


def recognises(path: Path) -> bool:
    """Return whether the file is an ENVI header, or a data file with one beside it."""
    if not path.is_file() or path.suffix.lower() in _COMPANIONS - {".hdr"}:
        return False
    header = _find_header(path)
    return header is not None and is_envi_header(header)


claims = recognises


@dataclass(frozen=True)
class _GoodBands:
    """A cube without its bad bands."""

    array: RawArray
    bands: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.array.shape[:2], len(self.bands))

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        bands = np.array(self.bands[index[2]])
        values = self.array[index[0], index[1], slice(bands[0], bands[-1] + 1)]
        return values[:, :, bands - bands[0]] if values.shape[2] > len(bands) else values


def _find_header(path: Path) -> Path | None:
    if path.suffix.lower() == ".hdr":
        return path
    names = [base + suffix for base in (path.name, path.stem) for suffix in (".hdr", ".HDR")]
    return next((found for name in names if (found := path.with_name(name)).is_file()), None)


def _find_data(header: Path, size: int) -> Path:
    stem = header.stem.lower()
    bare = Path(stem).stem if Path(stem).suffix in _DATA_SUFFIXES else stem  # name.bip.hdr
    found = [
        other
        for other in sorted(header.parent.iterdir())
        if (other.name.lower() in (stem, bare) or other.stem.lower() in (stem, bare))
        and other.suffix.lower() not in _COMPANIONS
        and other.is_file()
        # A file with a header of its own is another cube.
        and (_find_header(other) or header).name.lower() == header.name.lower()
    ]
    if not found:
        raise InputError(
            f"The data file of {header.name} is missing. Put it in the same folder, named "
            f"'{header.stem}', alone or with an ending such as .img, .dat or .raw."
        )
    found = [other for other in found if other.name.lower() == stem] or found
    found = [other for other in found if other.stat().st_size == size] or found
    found = [other for other in found if other.suffix.lower() in _DATA_SUFFIXES] or found
    if len(found) > 1:
        raise InputError(
            f"{header.name} could describe {' or '.join(other.name for other in found)}. Open the "
            "data file that you mean, in place of the header."
        )
    return found[0]


def _layout(header: EnviHeader, bands: int) -> tuple[np.dtype, tuple[int, ...], int]:
    """Return the type of the values, the order of the axes, and where the values start."""
    code, byte_order = header.count("data type"), header.count("byte order", 0)
    interleave = header.entries.get("interleave", "bsq" if bands == 1 else "")
    interleave = interleave.split(";")[0].strip().lower()
    gaps = [header.numbers(f"{kind} frame offsets").any() for kind in ("major", "minor")]
    faults = {
        f"has data type {code}, which is not a type of real numbers": code not in _TYPES,
        f"has byte order {byte_order}, which must be 0 or 1": byte_order > 1,
        f"has interleave '{interleave[:20]}', not bsq, bil or bip": interleave not in _ORDERS,
        "describes a compressed file": header.count("file compression", 0) > 0,
        "describes padding between frames": any(gaps),
        "describes a spectral library, which has no pixels": (
            "spectral library" in header.entries.get("file type", "").lower()
        ),
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f"{header.name} {fault}. Export the cube as a plain ENVI image.")
    dtype = np.dtype("<>"[byte_order] + _TYPES[code])
    return dtype, _ORDERS[interleave], header.count("header offset", 0)


def _axis(header: EnviHeader, bands: int, notes: list[str]) -> SpectralAxis:
    units = header.entries.get("wavelength units", "")
    key = "wavelength" if "wavelength" in header.entries else "wavelengths"
    values = header.numbers(key)
    if len(values) == bands and np.isfinite(values).all():
        is_index = units.lower() == "index"
        return SpectralAxis.described(values, units, "channel" if is_index else "wavelength")
    if header.items(key):
        notes.append(f"The header's wavelengths are not {bands} numbers, and were left out.")
    names = header.items("band names")
    named = axis_from_labels(names, units, "wavelength") if len(names) == bands else None
    return named or SpectralAxis.numbered(bands)


def _good_bands(header: EnviHeader, bands: int, notes: list[str]) -> np.ndarray:
    flags = header.numbers("bbl")
    if len(flags) != bands or not flags.any():
        if header.items("bbl"):
            notes.append("The header's bad-band list does not fit the bands, and was not applied.")
        return np.arange(bands)
    if not flags.all():
        notes.append(f"{np.sum(flags == 0)} bands that the header marks as bad were left out.")
    return np.flatnonzero(flags)


def _pixel_size(header: EnviHeader) -> tuple[float, ...] | None:
    items, sizes = header.items("pixel size"), slice(0, 2)
    if not items:
        items, sizes = header.items("map info"), slice(5, 7)
        if not items or items[0].lower().startswith(("geographic", "arbitrary", "pixel")):
            return None
    units = [item.lower()[5:].strip(" =") for item in items if item.lower().startswith("units")]
    width, height = (micrometres(item, [*units, "m"][0]) for item in [*items[sizes], "", ""][:2])
    return (height, width) if width and height else None
