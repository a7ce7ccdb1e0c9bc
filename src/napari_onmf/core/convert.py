"""Turn what a user passes (a Cube, an array, a napari layer) into a cube or a label image.

Layers are recognised by their attributes, so that nothing here imports napari.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry, as_tuples

CUBE_KEY = "onmf_cube"
"""The entry of an Image layer's ``metadata`` that holds the Cube which it shows."""


def is_layer(value: Any) -> bool:
    """Return whether ``value`` is a napari layer."""
    return hasattr(value, "data_to_world") and hasattr(value, "metadata")


def as_cube(data: Any, channel_axis: int | None = None) -> Cube:
    """Return ``data`` as a Cube, without reading or copying its values.

    Parameters
    ----------
    data : Cube, Image layer or array
        The spectra.
    channel_axis : int, optional
        Position of the channels. By default it is the last axis of an array, and the first axis
        (the slider) of a layer.

    Returns
    -------
    Cube
    """
    if isinstance(data, Cube):
        return data
    if is_layer(data):
        return _cube_of_layer(data, channel_axis)
    return Cube.from_array(data, channel_axis=-1 if channel_axis is None else channel_axis)


def as_label_image(
    value: Any, shape: tuple[int, ...], geometry: Geometry, lines: bool = False
) -> np.ndarray:
    """Return a mask or an annotation as an image on a cube's grid.

    Parameters
    ----------
    value : array, Labels layer or Shapes layer
        An array must have the grid's shape. A layer is mapped through its transform.
    shape : tuple of int
        The grid.
    geometry : Geometry
        Where the grid lies in the viewer.
    lines : bool
        Whether lines and paths count, as strokes one pixel wide.

    Returns
    -------
    numpy.ndarray
        The labels. Shapes are numbered from 1 in their order.
    """
    if not is_layer(value):
        image = np.asarray(getattr(value, "labels", value))
        if image.shape != shape:
            raise InputError(
                f"The mask or annotation has shape {image.shape}, but the cube's grid is {shape}. "
                "Give one of the same shape, or a layer that is aligned with the cube."
            )
        return image
    if hasattr(value, "shape_type"):
        return _draw_shapes(value, shape, geometry, lines)
    return _resample_labels(value, shape, geometry)


def layer_to_world(layer: Any, axes: list[int]) -> np.ndarray:
    """Return the homogeneous matrix from a layer's data to the viewer, along ``axes``."""
    origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    steps = np.array([layer.data_to_world(unit) for unit in np.eye(layer.ndim)]) - origin
    matrix = np.eye(len(axes) + 1)
    matrix[:-1, :-1] = steps.T[np.ix_(axes, axes)]
    matrix[:-1, -1] = origin[axes]
    return matrix


def geometry_of_layer(layer: Any, axes: list[int], known: Geometry | None = None) -> Geometry:
    """Return ``known`` with the transform that ``layer`` has along its spatial ``axes``."""
    scale = np.asarray(layer.scale, float)[axes]
    units = [layer.units[axis] for axis in axes]
    geometry = replace(
        known or Geometry(),
        scale=as_tuples(scale),
        translate=as_tuples(np.asarray(layer.translate, float)[axes]),
        affine=None,
        units=tuple(map(str, units)),
    )
    # Rotation and shear are folded into the affine, which places derived layers identically.
    affine = layer_to_world(layer, axes) @ np.linalg.inv(geometry.to_world(len(axes)))
    if not np.allclose(affine, np.eye(len(affine))):
        geometry = replace(geometry, affine=as_tuples(affine))
    if all(unit.is_compatible_with("micrometer") for unit in units):
        sizes = [abs(s * u).m_as("micrometer") for s, u in zip(scale, units, strict=True)]
        geometry = replace(geometry, pixel_size=as_tuples(sizes))
    return geometry


