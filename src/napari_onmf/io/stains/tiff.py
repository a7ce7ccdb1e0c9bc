"""Stains in TIFF and its dialects: OME, Aperio, Hamamatsu, Leica, Akoya and Ventana."""

import re
import weakref
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.limits import MAX_CHUNK_BYTES
from napari_onmf.io.stains.channels import MOST_CHANNELS, composite
from napari_onmf.io.units import micrometres

SLIDE_SUFFIXES = (".svs", ".ndpi", ".scn", ".qptiff", ".bif")
TIFF_SUFFIXES = (".tif", ".tiff", ".btf", *SLIDE_SUFFIXES)

_EAGER_BYTES = 2**27  # a TIFF without a pyramid is read at once up to this size
_TILE = 1024  # pixels along a side of what is read at a time, about
_RESOLUTION_UNITS = {2: 25_400.0, 3: 1e4, 4: 1e3, 5: 1.0}
_COARSEST_SCAN = 20.0  # micrometres; a resolution such as 300 dpi is meant for printing
_NUMBER = r"(\d*\.?\d+(?:[eE][-+]?\d+)?)"


def read_tiff(path: Path) -> Stain:
    """Open the scan in a TIFF, and none of the label and overview pictures that come with it."""
    with _open(path) as tiff:
        slide = path.suffix.lower() in SLIDE_SUFFIXES
        index = _largest_series(tiff) if slide or tiff.is_ome else 0
        series = tiff.series[index]
        page = series.keyframe
        sizes = dict(zip(series.axes, series.shape, strict=True))
        focused = (slide or len(series.levels) > 1) and "Z" in sizes
        others = [axis for axis in series.axes if axis not in "YX" + "Z" * focused]
        rgb = others in (["S"], ["C"]) and sizes[others[0]] in (3, 4 if "S" in others else 3)
        rgb &= others == ["S"] or (series.dtype == np.uint8 and not tiff.is_qpi)
        fluorescent = not rgb and others == ["C"] and sizes["C"] <= MOST_CHANNELS
        if others and not rgb and not fluorescent:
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
        order = [series.axes.index(axis) for axis in ("Y", "X", *others, *"Z" * focused)]
        levels = [level.transpose(order) for level in levels]
        if focused:
            levels = [level[..., sizes["Z"] // 2] for level in levels]
        if fluorescent:
            levels = composite(levels)
        elif page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            colors = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
            levels = [_look_up(colors, level) for level in levels]
        return Stain(levels, _pixel_size(tiff, index), path)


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


def _largest_series(tiff: tifffile.TiffFile) -> int:
    return int(np.argmax([s.keyframe.imagelength * s.keyframe.imagewidth for s in tiff.series]))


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
        levels.append(da.from_array(array, chunks=chunks, name=False))
    array[(0,) * array.ndim]  # a damaged file is better met now than while napari draws
    return levels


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
