"""The convergence plot of a run."""

import numpy as np
import pyqtgraph as pg
from napari.viewer import Viewer

from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.plots.plot import BLUE, GREEN, ORANGE, Plot

_ROUNDING = 1e-12


class ConvergencePlot(Plot):
    """Objective, orthogonality and change at each round, on one logarithmic axis."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(
            viewer,
            "Curves that have levelled off mean that the run has settled. The objective is what "
            "the method minimises, relative to its largest value; orthogonality is 0 when no "
            "pixel is shared between clusters; change is how far one round moved the result.",
            height=170,
        )
        self.add_legend()
        self.setLogMode(y=True)
        self.set_titles("round")
        colors = {"objective": BLUE, "orthogonality": ORANGE, "change": GREEN}
        self.curves = {
            name: self.plot(name=name, pen=pg.mkPen(color, width=2), connect="finite")
            for name, color in colors.items()
        }

    def draw(self, result: Segmentation) -> None:
        """Show a run's history. Values of about 0 have no place on the axis, and leave a gap."""
        for name, curve in self.curves.items():
            values = np.asarray(result.history[name], float)
            if name == "objective":
                values = values / (np.abs(values).max(initial=0) or 1)
            curve.setData(
                np.arange(1, len(values) + 1), np.where(values > _ROUNDING, values, np.nan)
            )
        self.enableAutoRange()
