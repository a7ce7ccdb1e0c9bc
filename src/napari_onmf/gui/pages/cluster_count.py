"""The part of the Segment widget that suggests a number of clusters."""

from typing import Any

import numpy as np
import pyqtgraph as pg

import napari_onmf as onmf
from napari_onmf.cube.cube import Cube
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.controls.panel import Panel
from napari_onmf.gui.pages.segment_form import SegmentForm
from napari_onmf.gui.plots.plot import BLUE, GRAY, ORANGE, Plot
from napari_onmf.pipeline.segmentation import cluster_color

_ROLE = "candidate"
_PASSED_ON = ("mask", "smoothing", "random_state", "recipe")


class ClusterCountView:
    """Sweeps the number of clusters. The clusters box, or the plot, then flips through them."""

    def __init__(self, panel: Panel, controls: SegmentForm) -> None:
        self._panel, self._controls = panel, controls
        self.sweep: Any = None
        self.button = panel.button(
            "Suggest", "Try 2 to 10 clusters, and pick the number that the data support.", self._run
        )
        self.plot = Plot(
            panel.viewer,
            "The criterion peaks where one more cluster stops paying. Stability is how "
            "well two halves of the image agree. Click a number of clusters to see its map.",
        )
        self.plot.add_legend()
        self.plot.set_titles("clusters")
        self.plot.setMouseEnabled(False, False)
        self.curves = {
            name: self.plot.plot(
                name=name,
                pen=pg.mkPen(color, width=2),
                symbolBrush=color,
                symbolPen=None,
                symbolSize=7,
            )
            for name, color in (("criterion", BLUE), ("stability", ORANGE))
        }
        self._marker = pg.InfiniteLine(pen=pg.mkPen(GRAY, width=2))
        self.plot.addItem(self._marker)
        self.plot.on_click(self._choose_nearest)
        self.plot.setFixedHeight(150)
        self.plot.hide()
        controls.clusters.changed.connect(panel.guarded(self._show_candidate))
        controls.layer.changed.connect(self._forget)

    def hide_candidate(self) -> None:
        """Take the candidate's map away, to make room for a run."""
        layers.remove_role(self._panel.viewer, _ROLE)

    def _forget(self) -> None:
        self.sweep = None
        self.plot.hide()

    def _run(self) -> None:
        layer, cube = self._controls.chosen_cube()
        given = self._controls.arguments()
        options = {name: given[name] for name in _PASSED_ON if name in given}
        self._panel.runner.start(
            "Trying numbers of clusters",
            lambda: onmf.suggest_clusters(cube, **options),
            lambda sweep: self._show(sweep, cube),
            layers=[layer],
        )

    def _show(self, sweep: Any, cube: Cube) -> None:
        self.sweep, self._geometry = sweep, cube.geometry
        counts = sweep.table["n_clusters"].to_numpy()
        criterion = sweep.table["criterion"].to_numpy(float)
        self.curves["criterion"].setData(counts, criterion / (np.nanmax(criterion) or 1))
        self.curves["stability"].setData(counts, sweep.table["stability"].to_numpy(float))
        self.plot.getAxis("bottom").setTicks([[(count, str(count)) for count in counts]])
        self.plot.show()
        self._controls.clusters.value = int(sweep.best)
        self._show_candidate()
        self._panel.runner.say(
            f"{sweep.best} clusters are suggested. Change the number, or click the plot, to see "
            "the others. Then press Run."
        )

    def _choose_nearest(self, position: float, _: float) -> None:
        if self.sweep is not None:
            self._controls.clusters.value = min(self.sweep.labels, key=lambda k: abs(k - position))

    def _show_candidate(self) -> None:
        count = self._controls.clusters.value
        if self.sweep is None or count not in self.sweep.labels:
            return
        self._marker.setValue(count)
        described = layers.labels_layer(
            self.sweep.labels[count],
            self._geometry,
            name=f"candidate with {count} clusters",
            colormap=layers.label_colors({k: cluster_color(k) for k in range(1, count + 1)}),
            opacity=1,  # or it would mix with the colours of an earlier run
        )
        layers.show_layer(self._panel.viewer, _ROLE, described)
