"""A plot of spectra that stays fluid at tens of thousands of channels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QApplication

from napari_onmf.core.axis import axis_title
from napari_onmf.core.cube import Cube
from napari_onmf.core.representation import representation_of_axis
from napari_onmf.gui.plots.plot import GRAY, Plot
from napari_onmf.study.ions import Ion

_MOST_STICKS = 5000
_CLICK_REACH = 6  # screen pixels


@dataclass(frozen=True)
class PlotAxis:
    """An axis made ready for drawing: rising, and known to be a profile or a list of peaks."""

    positions: np.ndarray
    order: np.ndarray
    title: str
    sticks: bool

    @classmethod
    def of(cls, axis: np.ndarray, kind: str, unit: str, representation: str = "") -> "PlotAxis":
        """Prepare an axis."""
        order = np.argsort(axis, kind="stable")
        positions = axis[order]
        found = representation or representation_of_axis(axis, kind, lambda: axis)
        sticks = found == "centroid" and len(axis) <= _MOST_STICKS
        return cls(positions, order, axis_title(kind, unit), bool(sticks))

    @classmethod
    def of_cube(cls, cube: Cube) -> "PlotAxis":
        """Prepare a cube's axis."""
        return cls.of(cube.axis, cube.axis_kind, cube.axis_unit, cube.representation)

    def like(self, axis: np.ndarray) -> "PlotAxis":
        """Prepare other channels of the same kind, such as those that a result has kept."""
        order = np.argsort(axis, kind="stable")
        return replace(self, positions=axis[order], order=order)


class SpectrumPlot(Plot):
    """Named curves. Zooming is along the axis, and the height follows.

    If it ``picks``, a click or a drag with the left button chooses an ion, and the right one pans.
    """

    picked = Signal(object, bool)
    """Emitted with an `Ion`, and whether Shift was held."""

    def __init__(self, viewer: Viewer, tooltip: str, height: int, picks: bool = False) -> None:
        super().__init__(viewer, tooltip, height)
        self.spectral_axis: PlotAxis | None = None
        self.curves: dict[object, pg.PlotDataItem] = {}
        self._values: dict[object, tuple[np.ndarray, np.ndarray]] = {}
        self._marks: dict[str, pg.LinearRegionItem] = {}
        self.setMouseEnabled(y=False)
        self.setAutoVisible(y=True)
        self.getAxis("left").setWidth(52)  # so that plots below one another line up
        if picks:
            self.setSizePolicy(
                self.sizePolicy().horizontalPolicy(), self.sizePolicy().Policy.Expanding
            )
            self.on_click(self._on_click)
            self.getViewBox().mouseDragEvent = self._on_drag

    def reset(self, axis: PlotAxis | None, titled: bool = True) -> None:
        """Remove every curve. The zoom is kept if the axis is the same."""
        for key in list(self.curves):
            self.erase(key)
        old, self.spectral_axis = self.spectral_axis, axis
        if titled:
            self.set_titles(axis.title if axis else "")
        if axis and not (old and np.array_equal(old.positions, axis.positions)):
            self.enableAutoRange()

    def erase(self, key: object) -> None:
        """Remove a curve, if it is there."""
        if key in self.curves:
            self.removeItem(self.curves.pop(key))
            del self._values[key]

    def draw(
        self,
        key: object,
        spectrum: np.ndarray,
        color: str,
        behind: bool = False,
        axis: PlotAxis | None = None,
    ) -> None:
        """Add or replace a curve, on the plot's axis or on one of its own."""
        axis = axis or self.spectral_axis
        assert axis is not None
        values = np.nan_to_num(spectrum[axis.order].astype(float), posinf=0, neginf=0)
        self._values[key] = axis.positions, values
        if key not in self.curves:
            # Lines one pixel wide are the only ones that Qt draws quickly.
            self.curves[key] = curve = self.plot(pen=pg.mkPen(color, width=1))
            curve.setZValue(-1 if behind else 0)
            curve.setDownsampling(auto=not axis.sticks, method="peak")
        if axis.sticks:
            heights = np.column_stack([np.zeros(len(values)), values]).ravel()
            # A dot on each stick shows it even where a taller one is drawn over it.
            dots = {"symbolSize": np.tile([0, 4], len(values)), "symbolBrush": color}
            shape = {
                "connect": "pairs",
                "symbol": None if key == "pixel" else "o",
                "symbolPen": None,
            }
            self.curves[key].setData(np.repeat(axis.positions, 2), heights, **shape, **dots)
        else:
            self.curves[key].setData(axis.positions, values)

    def mark(self, ions: dict[str, Ion]) -> None:
        """Shade the windows of these ions, each in the colour that is its key."""
        for color in ions.keys() - self._marks.keys():
            shade = QColor(color)
            shade.setAlpha(60)
            pen = pg.mkPen(color, dash=(3, 3))
            self._marks[color] = pg.LinearRegionItem(brush=shade, pen=pen, movable=False)
            self.addItem(self._marks[color], ignoreBounds=True)
        for color, mark in self._marks.items():
            mark.setVisible(color in ions)
            if ion := ions.get(color):
                mark.setRegion((ion.position - ion.tolerance, ion.position + ion.tolerance))

    def _on_click(self, position: float, pixel_width: float) -> None:
        """Pick where the curves are highest near the click, or else the nearest channel."""
        curves = [curve for key, curve in self._values.items() if key != "pixel"]
        if curves:
            positions, values = map(np.concatenate, zip(*curves, strict=True))
            distance = np.abs(positions - position)
            near = distance <= max(_CLICK_REACH * pixel_width, distance.min())
            self._pick(Ion(float(positions[near][values[near].argmax()])))

    def _on_drag(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        box = self.getViewBox()
        places = event.buttonDownScenePos(), event.lastScenePos(), event.scenePos()
        start, last, now = (box.mapSceneToView(place).x() for place in places)
        if event.button() != Qt.MouseButton.LeftButton or axis is not None:
            box.translateBy(x=last - now)
            return
        ion = Ion((start + now) / 2, abs(now - start) / 2)
        self.mark({GRAY: ion})
        if event.isFinish():
            self._pick(ion)

    def _pick(self, ion: Ion) -> None:
        shift = QApplication.keyboardModifiers() & Qt.KeyboardModifier.ShiftModifier
        self.picked.emit(ion, bool(shift))
