"""The Labels layer of a run: live labels while it iterates, then its result."""

import numpy as np
from napari.layers import Image, Labels
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from napari_onmf.cube.cube import Cube
from napari_onmf.gui.canvas.layers import (
    add_layer,
    label_colors,
    labels_layer,
    raise_layer,
    result_layer,
    result_name,
    set_colors,
    show_result,
)
from napari_onmf.gui.canvas.metadata import (
    ALIGNMENT_KEY,
    RESULT_KEY,
    RUNNING_KEY,
    UNDO_KEY,
    is_result,
)
from napari_onmf.gui.worker import Runner
from napari_onmf.pipeline.segmentation import Segmentation, cluster_color


class RunOutput:
    """Puts each run on a cube into one layer, until the user edits or renames that layer."""

    def __init__(self, viewer: Viewer, runner: Runner) -> None:
        self._viewer, self._runner = viewer, runner
        self.layer: Labels | None = None
        self._source: Image | None = None
        self._made: tuple[str, Segmentation | None, list[str]] = ("", None, [])
        runner.stopped.connect(self._abandon)

    def begin(self, source: Image, cube: Cube, keep: object = None) -> None:
        """Choose the layer for a run that has just been started. ``keep`` is never overwritten."""
        if self.layer is keep or not self.is_untouched(source, cube):
            self.layer = None
        self._source, self._cube = source, cube
        if self.layer is not None:
            self._runner.depend_on(self.layer)

    def is_untouched(self, source: Image, cube: Cube) -> bool:
        """Return whether the layer shows the last run on ``source`` just as that run left it."""
        layer, (name, made, names) = self.layer, self._made
        if layer is None or made is None or layer not in self._viewer.layers:
            return False
        shown = layer.metadata[RESULT_KEY]
        return (
            (source, layer.name, cube.geometry, shown.names)
            == (self._source, name, made.geometry, names)
            and cube.mask.shape == made.labels.shape
            and (layer.metadata.get(RUNNING_KEY) or np.array_equal(layer.data, made.labels))
        )

    def preview(self, labels: np.ndarray) -> None:
        """Show the labels as they stand."""
        colors = label_colors({k: cluster_color(k) for k in range(1, int(labels.max()) + 1)})
        if self.layer is None:
            options = {"name": result_name(self._cube.name)}
            self.layer = add_layer(
                self._viewer, labels_layer(labels, self._cube.geometry, **options)
            )
            self._runner.depend_on(self.layer)
        if not self.layer.metadata.get(RUNNING_KEY):
            self.layer.metadata[RUNNING_KEY] = True
            set_colors(self.layer, colors)
        if not np.array_equal(self.layer.data, labels):
            self.layer.data[...] = labels  # setting the data anew would redo every slider
            self.layer.refresh(thumbnail=False, extent=False)

    def finish(self, result: Segmentation, name: str | None = None) -> Labels:
        """Show the result, and return its layer."""
        assert self._source is not None
        result.alignment = self._source.metadata.get(ALIGNMENT_KEY)
        if self.layer is None:
            self.layer = add_layer(self._viewer, result_layer(result, self._cube))
        else:
            self.layer.metadata.pop(UNDO_KEY, None)
            show_result(self.layer, result, self._cube)
        for other in filter(is_result, self._viewer.layers):  # or their colours would mix
            same_cube = other.metadata[RESULT_KEY].source == result.source
            if same_cube and other.visible != (other is self.layer):
                other.visible = other is self.layer
        raise_layer(self._viewer, self.layer)
        self.layer.name = name or self.layer.name
        self._made = self.layer.name, result, list(result.names)
        return self.layer

    def _abandon(self) -> None:
        layer = self.layer
        if layer is None or not layer.metadata.get(RUNNING_KEY):
            return
        if RESULT_KEY in layer.metadata:
            show_result(layer, layer.metadata[RESULT_KEY])
            return
        self.layer = None
        layer.name += " (cancelled)"  # which frees its name for a run that follows at once
        # Later, because napari may be in the middle of removing layers itself.
        layers = self._viewer.layers
        QTimer.singleShot(0, lambda: layers.remove(layer) if layer in layers else None)
