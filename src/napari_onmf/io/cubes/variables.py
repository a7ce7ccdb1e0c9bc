"""Find the cube, its channel axis and its spectral axis among a file's named arrays."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_onmf.core.cube import Cube, check_cube_array
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.source import GridSource, SpectraSource
from napari_onmf.io.cubes import dimensions
from napari_onmf.io.cubes.coding import Coding, declared_coding, decoded_source
from napari_onmf.io.cubes.spectral_axis import SpectralAxis
from napari_onmf.io.cubes.variable import Variable
from napari_onmf.io.limits import check_shape
from napari_onmf.io.units import finite_numbers

MANY_CHANNELS = 16
"""An image with this many channels is taken for a cube, even if it does not name them."""

_MISSING_DATA = ("_FillValue", "missing_value", "Data_Ignore_Value", "nodata")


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
    axes = dimensions.spectral_axes(variables, chosen)
    notes = list(chosen.notes())
    if channel_axis is None:
        channel_axis = dimensions.stated_channel_axis(chosen, axes)
    if channel_axis is None:
        channel_axis = _customary_channel_axis(path, chosen.shape, column_major)
        notes.append(
            f"The file does not say which axis of {chosen.shape} holds the channels, so the last "
            "was taken. Give channel_axis to choose another."
        )
    channel_axis = checked_channel_axis(path, chosen.shape, channel_axis)
    n_channels = chosen.shape[channel_axis]
    order = dimensions.upright_order(chosen, channel_axis, notes)
    coding = _coding(chosen, n_channels, notes)
    source, mask = grid_source(path, chosen.transposed(order), channel_axis, coding)
    axis = axes.get(n_channels) or SpectralAxis.numbered(n_channels)
    spatial = [each for each in order if each != channel_axis]
    geometry = Geometry(dimensions.pixel_size(variables, chosen, spatial, notes))
    return Cube(source, mask, **axis.fields, geometry=geometry, notes=tuple(notes))


def checked_channel_axis(path: Path, shape: tuple[int, ...], channel_axis: int) -> int:
    """Return the axis, counted from the front, once the shape is known to be within the limits."""
    check_cube_array(np.broadcast_to(0, [1] * len(shape)), channel_axis)
    grid = list(shape)
    n_channels = grid.pop(channel_axis)
    check_shape(path.name, (*grid, n_channels))
    return int(channel_axis) % len(shape)


def grid_source(
    path: Path, variable: Variable, channel_axis: int, coding: Coding
) -> tuple[SpectraSource, np.ndarray]:
    """Open an array as a source, and return it with the mask of its measured pixels."""
    if variable.lazy:
        return decoded_source(variable.open, [path], channel_axis, coding)
    array = variable.open()
    check_cube_array(array, channel_axis)
    source = GridSource(array.astype(array.dtype.newbyteorder("="), copy=False), channel_axis)
    return source, np.ones(source.grid_shape, bool)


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


def _coding(cube: Variable, n_channels: int, notes: list[str]) -> Coding:
    if not cube.lazy:  # the formats that are loaded whole have no attributes
        return Coding()
    markers = (finite_numbers(cube.attributes.get(key)) for key in _MISSING_DATA)
    marker = next((float(found[0]) for found in markers if found.size == 1 and found[0]), None)
    gain, offset = (finite_numbers(cube.attributes.get(k)) for k in ("scale_factor", "add_offset"))
    return declared_coding(marker, gain, offset, n_channels, notes)


def _customary_channel_axis(path: Path, shape: tuple[int, ...], column_major: bool) -> int:
    """Return the last axis, unless the shape looks like that of a stack of images."""
    first, rows, cols = shape[0], *shape[-2:]
    square_images = rows == cols != shape[-3]
    stands_out = first > 2 * max(shape[1:]) or (4 * first < min(rows, cols) and len(shape) == 3)
    if square_images or (stands_out and not column_major):
        raise ask_for_channel_axis(path, shape, range(len(shape) - 1, -1, -1))
    return len(shape) - 1


def is_picture(shape: tuple[int, ...]) -> bool:
    """Return whether an array of this shape is a colour picture or a stack of one image."""
    return len(shape) == 3 and (shape[-1] <= 4 or min(shape) == 1)
