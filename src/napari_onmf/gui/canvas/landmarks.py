"""Landmarks, clicked in one Points layer while the stain lies beside the cube."""

from typing import Any

import numpy as np
from napari.layers import Points
from napari.viewer import Viewer

from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.layers import raise_layer
from napari_onmf.gui.canvas.metadata import ROLE_KEY, find_role
from napari_onmf.gui.canvas.stain import plane_to_world

_ROLE = "landmarks"


class Landmarks:
    """Pairs the n-th point on the cube with the n-th point to its right, on the stain."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer

    def collect(self, cube: Cube) -> None:
        """Make the layer ready for clicks. Points from before stay, so that they can be mended."""
        self._edge = cube.mask.shape[-1] - 0.5
        layer = find_role(self._viewer, _ROLE)
        units = cube.geometry.layer_transform(cube.mask.ndim)["units"][-2:]
        if layer is None:
            layer = self._viewer.add_points(
                ndim=2,
                name="landmarks",
                units=units,
                size=max(cube.mask.shape[-2:]) / 40,
                face_color="#ff1f3d",
                border_color="white",
                border_width=0.15,
                metadata={ROLE_KEY: _ROLE},
            )
        # The points are kept in the cube's own pixels.
        layer.affine = plane_to_world(cube.geometry, cube.mask.ndim)
        layer.units = units
        layer.events.data.connect(self._number)
        raise_layer(self._viewer, layer)
        self._viewer.layers.selection.active = layer
        layer.visible = True
        layer.mode = "add"

    def pairs(self, cube: Cube, stain_to_grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points on the stain and on the cube, each in its image's own pixels."""
        layer = find_role(self._viewer, _ROLE)
        if layer is None or not len(layer.data):
            raise InputError("Press Place landmarks, and click some pairs first.")
        points = np.asarray(layer.data, float)
        on_stain = points[:, 1] > cube.mask.shape[-1] - 0.5
        to_stain = np.linalg.inv(stain_to_grid)
        return points[on_stain] @ to_stain[:2, :2].T + to_stain[:2, 2], points[~on_stain]

    def hide(self) -> None:
        """Put the points out of sight."""
        if (layer := find_role(self._viewer, _ROLE)) is not None:
            layer.mode = "pan_zoom"
            layer.visible = False

    def _number(self, event: Any) -> None:
        layer: Points = event.source
        if event.action not in ("added", "changed", "removed"):
            return
        on_stain = layer.data[:, 1] > self._edge
        numbers = np.where(on_stain, np.cumsum(on_stain), np.cumsum(~on_stain))
        layer.features = {"pair": numbers}
        layer.text = {"string": "pair", "color": "#ff1f3d", "anchor": "upper_left", "size": 12}
