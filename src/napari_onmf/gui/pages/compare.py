"""The Compare methods widget: several methods and seeds on one cube."""

from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtWidgets import QSizePolicy, QTabWidget

import napari_onmf as onmf
from napari_onmf.analysis.scores.agreement import SCORES
from napari_onmf.analysis.scores.method_comparison import (
    DEFAULT_METHODS,
    REPLICATES,
    MethodComparison,
)
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.recipe import Recipe
from napari_onmf.gui.call import call_text, console_text
from napari_onmf.gui.canvas.live import RunOutput
from napari_onmf.gui.canvas.metadata import recipe_of
from napari_onmf.gui.controls.checklist import CheckList
from napari_onmf.gui.controls.choices import cube_choice, make_narrow, mask_choice, truth_choice
from napari_onmf.gui.controls.fields import control_for, smoothing_slider
from napari_onmf.gui.controls.panel import Panel, column, form, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.plots.comparison import BoxPlot, ConsensusPlot
from napari_onmf.gui.plots.convergence import ConvergencePlot
from napari_onmf.methods.registry import METHODS
from napari_onmf.pipeline.segment import N_CLUSTERS
from napari_onmf.pipeline.segmentation import Segmentation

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


class CompareWidget(Panel):
    """Runs compare_methods(), and shows its table, box plots and consensus maps."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=640)
        self.comparison: MethodComparison | None = None
        self.output = RunOutput(self.viewer, self.runner)
        self.layer = cube_choice(self.viewer)
        self.mask = mask_choice(self.viewer, self.layer)
        self.truth = truth_choice(self.viewer, "none")
        self.clusters = control_for(N_CLUSTERS, "clusters")
        self.replicates = control_for(REPLICATES)
        self.smoothing = smoothing_slider()
        self.methods = CheckList("The methods to compare, each at its default settings.", rows=4)
        self.methods.set_entries({name: method.title for name, method in METHODS.items()})
        self.methods.tick(DEFAULT_METHODS)
        self.run_button = self.button(
            "Run", "Run each ticked method with several seeds.", self._run
        )
        self.copy_button = self.button(
            "Copy call", "Copy the Python call that repeats the comparison.", self._copy_call
        )
        self.copy_button.enabled = False
        self.table = Table(
            "Click a run to see its map, or a title to sort.", 5, grows=True, sortable=True
        )
        self.measure = make_narrow(ComboBox(tooltip="What the boxes show."))
        self.boxes = BoxPlot(self.viewer)
        self.method = make_narrow(ComboBox(tooltip="Whose replicates the map compares."))
        self.consensus = ConsensusPlot(self.viewer)
        self.convergence = ConvergencePlot(self.viewer)
        self.tabs = QTabWidget()
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.tabs.addTab(self.table, "Runs")
        self.tabs.addTab(column(self.measure, self.boxes), "Box plots")
        self.tabs.addTab(column(self.method, self.consensus), "Consensus")
        self.tabs.addTab(self.convergence, "Convergence")
        self.lay_out(
            form(self.layer, self.mask, self.truth, self.clusters, self.smoothing, self.replicates),
            self.methods,
            row(self.run_button, self.copy_button),
            self.tabs,
        )
        self.tabs.hide()
        self.runner.stopped.connect(lambda: self.tabs.setEnabled(True))
        self.table.chosen.connect(self.guarded(self._show_run, 1))
        self.measure.changed.connect(self.guarded(self._draw_boxes))
        for signal in (self.method.changed, self.tabs.currentChanged):
            signal.connect(self.guarded(self._draw_consensus))

    def _run(self) -> None:
        layer = self.layer.require()
        cube, recipe = as_cube(layer), recipe_of(layer)
        arguments = {
            "n_clusters": self.clusters.value,
            "methods": self.methods.ticked(),
            "replicates": self.replicates.value,
            "truth": self.truth.value,
            "mask": self.mask.value,
            "smoothing": round(self.smoothing.value, 2),
            "recipe": None if recipe == Recipe() else recipe,
        }
        self.runner.start(
            "Comparing",
            lambda: onmf.compare_methods(cube, **arguments),
            lambda comparison: self._show(comparison, layer, cube, arguments),
            layers=[layer],
        )
        self.tabs.setEnabled(False)  # a click in them would replace this job by another

    def _show(
        self, comparison: MethodComparison, layer: Image, cube: Cube, arguments: dict[str, Any]
    ) -> None:
        self.comparison, self._source, self._arguments = comparison, (layer, cube), arguments
        runs = comparison.table
        measures = [key for key in _MEASURES if key in runs and runs[key].notna().any()]
        titles = [Cell(_MEASURES[key][0], tooltip=_MEASURES[key][1]) for key in measures]
        rows = [
            [run["method"], run["seed"], *(Cell(run[key], ".3f") for key in measures)]
            for _, run in runs.iterrows()
        ]
        self.table.fill(["method", "seed", *titles], rows, runs.index.tolist())
        entries = {
            self.measure: [(_MEASURES[key][0], key) for key in measures],
            self.method: list(runs["method"].unique()),
        }
        for box, choices in entries.items():
            with box.changed.blocked():
                box.choices = []
                box.choices = choices
        self.tabs.show()
        self.tabs.setEnabled(True)
        self.copy_button.enabled = True
        failures = dict(runs.loc[runs["error"] != "", ["method", "error"]].to_numpy())
        failed = [f"{method} failed: {error}" for method, error in failures.items()]
        self.runner.say(" ".join(["Click a run to see its map.", *failed]))
        self._draw_boxes()
        self._draw_consensus()

    def _draw_boxes(self) -> None:
        assert self.comparison is not None
        key = self.measure.value
        title = _MEASURES[key][0]
        if key in SCORES:
            title += f" ({'higher' if SCORES[key].higher_is_better else 'lower'} is better)"
        self.boxes.draw(self.comparison.table, key, title)

    def _draw_consensus(self) -> None:
        comparison, method = self.comparison, self.method.value
        if comparison is not None and self.consensus.isVisible():
            self.consensus.draw(None)
            self.runner.start(
                "Comparing the replicates",
                lambda: comparison.consensus(method),
                self.consensus.draw,
            )

    def _show_run(self, index: int) -> None:
        comparison, (layer, cube) = self.comparison, self._source
        assert comparison is not None
        labels, run = comparison.labels(index), comparison.table.loc[index]

        def done(result: Segmentation) -> None:
            self.output.finish(result, f"{run['method']}, seed {run['seed']}")
            self.convergence.draw(result)

        # The map is at hand. The rest of the result, for the other widgets, is computed again.
        self.runner.start("Completing the run", lambda: comparison.segmentation(index), done)
        self.output.begin(layer, cube, keep=self.mask.value)
        self.output.preview(labels)

    def _copy_call(self) -> None:
        call = call_text("compare_methods", self._source[0], **self._arguments)
        self.copy(console_text(f"comparison = {call}", "comparison.table"))
