"""Find the cube, its channel axis and its spectral axis among a file's named arrays."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.cube.cube import Cube, check_cube_array
from napari_onmf.cube.geometry import Geometry, as_tuples
from napari_onmf.cube.source import GridSource
from napari_onmf.errors import AmbiguousInputError, InputError
from napari_onmf.io.cubes.missing import Blanked
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, names_an_axis
from napari_onmf.io.cubes.stored import StoredSource
from napari_onmf.io.limits import MAX_CHANNELS, check_channels, check_grid, check_loadable

MANY_CHANNELS = 16
"""An image with this many channels is taken for a cube, even if it does not name them."""

_MISSING_DATA = ("_FillValue", "missing_value", "Data_Ignore_Value")
_MICROMETRES = {
    "nm|nanomet(er|re)s?": 1e-3,
    r"[uµμ]m|\\u00b5m|microns?|micromet(er|re)s?": 1.0,
    "mm|millimet(er|re)s?": 1e3,
    "cm|centimet(er|re)s?": 1e4,
    "m|met(er|re)s?": 1e6,
}


@dataclass(frozen=True)
class Variable:
    """An array of real numbers in a file, not yet read.

    Attributes
    ----------
    shape : tuple of int
        Its shape.
    open : callable
        Returns the array. If ``lazy``, the callable pickles and the array is read by slices.
    lazy : bool
        Whether the values stay in the file.
    dimensions : tuple of str
        The names of its axes, where the file has them.
    attributes : mapping
        What else the file says about it.
    """

    shape: tuple[int, ...]
    open: Callable[[], Any]
    lazy: bool = False
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def load(self, name: str) -> np.ndarray:
        """Read the whole array, calling it ``name`` if it is too large for that."""
        if not self.lazy:
            return np.asarray(self.open())
        array = self.open()
        check_loadable(name, math.prod(self.shape) * array.dtype.itemsize)
        return np.asarray(array[(slice(None),) * len(self.shape)])


def cube_from_variables(
    path: Path,
    variables: Mapping[str, Variable],
    variable: str | None,
    channel_axis: int | None,
    column_major: bool = False,
) -> Cube:
    """Build the cube that a file of named arrays holds.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    variables : mapping
        Its arrays, by name.
    variable, channel_axis : optional
        The user's choices.
    column_major : bool
        Whether the file comes from MATLAB, where the channels of a cube are last by custom.
    """
    cubes = [name for name, found in variables.items() if len(found.shape) in (3, 4)]
    name = choose_variable(path, variables, cubes, variable)
    chosen = variables[name]
    axes = spectral_axes(variables, chosen)
    notes: tuple[str, ...] = ()
    if channel_axis is None:
        channel_axis = _stated_channel_axis(chosen, axes)
    if channel_axis is None:
        channel_axis = _customary_channel_axis(path, chosen.shape, column_major)
        notes = (
            f"The file does not say which axis of {chosen.shape} holds the channels, so the last "
            "was taken. Give channel_axis to choose another.",
        )
    markers = (_finite_numbers(chosen.attributes.get(key)) for key in _MISSING_DATA)
    marker = next((float(found[0]) for found in markers if found.size == 1 and found[0]), None)
    if marker is not None and chosen.lazy:
        chosen = replace(chosen, open=partial(_blanked, chosen.open, marker))
        notes += (f"The value that marks missing data, {marker:g}, is read as 0.",)
    for key, neutral in ("scale_factor", 1), ("add_offset", 0):
        if (_finite_numbers(chosen.attributes.get(key)) != neutral).any():
            notes += (f"Values are as stored: the file's '{key}' was not applied.",)
    source = grid_source(path, chosen, channel_axis)
    axis = axes.get(source.shape[1]) or SpectralAxis.numbered(source.shape[1])
    geometry = Geometry(_pixel_size(variables, chosen, len(source.grid_shape)))
    mask = np.ones(source.grid_shape, bool)
    return Cube(source, mask, axis.values, axis.kind, axis.unit, geometry, notes=notes)


def grid_source(path: Path, variable: Variable, channel_axis: int) -> GridSource:
    """Open an array as a source, once its shape is known to be within the limits."""
    check_cube_array(np.broadcast_to(0, [1] * len(variable.shape)), channel_axis)
    grid = list(variable.shape)
    n_channels = grid.pop(channel_axis)
    check_grid(path.name, grid)
    check_channels(path.name, n_channels, math.prod(grid))
    if 0 in variable.shape:
        raise InputError(f"{path.name} is empty: its array has shape {variable.shape}.")
    if variable.lazy:
        return StoredSource(variable.open, [path], channel_axis)
    array = variable.open()
    check_cube_array(array, channel_axis)
    return GridSource(array.astype(array.dtype.newbyteorder("="), copy=False), channel_axis)


def choose_variable(
    path: Path, variables: Mapping[str, Variable], cubes: Sequence[str], variable: str | None
) -> str:
    """Return the one of ``cubes`` that the user named, or else the only one that can be meant."""
    listed = ", ".join(f"{name} {found.shape}" for name, found in list(variables.items())[:12])
    holds = f"It holds: {listed}." if listed else "It holds no array of real numbers."
    if variable is not None:
        if variable.strip("/") not in cubes:
            raise InputError(f"{path.name} has no cube called '{variable}'. {holds}")
        return variable.strip("/")
    if not cubes:
        raise InputError(
            f"{path.name} holds no cube, which needs rows, columns and channels. {holds}"
        )
    # A colour picture or a stack of one image often comes along with the cube.
    likely = [name for name in cubes if not is_picture(variables[name].shape)] or cubes
    if len(likely) == 1:
        return likely[0]
    raise AmbiguousInputError(
        f"{path.name} holds several arrays that could be the cube ({', '.join(likely[:12])}). "
        "Choose one with variable=.",
        "variable",
        {f"{name} {variables[name].shape}": name for name in cubes},
    )


def ask_for_channel_axis(path: Path, shape: Sequence[int], axes: Sequence[int]) -> InputError:
    """Return the error that asks which of ``axes`` holds the channels."""
    choices: dict[str, object] = {}
    for axis in axes:
        grid = " x ".join(str(size) for other, size in enumerate(shape) if other != axis)
        choices[f"Axis {axis}: {shape[axis]} channels of {grid} pixels"] = axis
    return AmbiguousInputError(
        f"{path.name} does not say which axis of its {tuple(shape)} array holds the channels. "
        f"Choose with channel_axis={' or '.join(map(str, axes))}.",
        "channel_axis",
        choices,
    )


def spectral_axes(variables: Mapping[str, Variable], cube: Variable) -> dict[int, SpectralAxis]:
    """Return the vectors and attributes that are named like a spectral axis, by their length."""
    found = []
    for name, vector in variables.items():
        size = math.prod(vector.shape)
        is_vector = size in cube.shape and size in vector.shape and size <= MAX_CHANNELS
        if is_vector and names_an_axis(name) and not _is_spatial(name, variables):
            unit = vector.attributes.get("units", vector.attributes.get("unit", ""))
            found.append((f"{name.rsplit('/', 1)[-1]} {unit}", vector.load(name)))
    for name, value in cube.attributes.items():
        if names_an_axis(name):
            found.append((f"{name} {cube.attributes.get(f'{name}_units', '')}", value))
    axes: dict[int, SpectralAxis] = {}
    for words, value in found:
        values = _finite_numbers(value)
        if values.size in cube.shape:
            axis = SpectralAxis.described(values, words)
            if values.size not in axes or axes[values.size].kind == "channel":
                axes[values.size] = axis
    return axes


def micrometres(length: Any, unit: str) -> float | None:
    """Convert a length, or return None if it or its unit is not usable."""
    values = _finite_numbers(length)
    for pattern, factor in _MICROMETRES.items():
        if re.fullmatch(pattern, str(unit).strip().lower()) and values.size == 1 and values[0] > 0:
            return float(values[0] * factor)
    return None


def _blanked(opener: Callable[[], Any], marker: float) -> Blanked:
    return Blanked(opener(), marker)


def _is_spatial(name: str, others: Iterable[str]) -> bool:
    """Tell ``x_um``, and an ``x_axis`` with a ``y_axis``, from the x axis of a spectrum's plot."""
    own, *names = (re.sub(r".*/|[\W_]", "", each.lower()) for each in (name, *others))
    has_unit = re.fullmatch(r"[xyz](pos)?[uµμ]m|[yz](pos)?nm", own)
    return bool(has_unit) or (own.startswith("x") and f"y{own[1:]}" in names)


