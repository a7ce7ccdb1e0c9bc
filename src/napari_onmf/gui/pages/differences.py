"""The part of the Groups page that shows what differs between the groups."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox

from napari_onmf.core.diagnostics import Remedy
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.diagnostics import DiagnosticList
from napari_onmf.gui.controls.layout import beside, column, form, row
from napari_onmf.gui.controls.table import Cell, Table, marker_cell
from napari_onmf.gui.plots.groups import SubjectsPlot, VolcanoPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.stats.groups.comparison import GroupComparison
from napari_onmf.stats.groups.normalization import PQN
from napari_onmf.study.ions import Ion

_NORMALIZATIONS = {
    "automatic": "",
    "typical channel (PQN)": PQN,
    "none": "none",
    "total": "tic",
    "root mean square": "rms",
    "median": "median",
}
_MOST_LISTED = 200


class Differences(Page):
    """Compares on request, and forgets the outcome when the regions or the groups change.

    Attributes
    ----------
    areas : Table
        The test of the regions' shares, which the page puts beside their bars.
    results : QWidget
        The volcano plot, the best tests and the subjects, for the wide panel.
    """

    def __init__(self, bench: Bench, on_found: Callable[[], None]) -> None:
        super().__init__(bench)
        self.found: GroupComparison | None = None
        self._on_found, self._inputs = on_found, list[Any]()
        self._drawn: tuple[Any, ...] = (None,)
        self.contrast = Choice(label="groups", tooltip="A group, and its reference.")
        self.normalization = Choice(
            label="normalise by",
            tooltip="That of the test, whatever the regions were found with. Automatic is none for "
            "elements and reflectance, and otherwise PQN, which takes most channels as unchanged.",
        )
        self.scope = Choice(label="show", tooltip="The tests that the plot and the table show.")
        self.join = CheckBox(
            value=True,
            text="test regions of one kind as one",
            tooltip="A region too many can part one kind between the groups. A warning says which.",
        )
        self.compare_button = bench.button(
            "Compare",
            "Test each channel and each area, with the subject as the unit.",
            self._compare,
        )
        self.report_button = bench.button(
            "Report…", "Write a report on all sections, with its tables beside it.", self._report
        )
        self.summary, self.diagnostics = plain_label(), DiagnosticList(self._action_for)
        self.volcano, self.subjects = VolcanoPlot(bench.viewer), SubjectsPlot(bench.viewer)
        self.table = Table("The tests with the smallest p-values. Click one.", grows=True)
        self.areas = Table("Each region's mean share of a subject, in either group.", grows=True)
        self.results = beside(self.volcano, self.table, self.subjects, shares=(4, 5, 3))
        self.body = column(
            form(self.contrast, self.normalization, self.scope),
            self.join,
            row(self.compare_button, self.report_button),
            self.diagnostics,
            self.summary,
        )
        for control in self.contrast, self.normalization, self.join:
            control.changed.connect(bench.guarded(self._keep_choices))
        self.scope.changed.connect(bench.guarded(self.session.changed.emit))
        self.volcano.chosen.connect(bench.guarded(self._show, 1))
        self.table.chosen.connect(bench.guarded(lambda at: self._show(self._tests.iloc[at]), 1))

    def refresh(self) -> None:
        study = self.session.study
        groups = [group for group in dict.fromkeys(s.group for s in study) if group]
        pairs = [(f"{a} against {b}", (a, b)) for b in groups for a in groups if a != b]
        pairs_or_none = pairs or [("name two groups first", ("", ""))]
        chosen = study.choices.get("contrast")
        kept = (pair for _, pair in pairs if list(pair) == chosen)
        self.contrast.offer(pairs_or_none, next(kept, pairs_or_none[0][1]))
        offered: dict[str, Any] = dict(_NORMALIZATIONS)
        if isinstance(standard := study.choices.get("normalization"), int | float):
            offered[f"the standard at {standard:.10g}"] = standard
        self.normalization.offer(offered.items(), study.choices.get("group_normalization", ""))
        with self.join.changed.blocked():
            self.join.value = study.choices.get("join_regions") is not False
        segmented = any(section.run for section in study)
        words = vocabulary(*(section.cube.modality for section in study if section.cube))
        scopes = {f"the whole {words.specimen}": "tissue"}
        if segmented:
            scopes["each region"] = "ions"
        self.scope.offer(scopes.items(), self.scope.value)
        if self._inputs != self._state():
            self.found = None
        self.compare_button.enabled, self.report_button.enabled = bool(pairs), segmented
        self.join.visible = segmented
        found = self.found
        self.summary.setText(found.in_words() if found else "")
        self.diagnostics.show_all(found.diagnostics if found else ())
        self.areas.setVisible(found is not None)
        if found is not None:
            self._draw(found)

    def _keep_choices(self) -> None:
        self.session.study.set_choices(
            "change the comparison",
            contrast=self.contrast.value,
            group_normalization=self.normalization.value or None,
            join_regions=None if self.join.value else False,
        )

    def _options(self) -> dict[str, Any]:
        return {
            "reference": self.contrast.value[1] or None,
            "normalization": self.normalization.value or None,
            "join_regions": None if self.join.value else False,
        }

    def _state(self) -> list[Any]:
        """Return what a comparison depends on. Moving a section does not change it."""
        study = self.session.study
        own = [section for section in study if section.group]
        design = [(s, s.group, s.batch, s.subject, s.run and s.run.edition) for s in own]
        # Without regions, the masks and the preprocessing say what is measured.
        whole = [(study.recipe, s.mask is not None and s.mask.tobytes()) for s in own if not s.run]
        return [self._options(), *design, *whole]

    def _draw(self, found: GroupComparison) -> None:
        (group, reference), selected = self.contrast.value, self.session.display.selected
        state = found, group, selected, self.scope.value
        if found is self._drawn[0] and state[1:] == self._drawn[1:]:
            return
        self._drawn, tests = state, found.distinct(self.scope.value)
        tests = tests[tests["group"] == group].dropna(subset="p_value").sort_values("p_value")
        if selected and self.scope.value == "ions":
            leads = [own[0] for own in found.tissues if set(own) & set(selected)]
            tests = tests[tests["cluster"].isin(leads)]
        section = next(s for s in self.session.study if s.group)
        colors = section.result.colors if section.result else []
        self.volcano.draw(tests, colors)
        self.subjects.draw([], [])
        self._tests, kind = tests.head(_MOST_LISTED), section.require_cube().axis_kind
        columns = {
            found.words.channel: [marker_cell(test, kind) for test in self._tests.itertuples()],
            "log2 ratio": [Cell(value, ".2f") for value in self._tests["log2_fold_change"]],
            "q": list(map(_q_cell, self._tests.itertuples())),
        }
        if self.scope.value == "ions":
            regions = self._tests[["name", "cluster"]].to_numpy()
            columns["region"] = [Cell(name, swatch=colors[k - 1]) for name, k in regions]
        self.table.fill(list(columns), zip(*columns.values(), strict=True))
        areas = found.distinct("areas")
        shares = [
            (
                Cell(area.name, swatch=colors[area.cluster - 1]),
                *(Cell(share, ".1%") for share in (area.reference_share, area.share)),
                *(Cell(value, ".2g") for value in (area.p_value, area.q_value)),
            )
            for area in areas[areas["group"] == group].itertuples()
        ]
        self.areas.fill(["region", reference, group, "p", "q"], shares)

    def _compare(self) -> None:
        self.refresh()
        inputs = self._state()

        def done(found: GroupComparison) -> None:
            self.found, self._inputs = found, inputs
            self._on_found()

        call = self.bench.call("compare_groups", **self._options())
        self.bench.perform("Comparing the groups", call.named("comparison"), done, long=True)

    def _action_for(self, remedy: Remedy) -> Callable[[], None] | None:
        controls = {"normalization": self.normalization, "join_regions": self.join}
        if not remedy.options or not remedy.options.keys() <= controls.keys():
            return None

        def compare_again() -> None:
            for name, value in remedy.options.items():
                controls[name].value = value
            self._compare()

        return self.bench.guarded(compare_again)

    def _show(self, test: Any) -> None:
        if (found := self.found) is None:
            return
        ion, groups = Ion(float(test["position"])), [found.groups[0], test["group"]]
        self.session.show_ion(ion, normalized=found.normalization != "none")
        self.volcano.mark(test)
        self.subjects.draw(groups, found.levels_of(test["cluster"], ion.position, test["group"]))
        self.bench.say(
            f"{ion.title(self.session.require_section().require_cube())} in {test['name']}: "
            f"{2 ** test['log2_fold_change']:.3g} times, p = {test['p_value']:.2g}, "
            f"q = {test['q_value']:.2g}"
        )

    def _report(self) -> None:
        if path := self.bench.ask_to_save("Write a report on the study", "study", ".html"):
            call = self.bench.call("write_report", path, **self._options())

            def done(summary: Any) -> None:
                tables = len(summary.files) - 1
                self.bench.say(f"Wrote {path.name} and {tables} tables. {summary.refusal}")

            self.bench.perform("Writing the report", call, done, long=True)


def _q_cell(test: Any) -> Cell:
    if test.depends_on_normalization:
        return Cell(f"⚠ {test.q_value:.2g}", tooltip="This finding depends on the normalisation.")
    return Cell(test.q_value, ".2g")
