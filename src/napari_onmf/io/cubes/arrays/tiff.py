"""TIFF stacks, with OME or ImageJ metadata or none."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_onmf.cube.cube import Cube
from napari_onmf.cube.geometry import Geometry
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.raw import BinaryFile, RawArray
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, axis_from_labels
from napari_onmf.io.cubes.stored import same
from napari_onmf.io.cubes.variables import (
    MANY_CHANNELS,
    Variable,
    ask_for_channel_axis,
    choose_variable,
    grid_source,
    micrometres,
)
from napari_onmf.io.limits import MAX_CHUNK_BYTES, check_header, check_inflation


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
        source = grid_source(path, _checked(path, file, number), channel_axis)
        labels, sizes = _metadata(file, number)
    axis = axis_from_labels(labels) if len(labels) == source.shape[1] else None
    axis = axis or SpectralAxis.numbered(source.shape[1])
    if len(source.grid_shape) == 3:
        sizes["Z"] = sizes.get("Z") or sizes.get("X")
    pixel_size = tuple(sizes.get(name) or 0.0 for name in "ZYX"[-len(source.grid_shape) :])
    geometry = Geometry(pixel_size if all(pixel_size) else None)
    return Cube(
        source, np.ones(source.grid_shape, bool), axis.values, axis.kind, axis.unit, geometry
    )


def claims(path: Path) -> bool:
    """Return whether the file says that it is spectral: z-stacks and pictures are napari's."""
    with _open(path) as file:
        if not (file.is_ome or file.is_imagej or file.is_shaped):
            return file.pages.first.samplesperpixel > 4
        sizes = file.series[0].sizes
        labels = _metadata(file, 0)[0]
        axis = axis_from_labels(labels) if len(labels) > 4 else None
    named = axis is not None and axis.kind != "channel"
    channels = max(sizes.get("channel", 0), sizes.get("wavelength", 0))
    return named or channels >= MANY_CHANNELS or sizes.get("sample", 0) > 4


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
    sizes = {name: micrometres(length, unit) for name, length in lengths.items()}
    return list(map(str, labels)) if isinstance(labels, list) else [], sizes


def _ome_metadata(
    file: tifffile.TiffFile, number: int
) -> tuple[list[str], dict[str, float | None]]:
    from xml.etree import ElementTree

    text = file.ome_metadata or ""
    check_header(file.filename, len(text))
    try:
        pixels = ElementTree.fromstring(text).findall("{*}Image/{*}Pixels")[number]
    except (ElementTree.ParseError, IndexError):
        return [], {}
    channels = pixels.findall("{*}Channel")
    labels = [channel.get("Name", "") for channel in channels]
    if axis_from_labels(labels) is None:
        labels = [
            f"{channel.get('EmissionWavelength')} {channel.get('EmissionWavelengthUnit', 'nm')}"
            for channel in channels
        ]
    return labels, {
        name: micrometres(
            pixels.get(f"PhysicalSize{name}"), pixels.get(f"PhysicalSize{name}Unit", "µm")
        )
        for name in "XYZ"
    }
