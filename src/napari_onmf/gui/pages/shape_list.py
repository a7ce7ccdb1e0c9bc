"""The rows of drawn shapes, below those of the regions."""

from typing import Any

import numpy as np

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.table import Cell, Table


class ShapeList(Page):
    """Name and area of each class of shapes in the active section. It hides without any."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.body = self.table = Table(
            "What you drew, over measured pixels. Its mean is in the spectrum, and its quantities "
            "are on\nthe Quantify page. Click a row to select its layer.",
            3,
        )
        self._drawn_from: tuple[Any, ...] = ()
        self.table.chosen.connect(bench.guarded(self._select_layer, 1))
        self.table.hide()

    def refresh(self) -> None:
        section = self.session.section
        inputs = (section.drawings, section.alignment, section.cube) if section else ()
        if inputs == self._drawn_from:
            return
        self._drawn_from, rows, keys = inputs, [], []
        size = section.geometry.pixel_size if section else None
        for drawing in section.drawings if section else ():
            assert section is not None
            for name, color, image in drawing.classes(section.shape, section.alignment):
                count = np.count_nonzero(
                    image if section.cube is None else image & section.cube.mask
                )
                area = Cell(count * size[-2] * size[-1] / 1e6, ".3g") if size else Cell(count, ",")
                rows.append([Cell(name, swatch=color), area])
                keys.append(drawing.key)
        self.table.fill(["drawn", "mm²" if size else "pixels"], rows, keys)
        self.table.setVisible(bool(rows))

    def _select_layer(self, key: str) -> None:
        part = next(part for part in self.session.mirror.parts if part.key == key)
        self.session.viewer.layers.selection.active = part.layer
