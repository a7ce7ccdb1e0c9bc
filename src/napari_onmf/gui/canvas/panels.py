"""Keeping napari's own slider and layer list to what bears on the image.

napari has no public way to hide either, so this is the one place that reaches for its widgets.
"""

from typing import Any

from napari_onmf.core.convert import CUBE_KEY
from napari_onmf.gui.canvas.mirror import Mirror

_LISTED_SECTIONS = 2  # beyond, the layer list shows the layers of the active section only


def tidy_panels(mirror: Mirror, attended: bool) -> None:
    """Hide what is of no use now. Without the workbench, everything is shown."""
    widgets = mirror.viewer.window._qt_viewer
    _show_slider(mirror, widgets.dims, not attended or _slider_matters(mirror))
    _list_layers(mirror, widgets.layers, attended and len(mirror.study.sections) > _LISTED_SECTIONS)


def _slider_matters(mirror: Mirror) -> bool:
    """Return whether the first slider changes the image: a channel, or a layer of the user's."""
    display, viewer = mirror.display, mirror.viewer
    deepest = [layer for layer in viewer.layers if layer.ndim == viewer.dims.ndim]
    cubes = [layer for layer in deepest if CUBE_KEY in layer.metadata]
    if not cubes or any(layer.visible for layer in deepest if CUBE_KEY not in layer.metadata):
        return True
    return 0 in viewer.dims.displayed or (display.view == "Ions" and not display.ions)


def _show_slider(mirror: Mirror, sliders: Any, shown: bool) -> None:
    dims = mirror.viewer.dims
    others = any(dims.nsteps[axis] > 1 for axis in dims.not_displayed if axis)
    sliders.setVisible(shown or others)
    if others and 0 in dims.not_displayed and dims.nsteps[0] > 1:
        sliders.slider_widgets[0].setVisible(shown)


def _list_layers(mirror: Mirror, view: Any, short: bool) -> None:
    layers, active = mirror.viewer.layers, mirror.display.section
    others = {id(part.layer) for part in mirror.parts if short and part.section is not active}
    for row, layer in enumerate(reversed(layers)):
        hidden = id(layer) in others and layer not in layers.selection
        if view.isRowHidden(row) != hidden:
            view.setRowHidden(row, hidden)
