"""The part of the Score page that cross-validates the annotations of several subjects."""

from typing import Any

import pandas as pd
from qtpy.QtGui import QColor

from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.diagnostics import DiagnosticList
from napari_onmf.gui.controls.layout import beside, column
from napari_onmf.gui.controls.table import Cell, Table, marker_cell
from napari_onmf.gui.worker import plain_label
from napari_onmf.stats.validation import CrossValidation
from napari_onmf.study.ions import Ion


class Validation(Page):
    """Validates on request, and shows the outcome for as long as its inputs hold."""

    def __init__(self, bench: Bench, title: str) -> None:
        super().__init__(bench)
        self.title = title
        self.found: CrossValidation | None = None
        self._inputs: list[Any] = []
        self.button = bench.button(
            "Cross-validate",
            "Learn the annotated classes from all subjects but one, and score them on that one, in "
            "turn. Name the subjects on the Groups page.",
            self._validate,
        )
        self.summary, self.diagnostics = plain_label(), DiagnosticList()
        self.body = column(self.button, self.summary, self.diagnostics)
        self.subjects = Table("The share of each class that was recognised.", grows=True)
        self.confusion = Table("How many left-out pixels of a class got each class.", grows=True)
        self.markers = Table("What is most steadily higher in a class. Click one.", grows=True)
        self.tabs = [
            self.add_result("Cross-validation", beside(self.subjects, self.confusion)),
            self.add_result("Class markers", self.markers),
        ]
        self.markers.chosen.connect(bench.guarded(lambda at: self.session.show_ion(Ion(at)), 1))

    def refresh(self) -> None:
        self.body.setVisible(sum(bool(section.truth) for section in self.session.study) > 1)
        state = self._state()
        same = len(state) == len(self._inputs) and all(map(_same, state, self._inputs))
        found = self.found if same else None
        for tab in self.tabs:
            tab.offer(found is not None)
        self.diagnostics.show_all(() if found is None else found.diagnostics)
        self.summary.setVisible(found is not None)

    def _state(self) -> list[Any]:
        study = self.session.study
        parts = [part for s in study if s.truth for part in (s, s.truth, s.mask, s.subject)]
        return [repr(study.recipe.forget()), *parts]

    def _validate(self) -> None:
        inputs, call = self._state(), self.bench.call("cross_validate").named("validation")

        def done(found: CrossValidation) -> None:
            self.found, self._inputs = found, inputs
            self._fill(found)
            self.tabs[0].show()
            self.refresh()

        self.bench.perform("Cross-validating", call, done, long=True)

    def _fill(self, found: CrossValidation) -> None:
        self.summary.setText(f"Balanced accuracy on subjects left out: {found.overall:.2f}")
        rows = [[name, *(Cell(x, ".2f") for x in rest)] for name, *rest in found.to_numpy()]
        self.subjects.fill(["left out", "balanced", *found.confusion.index], rows)
        fill_confusion(self.confusion, found.confusion, "class / predicted")
        cube = self.session.require_section().require_cube()
        rows = [
            [
                name,
                marker_cell(m, cube.axis_kind),
                Cell(m.log2_fold_change, ".2f"),
                Cell(m.auc, ".2f"),
            ]
            for name, m in zip(found.markers["class"], found.markers.itertuples(), strict=True)
        ]
        titles = ["class", vocabulary(cube.modality).channel, "log2 fold change", "AUC"]
        self.markers.fill(titles, rows, found.markers["position"].tolist())


def fill_confusion(table: Table, counts: pd.DataFrame, corner: str) -> None:
    """Show numbers of pixels, each shaded by its share of its row."""
    rows = []
    for name, line in zip(counts.index, counts.to_numpy(), strict=True):
        shades = [QColor(61, 155, 217, int(170 * count / max(line.sum(), 1))) for count in line]
        rows.append([name, *(Cell(n, background=s) for n, s in zip(line, shades, strict=True))])
    table.fill([corner, *map(str, counts.columns)], rows)


def _same(now: Any, then: Any) -> bool:
    return now == then if isinstance(now, str) else now is then
