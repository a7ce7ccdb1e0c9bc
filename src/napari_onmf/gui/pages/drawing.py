"""The part of the Score page for drawing classes by hand."""

from typing import Any

import numpy as np
from magicgui.widgets import LineEdit

from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import class_column
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.canvas.drawn import DrawingPart
from napari_onmf.gui.controls.layout import row
from napari_onmf.study.drawing import Drawing
from napari_onmf.study.regions import spare_colors


class ClassDrawing:
    """A name, and buttons that give it to the next shapes or to the selected ones."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._session = bench, bench.session
        self.name = LineEdit(tooltip="The class of the shapes, such as 'tumour'.")
        self.name.native.setPlaceholderText("class name")
        self.draw_button = bench.button(
            "Draw",
            "Outline this class: on the stain in the Stain view, else on the cube.",
            self._draw,
        )
        self.name_button = bench.button(
            "Name shapes", "Give this class to the shapes that are selected.", self._name_selected
        )
        self.body = row(self.name, self.draw_button, self.name_button)

    def _draw(self) -> None:
        session, name = self._session, self._typed()
        section = session.require_section()
        on_stain = session.display.view == "Stain" and section.stain is not None
        drawing = next((d for d in section.drawings if d.on_stain == on_stain), None)
        if drawing is None:
            free = section.truth is None and not any(d.role == "truth" for d in section.drawings)
            title = f"{section.name} shapes on the stain" if on_stain else f"{section.name} shapes"
            drawing = Drawing(title, (), on_stain, "truth" if free else None)
            session.study.update(section, "draw", drawings=(*section.drawings, drawing))
        part = next(part for part in session.mirror.parts if part.key == drawing.key)
        assert isinstance(part, DrawingPart)
        layer = part.layer
        layer.selected_data, layer.visible = set(), True
        layer.feature_defaults = {**layer.feature_defaults.iloc[0], self._column(layer): name}
        layer.current_edge_color = self._color(part, name)
        layer.current_face_color = "transparent"
        session.viewer.layers.selection.active = layer
        layer.mode = "add_polygon"
        self._bench.say(f"Click around a piece of '{name}', and double-click to close it.")

    def _name_selected(self) -> None:
        name = self._typed()
        part = self._session.mirror.part_of(self._session.viewer.layers.selection.active)
        if not isinstance(part, DrawingPart) or not part.layer.selected_data:
            raise InputError("Select some shapes first, with the arrow tool of their layer.")
        layer = part.layer
        column, features = self._column(layer), layer.features.astype(object)
        features.loc[sorted(layer.selected_data), column] = name
        layer.current_edge_color = self._color(part, name)
        layer.features = features
        layer.text = {"string": f"{{{column}}}", "size": 9, "color": "white"}
        self._session.flush()
        self._bench.say(f"{len(layer.selected_data)} shapes are now '{name}'.")

    def _typed(self) -> str:
        if not self.name.value.strip():
            raise InputError("Type the name of a class first.")
        return self.name.value.strip()

    @staticmethod
    def _column(layer: Any) -> Any:
        if class_column(layer) is None:
            layer.features = layer.features.assign(**{"class": np.full(layer.nshapes, "", object)})
        return class_column(layer)

    @staticmethod
    def _color(part: DrawingPart, name: str) -> str:
        known = {shape.name: shape.color for shape in part.drawing.shapes}
        return known.get(name) or next(spare_colors([*known.values()]))
