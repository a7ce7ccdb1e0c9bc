"""Drop-down lists of layers that never go stale."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Layer
from napari.viewer import Viewer
from psygnal import Signal
from qtpy.QtWidgets import QComboBox

from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.metadata import (
    NO_CUBE,
    NO_RESULT,
    TRUTH_KEY,
    detected_mask,
    holds_spectra,
    is_cube,
    is_result,
    marks_regions,
)


class LayerChoice(ComboBox):
    """A list of the layers that ``accepts`` takes. It listens to the viewer itself.

    Parameters
    ----------
    viewer : Viewer
        Whose layers to list.
    accepts : callable
        Whether a layer belongs in the list.
    prefers : callable, optional
        Whether a layer that joins the list is chosen at once.
    nothing : str, optional
        The text of a first entry that stands for no layer.
    missing : str
        What `require` says when no layer is chosen.
    """

    listed = Signal()
    """Emitted when the layers have been listed afresh."""
    layer_updated = Signal()
    """Emitted when the chosen layer's ``metadata`` changes."""

    def __init__(
        self,
        viewer: Viewer,
        accepts: Callable[[Layer], bool],
        *,
        prefers: Callable[[Layer], bool] = lambda layer: False,
        nothing: str | None = None,
        missing: str = "",
        **options: Any,
    ) -> None:
        self._viewer, self._accepts, self._prefers = viewer, accepts, prefers
        self._nothing, self._missing = nothing, missing
        super().__init__(**options)
        make_narrow(self)
        for name in ("inserted", "removed", "reordered"):
            getattr(viewer.layers.events, name).connect(self._on_layers_changed)
        self._on_layers_changed()

    def require(self) -> Any:
        """Return the chosen layer, or raise `InputError` with what to do."""
        if self.value is None:
            raise InputError(self._missing)
        return self.value

    def reset_choices(self, *_: Any) -> None:
        """List the layers afresh, and keep the choice through renaming and docking."""
        before, known = self.value, self.choices
        layers = [layer for layer in self._viewer.layers if self._accepts(layer)]
        entries = [(self._nothing, None)] if self._nothing else []
        entries += [(layer.name, layer) for layer in layers]
        newcomers = [layer for layer in layers if layer not in known and self._prefers(layer)]
        with self.changed.blocked():
            self.choices = []
            self.choices = entries
            if newcomers or before in layers:
                self.value = newcomers[-1] if newcomers else before
        if self.value is not before:
            self.changed.emit(self.value)
        self.listed.emit()

    def _on_layers_changed(self, event: Any = None) -> None:
        for layer in self._viewer.layers:
            layer.events.name.connect(self._on_layer_changed)
            layer.events.metadata.connect(self._on_layer_changed)
        self.reset_choices()

    def _on_layer_changed(self, event: Any) -> None:
        self.reset_choices()
        if event.type == "metadata" and event.source is self.value:
            self.layer_updated.emit()


class ClusterChoice(ComboBox):
    """A list of a result's clusters by number, with 0 for all of them."""

    def __init__(self, tooltip: str) -> None:
        self._names: list[str] = []
        super().__init__(choices=self._entries, label="show", tooltip=tooltip)
        make_narrow(self)

    def list_names(self, names: list[str]) -> None:
        """List these clusters, keeping the chosen number if it still exists."""
        before, self._names = self.value, names
        with self.changed.blocked():
            self.choices = []
            self.choices = self._entries
            self.value = before if before in self.choices else 0
        if self.value != before:
            self.changed.emit(self.value)

    def _entries(self, _: Any = None) -> list[tuple[str, int]]:
        return [
            ("all clusters", 0),
            *((f"{k}: {name}", k) for k, name in enumerate(self._names, 1)),
        ]


def cube_choice(viewer: Viewer) -> LayerChoice:
    """Return a list of the layers that can be segmented."""
    return LayerChoice(
        viewer,
        holds_spectra,
        prefers=is_cube,
        missing=NO_CUBE,
        label="layer",
        tooltip="The MALDI image or hyperspectral cube.",
    )


def mask_choice(viewer: Viewer, cubes: LayerChoice) -> LayerChoice:
    """Return a list of the layers that can restrict a run. It turns to each cube's own mask."""

    def own_mask() -> Layer | None:
        return None if cubes.value is None else detected_mask(viewer, cubes.value)

    masks = LayerChoice(
        viewer,
        marks_regions,
        prefers=lambda layer: layer is own_mask(),
        nothing="whole image",
        label="mask",
        tooltip="Use only the pixels that this Labels or Shapes layer covers.",
    )

    def follow_cube() -> None:
        masks.reset_choices()
        masks.value = own_mask()

    cubes.changed.connect(follow_cube)
    return masks


def result_choice(viewer: Viewer) -> LayerChoice:
    """Return a list of the results, which turns to each new one."""
    return LayerChoice(
        viewer,
        is_result,
        prefers=is_result,
        missing=NO_RESULT,
        label="clusters",
        tooltip="The segmentation to work on.",
    )


def make_narrow(box: ComboBox) -> ComboBox:
    """Stop a long entry from widening the dock."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(6)
    return box


def truth_choice(viewer: Viewer, nothing: str) -> LayerChoice:
    """Return a list of the layers that can be ground truth, which turns to each new one."""
    return LayerChoice(
        viewer,
        marks_regions,
        prefers=lambda layer: TRUTH_KEY in layer.metadata,
        nothing=nothing,
        missing="Choose a ground truth.",
        label="truth",
        tooltip="Your annotation, as a Labels or Shapes layer. Unlabelled pixels are left out.",
    )
