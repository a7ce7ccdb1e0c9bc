"""ENVI: a text header, and raw values in a file beside it."""

import math
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.io.cubes.coding import Coding, declared_coding, decoded_source
from napari_onmf.io.cubes.envi import references
from napari_onmf.io.cubes.envi.header import EnviHeader, is_envi_header, read_header
from napari_onmf.io.cubes.envi.map_info import georeference
from napari_onmf.io.cubes.envi.pairing import DATA_SUFFIXES, find_header, open_data
from napari_onmf.io.cubes.raw import INTERLEAVES, RawArray
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, axis_from_labels
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.limits import check_shape
from napari_onmf.io.units import finite_numbers, micrometres

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_SPECTROMETER = re.compile(r"ft-?ir|^\s*ir image|raman|wavenumber|cm-1|agilent", re.I)
_INFRARED = re.compile(r"\b(ir|infra-?red)\b", re.I)
_LONGEST_CAMERA_NM = 2600


def read(path: Path, reflectance: bool | None = None, ask: bool = False) -> Cube:
    """Open an ENVI cube, given its header, its data file or a Specim folder."""
    path = references.scan_in(path) if path.is_dir() else path
    header_path = find_header(path)
    if header_path is None:
        raise InputError(
            f"{path.name} has no ENVI header beside it. Put {path.stem}.hdr in the same folder."
        )
    notes: list[str] = []
    header = read_header(header_path)
    stored = _stored(path, header_path, header, notes)
    bands = stored.shape[2]
    axis, good = _axis(header, bands, notes), _good_bands(header, bands, notes)
    files = [stored.file.path, header_path]
    if found := references.wanted(header_path, reflectance, ask, notes):
        frames = {role: _stored(ref, ref, read_header(ref), []) for role, ref in found.items()}
        coding = references.to_reflectance(stored, frames, _marker(header), notes)
        files += [*found.values(), *(array.file.path for array in frames.values())]
    else:
        coding = _coding(header, bands, notes)
    array: RawArray | _GoodBands = stored
    if len(good) < bands:
        array = _GoodBands(stored, tuple(good.tolist()))
        terms = (t[..., good] if np.size(t) > 1 else t for t in (coding.gain, coding.offset))
        coding = Coding(coding.marker, *terms)
    source, mask = decoded_source(partial(same, array), files, -1, coding)
    geometry = Geometry(_pixel_size(header), georeference=georeference(header, notes))
    return Cube(
        source,
        mask,
        **axis[good].fields,
        geometry=geometry,
        path=header_path,
        notes=tuple(notes),
        files=references.files_beside(header_path),
    )


def recognises(path: Path) -> bool:
    """Return whether this is a header, a file with one beside it, or a Specim folder."""
    if path.is_dir():
        return bool(references.scans_in(path))
    header = find_header(path)
    return header is not None and is_envi_header(header)


def claims(path: Path) -> bool:
    """Return whether it is one of a pair, and not just a file of the same name."""
    if not recognises(path):
        return False
    usual = path.is_dir() or path.suffix.lower() in (".hdr", *DATA_SUFFIXES)
    return usual or read(path) is not None


def _stored(path: Path, header_path: Path, header: EnviHeader, notes: list[str]) -> RawArray:
    shape = tuple(header.count(key) for key in ("lines", "samples", "bands"))
    check_shape(header.name, shape)
    dtype, order, offset = _layout(header, shape[2])
    file = open_data(path, header_path, offset + math.prod(shape) * dtype.itemsize, notes)
    return RawArray(file, offset, shape, dtype, order)


def _marker(header: EnviHeader) -> float | None:
    return next(map(float, header.numbers("data ignore value")), None) or None


