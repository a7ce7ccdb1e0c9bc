"""The part of the Groups page that shows what differs between the groups."""

from typing import Any

from qtpy.QtWidgets import QHBoxLayout, QWidget

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import column, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.plots.groups import SubjectsPlot, VolcanoPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.stats.groups.comparison import GroupComparison
from napari_onmf.study.ions import Ion


class Differences(Page):
    """Compares on request, and forgets the outcome when the regions or the groups change.

    Attributes
    ----------
    areas : Table
        The test of the regions' shares, which the page puts below their bars.
    """

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.found: GroupComparison | None = None
        self._inputs: list[Any] = []
        self._drawn: Any = None
        self.contrast = Choice(tooltip="The group to show, and the one that it is compared with.")
        self.compare_button = bench.button(
            "Compare", "Test each ion in each region, with the subject as the unit.", self._compare
        )
        self.report_button = bench.button(
            "Report…", "Write a report on all sections, with its tables beside it.", self._report
        )
        self.summary, self.warnings, self.detail, self.notes = (plain_label() for _ in range(4))
        self.warnings.setStyleSheet("color: #e0524a")
        self.volcano, self.subjects = VolcanoPlot(bench.viewer), SubjectsPlot(bench.viewer)
        self._plots = QWidget()
        beside = QHBoxLayout(self._plots)
        beside.setContentsMargins(0, 0, 0, 0)
        beside.addWidget(self.volcano, 1)
        beside.addWidget(self.subjects)
        self.subjects.setFixedWidth(150)
        self.areas = Table("Each region's mean share of a subject, in either group.", 8)
        buttons = row(self.contrast, self.compare_button, self.report_button)
        self.body = column(
            buttons, self.warnings, self._plots, self.detail, self.summary, self.notes
        )
        self.contrast.changed.connect(bench.guarded(self.refresh))
        self.volcano.chosen.connect(bench.guarded(self._show, 1))

    def refresh(self) -> None:
        sections = self.session.study.sections
        groups = [group for group in dict.fromkeys(s.group for s in sections) if group]
        pairs = [(f"{a} against {b}", (a, b)) for b in groups for a in groups if a != b]
        self.contrast.offer(pairs or [("name two groups first", ("", ""))], self.contrast.value)
        if self._inputs != self._state():
            self.found = None
        segmented = any(section.run for section in sections)
        self.compare_button.enabled, self.report_button.enabled = segmented, segmented
        found, notes = self.found, self.found.notes if self.found else []
        hint = "Press Compare." if segmented else "Segment the sections together first."
        self.summary.setText(found.in_words() if found else hint)
        self.warnings.setText(" ".join(note for note in notes if note.startswith("Warning")))
        self.notes.setText(" ".join(note for note in notes if not note.startswith("Warning")))
        for part in self.warnings, self.notes:
            part.setVisible(bool(part.text()))
        for shown in self._plots, self.detail, self.areas:
            shown.setVisible(found is not None)
        if found is not None:
            self._draw(found)

    def _state(self) -> list[Any]:
        """Return what a comparison depends on. Moving a section does not change it."""
        own = [s for s in self.session.study if s.group]
        design = [(s, s.group, s.batch, s.subject, s.run and s.run.edition) for s in own]
        return [self.contrast.value[1], *design]

    def _draw(self, found: GroupComparison) -> None:
        (group, reference), selected = self.contrast.value, self.session.display.selected
        if (found.ions is not (self._drawn or [None])[0]) or self._drawn[1:] != (group, selected):
            self._drawn = found.ions, group, selected
            colors = next(s.result.colors for s in self.session.study if s.group and s.result)
            ions = found.ions[found.ions["group"] == group]
            self.volcano.draw(ions[ions["cluster"].isin(selected)] if selected else ions, colors)
            self.subjects.draw([], [])
            self.detail.setText("Click a point. Select regions below to see only theirs.")
            rows = [
                (
                    Cell(area.name, swatch=colors[area.cluster - 1]),
                    *(Cell(share, ".1%") for share in (area.reference_share, area.share)),
                    *(Cell(value, ".2g") for value in (area.p_value, area.q_value)),
                )
                for area in found.areas[found.areas["group"] == group].itertuples()
            ]
            self.areas.fill(["region", reference, group, "p", "q"], rows)

    def _compare(self) -> None:
        self.refresh()
        inputs = self._state()

        def done(found: GroupComparison) -> None:
            self.found, self._inputs = found, inputs
            self.refresh()

        call = self.bench.call("compare_groups", reference=self.contrast.value[1] or None)
        self.bench.perform("Comparing the groups", call.named("comparison"), done, long=True)

    def _show(self, test: Any) -> None:
        if (found := self.found) is None:
            return
        ion, groups = Ion(float(test["position"])), [found.groups[0], test["group"]]
        self.session.show_ion(ion, normalized=True)
        self.volcano.mark(test)
        self.subjects.draw(groups, found.levels_of(test["cluster"], ion.position, test["group"]))
        self.detail.setText(
            f"{ion.title(self.session.require_section().require_cube())} in {test['name']}: "
            f"{2 ** test['log2_fold_change']:.3g} times, p = {test['p_value']:.2g}, "
            f"q = {test['q_value']:.2g}"
        )

    def _report(self) -> None:
        if path := self.bench.ask_to_save("Write a report on the study", "study", ".html"):
            call = self.bench.call("write_report", path, reference=self.contrast.value[1] or None)

            def done(summary: Any) -> None:
                tables = len(summary.files) - 1
                self.bench.say(f"Wrote {path.name} and {tables} tables. {summary.refusal}")

            self.bench.perform("Writing the report", call, done, long=True)
