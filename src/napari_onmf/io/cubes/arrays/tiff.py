"""TIFF stacks, with OME or ImageJ metadata or none."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.io.cubes.arrays import geotiff
from napari_onmf.io.cubes.coding import Coding
from napari_onmf.io.cubes.dimensions import complete_pixel_size, upright_order
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.spectral_axis import SpectralAxis
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.cubes.variable import Variable
from napari_onmf.io.cubes.variables import (
    MANY_CHANNELS,
    ask_for_channel_axis,
    checked_channel_axis,
    choose_variable,
    grid_source,
)
from napari_onmf.io.limits import MAX_CHUNK_BYTES, check_header, check_inflation
from napari_onmf.io.units import finite_numbers, micrometres

_DIMENSIONS = {"X": "x", "Y": "y", "Z": "z", "T": "time"}


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in a TIFF file. ``variable`` is the number of a series, as text."""
    with _open(path) as file:
        variables = {
            str(n): Variable(each.shape, each.asarray) for n, each in enumerate(file.series)
        }
        cubes = [name for name, found in variables.items() if len(found.shape) in (3, 4)]
        number = int(choose_variable(path, variables, cubes, variable))
        series = file.series[number]
        if channel_axis is None:
            channel_axis = _channel_axis(path, series)
        channel_axis = checked_channel_axis(path, series.shape, channel_axis)
        n_channels, coding = series.shape[channel_axis], Coding()
        notes: list[str] = []
        labels, sizes = _metadata(file, number)
        axis = SpectralAxis.labelled(labels, n_channels)
        if file.is_ome and axis.kind == "channel":
            axis = _emission_axis(file, number, axis)
        if geotiff.is_geotiff(file):
            axis = axis if labels else geotiff.band_axis(file, n_channels)
            coding = geotiff.band_coding(file, n_channels, notes)
            sizes |= geotiff.ground_pixel(file, notes)
        # An array that was saved as it stood is said to end in Y and X, whatever it holds.
        letters = "" if "Q" in series.axes or series.axes[channel_axis] in "YX" else series.axes
        is_map = len(series.shape) == 3 and series.axes[channel_axis] not in "YX"
        georeference = geotiff.georeference(file, notes) if is_map else None
        names = tuple(_DIMENSIONS.get(letter, "") for letter in letters)
        stored = replace(_checked(path, file, number), dimensions=names)
        order = upright_order(stored, channel_axis, notes)
        source, mask = grid_source(path, stored.transposed(order), channel_axis, coding)
    size = complete_pixel_size([sizes.get(name) for name in "ZYX"[-mask.ndim :]], notes)
    geometry = Geometry(size, georeference=georeference)
    return Cube(source, mask, **axis.fields, geometry=geometry, notes=tuple(notes))


def claims(path: Path) -> bool:
    """Return whether the file says that it is spectral: z-stacks and pictures are napari's."""
    with _open(path) as file:
        samples = file.pages.first.samplesperpixel
        if geotiff.is_geotiff(file) and geotiff.band_axis(file, samples).kind != "channel":
            return samples > 1
        if not (file.is_ome or file.is_imagej or file.is_shaped):
            return samples > 4
        sizes = file.series[0].sizes
        labels = _metadata(file, 0)[0]
        axis = SpectralAxis.labelled(labels, len(labels))
        if file.is_ome and axis.kind == "channel":
            axis = _emission_axis(file, 0, axis)
    named = len(labels) > 4 and axis.kind != "channel"
    channels = max(sizes.get("channel", 0), sizes.get("wavelength", 0))
    return named or channels >= MANY_CHANNELS or sizes.get("sample", 0) > 4


def has_channel_pages(path: Path) -> bool:
    """Return whether a file is a TIFF of separate channels: no photograph, and no slide."""
    with suppress(Exception), _open(path) as file:
        return "C" in file.series[0].axes and not file.series[0].is_pyramidal
    return False


@dataclass(frozen=True)
class _Series:
    """A compressed or scattered series, opened for each read so that no handle is shared."""

    path: Path
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        import zarr

        with _open(self.path) as file, file.series[self.number].aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[index])


def _open(path: Path) -> tifffile.TiffFile:
    # OME metadata may name other files, which are not opened.
    return tifffile.TiffFile(path, _multifile=False)


def _channel_axis(path: Path, series: Any) -> int:
    others = [axis for axis, name in enumerate(series.axes) if name not in "YX"]
    named = [axis for axis in others if series.axes[axis] in "CES"]
    if len(named) == 1:
        return named[0]
    if series.axes == "QYX" and series.kind == "shaped":
        # An array was saved as it stood, so its pages say nothing. A square image does.
        pages, rows, cols = series.shape
        if rows == cols != pages:
            return 0
        if pages == rows != cols:
            return 2
        raise ask_for_channel_axis(path, series.shape, (0, 2))
    if len(others) == 1:
        return others[0]
    raise ask_for_channel_axis(path, series.shape, range(len(series.shape)))


