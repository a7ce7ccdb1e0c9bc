"""What GDAL and the GeoTIFF keys say about a TIFF's bands and pixels."""

import html
import math
import re
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
import tifffile

from napari_onmf.core.diagnostics import note
from napari_onmf.core.georeference import GEOGRAPHIC, PIXEL_IS_POINT, RASTER_TYPE, Georeference
from napari_onmf.io.cubes.coding import Coding, declared_coding
from napari_onmf.io.cubes.spectral_axis import SpectralAxis
from napari_onmf.io.units import finite_numbers, micrometres

_ITEM = re.compile(r"<Item\s([^<>]*)>([^<]*)<")
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "us ft", 9036: "km"}
_DOUBLES, _TEXT = 34736, 34737  # the tags in which a key's value may lie


def is_geotiff(file: tifffile.TiffFile) -> bool:
    """Return whether the file has GeoTIFF's or GDAL's tags."""
    tags = file.pages.first.tags
    return any(name in tags for name in ("GDAL_METADATA", "GDAL_NODATA", "ModelPixelScaleTag"))


def band_axis(file: tifffile.TiffFile, n_bands: int) -> SpectralAxis:
    """Return the bands' wavelengths and descriptions."""
    items = _band_items(file)
    names = items["description"]
    for key in "wavelength", "wavenumber", "central_wavelength", "central_wavelength_um":
        if len(values := finite_numbers(items[key])) == n_bands:
            unit = " ".join(items["wavelength_units"][:1] + items["wavelength_unit"][:1])
            return SpectralAxis.described(values, f"{key} {unit}").named(names)
    return SpectralAxis.labelled(names, n_bands)


def band_coding(file: tifffile.TiffFile, n_bands: int, notes: list[str]) -> Coding:
    """Return the no-data value, and each band's scale and offset."""
    try:
        marker = float(str(file.pages.first.tags.valueof("GDAL_NODATA")).replace(",", "."))
    except ValueError:
        marker = None
    items = _band_items(file)
    gain, offset = finite_numbers(items["scale"]), finite_numbers(items["offset"])
    return declared_coding(marker, gain, offset, n_bands, notes)


def ground_pixel(file: tifffile.TiffFile, notes: list[str]) -> dict[str, float | None]:
    """Return the micrometres between pixels by axis, unless the map is in degrees."""
    keys: dict[str, Any] = file.geotiff_metadata or {}
    steps = finite_numbers(keys.get("ModelPixelScale", ()))[:2].tolist()
    if not steps and (matrix := finite_numbers(keys.get("ModelTransformation", ()))).size == 16:
        steps = [math.hypot(*column) for column in np.reshape(matrix, (4, 4)).T[:2, :2]]
    if len(steps) < 2 or keys.get("GTModelTypeGeoKey", GEOGRAPHIC) == GEOGRAPHIC:
        return {}
    if "ProjLinearUnitsGeoKey" not in keys:
        notes.append(
            note("map_unit_assumed", "The file gives no unit for its map, so metres were assumed.")
        )
    unit = _LINEAR_UNITS.get(keys.get("ProjLinearUnitsGeoKey", 9001))
    return {axis: micrometres(abs(step), unit) for axis, step in zip("XY", steps, strict=True)}


def georeference(file: tifffile.TiffFile, notes: list[str]) -> Georeference | None:
    """Return where the file lies on a map, with its keys as they are, or None if it is on none."""
    tags = file.pages.first.tags
    if "ModelTiepointTag" not in tags and "ModelTransformationTag" not in tags:
        return None
    with suppress(ValueError, TypeError, LookupError):
        keys, matrix = _geo_keys(tags), _model_matrix(tags)
        if keys.pop(RASTER_TYPE, None) == PIXEL_IS_POINT:  # the centre is tied, not the corner
            matrix[:, 2] -= (matrix[:, 0] + matrix[:, 1]) / 2
        return Georeference(tuple(matrix.ravel().tolist()), tuple(keys.items()))
    told = "The file is on no regular map grid, so exported regions will not lie on a map."
    notes.append(note("map_unreadable", told))
    return None


def _model_matrix(tags: Any) -> np.ndarray:
    if "ModelPixelScaleTag" in tags and "ModelTiepointTag" in tags:
        width, height = tags.valueof("ModelPixelScaleTag")[:2]
        column, row, _, x, y = tags.valueof("ModelTiepointTag")[:5]
        return np.array([[width, 0, x - column * width], [0, -height, y + row * height]], float)
    return np.array(tags.valueof("ModelTransformationTag"), float).reshape(4, 4)[:2, [0, 1, 3]]


def _geo_keys(tags: Any) -> dict[int, Any]:
    keys: dict[int, Any] = {}
    directory = np.reshape(tags.valueof("GeoKeyDirectoryTag", ()), (-1, 4))[1:]
    for number, tag, count, value in directory.tolist():
        if tag == _DOUBLES:
            keys[number] = tuple(np.atleast_1d(tags.valueof(tag))[value : value + count].tolist())
        elif tag == _TEXT:
            keys[number] = str(tags.valueof(tag))[value : value + count].removesuffix("|")
        elif number and not tag:
            keys[number] = value
    return keys


def _band_items(file: tifffile.TiffFile) -> defaultdict[str, list[str]]:
    """Return the values of each item of GDAL's metadata, in the order of the bands."""
    found = []
    for markup, value in _ITEM.findall(str(file.pages.first.tags.valueof("GDAL_METADATA", ""))):
        attributes = dict(re.findall(r"""\b(\w++)=["']([^"']*)""", markup))
        band = attributes.get("sample", "")
        name = attributes.get("role", attributes.get("name", "")).lower()
        found.append((int(band) if band.isdecimal() else -1, name, html.unescape(value).strip()))
    items = defaultdict(list)
    for _, name, value in sorted(found):
        items[name].append(value)
    return items
