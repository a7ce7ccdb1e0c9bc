"""The Groups page: the sections of a study, their shares of the regions, and what differs."""

from typing import Any

from qtpy.QtWidgets import QTabWidget

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.layout import column, row, scrolling
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.hooks.opening import open_in
from napari_onmf.gui.pages.differences import Differences
from napari_onmf.gui.plots.groups import SharesPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.stats.groups.measure import areas_of
from napari_onmf.study.section import Section

_DESIGN = {
    "group": "What is compared, such as control or treated.",
    "batch": "The day or run. Its sections share their gains. Without one, each has its own.",
    "subject": "The animal or patient, whose sections count once. By default, the section.",
}


class GroupsPage(Page):
    """Three leaves, so that each fits a small screen."""

    title = "Groups"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.table = Table("Double-click a group, a batch or a subject to name it.", 3, grows=True)
        self.sheet_button = bench.button(
            "Sample sheet…",
            "Open a CSV with the columns file, name, group, batch, subject, mask and stain.",
            self._open_sheet,
        )
        self.split_button = bench.button(
            "Split into pieces",
            "Make a section of each core of a microarray, or of each connected piece of the mask.",
            self._split,
        )
        self.arrange_button = bench.button(
            "Grid", "Lay the sections out in a grid, group by group.", self._arrange
        )
        self.flag, self.hint = plain_label(), plain_label("Segment the sections together first.")
        self.shares, self.differences = SharesPlot(bench.viewer), Differences(bench)
        self._plotted: Any = None
        buttons = row(self.sheet_button, self.split_button, self.arrange_button)
        self.body = self.leaves = QTabWidget()
        leaves = {
            "Sections": column(buttons, self.table, self.flag),
            "Shares": column(self.hint, self.shares, self.differences.areas),
            "Differences": self.differences.body,
        }
        for title, leaf in leaves.items():
            self.leaves.addTab(scrolling(leaf), title)
        self.table.chosen.connect(bench.guarded(lambda own: self.session.show(section=own), 1))
        self.table.typed.connect(bench.guarded(self._assign, 3))

    def refresh(self) -> None:
        sections, section = self.session.study.sections, self.session.section
        self.split_button.enabled = section is not None
        self.arrange_button.enabled = len(sections) > 1
        titles = [Cell("section"), *(Cell(name, tooltip=text) for name, text in _DESIGN.items())]
        rows = [
            (
                Cell(each.flagged_name, tooltip=each.poor_fit),
                *(Cell(getattr(each, name), editable=True) for name in _DESIGN),
            )
            for each in sections
        ]
        self.table.fill(titles, rows, sections)
        own = section.poor_fit if section else ""
        self.flag.setText(own or next((s.poor_fit for s in sections if s.poor_fit), ""))
        self.flag.setVisible(bool(self.flag.text()))
        self._draw_shares(section)
        self.differences.refresh()

    def _draw_shares(self, section: Section | None) -> None:
        runs = self.session.study.sharing(section.run) if section and section.run else {}
        self.hint.setVisible(not runs)
        self.shares.setVisible(bool(runs))
        state = [(each.flagged_name, each.group, run.result) for each, run in runs.items()]
        if runs and state != self._plotted:
            self._plotted, groups = state, [each.group for each in runs]
            order = sorted(runs, key=lambda each: groups.index(each.group))
            results = [runs[each].result for each in order]
            self.shares.draw(
                [each.flagged_name for each in order], areas_of(results), results[0].colors
            )

    def _assign(self, section: Section, text: str, place: int) -> None:
        name = list(_DESIGN)[place - 1]
        self._do(self.bench.call("assign", section, **{name: text}))

    def _arrange(self) -> None:
        self._do(self.bench.call("arrange"))

    def _do(self, call: Any) -> None:
        self.session.last_call = (call,)
        call.make()

    def _open_sheet(self) -> None:
        if path := dialogs.ask_to_open_one("Open a sample sheet", "Tables (*.csv *.tsv *.txt)"):
            open_in(self.session, [path])

    def _split(self) -> None:
        section = self.session.require_section()
        question = f"The pieces of '{section.name}' will not have its regions, stain or drawings."
        at_stake = section.runs or section.stain or section.truth or section.drawings
        if at_stake and not dialogs.ask(f"{question} Undo brings them back.", "Split"):
            return

        def done(pieces: list[Section]) -> None:
            self.session.show("Ions", section=pieces[0])
            self.bench.say(f"'{section.name}' is now {len(pieces)} sections of one batch.")

        call = self.bench.call("split_section", section).named("pieces")
        self.bench.perform("Finding the pieces", call, done, long=True)