def _checked(path: Path, file: tifffile.TiffFile, number: int) -> Variable:
    """Return a series as a lazy array, once all of it is known to be in the file."""
    series, binary = file.series[number], BinaryFile.at(path)
    shape, dtype = tuple(series.shape), np.dtype(series.dtype)
    if dtype.kind not in "buif":
        raise InputError(f"{path.name} holds values of type {dtype}, not real numbers.")
    declared = (file.imagej_metadata or {}).get("images") or math.prod(
        (file.shaped_metadata or [{}])[0].get("shape", [1])
    )
    found = math.prod(shape) // (series.keyframe.size if file.is_imagej else 1)
    if len(file.series) == 1 and found < declared:
        raise _incomplete(path)
    array: RawArray | _Series
    if series.dataoffset is not None:
        array = RawArray(binary, series.dataoffset, shape, dtype.newbyteorder(file.byteorder))
        binary.require(array.end, "its header")
        return Variable(shape, partial(same, array), lazy=True)
    check_inflation(path.name, math.prod(shape) * dtype.itemsize, binary.size)
    for page in series:
        if page is None or not page.dataoffsets:
            raise _incomplete(path)
        binary.require(int(np.add(page.dataoffsets, page.databytecounts).max()), "its header")
    page = series.keyframe
    if math.prod(page.chunks) * dtype.itemsize > MAX_CHUNK_BYTES:
        raise InputError(f"{path.name} has strips above the limit of {MAX_CHUNK_BYTES:,} bytes.")
    # Reopening is slow for thousands of pages, so whole pages stand for the chunks.
    paged = len(shape) - len(page.shape)
    chunks = (1,) * paged + tuple(page.shape) if paged > 0 else tuple(page.chunks)
    chunks = (1,) * (len(shape) - len(chunks)) + chunks[-len(shape) :]
    array = _Series(binary.path, number, shape, dtype, chunks)
    array[(slice(0, 1),) * len(shape)]  # a missing codec is better reported now than in a run
    return Variable(shape, partial(same, array), lazy=True)


def _incomplete(path: Path) -> InputError:
    return InputError(
        f"{path.name} lacks some of its images: it is cut short, or they lie in other files. "
        "Export the cube again as one file."
    )


def _metadata(file: tifffile.TiffFile, number: int) -> tuple[list[str], dict[str, float | None]]:
    """Return a label for each channel, and the micrometres between pixels by axis."""
    if file.is_ome:
        return _ome_metadata(file, number)
    imagej = file.imagej_metadata or {}
    labels = imagej.get("Labels", [])
    page = file.series[number].keyframe
    # Inches are left out: they give a printer's resolution, not the specimen's.
    unit = imagej.get("unit") or {3: "cm", 4: "mm", 5: "um"}.get(int(page.resolutionunit), "")
    across, down = (1 / count if count else 0 for count in page.resolution)
    lengths = {"X": across, "Y": down, "Z": imagej.get("spacing")}
    sizes = {
        name: micrometres(length, imagej.get(f"{name.lower()}unit", unit))
        for name, length in lengths.items()
    }
    labels = list(map(str, labels)) if isinstance(labels, list) else []
    # A hyperstack has a label for each channel of each slice.
    return labels[: imagej.get("channels")], sizes


def ome_pixels(file: tifffile.TiffFile, number: int) -> ElementTree.Element:
    """Return the OME element that describes a series. It is empty if there is none."""
    text = file.ome_metadata or ""
    check_header(file.filename, len(text))
    try:
        return ElementTree.fromstring(text).findall("{*}Image/{*}Pixels")[number]
    except (ElementTree.ParseError, IndexError):
        return ElementTree.Element("Pixels")


def _ome_metadata(
    file: tifffile.TiffFile, number: int
) -> tuple[list[str], dict[str, float | None]]:
    pixels = ome_pixels(file, number)
    return [channel.get("Name", "") for channel in pixels.findall("{*}Channel")], {
        name: micrometres(
            pixels.get(f"PhysicalSize{name}"), pixels.get(f"PhysicalSize{name}Unit", "µm")
        )
        for name in "XYZ"
    }


def _emission_axis(file: tifffile.TiffFile, number: int, axis: SpectralAxis) -> SpectralAxis:
    """Return ``axis`` with the channels' emission wavelengths, if each has one."""
    channels = ome_pixels(file, number).findall("{*}Channel")
    values = finite_numbers([channel.get("EmissionWavelength") for channel in channels])
    if not 0 < len(values) == len(axis.values):
        return axis
    unit = channels[0].get("EmissionWavelengthUnit", "nm")
    return SpectralAxis.described(values, unit, "wavelength").named(axis.names)
