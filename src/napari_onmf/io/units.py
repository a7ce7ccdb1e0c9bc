"""Lengths and numbers as files' metadata spell them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_MICROMETRES = {
    "pm|picomet(er|re)s?": 1e-6,
    "å|[aå]ngstr[oö]e?ms?": 1e-4,
    "nm|nanomet(er|re)s?": 1e-3,
    # Any other sign before the m is a µ that went through the wrong code page.
    r"(u|[^\x00-\x7f]{1,2}|\\u00b5)m|microns?|micromet(er|re)s?": 1.0,
    "mm|millimet(er|re)s?": 1e3,
    "cm|centimet(er|re)s?": 1e4,
    "m|met(er|re)s?": 1e6,
    "km|kilomet(er|re)s?": 1e9,
    "ft|f(oo|ee)t": 304_800.0,
    "us(survey)?(ft|f(oo|ee)t)": 1e6 * 1200 / 3937,
    "yd|yards?": 914_400.0,
    "mi|miles?": 1_609_344_000.0,
    "nauticalmiles?": 1852e6,
}
_PIXEL_SIZE = re.compile(
    r"(?P<before>[xyz])?"
    r"((pixel|voxel|element|raster|step)(size|spacing|pitch)|spatialresolution|dimensionscale)"
    r"(?P<after>[xyz])?(in)?(?P<unit>[nuµμm]m|microns?|micromet(er|re)s?)?"
)


def micrometres(length: Any, unit: Any) -> float | None:
    """Convert a length, or return None if it or its unit is not usable."""
    values, name = finite_numbers(length), re.sub(r"[\s_-]", "", str(unit).lower())
    for pattern, factor in _MICROMETRES.items():
        if re.fullmatch(pattern, name) and values.size == 1 and values[0] > 0:
            return float(f"{float(values[0]) * factor:.12g}")  # 0.07 mm is to read 70
    return None


def names_a_pixel_size(name: str) -> bool:
    """Return whether an entry is named like ``PixelSizeX`` or ``x_step_size_um``."""
    return _PIXEL_SIZE.fullmatch(_key(name)) is not None


def stated_pixel_size(entries: Mapping[str, Any], order: Sequence[int]) -> list[float | None]:
    """Return the micrometres between (planes,) rows and columns that a file's entries give.

    ``order`` is the place of each of those axes in a list of sizes. A length with no unit counts
    only under the name of a pixel size, where it means micrometres.
    """
    keyed = {_key(name): value for name, value in entries.items()}
    axes = "zyx"[-len(order) :]
    sizes: dict[str, float | None] = {}
    for key, value in keyed.items():
        if not (named := _PIXEL_SIZE.fullmatch(key)):
            continue
        stems = (stem + end for stem in (key, named[2]) for end in ("unit", "units"))
        unit = named["unit"] or next((keyed[stem] for stem in stems if stem in keyed), None)
        unit = unit or ("um" if named[2] == "pixelsize" else "")
        lengths = [micrometres(length, unit) for length in finite_numbers(value)][-len(order) :]
        if axis := named["before"] or named["after"]:
            sizes[axis] = lengths[0] if len(lengths) == 1 else None
        elif len(lengths) in (1, len(order)):
            listed = [lengths[place % len(lengths)] for place in order]
            sizes = dict(zip(axes, listed, strict=True)) | {a: s for a, s in sizes.items() if s}
    return [sizes.get(axis) for axis in axes]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def finite_numbers(value: Any) -> np.ndarray:
    """Return metadata as a vector, which is empty unless it is all finite numbers."""
    try:
        values = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)
