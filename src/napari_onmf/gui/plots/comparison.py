"""The box plots and the consensus map of a comparison of methods."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.viewer import Viewer

from napari_onmf.gui.plots.plot import BLUE, ORANGE, Plot

_HALF_BOX = 0.3


class BoxPlot(Plot):
    """One measure for each method: its quartiles and median, its range, and every run as a dot."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(
            viewer, "A dot is a run. The box holds the middle half, with a line at the median.", 170
        )
        self.setMouseEnabled(y=False)
        self.invertY()

    def draw(self, table: Any, column: str, title: str) -> None:
        """Show a column of the comparison's table, with a line of the plot for each method."""
        self.clear()
        groups = list(table.groupby("method", sort=False)[column])
        pen = pg.mkPen(BLUE, width=2)
        for y, (_, runs) in enumerate(groups):
            values = runs.dropna().to_numpy(float)
            if not len(values):
                continue
            least, low, median, high, most = np.percentile(values, [0, 25, 50, 75, 100])
            top, bottom = y - _HALF_BOX, y + _HALF_BOX
            self.plot([low, high, high, low, low], [top, top, bottom, bottom, top], pen=pen)
            ends = [least, low, high, most, median, median], [y, y, y, y, top, bottom]
            self.plot(*ends, connect="pairs", pen=pen)
            dots = {"symbolSize": 5, "symbolBrush": ORANGE, "symbolPen": None}
            self.plot(values, np.full(len(values), y), pen=None, **dots)
        self.getAxis("left").setTicks([[(y, name) for y, (name, _) in enumerate(groups)]])
        self.setMinimumHeight(max(170, 18 * len(groups) + 50))
        self.set_titles(title)
        self.enableAutoRange()


class ConsensusPlot(Plot):
    """How often each pair of sampled pixels shared a cluster."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(
            viewer,
            "Each row and column is a pixel. Yellow pairs were always in one cluster and dark "
            "pairs never, so crisp blocks mean that the runs agree.",
            170,
        )
        self.image = pg.ImageItem()
        self.image.setColorMap(pg.colormap.get("viridis"))
        self.addItem(self.image)
        self.setAspectLocked()
        self.invertY()
        self.hideAxis("left")
        self.getAxis("bottom").setTicks([[]])

    def draw(self, consensus: Any) -> None:
        """Show a consensus map, or nothing for None."""
        if consensus is None:
            self.image.clear()
            self.set_titles()
            return
        self.image.setImage(consensus.matrix, levels=(0, 1))
        self.set_titles(f"cophenetic correlation {consensus.cophenetic:.3f}")
        self.autoRange()
