"""The plots of a study: each section's shares, the volcano, and a dot for each subject."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.viewer import Viewer
from qtpy.QtCore import Signal

from napari_onmf.gui.plots.plot import BLUE, GRAY, ORANGE, Plot
from napari_onmf.stats.groups.tables import FINDING

_LONGEST_NAME = 18
_MOST_POINTS = 3000  # of those that are no finding
_REACH = 8  # pixels from a click


class CompositionPlot(Plot):
    """A bar for each section, cut into the shares of its regions."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, "How much of each section lies in each region.", 90)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.invertY()
        self.set_titles("% of the area")

    def draw(self, names: Sequence[str], areas: np.ndarray, colors: Sequence[str]) -> None:
        """Show (regions, sections) numbers of pixels."""
        self.clear()
        shares, rows = 100 * areas / areas.sum(axis=0).clip(1), np.arange(len(names))
        for own, end, color in zip(shares, shares.cumsum(axis=0), colors, strict=True):
            style = {"brush": color, "pen": pg.mkPen(None)}
            self.addItem(pg.BarGraphItem(x0=end - own, x1=end, y=rows, height=0.8, **style))
        self.getAxis("left").setTicks([list(enumerate(map(_short, names)))])
        self.setRange(xRange=(0, 100), yRange=(-0.5, len(names) - 0.5), padding=0.02)


class VolcanoPlot(Plot):
    """The fold change and the p-value of each ion in each region."""

    chosen = Signal(object)
    """Emitted with the row of the table whose point was clicked."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(
            viewer,
            f"A point is a test. Those with a false discovery rate under {FINDING} are in colour. "
            "Click one to see it in all sections.",
            165,
        )
        self.points, self._ring = pg.ScatterPlotItem(pen=None), pg.ScatterPlotItem()
        self._rows: Any = None
        for item in self.points, self._ring:
            self.addItem(item)
        self.set_titles("log2 fold change", "-log10 p")
        self.scene().sigMouseClicked.connect(self._pick)

    def draw(self, ions: Any, colors: Sequence[str]) -> None:
        """Show rows of the table of ions."""
        rows = ions.dropna(subset="p_value").sort_values("p_value", ascending=False)
        found, place = (rows["q_value"] < FINDING).to_numpy(), np.arange(len(rows))[::-1]
        shown = found | (place < _MOST_POINTS) | (place % (len(rows) // _MOST_POINTS + 1) == 0)
        self._rows, found = rows[shown], found[shown]
        brushes = np.array([pg.mkBrush(color) for color in (f"{GRAY}90", ORANGE, *colors)])
        brush = brushes[np.where(found, self._rows["cluster"].to_numpy() + 1, 0)]
        self.points.setData(*_place(self._rows), brush=brush, size=np.where(found, 7, 4))
        self._ring.clear()
        self.enableAutoRange()

    def mark(self, row: Any) -> None:
        """Ring the point of a row."""
        x, y = _place(row)
        self._ring.setData([x], [y], size=14, brush=None, pen=pg.mkPen(self.ink, width=2))

    def _pick(self, event: Any) -> None:
        box = self.getViewBox()
        if self._rows is None or not len(self._rows):
            return
        at = box.mapSceneToView(event.scenePos())
        offsets = (np.transpose(_place(self._rows)) - (at.x(), at.y())) / box.viewPixelSize()
        distances = np.hypot(*offsets.T)
        if distances.min() <= _REACH:
            self.chosen.emit(self._rows.iloc[distances.argmin()])


class SubjectsPlot(Plot):
    """One ion in one region: a dot for each subject, and a line at each group's mean."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(
            viewer,
            "A dot is a subject: its mean intensity in the region, normalised as for the test, "
            "over that of the reference group. Batch effects are in the dots, but not in the test.",
            165,
        )
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.dots = pg.ScatterPlotItem(size=7, pen=None)
        self._means = pg.PlotCurveItem(connect="pairs", pen=pg.mkPen(GRAY, width=2))
        for item in self._means, self.dots:
            self.addItem(item)
        self.setXRange(-0.5, 1.5, padding=0)
        self.set_titles("", "log2 intensity")

    def draw(self, groups: Sequence[str], levels: Sequence[np.ndarray]) -> None:
        """Show the log2 intensities of two groups, or nothing."""
        self.dots.clear()
        levels = [own - levels[0].mean() for own in levels]
        for x, (own, color) in enumerate(zip(levels, (BLUE, ORANGE), strict=False)):
            self.dots.addPoints(x + np.linspace(-0.2, 0.2, len(own)), own, brush=color)
        ends = np.array([-0.35, 0.35, 0.65, 1.35][: 2 * len(levels)])
        self._means.setData(ends, np.repeat([own.mean() for own in levels], 2))
        self.getAxis("bottom").setTicks([[(x, _short(name, 7)) for x, name in enumerate(groups)]])


def _place(rows: Any) -> tuple[np.ndarray, np.ndarray]:
    p_values = np.maximum(np.asarray(rows["p_value"], float), 1e-300)
    return np.asarray(rows["log2_fold_change"], float), -np.log10(p_values)


def _short(name: str, most: int = _LONGEST_NAME) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2) :]}"
