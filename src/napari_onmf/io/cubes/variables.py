"""Find the cube, its channel axis and its spectral axis among a file's named arrays."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_onmf.core.cube import Cube, check_cube_array
from napari_onmf.core.diagnostics import Remedy, note
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.source import GridSource, SpectraSource
from napari_onmf.io.cubes import dimensions
from napari_onmf.io.cubes.coding import Coding, declared_coding, decoded_source
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, names_an_axis
from napari_onmf.io.cubes.variable import Variable
from napari_onmf.io.limits import check_shape
from napari_onmf.io.units import finite_numbers

MANY_CHANNELS = 16
"""An image with this many channels is taken for a cube, even if it does not name them."""

_CUBE_NAME = re.compile(r"cube|spectr|hsi|msi|hyper|intensit|reflectance|radiance|absorbance", re.I)
_PICTURE_NAME = re.compile(r"preview|thumb|overview|photo(?!n)|rgb|optical|bright_?field", re.I)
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
    cubes = [name for name, found in variables.items() if could_be_cube(found)]
    name = choose_variable(path, variables, cubes, variable)
    variables, stored = dimensions.nearest_first(variables, name), variables[name]
    kept = _kept_axes(stored)
    declared = dimensions.with_declared_names(stored).squeezed(kept)
    chosen = dimensions.with_inferred_names(variables, name, declared)
    axes = dimensions.spectral_axes(variables, chosen)
    notes = list(chosen.notes())
    if variable is None and sum(not is_picture(variables[each].shape) for each in cubes) > 1:
        notes.append(note("array_chosen", f"Of the file's arrays, {name} was read as the cube."))
    if channel_axis is not None:
        channel_axis = _among_kept(path, stored.shape, kept, channel_axis)
    elif (channel_axis := dimensions.stated_channel_axis(chosen, axes)) is None:
        if _looks_like_stack(chosen.shape, column_major):
            raise ask_for_channel_axis(path, stored.shape, kept[::-1])
        channel_axis = -1
        guess = (
            f"The file does not say which axis of {chosen.shape} holds the channels, so the last "
            "was taken."
        )
        first = Remedy("Take the first axis", {"channel_axis": kept[0]})
        notes.append(note("channel_axis_assumed", guess, remedy=first))
    channel_axis = checked_channel_axis(path, chosen.shape, channel_axis)
    n_channels = chosen.shape[channel_axis]
    order = dimensions.upright_order(declared, channel_axis, notes)
    coding = _coding(chosen, n_channels, notes)
    source, mask = grid_source(path, chosen.transposed(order), channel_axis, coding)
    axis = axes.get(n_channels) or SpectralAxis.numbered(n_channels)
    spatial = [each for each in order if each != channel_axis]
    geometry = Geometry(dimensions.pixel_size(variables, chosen, spatial, notes))
    return Cube(source, mask, **axis.fields, geometry=geometry, notes=tuple(notes))


def could_be_cube(found: Variable) -> bool:
    """Return whether an array has three or four axes, not counting any more of length 1."""
    return len(_kept_axes(found)) in (3, 4)


def _kept_axes(found: Variable) -> tuple[int, ...]:
    """Return all axes, unless the array was padded to five or more, as microscopes do."""
    return tuple(axis for axis, size in enumerate(found.shape) if size > 1 or len(found.shape) < 5)


def _among_kept(path: Path, shape: tuple[int, ...], kept: tuple[int, ...], axis: int) -> int:
    if len(kept) == len(shape):
        return axis
    if axis not in (*kept, *(each - len(shape) for each in kept)):
        raise ask_for_channel_axis(path, shape, kept[::-1])
    return kept.index(axis % len(shape))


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
    spectral = [name for name in cubes if _has_spectral_axis(variables, name)]
    # A colour picture or a stack of one image often comes along with the cube.
    likely = [name for name in cubes if not _is_a_picture(variables, name, spectral)] or cubes
    if len(marked := [name for name in likely if name in spectral]) == 1:
        likely = [name for name in likely if name in marked or _outgrows(variables, name, *marked)]
    if len(likely) > 1:
        problem = f"holds several arrays that could be the cube ({', '.join(likely[:12])})."
    elif rival := None if marked else _likelier_spectra(variables, likely[0]):
        problem = (
            f"has {likely[0]} {variables[likely[0]].shape} in the shape of a cube, but nothing "
            f"says that it holds spectra. They may go with {rival} {variables[rival].shape}: if "
            "so, save them as rows x columns x channels."
        )
    else:
        return likely[0]
    raise AmbiguousInputError(
        f"{path.name} {problem} Choose the array with variable=.",
        "variable",
        {f"{name} {variables[name].shape}": name for name in cubes},
    )


def _has_spectral_axis(variables: Mapping[str, Variable], name: str) -> bool:
    cube = dimensions.with_declared_names(variables[name])
    sizes = zip(cube.dimensions, cube.shape, strict=False)
    named = any(size > 4 and names_an_axis(title) for title, size in sizes)
    return named or any(size > 1 for size in dimensions.spectral_axes(variables, cube))


def _is_a_picture(variables: Mapping[str, Variable], name: str, spectral: list[str]) -> bool:
    shape = variables[name].shape
    if _PICTURE_NAME.search(name) and min(shape) <= 4:
        return True
    return is_picture(shape) and (name not in spectral or min(shape) == 1 or len(spectral) > 1)


def _outgrows(variables: Mapping[str, Variable], name: str, other: str) -> bool:
    """Return whether an array has more channels than another on its grid, as its source would."""
    own, others = variables[name].shape, variables[other].shape
    return (own[:2] == others[:2] or own[-2:] == others[-2:]) and math.prod(own) > math.prod(others)


def _likelier_spectra(variables: Mapping[str, Variable], name: str) -> str | None:
    """Return what speaks against a lone array: a larger one, or an axis that it does not fit."""
    shape = variables[name].shape
    if len(shape) < 3 or (_CUBE_NAME.search(name.rsplit("/", 1)[-1]) and not is_picture(shape)):
        return None
    for other, found in variables.items():
        size = math.prod(found.shape)
        is_larger = size > math.prod(shape) and not is_picture(found.shape)
        is_axis = size in found.shape and size > 4 and names_an_axis(other)
        if is_larger or (is_axis and size not in shape and is_picture(shape)):
            return other
    return None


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


def _looks_like_stack(shape: tuple[int, ...], column_major: bool) -> bool:
    """Return whether the shape is that of images, and not of a cube with the channels last."""
    first, rows, cols = shape[0], *shape[-2:]
    square_images = rows == cols != shape[-3]
    stands_out = first > 2 * max(shape[1:]) or (4 * first < min(rows, cols) and len(shape) == 3)
    return square_images or (stands_out and not column_major)


def is_picture(shape: tuple[int, ...]) -> bool:
    """Return whether an array of this shape is a colour picture or a stack of one image."""
    return len(shape) == 3 and (shape[-1] <= 4 or min(shape) == 1)
