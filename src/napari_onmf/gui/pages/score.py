"""The Ground truth widget: score clusters against an annotation."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Labels, Layer
from napari.viewer import Viewer
from qtpy.QtGui import QColor

import napari_onmf as onmf
from napari_onmf.cube.convert import geometry_of_layer
from napari_onmf.cube.geometry import Geometry
from napari_onmf.errors import AmbiguousInputError
from napari_onmf.gui.call import call_text, console_text
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.edits import EditWatcher
from napari_onmf.gui.canvas.metadata import (
    NO_RESULT,
    RESULT_KEY,
    TRUTH_KEY,
    find_role,
    is_result,
    update_metadata,
)
from napari_onmf.gui.controls.choices import LayerChoice, truth_choice
from napari_onmf.gui.controls.panel import Panel, Section, form, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.hooks.opening import settle_doubt

if TYPE_CHECKING:
    from napari_onmf.analysis.scores.agreement import Comparison

TRUTH_FILES = (
    "Annotations (*.png *.tif *.tiff *.bmp *.gif *.npy *.npz *.mat *.h5 *.hdf5 *.csv *.tsv *.txt "
    "*.geojson *.json);;All files (*)"
)
_READING = "Reading the annotation"
_MOST_SHOWN = 60  # classes or clusters; more would take long to draw and could not be read


class TruthWidget(Panel):
    """Scores, Dice per class and the confusion matrix, kept up to date with both layers."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=340)
        self.comparison: Comparison | None = None
        self.clusters = LayerChoice(
            self.viewer,
            lambda layer: isinstance(layer, Labels) and TRUTH_KEY not in layer.metadata,
            prefers=is_result,
            missing=NO_RESULT,
            label="clusters",
            tooltip="The segmentation to score.",
        )
        self.truth = truth_choice(self.viewer, "choose a layer")
        self.load_button = self.button(
            "Load…",
            "Open an annotation: a label or colour image, one mask for each class, a table of "
            "x, y and class, or QuPath's GeoJSON.",
            self._ask_for_truth,
        )
        self.scores = Table("Only pixels that the ground truth labels are scored.", 6)
        self.dice = Table("Dice is the overlap of a class with its cluster: 1 is perfect.", 12)
        self.confusion = Table("How many pixels of each class fell in each cluster.", 12)
        self.color_button = self.button(
            "Match colours", "Give each cluster the colour of its class.", self._match_colors
        )
        self.disagreement_button = self.button(
            "Disagreement", "Add a layer that marks the misplaced pixels.", self._show_disagreement
        )
        self.copy_button = self.button(
            "Copy call", "Copy the Python call that gives these scores.", self._copy_call
        )
        self.details = Section("Dice and confusion matrix", self.dice, self.confusion)
        self.lay_out(
            form(self.clusters, row(self.truth, self.load_button, label="truth")),
            self.scores,
            row(self.color_button, self.disagreement_button, self.copy_button),
            self.details,
        )
        self._show(None)
        self.runner.failed.connect(lambda: self._show(None))  # old scores would mislead
        self.watcher = EditWatcher(
            self.runner, self.guarded(self._score), self.clusters, self.truth
        )

    def load(self, paths: list[Path], **answers: Any) -> None:
        """Add the ground truth in one file, or in one mask for each class, as a layer."""
        clusters = self.clusters.require()
        geometry = _grid_of(clusters)
        alignment = clusters.metadata[RESULT_KEY].alignment if is_result(clusters) else None
        name = paths[0].stem if len(paths) == 1 else "ground truth"

        def read() -> layers.LayerData | AmbiguousInputError:
            try:
                truth = onmf.read_truth(paths, clusters, alignment=alignment, **answers)
            except AmbiguousInputError as doubt:
                return doubt
            return layers.truth_layer(truth, geometry, name)

        def done(outcome: layers.LayerData | AmbiguousInputError) -> None:
            if isinstance(outcome, AmbiguousInputError):
                self.load(paths, **answers | settle_doubt(outcome))
            else:
                layers.add_layer(self.viewer, outcome)

        self.runner.start(_READING, read, done, layers=[clusters])

    def _ask_for_truth(self) -> None:
        self.clusters.require()
        if paths := self.ask_to_open("Open ground truth", TRUTH_FILES):
            self.load(paths)

    def _score(self) -> None:
        clusters, truth = self.clusters.value, self.truth.value
        if self.runner.task == _READING:  # the layer that it adds is scored next
            return
        if clusters is None or truth is None or clusters is truth:
            self._show(None)
            self.runner.cancel()
            self.runner.say("Choose the clusters and a ground truth, or load one.")
            return

        self.runner.start(
            "Scoring",
            lambda: onmf.compare(clusters, truth),
            self._show_outcome,
            layers=[clusters, truth],
        )

    def _show_outcome(self, outcome: "Comparison") -> None:
        self._show(outcome)
        known = self.truth.value.metadata.get(TRUTH_KEY)
        self.runner.say(" ".join((*getattr(known, "notes", ()), *outcome.notes)))
        if (marked := find_role(self.viewer, "disagreement")) is not None:
            self._show_disagreement(marked.visible)

    def _show(self, comparison: "Comparison | None") -> None:
        self.comparison = comparison
        for button in (self.color_button, self.disagreement_button, self.copy_button):
            button.enabled = comparison is not None
        for part in (self.scores, self.details):
            part.setVisible(comparison is not None)
        if comparison is not None:
            _fill_scores(self.scores, comparison)
            _fill_classes(self.dice, self.confusion, comparison, self.clusters.value)

    def _match_colors(self) -> None:
        assert self.comparison is not None
        layer, colors = self.clusters.require(), self.comparison.colors
        if is_result(layer):  # so that plots, tables and reports change with it
            result = layer.metadata[RESULT_KEY]
            own = [colors.get(k, color) for k, color in enumerate(result.colors, 1)]
            update_metadata(layer, {RESULT_KEY: replace(result, colors=own)})
        layers.set_colors(layer, layers.label_colors(colors))

    def _show_disagreement(self, visible: bool = True) -> None:
        assert self.comparison is not None
        described = layers.labels_layer(
            self.comparison.disagreement,
            _grid_of(self.clusters.require()),
            name="disagreement",
            colormap=layers.label_colors({1: "#ff1f3d"}),
            opacity=0.9,
        )
        layers.show_layer(self.viewer, "disagreement", described).visible = visible

    def _copy_call(self) -> None:
        call = call_text("compare", self.clusters.require(), self.truth.require())
        self.copy(console_text(f"comparison = {call}", "comparison.scores"))


