"""Stains in TIFF and its dialects: OME, Aperio, Hamamatsu, Leica, Akoya and Ventana."""

import math
import os
import re
import weakref
from importlib.util import find_spec
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.cubes.arrays.tiff import ome_pixels
from napari_onmf.io.limits import MAX_CHUNK_BYTES, reading
from napari_onmf.io.stains.channels import MOST_CHANNELS, StainChannel, as_picture
from napari_onmf.io.stains.scanners import choose_scene
from napari_onmf.io.units import micrometres

SLIDE_SUFFIXES = (".svs", ".ndpi", ".scn", ".qptiff", ".bif")
TIFF_SUFFIXES = (".tif", ".tiff", ".btf", *SLIDE_SUFFIXES)

_EAGER_BYTES = 2**27  # a TIFF without a pyramid is read at once up to this size
_TILE = 1024  # pixels along a side of what is read at a time, about
_RESOLUTION_UNITS = {2: 25_400.0, 3: 1e4, 4: 1e3, 5: 1.0}
_COARSEST_SCAN = 20.0  # micrometres; a resolution such as 300 dpi is meant for printing
_BESIDE_THE_SCAN = re.compile(r"label|macro|thumb|overview|preview", re.I)
_NUMBER = r"(\d*\.?\d+(?:[eE][-+]?\d+)?)"


def tiff_scenes(path: Path) -> dict[int, tuple[int, int]]:
    """Return the size of each scan, but not of the label and overview pictures beside them."""
    with _open(path) as tiff:
        return _scenes(tiff)


