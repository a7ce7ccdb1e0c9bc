"""Read a picture of a stained section: TIFF, PNG, JPEG or BMP."""

import os
import re
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from napari_onmf.analysis.alignment.stain import Stain
from napari_onmf.atomic import protect
from napari_onmf.errors import InputError
from napari_onmf.io.limits import MAX_CHUNK_BYTES, reading
from napari_onmf.io.units import micrometres

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".svs")

_SCANNERS = {
    ".czi": "Zeiss",
    ".mrxs": "3DHISTECH",
    ".vsi": "Olympus",
    ".isyntax": "Philips",
    ".nd2": "Nikon",
    ".lif": "Leica",
}
_EAGER_BYTES = 2**27  # a TIFF without a pyramid is read at once up to this size
_RESOLUTION_UNITS = {2: 25_400.0, 3: 1e4, 4: 1e3, 5: 1.0}
_COARSEST_SCAN = 20.0  # micrometres; a resolution such as 300 dpi is meant for printing


def read_stain(path: str | os.PathLike[str]) -> Stain:
    """Open a stained image. A pyramidal or very large TIFF is read on demand.

    Parameters
    ----------
    path : path-like
        A TIFF (OME and Aperio too), PNG, JPEG or BMP file.

    Returns
    -------
    Stain
        Its ``levels`` are the data of a multiscale Image layer.
    """
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.suffix.lower() in _SCANNERS:
        raise InputError(
            f"{path.name} is a {_SCANNERS[path.suffix.lower()]} slide, which is not read. Open it "
            "in QuPath, and export it as OME-TIFF."
        )
    with reading(path, "a TIFF, PNG, JPEG or BMP picture"):
        stain = _read_tiff(path) if path.suffix.lower() in TIFF_SUFFIXES else _read_picture(path)
    protect(stain.files, "the stain")
    return stain


def _read_picture(path: Path) -> Stain:
    try:
        with Image.open(path, formats=("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP")) as image:
            as_stored = image.mode in ("L", "I", "I;16", "F", "RGB", "RGBA")
            return Stain([np.asarray(image if as_stored else image.convert("RGBA"))], path=path)
    except Image.DecompressionBombError as error:
        raise InputError(f"{path.name} is too large. Save it as a pyramidal TIFF.") from error


def _read_tiff(path: Path) -> Stain:
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        page = series.keyframe
        sizes = dict(zip(series.axes, series.shape, strict=True))
        others = [axis for axis in series.axes if axis not in "YX"]
        colored = others in (["S"], ["C"]) and sizes[others[0]] in (3, 4 if "S" in others else 3)
        if others and not colored:
            raise InputError(
                f"{path.name} has the axes {series.axes} of sizes {series.shape}, but a stain is "
                "one grey or RGB picture. Export one plane as RGB."
            )
        if np.prod(page.chunks, dtype=float) * series.dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(f"{path.name} is too large. Save it as a tiled, pyramidal TIFF.")
        if len(series.levels) == 1 and series.nbytes <= _EAGER_BYTES:
            levels = [series.asarray()]
        else:
            levels = [_lazy_level(path, level) for level in range(len(series.levels))]
        order = [series.axes.index(axis) for axis in ("Y", "X", *others)]
        levels = [level.transpose(order) for level in levels]
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            colors = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
            levels = [_look_up(colors, level) for level in levels]
        return Stain(levels, _pixel_size(tiff), path)


def _lazy_level(path: Path, level: int) -> Any:
    import dask.array as da
    import zarr

    store = tifffile.imread(path, aszarr=True, level=level)
    array = zarr.open_array(store, mode="r")
    weakref.finalize(array, store.close)  # or the file stays open, and locked on Windows
    array[(0,) * array.ndim]  # a missing codec is better met now than while napari draws
    return da.from_array(array, chunks=array.chunks, name=False)


def _look_up(colors: np.ndarray, level: Any) -> Any:
    if isinstance(level, np.ndarray):
        return colors[level]
    return level.map_blocks(colors.__getitem__, new_axis=2, chunks=(*level.chunks, 3), dtype="u1")


def _pixel_size(tiff: tifffile.TiffFile) -> tuple[float, float] | None:
    page = tiff.series[0].keyframe
    number = r"(\d*\.?\d+(?:[eE][-+]?\d+)?)"
    sizes = []
    for axis in "YX":
        ome = re.search(f'PhysicalSize{axis}="{number}"', page.description)
        aperio = re.search(rf"\|MPP = {number}", page.description)
        pixels, length = page.tags.valueof(f"{axis}Resolution", (0, 0))
        step = length / pixels if pixels else 0.0
        if ome:
            unit = re.search(f'PhysicalSize{axis}Unit="(.*?)"', page.description)
            size = micrometres(ome[1], unit[1] if unit else "µm") or 0.0
        elif aperio:
            size = float(aperio[1])
        elif tiff.imagej_metadata:
            size = micrometres(step, tiff.imagej_metadata.get("unit", "")) or 0.0
        else:
            size = step * _RESOLUTION_UNITS.get(page.resolutionunit, 0)
            size = size if size <= _COARSEST_SCAN else 0
        sizes.append(size)
    return (sizes[0], sizes[1]) if min(sizes) > 0 else None
