"""The layer of the strokes that guide a run."""

from typing import Any

from napari_onmf.gui.call import Call, study_call
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.painted import Painted
from napari_onmf.study.hints import region_styles, with_strokes
from napari_onmf.study.section import Section

_BRUSHES_ACROSS = 60


class StrokesPart(Painted):
    """A section's hints, in the colours of their regions. It holds the brush of `Display.brush`."""

    role = "strokes"
    _hints: Any = None
    _styles: Any = None
    _brush = 0

    def describe(self, value: Section) -> LayerData:
        strokes = with_strokes(value).labels
        return layers.labels_layer(strokes, value.geometry, name=self.title(), opacity=1)

    def attach(self, layer: Any, value: Section) -> None:
        super().attach(layer, value)
        layer.brush_size = max(max(value.shape[-2:]) // _BRUSHES_ACROSS, 2)

    def write(self, value: Section) -> bool:
        if value.hints is not self._hints:
            self._hints = value.hints
            self.show_labels(with_strokes(value).labels)
        if (styles := region_styles(value, self.study.sections)) != self._styles:
            self._styles = styles
            names, colors = ({k: style[n] for k, style in enumerate(styles, 1)} for n in (0, 1))
            layers.set_colors(self.layer, layers.label_colors(colors))
            self.layer.features = layers.class_names(names)
        return True

    def hand_brush(self, insist: bool) -> None:
        """Take up the brush or put it down. napari allows that only while the layer is in sight."""
        brush = self.display.brush if self.section is self.display.section else 0
        if brush != self._brush or (brush and insist):
            self._brush = brush
            self.layer.selected_label = brush or self.layer.selected_label
            self.layer.mode = "paint" if brush else "pan_zoom"

    def read(self) -> Call | None:
        if (strokes := self.strokes_on(with_strokes(self.section).labels)) is None:
            return None
        self.study.set_hints(strokes, self.section, hold=True)
        return study_call(self.study, "set_hints", self.layer, self.section)

    def remove(self) -> None:
        self.display.brush = 0
        self.study.update(self.section, hints=None)