def read_tiff(path: Path, scene: int | None = None) -> Stain:
    """Open one of the `tiff_scenes`, by default the largest."""
    with _open(path) as tiff:
        slide, scenes = path.suffix.lower() in SLIDE_SUFFIXES, _scenes(tiff)
        index = choose_scene(path, scenes, scene)
        series = tiff.series[index]
        page = series.keyframe
        sizes = dict(zip(series.axes, series.shape, strict=True))
        is_slide = slide or len(series.levels) > 1
        focus = ["Z"] if is_slide and "Z" in sizes else []
        others = [axis for axis in series.axes if axis not in ("Y", "X", *focus)]
        rgb = others == ["S"] and sizes["S"] in (3, 4)
        has_channels = others == ["C"] and sizes["C"] <= MOST_CHANNELS
        if others and not rgb and not has_channels:
            raise InputError(
                f"{path.name} has the axes {series.axes} of sizes {series.shape}, but a stain is "
                "one grey, RGB or fluorescent picture. Export one plane as RGB."
            )
        if np.prod(page.chunks, dtype=float) * series.dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(f"{path.name} is too large. Save it as a tiled, pyramidal TIFF.")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS and not find_spec("imagecodecs"):
            raise InputError(
                f"{path.name} is compressed in a way that needs imagecodecs: install it."
            )
        if len(series.levels) == 1 and series.nbytes <= _EAGER_BYTES:
            levels = [series.asarray()]
        else:
            levels = _lazy_levels(path, index)
        order = [series.axes.index(axis) for axis in ("Y", "X", *others, *focus)]
        levels = [level.transpose(order) for level in levels]
        if focus:
            levels = [level[..., sizes["Z"] // 2] for level in levels]
        if has_channels:
            levels = as_picture(levels, _channels(tiff, index), fluorescent=tiff.is_qpi)
        elif page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            colors = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
            levels = [_look_up(colors, level) for level in levels]
        return Stain(
            levels, _pixel_size(tiff, index), path, scene=index if scenes.keys() - {index} else None
        )


def has_overlapping_tiles(path: Path) -> bool:
    """Return whether a Ventana scan must be stitched, without which its distances are wrong."""
    with _open(path) as tiff:
        xmp = _xmp(tiff.series[0].keyframe) if tiff.is_bif else ""
    overlaps = re.findall(r'Overlap[XY]="(-?[\d.]+)"', xmp)
    return any(map(float, overlaps))


def _open(path: Path) -> tifffile.TiffFile:
    # tifffile goes by the suffix, but in a plain TIFF the upper half of the pointer is other data.
    with path.open("rb") as file:
        pointer = int.from_bytes(file.read(12)[4:], "little")
    plain = path.suffix.lower() == ".ndpi" and pointer > path.stat().st_size
    return tifffile.TiffFile(path, is_ndpi=False) if plain else tifffile.TiffFile(path)


def _scenes(tiff: tifffile.TiffFile) -> dict[int, tuple[int, int]]:
    is_slide = Path(tiff.filename).suffix.lower() in SLIDE_SUFFIXES
    sizes = {
        number: (series.keyframe.imagelength, series.keyframe.imagewidth)
        for number, series in enumerate(tiff.series if is_slide or tiff.is_ome else tiff.series[:1])
    }
    largest = max(sizes, key=lambda number: math.prod(sizes[number]))
    if not (tiff.is_ome or tiff.is_scn):  # the other dialects hold one scan
        return {largest: sizes[largest]}
    return {
        number: size
        for number, size in sizes.items()
        if number == largest or not _BESIDE_THE_SCAN.search(tiff.series[number].name)
    }


def _channels(tiff: tifffile.TiffFile, index: int) -> list[StainChannel]:
    """Return the channels' names and colours, from OME's or ImageJ's metadata."""
    if imagej := tiff.imagej_metadata:
        tables, names = imagej.get("LUTs", []), imagej.get("Labels", [])
        colors = [tuple(table[:, -1] / 255) for table in np.reshape(tables, (-1, 3, 256))]
        return [StainChannel(str(name or ""), color) for name, color in zip_longest(names, colors)]
    channels = []
    for element in ome_pixels(tiff, index).findall("{*}Channel"):
        packed = element.get("Color", "")  # a signed 32-bit RGBA
        is_number = packed.removeprefix("-").isdecimal()
        color = tuple((int(packed) >> n & 255) / 255 for n in (24, 16, 8)) if is_number else None
        channels.append(StainChannel(element.get("Name", ""), color))
    return channels


def _lazy_levels(path: Path, index: int) -> list[Any]:
    import dask.array as da
    import zarr

    # One open file serves all levels, since a slide's directory can take a second to read.
    tiff = _open(path)
    keeper, levels = _Closer(tiff), []
    for level in tiff.series[index].levels:
        store = level.aszarr(level=0)
        store.keeper = keeper  # type: ignore[attr-defined]
        array = zarr.open_array(store, mode="r")
        # A scanner's strips may be 8 rows high, and dask is slow with millions of chunks.
        chunks = [
            size * max(_TILE // size, 1) if axis in "YX" else size
            for axis, size in zip(level.axes, array.chunks, strict=True)
        ]
        levels.append(da.from_array(_Level(array, path, tiff), chunks=chunks, name=False))
    array[(0,) * array.ndim]  # a damaged file is better met now than while napari draws
    return levels


class _Level:
    """A level of a pyramid, whose file may be cut short or go away long after it was opened."""

    def __init__(self, array: Any, path: Path, tiff: tifffile.TiffFile) -> None:
        self._array, self._path = array, path
        self._descriptor, self._size = tiff.filehandle.fileno(), tiff.filehandle.size
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        with reading(self._path, "a slide"):
            # Newer versions of tifffile fill a missing tile with zeros, which would pass for glass.
            if os.fstat(self._descriptor).st_size < self._size:
                raise EOFError("it has become shorter")
            return self._array[key]


class _Closer:
    """Closes a file with the last of its users; else it stays open, and locked on Windows."""

    def __init__(self, tiff: tifffile.TiffFile) -> None:
        weakref.finalize(self, tiff.close)


def _look_up(colors: np.ndarray, level: Any) -> Any:
    if isinstance(level, np.ndarray):
        return colors[level]
    return level.map_blocks(colors.__getitem__, new_axis=2, chunks=(*level.chunks, 3), dtype="u1")


def _xmp(page: Any) -> str:
    value = page.tags.valueof(700, b"")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _pixel_size(tiff: tifffile.TiffFile, index: int) -> tuple[float, float] | None:
    page, first = tiff.series[index].keyframe, tiff.pages.first
    # Of several images, each has an element of its own in the first page's description.
    pixels = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", first.description)
    own = pixels[index] if index < len(pixels) else ""
    stated = re.search(rf'(?:\|MPP = |ScanRes="){_NUMBER}', page.description + _xmp(first))
    views = re.findall(r"<view\s[^>]*>", first.description) if tiff.is_scn else []
    sizes = []
    for axis, length in ("Y", page.imagelength), ("X", page.imagewidth):
        count, span = page.tags.valueof(f"{axis}Resolution", (0, 0))
        step = span / count if count else 0.0
        if ome := re.search(f'PhysicalSize{axis}="{_NUMBER}"', own):
            unit = re.search(f'PhysicalSize{axis}Unit="(.*?)"', own)
            size = micrometres(ome[1], unit[1] if unit else "µm") or 0.0
        elif stated:
            size = float(stated[1])
        elif index < len(views) and (nanometres := re.search(rf'size{axis}="(\d+)"', views[index])):
            size = int(nanometres[1]) / 1000 / length
        elif tiff.imagej_metadata:
            size = micrometres(step, tiff.imagej_metadata.get("unit", "")) or 0.0
        else:
            size = step * _RESOLUTION_UNITS.get(page.resolutionunit, 0)
            size = size if size <= _COARSEST_SCAN else 0
        sizes.append(size)
    return (sizes[0], sizes[1]) if min(sizes) > 0 else None
