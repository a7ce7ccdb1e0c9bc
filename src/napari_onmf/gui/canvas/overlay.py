"""Ways of showing clusters over a stain: filled, outlined, swiped or as a checkerboard."""

import numpy as np
from magicgui.widgets import ComboBox, Slider
from napari.layers import Labels

from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.edits import EditWatcher
from napari_onmf.gui.canvas.metadata import RESULT_KEY, find_role
from napari_onmf.gui.controls.choices import ClusterChoice, result_choice
from napari_onmf.gui.controls.panel import Panel, form

_ROLE = "overlay"
_CUT_OUT = ("swipe", "checkerboard")


class OverlayView:
    """The controls for how a result's layer is drawn."""

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._hidden: Labels | None = None
        self.clusters = result_choice(panel.viewer)
        self.view = ComboBox(
            choices=("filled", "outlines", *_CUT_OUT),
            label="view",
            tooltip="A swipe or a checkerboard cuts the clusters away in places, to show whether "
            "their borders continue in the stain.",
        )
        self.position = Slider(
            value=50, max=100, label="position", tooltip="Move the swipe, or size the squares."
        )
        self.opacity = Slider(
            value=70, max=100, label="opacity", tooltip="How much the clusters hide the stain."
        )
        self.alone = ClusterChoice("Show every cluster, or one alone.")
        self.body = form(self.clusters, self.view, self.position, self.opacity, self.alone)
        self.position.visible = False
        for control in (self.view, self.position, self.opacity, self.alone):
            control.changed.connect(panel.guarded(self._apply))
        self.clusters.changed.connect(self._read_layer)
        self.clusters.layer_updated.connect(self._list_clusters)
        self.watcher = EditWatcher(panel.runner, panel.guarded(self._cut_out), self.clusters)
        self._read_layer()

    def _list_clusters(self) -> None:
        layer = self.clusters.value
        self.alone.list_names([] if layer is None else layer.metadata[RESULT_KEY].names)

    def _read_layer(self) -> None:
        layer = self.clusters.value
        self._list_clusters()
        if layer is None:
            return
        alone = layer.selected_label if layer.show_selected_label else 0
        shown = {
            self.view: "outlines" if layer.contour else "filled",
            self.opacity: round(100 * layer.opacity),
            self.alone: alone if alone in self.alone.choices else 0,
        }.items()
        for control, value in shown:
            with control.changed.blocked():
                control.value = value
        self.position.visible = False

    def _apply(self) -> None:
        layer = self.clusters.require()
        self.position.visible = self.view.value in _CUT_OUT
        layer.opacity = self.opacity.value / 100
        layer.contour = int(self.view.value == "outlines")
        if self.alone.value:
            layer.selected_label = self.alone.value
        layer.show_selected_label = bool(self.alone.value)
        self._cut_out()

    def _cut_out(self) -> None:
        """Stand a copy with holes in for the layer, whose own labels must stay whole."""
        layer = self.clusters.value if self.view.value in _CUT_OUT else None
        if self._hidden is not None and self._hidden is not layer:
            self._hidden.visible = True
        self._hidden = layer
        if layer is None:
            layers.remove_role(self._viewer, _ROLE)
            return
        result = layer.metadata[RESULT_KEY]
        kept = _pattern(self.view.value, layer.data.shape[-2:], self.position.value / 100)
        if self.alone.value:
            kept = kept & (layer.data == self.alone.value)
        copy = find_role(self._viewer, _ROLE)
        if copy is not None and copy.data.shape == layer.data.shape and not layer.visible:
            copy.data, copy.opacity = layer.data * kept, layer.opacity
            copy.colormap = layers.label_colors(dict(enumerate(result.colors, 1)))
            return
        described = layers.labels_layer(
            layer.data * kept,
            result.geometry,
            name="clusters, cut away",
            colormap=layers.label_colors(dict(enumerate(result.colors, 1))),
            opacity=layer.opacity,
        )
        layers.show_layer(self._viewer, _ROLE, described)
        layer.visible = False


def _pattern(view: str, shape: tuple[int, ...], position: float) -> np.ndarray:
    rows, cols = np.indices(shape, sparse=True)
    if view == "swipe":
        return cols < position * shape[1]
    side = max(round(position * max(shape) / 4), 1)
    return (rows // side + cols // side) % 2 == 0
