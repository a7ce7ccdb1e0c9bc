"""A stain's layer, and its alignment as that layer's transform."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer

from napari_onmf.cube.convert import layer_to_world
from napari_onmf.cube.geometry import Geometry
from napari_onmf.gui.canvas.channel import CAPTION_KEY
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.metadata import (
    ALIGNMENT_KEY,
    RESULT_KEY,
    ROLE_KEY,
    STAIN_KEY,
    find_source_layer,
    is_result,
    update_metadata,
)
from napari_onmf.pipeline.segmentation import Segmentation

if TYPE_CHECKING:
    from napari_onmf.analysis.alignment.stain import Stain

_GAP = 0.05  # between a cube and the stain beside it, as a share of the cube's width


def is_picture(layer: Layer) -> bool:
    """Return whether a layer could be a stain."""
    return isinstance(layer, Image) and layer.ndim == 2 and ROLE_KEY not in layer.metadata


def stain_layer(
    stain: "Stain", name: str, geometry: Geometry, shape: tuple[int, ...], matrix: Any = None
) -> LayerData:
    """Describe a stain's layer: on a cube's grid by ``matrix``, or else beside that grid."""
    placed = beside(stain.shape, shape, geometry) if matrix is None else matrix
    options = {
        "name": name,
        "rgb": stain.rgb,
        "multiscale": len(stain.levels) > 1,
        "affine": plane_to_world(geometry, len(shape)) @ placed,
        "units": geometry.layer_transform(len(shape))["units"][-2:],
        "metadata": {STAIN_KEY: stain, **({} if matrix is None else {CAPTION_KEY: ""})},
    }
    return stain.levels if len(stain.levels) > 1 else stain.levels[0], options, "image"


def beside(picture: tuple[int, ...], grid: tuple[int, ...], geometry: Geometry) -> np.ndarray:
    """Return the matrix that puts a picture to the right of a grid, at the same height."""
    rows, cols = grid[-2:]
    spacing = np.abs(geometry.layer_transform(len(grid))["scale"][-2:])
    zoom = rows / picture[0]
    matrix = np.diag([zoom, zoom * spacing[0] / spacing[1], 1.0])
    matrix[:2, 2] = (np.diag(matrix)[:2] - 1) / 2 + [0, np.ceil(cols * (1 + _GAP))]
    return matrix


def plane_to_world(geometry: Geometry, ndim: int) -> np.ndarray:
    """Return the 3 x 3 matrix from a grid's rows and columns to the viewer."""
    return geometry.to_world(ndim)[-3:, -3:]


def picture_shape(layer: Image) -> tuple[int, ...]:
    """Return a stain's rows and columns at full resolution."""
    return tuple(layer.level_shapes[0][:2].tolist())


def place(layer: Image, matrix: np.ndarray, geometry: Geometry, ndim: int) -> None:
    """Give a stain's layer the transform that takes its pixels to a grid's by ``matrix``."""
    layer.scale, layer.translate, layer.rotate, layer.shear = (1, 1), (0, 0), 0, [0]
    layer.affine = plane_to_world(geometry, ndim) @ matrix
    layer.units = geometry.layer_transform(ndim)["units"][-2:]


def placement(layer: Image, geometry: Geometry, ndim: int) -> np.ndarray:
    """Return the matrix from a stain's pixels to a grid's, as its layer lies now."""
    return np.linalg.solve(plane_to_world(geometry, ndim), layer_to_world(layer, [0, 1]))


def store_alignment(viewer: Viewer, cube: Image, alignment: dict[str, Any]) -> None:
    """Record an alignment on a cube's layer and in each of its results."""
    update_metadata(cube, {ALIGNMENT_KEY: alignment})
    for layer in filter(is_result, viewer.layers):
        result = layer.metadata[RESULT_KEY]
        if find_source_layer(viewer, result) is cube:
            update_metadata(layer, {RESULT_KEY: replace(result, alignment=alignment)})


def aligned_stain(viewer: Viewer, result: Segmentation) -> Image | None:
    """Return the layer that lies as a result's alignment says, or None."""
    if result.alignment is None:
        return None
    for layer in filter(is_picture, viewer.layers):
        if np.allclose(
            placement(layer, result.geometry, result.labels.ndim), result.alignment["matrix"]
        ):
            return layer
    return None