def _layer_array(layer: Any) -> Any:
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def _cube_of_layer(layer: Any, channel_axis: int | None) -> Cube:
    if not hasattr(layer, "rgb"):
        raise InputError(f"'{layer.name}' is not an Image layer, so it holds no spectra.")
    array = _layer_array(layer)
    if channel_axis is None:
        channel_axis = -1 if layer.rgb else 0
    cube = Cube.from_array(array, channel_axis=channel_axis)
    channel_axis %= len(array.shape)
    known = layer.metadata.get(CUBE_KEY)
    if known is not None and channel_axis == 0 and known.shown.shape == cube.shape:
        # The user may have put other values in the layer since it was opened.
        edited = replace(known.shown, source=cube.source, mask=cube.mask, path=None)
        cube = known if array is known.layer_data else edited
    axes = [axis for axis in range(layer.ndim) if axis != channel_axis]
    return replace(cube, name=layer.name, geometry=geometry_of_layer(layer, axes, cube.geometry))


def _grid_to_layer(layer: Any, ndim: int, geometry: Geometry) -> np.ndarray:
    axes = list(range(layer.ndim - ndim, layer.ndim))
    to_world = geometry.to_world(max(ndim, len(geometry.scale or geometry.pixel_size or ())))
    # napari draws a layer in millimetres and a cube in micrometres in one space.
    own = geometry.layer_transform(ndim)["units"][-ndim:]
    factors = [
        (1 * unit).m_as(name) if unit.is_compatible_with(name) else 1.0
        for unit, name in zip(layer.units[-ndim:], own, strict=True)
    ]
    layer_in_world = np.diag([*factors, 1.0]) @ layer_to_world(layer, axes)
    return np.linalg.solve(layer_in_world, to_world[-ndim - 1 :, -ndim - 1 :])


def _resample_labels(layer: Any, shape: tuple[int, ...], geometry: Geometry) -> np.ndarray:
    labels = np.asarray(_layer_array(layer))
    # napari gives a new Labels layer the channel slider's axis too; a stroke on any slice counts.
    while labels.ndim > len(shape):
        labels = labels.max(axis=0)
    if labels.ndim < len(shape):
        return np.broadcast_to(_resample_labels(layer, shape[1:], geometry), shape)
    to_layer = _grid_to_layer(layer, len(shape), geometry)
    placed = not np.allclose(layer_to_world(layer, list(range(layer.ndim))), np.eye(layer.ndim + 1))
    same_grid = np.allclose(to_layer, np.eye(len(to_layer)), atol=1e-6)
    if labels.shape == shape and (same_grid or not placed):
        return labels
    if not placed and (same_grid or geometry.pixel_size is not None):
        raise InputError(
            f"'{layer.name}' has shape {labels.shape}, but the cube's grid is {shape}, and the "
            "layer has no transform that says how they relate. Align it with the cube first."
        )
    image = ndimage.affine_transform(
        labels, to_layer, output_shape=shape, order=0, mode="grid-constant"
    )
    if labels.any() and not image.any():
        raise InputError(f"'{layer.name}' does not overlap the cube. Align it with the cube first.")
    return image


def _draw_shapes(layer: Any, shape: tuple[int, ...], geometry: Geometry, lines: bool) -> np.ndarray:
    from skimage.draw import line_nd, polygon

    to_grid = np.linalg.inv(_grid_to_layer(layer, 2, geometry))
    image = np.zeros(shape[-2:], np.int32)
    for number, (points, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True), 1):
        outline = np.asarray(points, float)[:, -2:]
        if kind == "ellipse":  # stored as the corners of its bounding box
            angle = np.linspace(0, 2 * np.pi, 180, endpoint=False)[:, None]
            first, second = (outline[1] - outline[0]) / 2, (outline[3] - outline[0]) / 2
            outline = outline.mean(axis=0) + np.cos(angle) * first + np.sin(angle) * second
        outline = outline @ to_grid[:2, :2].T + to_grid[:2, 2]
        if kind not in ("line", "path"):
            image[polygon(outline[:, 0], outline[:, 1], image.shape)] = number
        elif lines:
            places = np.hstack([line_nd(*ends, endpoint=True) for ends in pairwise(outline)]).T
            image[tuple(places[((places >= 0) & (places < image.shape)).all(axis=1)].T)] = number
    return np.broadcast_to(image, shape)
