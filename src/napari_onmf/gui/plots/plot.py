"""Plots that follow napari's theme."""

from collections.abc import Callable
from html import escape
from typing import Any

import pyqtgraph as pg
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QSizePolicy

BLUE, ORANGE, GREEN, GRAY = "#3d9bd9", "#e08a00", "#12a57c", "#8c8c8c"
"""Colours for curves that are not clusters. They read on both themes."""


class Plot(pg.PlotWidget):
    """A compact plot. Drag to pan, scroll to zoom, and click its corner button to see all."""

    def __init__(self, viewer: Viewer, tooltip: str, height: int = 150) -> None:
        super().__init__(enableMenu=False)
        self._viewer, self._height = viewer, height
        self.setToolTip(tooltip)
        self.setMinimumHeight(height)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setStyleSheet("padding: 0; border: none")
        self.getPlotItem().layout.setContentsMargins(1, 7, 1, 1)  # room for the topmost number
        self._legend: pg.LegendItem | None = None
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setStyle(maxTickLevel=1)
        viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def sizeHint(self) -> QSize:
        """Ask for little, since several plots may share a dock."""
        return QSize(200, self._height)

    def set_titles(self, bottom: str = "", left: str = "") -> None:
        """Title the axes. pyqtgraph reads markup, and a file may supply the unit."""
        for side, title in ("bottom", bottom), ("left", left):
            self.getAxis(side).setLabel(escape(title))

    def add_legend(self) -> None:
        """Name the curves that are drawn from now on, in a line above the plot."""
        item = self.getPlotItem()
        self._legend = item.legend = pg.LegendItem(colCount=3, verSpacing=-8, labelTextSize="8pt")
        item.layout.removeItem(item.titleLabel)
        item.layout.addItem(self._legend, 0, 0, 1, 2)
        item.layout.setRowFixedHeight(0, 24)
        self._apply_theme()

    def on_click(self, action: Callable[[float, float], None]) -> None:
        """Call ``action`` with the x of each click in the plot, and the x range of one pixel."""
        box = self.getViewBox()

        def clicked(event: Any) -> None:
            if not event.isAccepted() and box.sceneBoundingRect().contains(event.scenePos()):
                action(box.mapSceneToView(event.scenePos()).x(), box.viewPixelSize()[0])

        self.scene().sigMouseClicked.connect(clicked)

    def _apply_theme(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self.ink = text = theme.text.as_hex()
        self.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(text)
            self.getAxis(side).setTextPen(text)
        if self._legend is not None:
            self._legend.setLabelTextColor(text)
            for _, label in self._legend.items:
                label.setText(label.text, color=text)