def _grid_of(layer: Layer) -> Geometry:
    known = layer.metadata[RESULT_KEY].geometry if is_result(layer) else None
    return geometry_of_layer(layer, list(range(layer.ndim)), known)


def _fill_scores(table: Table, comparison: "Comparison") -> None:
    from napari_onmf.analysis.scores.agreement import SCORES

    rows = [
        (
            Cell(
                score.title.replace("ormalised", "orm."), tooltip=f"{score.title}. {score.meaning}"
            ),
            Cell(comparison.scores[key], ".3f"),
            "higher" if score.higher_is_better else "lower",
        )
        for key, score in SCORES.items()
    ]
    table.fill(["score", "value", "better"], rows)


def _fill_classes(dice: Table, confusion: Table, comparison: "Comparison", layer: Labels) -> None:
    counts = comparison.confusion.iloc[:_MOST_SHOWN, :_MOST_SHOWN]
    names = comparison.class_names
    partner = {known: found for found, known in comparison.matching.items()}
    dice.fill(
        ["class", "cluster", "Dice"],
        [
            (
                names[known],
                _cluster_cell(layer, partner.get(known)),
                Cell(comparison.dice[known], ".3f"),
            )
            for known in counts.index
        ],
    )
    rows = []
    for known, line in zip(counts.index, counts.to_numpy(), strict=True):
        shades = [QColor(61, 155, 217, int(170 * count / max(line.sum(), 1))) for count in line]
        cells = [Cell(n, background=shade) for n, shade in zip(line, shades, strict=True)]
        rows.append([names[known], *cells])
    confusion.fill(["class / cluster", *map(str, counts.columns)], rows)


def _cluster_cell(layer: Labels, cluster: int | None) -> Cell:
    if not cluster:
        return Cell("none")
    color = layer.get_color(cluster)
    return Cell(str(cluster), swatch=None if color is None else QColor.fromRgbF(*color[:3]).name())
