"""The Score page: the regions against an annotation."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Labels

from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.call import Call, function_call, part_of
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import Fold, beside, column, form, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.hooks.opening import asking
from napari_onmf.gui.pages.drawing import ClassDrawing
from napari_onmf.gui.pages.sources import SourceChoice
from napari_onmf.gui.pages.validation import Validation, fill_confusion
from napari_onmf.gui.worker import plain_label
from napari_onmf.io.annotations.truth import TRUTH_SUFFIXES
from napari_onmf.stats.scores.agreement import SCORES, Comparison, compare
from napari_onmf.study.section import Section

_TRUTH_FILES = f"Annotations (*{' *'.join(TRUTH_SUFFIXES)});;All files (*)"
_MOST_SHOWN = 60  # classes or clusters; more would take long to draw and could not be read


class ScorePage(Page):
    """Scores, Dice per class and the confusion matrix, which follow every edit."""

    title = "Score"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.truth = SourceChoice(
            bench, "truth", "none", "Your annotation. Unlabelled pixels are left out."
        )
        self.scored = Choice(label="score", tooltip="The regions, or a Labels layer of your own.")
        self.load_button = bench.button(
            "Load…",
            "Open an annotation: a label or colour image, one mask for each class, a table of "
            "x, y and class, or QuPath's GeoJSON.",
            self._load,
        )
        self.remarks = plain_label()
        self.scores = Table("Only pixels that the ground truth labels are scored.", grows=True)
        self.dice = Table("Dice is a class's overlap with its region: 1 is perfect.", grows=True)
        self.confusion = Table("How many pixels of each class fell in each region.", grows=True)
        self.tabs = (
            self.add_result("Scores", beside(self.dice, self.scores)),
            self.add_result("Confusion matrix", self.confusion),
        )
        for tab in self.tabs:
            tab.calls = lambda: [self._call(self.session.require_section()).named("comparison")]
            tab.offer(False)
        self.disagreement = CheckBox(
            text="misplaced in red", tooltip="Mark the pixels that disagree."
        )
        self.color_button = bench.button(
            "Match colours", "Give each region the colour of its class.", self._match_colors
        )
        self.drawing, self.validation = ClassDrawing(bench), Validation(bench, self.title)
        self.draw = Fold("Draw an annotation", self.drawing.body)
        self._actions = row(self.disagreement, self.color_button)
        self.body = column(
            form(row(self.truth, self.load_button, label="truth"), self.scored),
            self._actions,
            self.remarks,
            self.validation.body,
            self.draw,
        )
        self._scoring = Derived(bench, "Scoring")
        self._scoring.ready.connect(bench.guarded(self.refresh))
        self._marked: Any = None
        self.scored.changed.connect(bench.guarded(self.refresh))
        self.disagreement.changed.connect(
            bench.guarded(lambda on: self.session.show("Truth", disagreement=on), 1)
        )

    @property
    def comparison(self) -> Comparison | None:
        """The scores that are shown."""
        return self._scoring.value

    def refresh(self) -> None:
        session, section = self.session, self.session.section
        self.truth.refresh()
        self.validation.refresh()
        others = [(x.name, x) for x in session.mirror.strangers() if isinstance(x, Labels)]
        self.scored.offer([("the regions", ""), *others], self.scored.value)
        self.scored.visible = bool(others)
        own = self.scored.value or None
        run = section.run if section else None
        labels = np.array(own.data) if own else run.labels if run else None
        truth = section and section.truth
        if section is None or truth is None or labels is None:
            self._scoring.want()
        elif own is None:
            found = replace(section.require_run().result, labels=labels)  # it knows the strokes
            self._scoring.want((labels, truth), lambda: compare(found, truth))
        else:
            self._scoring.want(
                (labels.tobytes(), truth), self._call(session.require_section()).make
            )
        comparison = self.comparison
        notes = [*(truth.notes if truth else ()), *(comparison.notes if comparison else ())]
        self.remarks.setText(self._scoring.problem or " ".join(notes) or _next_step(section))
        self.remarks.setVisible(bool(self.remarks.text()))
        if comparison is not None or not self._scoring.runner.busy:  # or they would flicker
            self._actions.native.setVisible(comparison is not None)
            for tab in self.tabs:
                tab.offer(comparison is not None)
        if comparison is not None and section is not None:
            _fill_scores(self.scores, comparison)
            _fill_classes(self.dice, self.confusion, comparison, None if own else section.result)
        with self.disagreement.changed.blocked():
            self.disagreement.value = session.display.disagreement
        self._mark(section, comparison if session.display.disagreement else None)

    def _mark(self, section: Section | None, comparison: Comparison | None) -> None:
        if comparison is self._marked or self._scoring.runner.busy:
            return
        self._marked, marks = comparison, {}
        if section is not None and comparison is not None:
            options = {"name": "disagreement", "colormap": layers.label_colors({1: "#ff1f3d"})}
            wrong = comparison.disagreement
            if wrong.shape == section.shape:
                marks[section] = [
                    layers.labels_layer(wrong, section.geometry, opacity=0.9, **options)
                ]
        self.session.set_extras("disagreement", marks)

    def _call(self, section: Section) -> Call:
        labels = self.scored.value or self.bench.call("result", section)
        return function_call("compare", labels, part_of(section, "truth"))

    def _load(self) -> None:
        section = self.session.require_section()
        if paths := dialogs.ask_to_open("Open ground truth", _TRUTH_FILES):

            def load(**answers: Any) -> Call:
                call = self.bench.call("set_truth", paths, section, **answers)
                call.make()
                return call

            self.session.last_call = (asking("Reading the annotation", load),)
            self.session.show("Truth", section=section)
            self.bench.say("")

    def _match_colors(self) -> None:
        call = self.bench.call("match_colors", self.session.require_section())
        self.bench.perform("Matching colours", call)


def _next_step(section: Section | None) -> str:
    if section is None or section.truth is None:
        drawn = section and any(d.role == "truth" and d.shapes for d in section.drawings)
        return (
            "Register the stain, to score what you drew on it."
            if drawn
            else "Load or draw an annotation."
        )
    return "Segment, to see the scores." if section.run is None else ""


def _fill_scores(table: Table, comparison: Comparison) -> None:
    rows = [
        (
            Cell(
                score.title.replace("ormalised", "orm."), tooltip=f"{score.title}. {score.meaning}"
            ),
            Cell(comparison.scores[key], ".3f"),
            "higher" if score.higher_is_better else "lower",
        )
        for key, score in ({"ari": SCORES["ari"]} | SCORES).items()
    ]
    table.fill(["score", "value", "better"], rows)


def _fill_classes(
    dice: Table, confusion: Table, comparison: Comparison, result: Segmentation | None
) -> None:
    counts = comparison.confusion.iloc[:_MOST_SHOWN, :_MOST_SHOWN]
    names = comparison.class_names
    partner = {known: found for found, known in comparison.matching.items()}
    dice.fill(
        ["class", "region", "Dice"],
        [
            (
                names[known],
                _cluster_cell(result, partner.get(known)),
                Cell(comparison.dice[known], ".3f"),
            )
            for known in counts.index
        ],
    )
    fill_confusion(confusion, counts.rename(index=names), "class / region")


def _cluster_cell(result: Segmentation | None, cluster: int | None) -> Cell:
    if not cluster:
        return Cell("none")
    known = result is not None and cluster <= result.n_clusters
    return (
        Cell(result.names[cluster - 1], swatch=result.colors[cluster - 1])
        if result and known
        else Cell(str(cluster))
    )
