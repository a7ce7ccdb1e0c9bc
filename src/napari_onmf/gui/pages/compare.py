"""The Compare page: several methods and seeds on one section."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from napari_onmf.core.diagnostics import Remedy
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.call import function_call, part_of
from napari_onmf.gui.controls.checklist import CheckList
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.diagnostics import DiagnosticList
from napari_onmf.gui.controls.fields import control_for, smoothing_slider
from napari_onmf.gui.controls.layout import column, form
from napari_onmf.gui.controls.methods import method_families
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.plots.comparison import BoxPlot, ConsensusPlot
from napari_onmf.gui.plots.convergence import ConvergencePlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.segmentation.segment import N_CLUSTERS
from napari_onmf.stats.scores.agreement import SCORES
from napari_onmf.stats.scores.method_comparison import (
    DEFAULT_METHODS,
    REPLICATES,
    MethodComparison,
    start_settings,
)
from napari_onmf.study.section import Section

_SHORT = {"ari": "ARI", "vd_n": "VDn", "vi_n": "VIn", "nmi": "NMI"}
_MEASURES = {
    **{
        key: (_SHORT.get(key, key), f"{SCORES[key].title}. {SCORES[key].meaning}")
        for key in dict.fromkeys([*_SHORT, *SCORES])
    },
    "seconds": ("seconds", "The time of the run, without reading and compiling."),
    "stability": ("stability", "Agreement (ARI) with the method's other runs. 1 is perfect."),
    "speckle": ("speckle", "The share of neighbouring pixels whose clusters differ."),
    "relative_error": ("misfit", "The share of the data that the factors miss."),
}


class ComparePage(Page):
    """Runs compare_methods() with the section's mask and truth, and shows what it found."""

    title = "Compare"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.comparison: MethodComparison | None = None
        self.clusters = control_for(N_CLUSTERS, "regions")
        self.replicates = control_for(REPLICATES)
        self.smoothing = smoothing_slider()
        self.own_starts = CheckBox(
            text="the papers' own starts",
            tooltip="Otherwise every method starts from the regions of the automatic one.",
        )
        self.methods = CheckList("The methods to compare, each at its default settings.")
        families, titles = method_families(), dict[str, str]()
        for family, members in families.items():
            titles |= ({family: family} if len(members) > 1 else {}) | members
        self.methods.set_entries(titles, headings=families)
        self.methods.tick(DEFAULT_METHODS)
        self.run_button = bench.button(
            "Compare", "Run each ticked method with several seeds.", self._run
        )
        self.table = Table(
            "Click a run to see its map, or a title to sort.", 5, grows=True, sortable=True
        )
        self.measure = Choice(tooltip="What the boxes show.")
        self.boxes = BoxPlot(bench.viewer)
        self.method = Choice(tooltip="Whose replicates the map compares.")
        self.consensus = ConsensusPlot(bench.viewer)
        self.convergence = ConvergencePlot(bench.viewer)
        self.diagnostics = DiagnosticList(self._action_for)
        self.tabs = {
            "Runs": self.add_result("Runs", self.table),
            "Box plots": self.add_result("Box plots", self.measure, self.boxes),
            "Consensus": self.add_result("Consensus", self.method, self.consensus),
            "Convergence": self.add_result("Convergence", self.convergence),
        }
        for tab in self.tabs.values():
            tab.offer(False)
        self.outdated = plain_label(
            "The mask, the truth or the preprocessing has changed since the last comparison."
        )
        settings = form(self.clusters, self.smoothing, self.replicates)
        self.body = column(
            self.run_button,
            self.diagnostics,
            self.outdated,
            settings,
            self.own_starts,
            self.methods,
        )
        self.outdated.hide()
        self._consensus = Derived(bench, "Comparing the replicates")
        self._consensus.ready.connect(lambda: self.consensus.draw(self._consensus.value))
        self.table.chosen.connect(bench.guarded(self._show_run, 1))
        self.measure.changed.connect(bench.guarded(self._draw_boxes))
        self.method.changed.connect(bench.guarded(self._draw_consensus))

    def refresh(self) -> None:
        known = self.comparison is not None and self._section is self.session.section
        holds = known and self._holds()
        for tab in self.tabs.values():
            tab.offer(holds)
        self.outdated.setVisible(known and not holds)
        self.diagnostics.show_all(self.comparison.diagnostics if self.comparison and holds else ())
        self._draw_consensus()

    def _action_for(self, remedy: Remedy) -> Callable[[], None]:
        def compare_again() -> None:
            self.own_starts.value = remedy.options["own_starts"]
            self._run()

        return self.bench.guarded(compare_again)

    def _holds(self) -> bool:
        """Return whether a click would give the run in the table, with the scores beside it."""
        now, then = self._section, self._then
        scored_alike = then.truth is None or (
            now.truth is not None and np.array_equal(now.truth.labels, then.truth.labels)
        )
        masks: Any = now.mask, then.mask
        prepared_alike = self.session.study.recipe == self._shared["recipe"]
        return scored_alike and prepared_alike and np.array_equal(*masks)

    def _run(self) -> None:
        section, recipe = self.session.require_section(), self.session.study.recipe
        section.require_cube()
        then = replace(section)
        shared = {
            "n_clusters": self.clusters.value,
            "smoothing": round(self.smoothing.value, 2),
            "recipe": recipe,
        }
        call = function_call(
            "compare_methods",
            part_of(section, "cube"),
            methods=self.methods.ticked(),
            replicates=self.replicates.value,
            own_starts=self.own_starts.value or None,
            truth=part_of(section, "truth"),
            mask=part_of(section, "mask"),
            **shared,
        )
        self.bench.perform(
            "Comparing",
            call.named("comparison"),
            lambda comparison: self._show(comparison, section, then, shared),
            long=True,
            on=[section],
        )

    def _show(
        self, comparison: MethodComparison, section: Section, then: Section, shared: dict[str, Any]
    ) -> None:
        self.comparison, self._section, self._then, self._shared = comparison, section, then, shared
        runs = comparison.table
        measures = [key for key in _MEASURES if key in runs and runs[key].notna().any()]
        titles = [Cell(_MEASURES[key][0], tooltip=_MEASURES[key][1]) for key in measures]
        rows = [
            [run["method"], run["seed"], *(Cell(run[k], ".3f") for k in measures), run["start"]]
            for _, run in runs.iterrows()
        ]
        self.table.fill(["method", "seed", *titles, "start"], rows, runs.index.tolist())
        self.measure.offer((_MEASURES[key][0], key) for key in measures)
        self.method.offer((name, name) for name in runs["method"].unique())
        self.tabs["Runs"].show()
        self.refresh()
        failures = dict(runs.loc[runs["error"] != "", ["method", "error"]].to_numpy())
        failed = [f"{method} failed: {error}" for method, error in failures.items()]
        self.bench.say(" ".join(["Click a run to see its map.", *failed]))
        self._draw_boxes()

    def _draw_boxes(self) -> None:
        assert self.comparison is not None
        key = self.measure.value
        title = _MEASURES[key][0]
        if key in SCORES:
            title += f" ({'higher' if SCORES[key].higher_is_better else 'lower'} is better)"
        self.boxes.draw(self.comparison.table, key, title)

    def _draw_consensus(self) -> None:
        comparison, method = self.comparison, self.method.value
        if comparison is None or not self.consensus.isVisible():
            return
        if self._consensus.want((comparison, method), lambda: comparison.consensus(method)):
            self.consensus.draw(None)

    def _show_run(self, index: int) -> None:
        assert self.comparison is not None
        section, labels = self._section, self.comparison.labels(index)
        run = self.comparison.table.loc[index]

        def done(results: list[Segmentation]) -> None:
            self.session.show(self.session.regions_view(), section=section, selected=())
            self.convergence.draw(results[0])
            self.bench.say(f"The regions are now those of {run['method']}, seed {run['seed']}.")

        # The map is known. The rest of the result is computed again.
        own = {"method": run["method"], "random_state": int(run["seed"]), "sections": [section]}
        own |= start_settings(run["method"], own_starts=run["start"] != "auto")
        call = self.bench.call("segment", **self._shared, **own, guided=False, keep_locked=False)
        self.bench.perform("Completing the run", call, done, long=True, on=[section])
        self.session.preview(section, labels)