def _coding(header: EnviHeader, bands: int, notes: list[str]) -> Coding:
    """Take the gains and offsets for radiance, or else those for reflectance."""
    pairs = [
        [finite_numbers(header.numbers(f"{kind} {term} values")) for term in ("gain", "offset")]
        for kind in ("data", "data reflectance")
    ]
    given = [(gain, offset) for gain, offset in pairs if (gain != 1).any() or offset.any()]
    if len(given) > 1:
        notes.append(
            note(
                "radiance_gains",
                "The header's gains for radiance were taken, and not those for reflectance.",
            )
        )
    factor = header.numbers("reflectance scale factor")
    if (factor != 1).any():
        notes.append(
            note(
                "scale_ignored",
                f"The header's reflectance scale factor, {factor[0]:g}, changes no region. Values "
                "are as stored in that respect: divide by it for reflectance.",
            )
        )
    gain, offset = (given or pairs)[0]
    return declared_coding(_marker(header), gain, offset, bands, notes)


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


def _layout(header: EnviHeader, bands: int) -> tuple[np.dtype, tuple[int, ...], int]:
    """Return the type of the values, the order of the axes, and where the values start."""
    code, byte_order = header.count("data type"), header.count("byte order", 0)
    interleave = header.entries.get("interleave", "bsq" if bands == 1 else "")
    interleave = interleave.split(";")[0].strip().lower()
    gaps = [header.numbers(f"{kind} frame offsets").any() for kind in ("major", "minor")]
    faults = {
        f"has data type {code}, which is not a type of real numbers": code not in _TYPES,
        f"has byte order {byte_order}, which must be 0 or 1": byte_order > 1,
        f"has interleave '{interleave[:20]}', not bsq, bil or bip": interleave not in INTERLEAVES,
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
    return dtype, INTERLEAVES[interleave], header.count("header offset", 0)


def _axis(header: EnviHeader, bands: int, notes: list[str]) -> SpectralAxis:
    units = header.entries.get("wavelength units", "")
    key = "wavelength" if "wavelength" in header.entries else "wavelengths"
    values, names = finite_numbers(header.numbers(key)), header.items("band names")
    if len(values) == bands:
        axis = SpectralAxis.described(values, units).named(names)
    else:
        if header.items(key):
            notes.append(
                note(
                    "axis_left_out",
                    f"The header's wavelengths are not {bands} numbers, and were left out.",
                )
            )
        spelt = axis_from_labels(names, units) if len(names) == bands else None
        if spelt is None:
            return SpectralAxis.numbered(bands).named(names)
        axis = spelt
    counted = np.array_equal(axis.values - (axis.values[0] == 1), np.arange(bands))
    if axis.kind != "channel" or axis.unit or counted or units.lower().startswith("index"):
        return axis
    kind = _assumed_kind(header, axis.values, units, notes)
    return SpectralAxis.described(axis.values, kind).named(names)


def _assumed_kind(header: EnviHeader, values: np.ndarray, units: str, notes: list[str]) -> str:
    """Return what an axis of no known kind measures: spectrometers list wavenumbers there."""
    if micrometres(1, units):
        return f"wavelength {units}"
    about = "\n".join(header.entries.get(key, "") for key in ("description", "sensor type"))
    beyond_cameras = values.max() > _LONGEST_CAMERA_NM and _INFRARED.search(about)
    if values.max() > 100 and (_SPECTROMETER.search(about) or beyond_cameras):
        notes.append(
            note(
                "axis_kind_assumed",
                "The header gives no unit for its axis. It describes a spectrometer, so "
                "wavenumbers were assumed.",
            )
        )
        return "wavenumber"
    if values.max() > 1100:  # below that, only cameras write such headers
        notes.append(
            note(
                "axis_kind_assumed",
                "The header gives no unit for its axis, so wavelengths were assumed. If they are "
                "wavenumbers, add the line 'wavelength units = Wavenumber' to it.",
            )
        )
    return "wavelength"


def _good_bands(header: EnviHeader, bands: int, notes: list[str]) -> np.ndarray:
    flags = header.numbers("bbl")
    if len(flags) != bands or not flags.any():
        if header.items("bbl"):
            notes.append(
                note(
                    "marked_bands_kept",
                    "The header's bad-band list does not fit the bands, and was not applied.",
                )
            )
        return np.arange(bands)
    if not flags.all():
        notes.append(
            note(
                "marked_bands_left_out",
                f"{np.sum(flags == 0)} bands that the header marks as bad were left out.",
            )
        )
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
