"""The Quality view: how the acquisition went, as an image and over the order of its spectra."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
import pyqtgraph as pg

from napari_onmf.core.results.segmentation import cluster_color
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.canvas.value_layers import value_layers
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import beside, column
from napari_onmf.gui.controls.table import Cell, Table, number_cell
from napari_onmf.gui.pages.view_tab import ViewTab
from napari_onmf.gui.plots.plot import Plot
from napari_onmf.stats.quality import MEASURES, over_the_run
from napari_onmf.study.features import as_image
from napari_onmf.study.section import Section

_MASS_ERROR = "The mass error is each pixel's distance from the section's usual masses."


class QualityControl(ViewTab):
    """All sections are on one plot and one colour scale. The list gives each one's medians."""

    view = "Quality"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.measure = Choice()
        self.table = Table(
            "Medians: the first tenth of the pixels, all, the last tenth.", 2, grows=True
        )
        self.plot = Plot(
            bench.viewer,
            "The median and the quartiles of the pixels, in the order in which they were measured."
            "\nA slow slide or a step that the {specimen} does not explain is the instrument's.",
            105,
        )
        self.add_tab(beside(column(self.measure, self.table), self.plot, shares=(1, 1)))
        self.tables = Derived(bench, "Checking the spectra", shown=True)
        self._drawn: tuple[Any, ...] = (None, None, None)
        self.tab.calls = lambda: [
            bench.call("quality_control", self.session.section).named("quality")
        ]
        for signal in self.tables.ready, self.measure.changed:
            signal.connect(bench.guarded(self.refresh))

    def refresh(self) -> None:
        study, wanted = self.session.study, self.follow_view()
        sections = [section for section in study if section.cube is not None]
        inputs = tuple(x for s in sections for x in (s, s.require_cube().source))
        if wanted:
            self.tables.want(inputs, lambda: {s: study.quality_control(s) for s in sections})
        elif self.tables.value is None or set(self.tables.value) != set(sections):
            self.tables.want()
        tables = self.tables.value if wanted else None
        if tables:
            known = [name for name in MEASURES if any(name in each for each in tables.values())]
            fill = self.session.words.fill
            self.measure.offer([(fill(MEASURES[name]), name) for name in known], self.measure.value)
            self.measure.tooltip = _MASS_ERROR if "mass_error" in known else "What to show."
        if self.tables.problem:
            self.bench.say(self.tables.problem)
        drawn = tables, self.measure.value, [section.name for section in sections]
        if tables is not self._drawn[0] or drawn[1:] != self._drawn[1:]:
            self._drawn = drawn
            self._draw(tables or {}, self.measure.value)

    def _draw(self, tables: dict[Section, pd.DataFrame], measure: str) -> None:
        self.plot.clear()
        if not tables:
            self.session.set_extras("quality", {})
            return
        title, rows, images = self.measure.current_choice, [], {}
        for number, (section, table) in enumerate(tables.items(), 1):
            values = table[measure] if measure in table else pd.Series(np.nan, table.index)
            images[section], color = as_image(section, values.to_numpy()), cluster_color(number)
            tenth = table["order"] * 10 // len(table)
            parts = values[tenth == 0], values, values[tenth == tenth.max()]
            medians = [number_cell(part.dropna().median()) for part in parts]
            rows.append([Cell(section.name, swatch=color), *medians])
            if measure in table:
                self._add_curve(over_the_run(table, measure), color, section.name)
        self.table.fill(["section", "start", "all", "end"], rows)
        self.plot.set_titles("% of the acquisition", title)
        self.plot.enableAutoRange()
        options: dict[str, Any] = {"colormap": "viridis"}
        if measure == "mass_error":
            sizes = np.abs(np.concatenate([image.ravel() for image in images.values()]))
            reach = max(float(np.nanpercentile(sizes, 99)), 0.1)
            options = {"colormap": "PiYG", "contrast_limits": (-reach, reach)}
        self.session.display.captions[self.view] = title
        self.session.set_extras("quality", value_layers(images, title, **options))

    def _add_curve(self, trend: pd.DataFrame, color: str, name: str) -> None:
        trend = trend.dropna()
        low, median, high = (
            pg.PlotCurveItem(trend["percent"].to_numpy(), trend[part].to_numpy(float))
            for part in ("low", "median", "high")
        )
        median.setPen(color, width=2)
        median.setToolTip(escape(name))
        self.plot.addItem(pg.FillBetweenItem(low, high, f"{color}30"))
        self.plot.addItem(median)
