"""Ions to look at: what a typed position means, its image, and the mean spectrum."""

import math
import re
from typing import NamedTuple

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.axis import describe_position
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.source import to_dense
from napari_onmf.molecules.profile import channel_reach
from napari_onmf.segmentation.pixels import select_pixels

_NUMBER = r"(\d+(?:[.,](\d*))?(?:e[-+]?\d+)?)"
_MEAN_VALUES = 2**27  # a larger cube's mean is taken over evenly spaced blocks of pixels


class Ion(NamedTuple):
    """A place on the spectral axis, with the half width of the window that is summed."""

    position: float
    tolerance: float = 0.0

    def title(self, cube: Cube) -> str:
        """Return it in words, with the channel's name if it has one."""
        title = describe_position(self.position, cube.axis_kind, cube.axis_unit)
        if self.tolerance:
            return f"{title} ± {self.tolerance:.3g}"
        name = dict(zip(cube.axis.tolist(), cube.channel_names, strict=False)).get(self.position)
        return (
            title if name is None else name if cube.axis_kind == "channel" else f"{name}, {title}"
        )


def parse_ion(position: str, tolerance: str, cube: Cube) -> Ion:
    """Return the ion that two typed fields stand for.

    Parameters
    ----------
    position : str
        A number, or the name of a channel.
    tolerance : str
        A number in the unit of the axis, or with ``ppm``, ``mDa`` or ``Da``. Left blank, it means
        the nearest channel, if that agrees with the digits that were typed.
    """
    names = [name.casefold() for name in cube.channel_names]
    text = position.strip().casefold()
    if found := re.fullmatch(rf"(?:m/z)?\s*(-?){_NUMBER}", text):
        value, digits = float(found[1] + found[2].replace(",", ".")), len(found[3] or "")
    elif text in names:
        return Ion(float(cube.axis[names.index(text)]))
    if not found or not math.isfinite(value):
        raise InputError(f"'{position.strip()}' is not a position. Type a number, or click a peak.")
    if tolerance.strip():
        return Ion(value, _parse_tolerance(tolerance, value, cube.axis_unit))
    reach = max(10.0**-digits, channel_reach(cube.shown.axis, cube.axis_kind, value))
    nearest = float(cube.shown.axis[np.abs(cube.shown.axis - value).argmin()])
    return Ion(nearest) if abs(nearest - value) <= reach else Ion(value, reach)


def _parse_tolerance(text: str, position: float, unit: str) -> float:
    factors = {"": 1.0, unit.casefold(): 1.0, "da": 1.0, "mda": 1e-3, "ppm": 1e-6 * abs(position)}
    found = re.fullmatch(rf"(?:±|\+/?-)?\s*{_NUMBER}\s*(.*)", text.strip().casefold())
    if found is None or found[3] not in factors or math.isinf(float(found[1].replace(",", "."))):
        raise InputError(f"'{text.strip()}' is not a tolerance. Type one such as 0.01 or 10 ppm.")
    return float(found[1].replace(",", ".")) * factors[found[3]]


def ion_image(cube: Cube, ion: Ion, recipe: Recipe | None = None) -> np.ndarray:
    """Return an ion's image: as measured, or after a recipe, as the marker table sees it.

    Raises
    ------
    InputError
        If no channel is near. Unlike `Cube.ion_image`, this never stands a far one in for it.
    """
    scale: np.ndarray | float = 1.0
    if recipe is not None:
        pixels = select_pixels(cube, recipe)
        scale = pixels.to_image(pixels.row_scale)
        cube = pixels.cube
    tolerance = ion.tolerance
    if not tolerance and ion.position not in cube.shown.axis:
        reach = channel_reach(cube.shown.axis, cube.axis_kind, ion.position)
        tolerance = reach if np.abs(cube.shown.axis - ion.position).min() > reach else 0.0
    image = np.nan_to_num(cube.ion_image(ion.position, tolerance), posinf=0, neginf=0)
    return (image if recipe is None else image.clip(0) * scale).astype(np.float32)


def mean_spectrum(cube: Cube) -> tuple[np.ndarray, int]:
    """Return the mean of the spectra, and how many went into it: in a large cube, a sample."""
    edges = cube.source.block_edges()
    step = 1 if cube.source.is_sparse else math.ceil(cube.n_pixels * cube.n_channels / _MEAN_VALUES)
    total, count = np.zeros(cube.n_channels), 0
    for block in range(min(step // 2, len(edges) - 2), len(edges) - 1, step):
        progress.checkpoint()
        values = cube.source.read(edges[block], edges[block + 1])
        sums = np.asarray(values.sum(axis=0, dtype=float)).ravel()
        if not np.isfinite(sums).all():
            sums = np.nan_to_num(to_dense(values), posinf=0, neginf=0).sum(axis=0, dtype=float)
        total, count = total + sums, count + values.shape[0]
    return total / count, count
