"""From positions on the axis to channels, and to the images of several ions in one pass."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from napari_onmf.core.axis import channels_near
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.molecules.profile import channel_reach, nearest, summing
from napari_onmf.segmentation.summary import Regions


def channels_in(axis: np.ndarray, prepared_axis: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the channels of the cube as given, since a recipe may have made others."""
    if np.array_equal(axis, prepared_axis):
        return chosen
    order = np.argsort(axis, kind="stable")
    return order[nearest(axis[order], prepared_axis[chosen])]


def channel_columns(cube: Cube, prepared: Cube, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns by which a table names channels of a cube that has been preprocessed."""
    names = np.array(prepared.channel_names, object)
    return {
        "channel": channels_in(cube.axis, prepared.axis, chosen),
        **({"channel_name": names[chosen]} if len(names) else {}),
        "position": prepared.axis[chosen],
    }


def channels_of(cube: Cube, position: float | str, tolerance: float = 0.0) -> np.ndarray:
    """Return the channels within a tolerance, or the one that a number or a name stands for.

    Raises
    ------
    InputError
        If no channel agrees with the digits that were given. A far one never stands in.
    """
    if isinstance(position, str) and position in cube.channel_names:
        return np.array([cube.channel_names.index(position)])
    if not isinstance(position, Real) or not np.isfinite(position):
        raise InputError(f"{position!r} is neither a position on the axis nor a channel's name.")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < np.inf:
        raise InputError(f"The tolerance must be a number, 0 or more, not {tolerance!r}.")
    if tolerance:
        return channels_near(cube.axis, position, tolerance)
    digits = len(f"{position:.8f}".rstrip("0").partition(".")[2])
    reach = max(10.0**-digits, channel_reach(cube.axis, cube.axis_kind, position))
    near = channels_near(cube.axis, position, reach)
    return near[[np.abs(cube.axis[near] - position).argmin()]]


def ion_images(
    cube: Cube,
    ions: Sequence[tuple[float | str, float]],
    recipe: Recipe | None,
    mask: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the images of (position, tolerance) pairs after a recipe, and where each lies.

    The images are NaN outside the mask, and where there is no usable spectrum.
    """
    regions = Regions.of(cube, cube.mask if mask is None else mask, recipe)
    pixels, axis = regions.pixels, regions.pixels.cube.axis
    members = [channels_of(pixels.cube, *ion) for ion in ions]
    images = np.full((len(ions), *cube.mask.shape), np.nan, np.float32)
    if members:
        images[:, pixels.mask] = regions.ion_images(summing(members, len(axis))) * pixels.row_scale
    pairs = zip(ions, members, strict=True)
    return images, np.array([ion[0] if ion[1] else axis[own[0]] for ion, own in pairs], float)


def fullest_plane(image: np.ndarray) -> int:
    """Return the plane of a stack with the most pixels that are not zero, and 0 for a section."""
    return int(np.count_nonzero(image.reshape(-1, *image.shape[-2:]), axis=(1, 2)).argmax())
