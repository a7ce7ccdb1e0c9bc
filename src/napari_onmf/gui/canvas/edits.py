"""Following what the user does to a layer: brush strokes, undo, moves and new results."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from qtpy.QtCore import QObject

import napari_onmf as onmf
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.metadata import RESULT_KEY, RUNNING_KEY, missing_source
from napari_onmf.gui.controls.choices import LayerChoice
from napari_onmf.gui.controls.panel import Delay
from napari_onmf.pipeline.segmentation import Segmentation

# napari's undo announces itself only by set_data.
_EVENTS = ("data", "set_data", "paint", "metadata", "features", "scale", "translate", "affine")
_QUIET_MILLISECONDS = 200


class EditWatcher(QObject):
    """Calls ``action`` once the layers chosen in some lists have changed and come to rest."""

    def __init__(self, owner: Any, action: Callable[[], None], *choices: LayerChoice) -> None:
        super().__init__(owner)
        self._action, self._choices = action, choices
        self._layers: list[Layer] = []
        self._timer = Delay(self, _QUIET_MILLISECONDS, self._fire)
        for choice in choices:
            choice.changed.connect(self._follow_choices)
        self._follow_choices()

    def poke(self, event: Any) -> None:
        """Count an event as a change."""
        self._timer.start()

    def _follow_choices(self) -> None:
        for emitter in self._emitters():
            emitter.disconnect(self.poke)
        self._layers = [choice.value for choice in self._choices if choice.value is not None]
        for emitter in self._emitters():
            emitter.connect(self.poke)
        self._timer.start()

    def _emitters(self) -> list[Any]:
        groups = [layer.events for layer in self._layers]
        return [group[name] for group in groups for name in _EVENTS if name in group.emitters]

    def _fire(self) -> None:
        if not any(layer.metadata.get(RUNNING_KEY) for layer in self._layers):
            self._action()


def is_brushed(layer: Labels) -> bool:
    """Return whether a result's layer has been painted on since the result was put in it."""
    result = layer.metadata[RESULT_KEY]
    return not layer.metadata.get(RUNNING_KEY) and not np.array_equal(layer.data, result.labels)


def current_result(layer: Labels, cube: Cube | None) -> Callable[[], Segmentation]:
    """Return a function for a worker, which gives the layer's result with its strokes as of now."""
    if layer.metadata.get(RUNNING_KEY):
        raise InputError(f"'{layer.name}' is still being computed. Wait, or cancel the run.")
    result = layer.metadata[RESULT_KEY]
    if not is_brushed(layer):
        return lambda: result
    if cube is None:
        raise missing_source(result)
    painted = np.array(layer.data)
    return lambda: onmf.relabel(result, cube, painted)
