"""A result's labels as image files: numbers in a TIFF, colours in a PNG."""

import io
import os
import warnings
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.georeference import PIXEL_IS_AREA, RASTER_TYPE, UNNAMED_CRS, GeoKeys
from napari_onmf.core.results.segmentation import Segmentation


def write_label_tiff(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Write the cluster numbers: as a GeoTIFF if the cube lay on a map, and else for ImageJ."""
    labels = result.labels.astype(np.uint8 if result.n_clusters < 256 else np.uint16)
    options = (
        _for_gis(result, labels.dtype) if result.geometry.georeference else _for_imagej(result)
    )
    # Into a real file, tifffile writes by way of NumPy, which does not notice a full disk.
    content = io.BytesIO()
    tifffile.imwrite(content, labels, **options)
    write_atomically(path, content.getvalue())


def _for_imagej(result: Segmentation) -> dict[str, Any]:
    """Return tifffile's options for the dialect from which Fiji and QuPath take the scale."""
    metadata: dict[str, object] = {"axes": "ZYX"[-result.labels.ndim :]}
    size, resolution = result.geometry.pixel_size, None
    if size is not None:
        resolution = 1 / size[-1], 1 / size[-2]
        metadata |= {"unit": "micron"} | ({"spacing": size[0]} if len(size) == 3 else {})
    metadata |= {"min": 0, "max": result.n_clusters}  # or it would open as a black image
    return {
        "imagej": True,
        "photometric": "minisblack",
        "resolution": resolution,
        "metadata": metadata,
    }


def _for_gis(result: Segmentation, dtype: np.dtype) -> dict[str, Any]:
    """Return tifffile's options for a GeoTIFF with the clusters' colours, in which 0 is no data."""
    matrix, place = result.geometry.to_map(), result.geometry.georeference
    assert matrix is not None and place is not None
    (a, b, x), (d, e, y) = matrix[:2].tolist()
    tags: list[tuple[str, str, Any]] = [("GDAL_NODATA", "s", "0")]
    if b == d == 0 and a > 0 > e:  # north is up, which older programs can read only in this form
        tags += [
            ("ModelPixelScaleTag", "d", (a, -e, 0)),
            ("ModelTiepointTag", "d", (0, 0, 0, x, y, 0)),
        ]
    else:
        tags += [("ModelTransformationTag", "d", (a, b, 0, x, d, e, 0, y, *[0] * 7, 1))]
    if place.keys:
        tags += _key_tags(place.keys)
    else:
        warnings.warn(UNNAMED_CRS, stacklevel=4)
    colors = np.zeros((3, np.iinfo(dtype).max + 1), np.uint16)
    colors[:, : result.n_clusters + 1] = palette(result).T * np.uint16(257)
    extra = [(name, kind, len(value), value, True) for name, kind, value in tags]
    return {"photometric": "palette", "colormap": colors, "extratags": extra, "metadata": None}


def _key_tags(keys: GeoKeys) -> list[tuple[str, str, Any]]:
    """Return the key directory, and the tags that hold the keys' numbers and text."""
    entries = sorted((dict(keys) | {RASTER_TYPE: PIXEL_IS_AREA}).items())
    directory, doubles, text = [1, 1, 0, len(entries)], list[float](), b""
    for number, value in entries:
        if isinstance(value, str):
            own = value.encode("ascii", "replace") + b"|"
            directory += [number, 34737, len(own), len(text)]
            text += own
        elif isinstance(value, tuple):
            directory += [number, 34736, len(value), len(doubles)]
            doubles += value
        else:
            directory += [number, 0, 1, value]
    tags = [("GeoKeyDirectoryTag", "H", directory), ("GeoDoubleParamsTag", "d", doubles)]
    return [tag for tag in [*tags, ("GeoAsciiParamsTag", "s", text.decode())] if tag[2]]


def write_label_png(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Write one image pixel for each pixel of the cube, in its cluster's colour or black."""
    if result.labels.ndim == 3 and len(result.labels) > 1:
        raise InputError("A PNG holds one plane, and this result is a stack. Export a TIFF.")
    picture = palette(result)[result.labels.reshape(result.labels.shape[-2:])]
    content = io.BytesIO()
    Image.fromarray(picture).save(content, "PNG")
    write_atomically(path, content.getvalue())


def palette(result: Segmentation) -> np.ndarray:
    """Return the RGB colour of each label, with black for 0."""
    return np.array([list(bytes.fromhex(c[1:])) for c in ["#000000", *result.colors]], np.uint8)
