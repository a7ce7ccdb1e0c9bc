"""Lengths and numbers as files' metadata spell them."""

import re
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


def micrometres(length: Any, unit: Any) -> float | None:
    """Convert a length, or return None if it or its unit is not usable."""
    values, name = finite_numbers(length), re.sub(r"[\s_-]", "", str(unit).lower())
    for pattern, factor in _MICROMETRES.items():
        if re.fullmatch(pattern, name) and values.size == 1 and values[0] > 0:
            return float(f"{float(values[0]) * factor:.12g}")  # 0.07 mm is to read 70
    return None


def finite_numbers(value: Any) -> np.ndarray:
    """Return metadata as a vector, which is empty unless it is all finite numbers."""
    try:
        values = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)
