"""The part of the Segment page that suggests a number of regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from napari_onmf.core.recipe import Recipe
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.call import function_call, part_of
from napari_onmf.gui.pages.segment_form import SegmentForm
from napari_onmf.gui.plots.plot import BLUE, GRAY, ORANGE, Plot


def describe_levels(levels: Sequence[int]) -> str:
    """Return the well-supported numbers of regions, which come best first, as a sentence."""
    others = " and ".join(map(str, levels[1:]))
    return f"The data support {levels[0]} regions best" + (f", then {others}." if others else ".")


class ClusterCount:
    """Sweeps the number of regions. The number's box, or the plot, then flips through them."""

    def __init__(self, bench: Bench, controls: SegmentForm) -> None:
        self._bench, self._session, self._controls = bench, bench.session, controls
        self.sweep: Any = None
        self._swept: tuple[Any, ...] = ()
        self._covered: list[Any] = []  # the result under the candidate, while one is on show
        self.button = bench.button(
            "Suggest", "Try 2 to 10 regions, and name the numbers that the data support.", self._run
        )
        self.plot = Plot(
            bench.viewer,
            "The criterion peaks where one more region stops paying. Stability is how "
            "well two halves of the image agree. Click a number of regions to see its map.",
            height=120,
        )
        self.plot.add_legend()
        self.plot.set_titles("regions")
        self.plot.getAxis("left").setTicks([[(0, "0"), (0.5, "0.5"), (1, "1")]])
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
        self.tab = bench.results.add_tab("Number of regions", self.plot, page="Segment", tall=False)
        self.tab.offer(False)
        controls.clusters.changed.connect(bench.guarded(self._show_candidate))

    def refresh(self) -> None:
        """Drop a sweep that was made for another section, mask or preprocessing.

        A candidate would pass for the regions, so it goes when they change or its plot is left.
        """
        pairs = zip(self._inputs(), self._swept, strict=False)
        if self.sweep is not None and any(now is not then for now, then in pairs):
            self.sweep = None
            self.tab.offer(False)
        if self._covered and (self._covered != [self._session.result] or not self.plot.isVisible()):
            self._covered = []
            self._session.set_extras("preview", {})

    def _inputs(self) -> tuple[Any, ...]:
        section = self._session.section
        return section, section and section.mask, self._session.study.recipe

    def _run(self) -> None:
        section, given = self._session.require_section(), self._controls.arguments()
        section.require_cube()
        recipe, inputs = self._session.study.recipe, self._inputs()
        call = function_call(
            "suggest_clusters",
            part_of(section, "cube"),
            mask=part_of(section, "mask"),
            recipe=None if recipe == Recipe() else recipe,
            **{name: given[name] for name in ("smoothing", "random_state")},
        )
        self._bench.perform(
            "Trying numbers of regions",
            call.named("sweep"),
            lambda sweep: self._show(sweep, inputs),
            long=True,
            on=[section],
        )

    def _show(self, sweep: Any, inputs: tuple[Any, ...]) -> None:
        self.sweep, self._swept = sweep, inputs
        counts = sweep.table["n_clusters"].to_numpy()
        criterion = sweep.table["criterion"].to_numpy(float)
        self.curves["criterion"].setData(counts, criterion / (np.nanmax(criterion) or 1))
        self.curves["stability"].setData(counts, sweep.table["stability"].to_numpy(float))
        self.plot.getAxis("bottom").setTicks([[(count, str(count)) for count in counts]])
        self.tab.show()
        self._controls.clusters.value = int(sweep.best)
        self._show_candidate()
        self._bench.say(
            f"{describe_levels(sweep.levels or [sweep.best])} Change the number, or click the "
            "plot, to see each. Then press Run."
        )

    def _choose_nearest(self, position: float, _: float) -> None:
        if self.sweep is not None:
            self._controls.clusters.value = min(self.sweep.labels, key=lambda k: abs(k - position))
            self._show_candidate()  # also if that was the number already

    def _show_candidate(self) -> None:
        count = self._controls.clusters.value
        if self.sweep is None or count not in self.sweep.labels:
            return
        self._marker.setValue(count)
        self._covered = [self._session.result]
        self._session.preview(self._swept[0], self.sweep.labels[count])