def _stated_channel_axis(cube: Variable, axes: Mapping[int, SpectralAxis]) -> int | None:
    named = [
        axis
        for axis, name in enumerate(cube.dimensions)
        if names_an_axis(name) and not _is_spatial(name, cube.dimensions)
    ]
    unplaced = [axis for axis, name in enumerate(cube.dimensions) if name.lower() not in "xyz"]
    matching = [axis for axis, size in enumerate(cube.shape) if size in axes]
    return next((found[0] for found in (named, matching, unplaced) if len(found) == 1), None)


def _customary_channel_axis(path: Path, shape: tuple[int, ...], column_major: bool) -> int:
    """Return the last axis, unless the shape looks like that of a stack of images."""
    first, rows, cols = shape[0], *shape[-2:]
    square_images = rows == cols != shape[-3]
    stands_out = first > 2 * max(shape[1:]) or (4 * first < min(rows, cols) and len(shape) == 3)
    if square_images or (stands_out and not column_major):
        raise ask_for_channel_axis(path, shape, range(len(shape) - 1, -1, -1))
    return len(shape) - 1


def _pixel_size(
    variables: Mapping[str, Variable], cube: Variable, ndim: int
) -> tuple[float, ...] | None:
    stored = variables.get("pixel_size")
    small = stored is not None and math.prod(stored.shape) <= ndim
    value = stored.load("pixel_size") if stored and small else cube.attributes.get("pixel_size")
    sizes = _finite_numbers(value)
    usable = sizes.size in (1, ndim) and (sizes > 0).all()
    return as_tuples(np.broadcast_to(sizes, ndim)) if usable else None


def _finite_numbers(value: Any) -> np.ndarray:
    """Return metadata as a vector, which is empty unless it is all finite numbers."""
    try:
        values = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)


def is_picture(shape: tuple[int, ...]) -> bool:
    """Return whether an array of this shape is a colour picture or a stack of one image."""
    return len(shape) == 3 and (shape[-1] <= 4 or min(shape) == 1)
