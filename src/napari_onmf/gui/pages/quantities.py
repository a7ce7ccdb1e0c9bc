"""The Quantities tab: the listed features in every region, as a table or a plot."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from magicgui.widgets import ComboBox
from qtpy.QtGui import QPixmap

from napari_onmf.exports.spreadsheet import write_csv
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.controls.choices import Choice, make_narrow
from napari_onmf.gui.controls.layout import beside, row
from napari_onmf.gui.controls.preview import Preview
from napari_onmf.gui.controls.table import Cell, Table, number_cell
from napari_onmf.gui.pages.normalization import NormalizationChoice
from napari_onmf.gui.worker import Delay
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.study.quantities import REGION, WHOLE
from napari_onmf.study.quantity_plots import BOXES, PLOTS, PROFILE, render_profiles, render_table

_MOST_ROWS = 600  # on the screen; the file has all
_MOST_PROFILES = 24
_DPI = 115  # at which the figure's 7 points are as large as the window's text
_TABLE = "table"
_NUMBERS = ("mean", "median", "sd")


class Quantities:
    """The table has all features, and what is shown of it follows the selection in the list.

    Attributes
    ----------
    table : Derived
        The study's `quantify`.
    picture : Derived
        The plot as PNG. It is drawn by the code that saves it, so the two cannot differ.
    """

    def __init__(self, bench: Bench, page: str, selected: Callable[[], list[Feature]]) -> None:
        self._bench, self._session, self._selected = bench, bench.session, selected
        self.normalization = NormalizationChoice(bench)
        tooltip = "How the selected features are shown, or all of them if none is selected."
        self.kind = make_narrow(ComboBox(choices=(_TABLE, *PLOTS), tooltip=tooltip))
        self.region = Choice(tooltip="The region or shape from whose border distances are taken.")
        self.save_table_button = bench.button(
            "Save table…", "Write all features as CSV, with quartiles too.", self._save_table
        )
        self.save_plot_button = bench.button(
            "Save plot…",
            "Write the plot, or box plots of the table, as PDF, SVG or PNG.",
            self._save_plot,
        )
        self.rows = Table(
            "These describe pixels, which are no replicates. To test groups, see the Groups page.",
            3,
            grows=True,
            sortable=True,
        )
        self.plot = Preview()
        self._resized = Delay(self.plot, 150, bench.guarded(self._draw))
        self.plot.resized.connect(lambda: self._resized.start())
        choices = self.normalization, self.kind, self.region
        header = row(*choices, self.save_table_button, self.save_plot_button)
        header.native.setMinimumWidth(300)  # or it would widen the window
        self.tab = bench.results.add_tab(
            "Quantities", header, beside(self.rows, self.plot), page=page
        )
        self.tab.calls = lambda: [bench.call("quantify").named("quantities")]
        self.table = Derived(bench, "Measuring the features", shown=True)
        self.picture = Derived(bench, "Drawing the plot")
        self._shown: tuple[Any, ...] = (None, [])
        self.picture.ready.connect(lambda: self._display(self.picture.value, self.picture.problem))
        for choice in self.kind, self.region:
            choice.changed.connect(bench.guarded(self._draw))

    def refresh(self, wanted: bool) -> None:
        """Follow the study. Nothing is measured unless the page is ``wanted``."""
        study = self._session.study
        sections = [section for section in study if section.cube is not None]
        has_work = bool(sections and study.choices.get("features"))
        self.tab.offer(has_work)
        if not has_work or (not wanted and self.table.value is None):
            self.table.want()
            self._shown = None, []
        if not (wanted and has_work):
            return
        inputs: list[Any] = [study.features, study.normalization, study.recipe]
        for s in sections:
            inputs += [s.name, s.cube, s.polarity, s.run, s.drawings, s.truth, s.mask]
            inputs += [s.stain, s.alignment]
        self.table.want(tuple(inputs), study.quantify)
        self.normalization.refresh()
        table, selected = self.table.value, self._selected()
        self.save_table_button.enabled = self.save_plot_button.enabled = table is not None
        if table is not self._shown[0] or selected != self._shown[1]:
            self._shown = table, selected
            self._fill()
        self._draw()

    def _chosen_rows(self) -> pd.DataFrame:
        table, selected = self._shown
        return table[table["feature"].isin([f.title for f in selected])] if selected else table

    def _fill(self) -> None:
        if self._shown[0] is None:
            self.rows.fill([], [])
            return
        table = self._chosen_rows()
        order = pd.factorize(table["feature"])[0].argsort(kind="stable")
        if len(table) > _MOST_ROWS:
            self._bench.say(f"The first {_MOST_ROWS} rows are shown. Select features for others.")
        table = table.iloc[order[:_MOST_ROWS]]
        columns: dict[str, list[Any]] = {"feature": [*table["feature"]]}
        if table["section"].nunique() > 1:
            columns["section"] = [*table["section"]]
        styles = zip(table["name"], table["color"], strict=True)
        columns["region"] = [Cell(name, swatch=color) for name, color in styles]
        columns |= {name: [number_cell(value) for value in table[name]] for name in _NUMBERS}
        columns["pixels"] = [Cell(count, ",") for count in table["pixels"]]
        if table["area_mm2"].notna().any():
            columns["mm²"] = [Cell(area, ".3g") for area in table["area_mm2"]]
        self.rows.fill([*columns], zip(*columns.values(), strict=True))

    def _draw(self) -> None:
        (table, selected), section = self._shown, self._session.section
        kind = self.kind.value
        self.region.visible = kind == PROFILE
        is_table = kind == _TABLE and not self.table.problem
        self.rows.setVisible(is_table)
        self.plot.setVisible(not is_table)
        if is_table or table is None or section is None or not self.tab.in_sight:
            self.picture.want()
            self._display(None, self.table.problem)
            return
        areas = table[(table["section"] == section.name) & (table["kind"] != WHOLE)]
        entries = areas[["name", "kind", "cluster"]].drop_duplicates().to_numpy()
        regions = [(name, int(k) if kind == REGION else name) for name, kind, k in entries]
        self.region.offer(regions, self.region.value)
        ratio, size = self.plot.devicePixelRatioF(), self.plot.size()
        width, height = (25.4 * side / _DPI for side in (size.width(), size.height()))
        sheet = ".png", max(width, 50), _DPI * ratio, height
        study, region = self._session.study, self.region.value
        work: Callable[[], bytes] = partial(render_table, self._chosen_rows(), kind, *sheet)
        if kind == PROFILE and not regions:
            self.picture.want()
            self._display(None, "Segment first, or draw a shape.")
            return
        if kind == PROFILE:
            features = (selected or study.features)[:_MOST_PROFILES]
            work = partial(render_profiles, study, features, region, section, *sheet)
        self.picture.want((id(table), selected, kind, region, section, sheet), work)

    def _display(self, png: bytes | None, problem: str) -> None:
        picture = QPixmap()
        self.plot.set_picture(picture if png and picture.loadFromData(png) else None)
        if png is None:
            self.plot.setText(problem)

    def _save_table(self) -> None:
        if path := self._bench.ask_to_save("Save the quantities", "quantities", ".csv"):
            write_csv(self.table.value.drop(columns="color"), path)
            self._bench.say(f"Saved {path.name}.")

    def _save_plot(self) -> None:
        bench, kind = self._bench, BOXES if self.kind.value == _TABLE else self.kind.value
        if path := bench.ask_to_save("Save the plot", kind, ".pdf", ".svg", ".png"):
            given: dict[str, Any] = {"features": self._selected() or None}
            if kind == PROFILE:
                given |= {"region": self.region.value, "section": self._session.section}
            call = bench.call("plot_quantities", path, kind, **given)
            bench.perform(f"Drawing {path.name}", call, lambda _: bench.say(f"Saved {path.name}."))
