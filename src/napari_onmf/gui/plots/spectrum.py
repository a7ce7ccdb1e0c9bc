"""A plot of spectra that stays fluid at tens of thousands of channels."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from napari.viewer import Viewer

from napari_onmf.cube.axis import axis_title
from napari_onmf.cube.cube import Cube
from napari_onmf.gui.plots.plot import Plot

_MOST_STICKS = 5000


@dataclass(frozen=True)
class SpectralAxis:
    """An axis made ready for drawing: rising, and known to be a profile or a list of peaks."""

    positions: np.ndarray
    order: np.ndarray
    title: str
    sticks: bool

    @classmethod
    def of(cls, axis: np.ndarray, kind: str, unit: str) -> "SpectralAxis":
        """Prepare an axis. Call it in a worker, since it loads a large library."""
        from napari_onmf.analysis.molecules.profile import profile_links

        order = np.argsort(axis, kind="stable")
        positions = axis[order]
        few_masses = kind in ("m/z", "channel") and len(axis) <= _MOST_STICKS
        sticks = (
            few_masses and profile_links(positions, kind, positions[None]).sum() < len(axis) / 2
        )
        return cls(positions, order, axis_title(kind, unit), bool(sticks))

    @classmethod
    def of_cube(cls, cube: Cube) -> "SpectralAxis":
        """Prepare a cube's axis."""
        return cls.of(cube.axis, cube.axis_kind, cube.axis_unit)


class SpectrumPlot(Plot):
    """Named curves on one axis. Zooming is along the axis, and the height follows."""

    def __init__(self, viewer: Viewer, tooltip: str, height: int) -> None:
        super().__init__(viewer, tooltip, height)
        self.spectral_axis: SpectralAxis | None = None
        self.curves: dict[object, pg.PlotDataItem] = {}
        self._values: dict[object, np.ndarray] = {}
        self.setMouseEnabled(y=False)
        self.setAutoVisible(y=True)
        self.getAxis("left").setWidth(58)  # so that plots below one another line up

    def reset(self, axis: SpectralAxis | None) -> None:
        """Remove every curve. The zoom is kept if the axis is the same."""
        for curve in self.curves.values():
            self.removeItem(curve)
        self.curves, self._values = {}, {}
        old, self.spectral_axis = self.spectral_axis, axis
        self.set_titles(axis.title if axis else "")
        if axis and not (old and np.array_equal(old.positions, axis.positions)):
            self.enableAutoRange()

    def draw(self, key: object, spectrum: np.ndarray, color: str, behind: bool = False) -> None:
        """Add or replace a curve."""
        axis = self.spectral_axis
        assert axis is not None
        values = np.nan_to_num(spectrum[axis.order].astype(float), posinf=0, neginf=0)
        self._values[key] = values
        if key not in self.curves:
            # Lines one pixel wide are the only ones that Qt draws quickly.
            self.curves[key] = curve = self.plot(pen=pg.mkPen(color, width=1))
            curve.setZValue(-1 if behind else 0)
            curve.setDownsampling(auto=not axis.sticks, method="peak")
        if axis.sticks:
            heights = np.column_stack([np.zeros(len(values)), values]).ravel()
            # A dot on each stick shows it even where a taller one is drawn over it.
            dots = {"symbolSize": np.tile([0, 4], len(values)), "symbolBrush": color}
            shape = {"connect": "pairs", "symbol": None if behind else "o", "symbolPen": None}
            self.curves[key].setData(np.repeat(axis.positions, 2), heights, **shape, **dots)
        else:
            self.curves[key].setData(axis.positions, values)

    def peak_near(self, position: float, reach: float) -> float | None:
        """Return where the shown curves are highest within ``reach``, else the nearest channel."""
        shown = [self._values[key] for key, curve in self.curves.items() if curve.isVisible()]
        if self.spectral_axis is None:
            return None
        positions = self.spectral_axis.positions
        distance = np.abs(positions - position)
        near = np.flatnonzero(distance <= reach)
        if not (shown and near.size):
            return float(positions[distance.argmin()])
        return float(positions[near[np.max([v[near] for v in shown], axis=0).argmax()]])
