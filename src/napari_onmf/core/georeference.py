"""Where a scene lies on the Earth."""

from dataclasses import dataclass

import numpy as np

MODEL_TYPE, RASTER_TYPE, GEOGRAPHIC_TYPE, PROJECTED_TYPE, PROJECTED_CITATION = (
    1024, 1025, 2048, 3072, 3073,
)  # fmt: skip
PROJECTED, GEOGRAPHIC, USER_DEFINED = 1, 2, 32767
PIXEL_IS_AREA, PIXEL_IS_POINT = 1, 2

# GeoTIFF has no key for well-known text. GDAL and ArcGIS read it from a citation that starts so.
_WKT_PREFIX = "ESRI PE String = "

UNNAMED_CRS = (
    "The regions have the cube's map coordinates, but their reference system cannot be named in "
    "this file. Assign that of the cube in your GIS."
)

GeoKeys = tuple[tuple[int, int | str | tuple[float, ...]], ...]


@dataclass(frozen=True)
class Georeference:
    """The map coordinates of a file's pixels.

    Attributes
    ----------
    transform : tuple of float
        (a, b, c, d, e, f) in rasterio's order: the top left corner of the pixel in a column and a
        row lies at x = a column + b row + c, y = d column + e row + f.
    keys : tuple of (number, value)
        The coordinate reference system as GeoTIFF keys. Empty where it is not known.
    """

    transform: tuple[float, ...]
    keys: GeoKeys = ()

    def __post_init__(self) -> None:
        if len(self.transform) != 6 or not np.isfinite(np.array(self.transform, float)).all():
            raise ValueError("the map's transform is not six finite numbers")
        if not np.linalg.det(self.matrix):
            raise ValueError("the map's pixels have no size")
        if not all(_is_key(*key) for key in self.keys):
            raise ValueError("a key of the map's reference system is malformed")

    @property
    def matrix(self) -> np.ndarray:
        """The 3 x 3 matrix from (column, row, 1) of a corner to (x, y, 1)."""
        return np.array([*self.transform, 0, 0, 1], float).reshape(3, 3)

    @property
    def crs(self) -> str:
        """The reference system as "EPSG:n" or well-known text, or nothing if it has neither."""
        keys = dict(self.keys)
        is_projected = keys.get(MODEL_TYPE) != GEOGRAPHIC
        code = keys.get(PROJECTED_TYPE if is_projected else GEOGRAPHIC_TYPE)
        if isinstance(code, int) and 0 < code < USER_DEFINED:
            return f"EPSG:{code}"
        texts = (value for value in keys.values() if isinstance(value, str))
        return next((text.split(_WKT_PREFIX)[1] for text in texts if _WKT_PREFIX in text), "")


def keys_of_epsg(code: int, is_geographic: bool) -> GeoKeys:
    """Return the GeoTIFF keys of a reference system with an EPSG code."""
    if is_geographic:
        return (MODEL_TYPE, GEOGRAPHIC), (GEOGRAPHIC_TYPE, code)
    return (MODEL_TYPE, PROJECTED), (PROJECTED_TYPE, code)


def keys_of_wkt(text: str) -> GeoKeys:
    """Return the GeoTIFF keys of a reference system in well-known text."""
    return (MODEL_TYPE, USER_DEFINED), (PROJECTED_CITATION, _WKT_PREFIX + text)


def _is_key(number: object, value: object) -> bool:
    if isinstance(value, tuple):
        fits = 0 < len(value) < 100 and all(isinstance(item, int | float) for item in value)
    elif isinstance(value, str):
        fits = len(value) < 30_000
    else:
        fits = isinstance(value, int) and 0 <= value < 2**16
    return fits and isinstance(number, int) and 0 < number < 2**16
