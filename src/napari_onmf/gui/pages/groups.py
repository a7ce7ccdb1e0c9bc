"""The Groups page: the sections of a study, their shares of the regions, and what differs."""

from typing import Any

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.layout import beside, column, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.hooks.opening import open_in
from napari_onmf.gui.pages.differences import Differences
from napari_onmf.gui.plots.groups import CompositionPlot
from napari_onmf.stats.groups.measure import areas_of
from napari_onmf.study.section import Section

_DESIGN = {
    "group": "What is compared, such as control or treated.",
    "batch": "The day or run. Its sections share their gains. Without one, each has its own.",
    "subject": "The animal or patient, whose sections count once. By default, the section.",
}


class GroupsPage(Page):
    """The controls of a study of groups. Its tables and plots are in the wide panel."""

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
            "Split into cores",
            "Make a section of each core of a microarray, or of each connected part of the mask.",
            self._split,
        )
        self.arrange_button = bench.button(
            "Grid", "Lay the sections out in a grid, group by group.", self._arrange
        )
        self.shares = CompositionPlot(bench.viewer)
        self.differences = Differences(bench, self._show_differences)
        self._plotted: Any = None
        buttons = row(self.sheet_button, self.split_button, self.arrange_button)
        self.body = column(buttons, self.differences.body)
        self.tabs = {
            "Sections": self.add_result("Sections", self.table),
            "Composition": self.add_result(
                "Composition", beside(self.shares, self.differences.areas)
            ),
            "Differences": self.add_result("Differences", self.differences.results),
        }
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
        self._draw_shares(section)
        self.differences.refresh()
        self.tabs["Differences"].offer(self.differences.found is not None)

    def _show_differences(self) -> None:
        self.refresh()
        self.tabs["Differences"].show()

    def _draw_shares(self, section: Section | None) -> None:
        runs = self.session.study.sharing(section.run) if section and section.run else {}
        self.tabs["Composition"].offer(bool(runs))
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
        question = f"The cores of '{section.name}' will not have its regions, stain or drawings."
        at_stake = section.runs or section.stain or section.drawings
        if at_stake and not dialogs.ask(f"{question} Undo brings them back.", "Split"):
            return

        def done(cores: list[Section]) -> None:
            self.session.show("Ions", section=cores[0])
            self.session.mirror.frame(insist=True)  # napari has zoomed in on the first
            self.bench.say(f"'{section.name}' is now {len(cores)} cores. Check their names.")

        call = self.bench.call("split_section", section).named("cores")
        self.bench.perform("Finding the cores", call, done, long=True)
