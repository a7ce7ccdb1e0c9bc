"""What the Stain view adds: the stain as its registration warps it, and hairline outlines."""

from typing import Any

import numpy as np
from napari.utils.colormaps.standardize_color import transform_color

from napari_onmf.core.stains.warp import Warp
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.metadata import DERIVED_KEY
from napari_onmf.gui.canvas.parts import Part, StainPart
from napari_onmf.registration.straighten import straighten
from napari_onmf.study.section import Run

_LINE, _WIDEST = 2.0, 0.8  # an outline's width on the screen, and at most on the grid, in pixels
_CASING = (0.0, 0.0, 0.0, 1.0)


class WarpedStain(StainPart):
    """Stands in for a stain that is warped, since a layer's transform is affine."""

    role = "warped stain"

    def title(self) -> str:
        return f"{self.section.titles.get('stain') or f'{self.section.name} stain'}, warped"

    def describe(self, value: Warp) -> LayerData:
        stain, alignment = self.section.require_stain(), self.section.alignment
        assert alignment is not None
        straight = straighten(stain, alignment)
        data, options, kind = layers.stain_layer(straight, self.title(), self.section.geometry)
        return data, options | self.transform() | {"metadata": {DERIVED_KEY: True}}, kind

    def rename(self, name: str) -> None:
        """Nothing: it stands in for the layer that has the name."""

    def remove(self) -> None:
        if self.section.alignment is not None:  # or the stain itself has been deleted too
            self.study.set_alignment(self.section.alignment.matrix, self.section)


class Outlines(Part):
    """The regions' borders as lines that stay thin however far the user zooms in.

    A dark line runs inside each, so that a colour shows even on a stain or an ion of its like.
    """

    role = "outlines"
    _drawn: Any = None
    _width = 0.25

    def title(self) -> str:
        return f"{self.section.name} outlines"

    def describe(self, value: Run) -> LayerData:
        options = {"name": self.title(), "vector_style": "line", **self.transform()}
        return np.zeros((0, 2, len(self.section.shape))), options, "vectors"

    def write(self, value: Run) -> bool:
        self.shown, chosen = value, self.display.section and self.display.section.run
        selected = self.display.selected if chosen and chosen.group == value.group else ()
        state = value.labels, (tuple(value.result.colors), selected)
        if self._drawn is None or state[0] is not self._drawn[0] or state[1] != self._drawn[1]:
            self._drawn, labels = state, value.labels
            self._sides = region_sides(labels * np.isin(labels, selected) if selected else labels)
            self._draw()
            known = layers.label_colors(dict(enumerate(value.result.colors, 1)))
            numbers = self._sides[2]
            if len(numbers):
                table = [known.color_dict.get(k, "gray") for k in range(numbers.max() + 1)]
                colors = np.vstack([*map(transform_color, table)])[numbers]
                self.layer.edge_color = np.vstack([np.tile(_CASING, (len(colors), 1)), colors])
        return True

    def follow_zoom(self, zoom: float) -> None:
        """Keep the width on the screen, given the screen's pixels for a unit of the viewer."""
        pixel = np.sqrt(abs(np.linalg.det(self._lying()["affine"][-3:-1, -3:-1])))
        width = min(_LINE / (zoom * pixel), _WIDEST)
        if not 0.75 < width / self._width < 1.33:
            self._width = width
            self._draw()

    def _draw(self) -> None:
        # Each region's line lies just within it, so that a border shows the colours of both.
        lines, inward, _ = self._sides
        casing, lines = lines.copy(), lines.copy()
        casing[:, 0] += inward * self._width * 1.1
        lines[:, 0] += inward * self._width / 2
        self.layer.data, self.layer.edge_width = np.concatenate([casing, lines]), self._width

    def rename(self, name: str) -> None:
        """Nothing: it is not part of the study."""

    def remove(self) -> None:
        if self.display.view == "Ions":
            self.display.selected, self.display.brush = (), 0
        elif self.section.run is not None and self.section.stain is not None:
            self.display.style = "filled"


def region_sides(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each straight piece of a border as a vector, the way inward, and its label."""
    lines, inward, numbers = [], [], []
    for across, along in (-2, -1), (-1, -2):
        padded = np.pad(labels, [(0, 0)] * (labels.ndim - 2) + [(1, 1)] * 2).swapaxes(along, -1)
        for side in (1, -1):
            rim = padded * (padded != np.roll(padded, side, axis=-2))
            first, last = (
                np.argwhere((rim != np.roll(rim, k, axis=-1)) & (rim != 0)) for k in (1, -1)
            )
            numbers.append(rim[*first.T])
            line = np.stack([first, last - first], axis=1).astype(float)
            line[:, 0, -2:] -= 1 + side / 2, 1.5
            line[:, 1, -1] += 1
            line[..., [across, along]] = line[..., -2:].copy()
            lines.append(line)
            inward.append(np.tile(side * np.eye(labels.ndim)[across], (len(line), 1)))
    return np.concatenate(lines), np.concatenate(inward), np.concatenate(numbers)
