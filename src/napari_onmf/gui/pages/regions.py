"""The list of regions, which is in sight on every page."""

from functools import partial
from typing import Any

import numpy as np

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import column, form, row
from napari_onmf.gui.controls.table import Cell, Table, marker_cell
from napari_onmf.gui.pages.painting import StrokeTools
from napari_onmf.gui.pages.region_menu import RegionMenu
from napari_onmf.gui.pages.shape_list import ShapeList
from napari_onmf.gui.pages.tree_rows import SUPPORT, Branch, tree_rows
from napari_onmf.stats.markers import find_markers
from napari_onmf.study.hints import region_styles
from napari_onmf.study.ions import Ion
from napari_onmf.study.outline import Outline
from napari_onmf.study.section import Run, Section

_SWATCH, _NAME, _MARKER = 0, 1, 3  # a tree has one column before these
_NO_MARKER = "Nothing is clearly brighter here than in every other region."


class RegionList(Page):
    """Colour, name, area and top marker of each region, and the edits."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._counted: tuple[Any, np.ndarray] = None, np.zeros(0)
        self._tops: dict[int, Any] = {}
        self.results = Choice(label="result", tooltip="This section's results. Choose one to use.")
        self.table = Table(
            "Click a region to single it out, with Ctrl for several, and again to let go.\n"
            "Click its marker for the image. Right-click to rename, lock, merge or split.",
            3,
            grows=True,
            toggles=True,
        )
        self.strokes, self.shapes = StrokeTools(bench), ShapeList(bench)
        self.menu = RegionMenu(bench, self.table, self.strokes, self._edit_name)
        self._results = form(self.results)
        buttons = row(self.strokes.add_button, self.strokes.paint_button)
        buttons.native.layout().addWidget(self.menu.button)
        self.body = column(self._results, self.table, self.shapes.body, buttons)
        self.results.changed.connect(bench.guarded(self._choose_result, 1))
        self.table.picked.connect(bench.guarded(self._select))
        self.table.cellClicked.connect(bench.guarded(self._on_click, 2))
        self.table.cellDoubleClicked.connect(bench.guarded(self._on_double_click, 2))
        self.table.handled.connect(bench.guarded(self._toggle, 1))
        self.table.typed.connect(bench.guarded(self._rename, 2))
        bench.markers.ready.connect(self.refresh)

    @property
    def tree(self) -> Outline | None:
        """The tree that the list shows, if its regions are a cut of one."""
        section = self.session.section
        return section.run.tree if section and section.run else None

    def refresh(self) -> None:
        section = self.session.section
        runs = section.runs if section else ()
        layers = {
            part.key: part.layer.name
            for part in self.session.mirror.parts
            if part.role.endswith("regions")
        }
        self.results.offer(
            [(layers.get(run.key, run.name) + _kind(run), run.key) for run in runs[::-1]],
            runs and runs[-1].key,
        )
        self._results.visible = len(runs) > 1
        self.strokes.refresh()
        self.shapes.refresh()
        self._find_markers(section)
        rows = self._rows(section, runs[-1]) if section and runs else []
        styles = region_styles(section, self.session.study.sections) if section else []
        rows += [
            (Cell(k, swatch=color), Cell(name, editable=True), Cell(""), Cell(""))
            for k, (name, color) in enumerate(styles[len(rows) :], len(rows) + 1)
        ]
        self.menu.refresh()
        area = "mm²" if section and section.geometry.pixel_size else "pixels"
        titles: list[Any] = ["", "region", area, "top marker"]
        keyed: dict[Any, Any] = dict(enumerate(rows, 1))
        if section is not None and (tree := self.tree) is not None:
            titles = ["", *titles[:-1], "marker", SUPPORT]
            added = {k: [Cell(""), *keyed[k], Cell("")] for k in keyed if k > len(tree.leaves)}
            keyed = tree_rows(tree, runs[-1].result, rows, partial(self._area, section)) | added
        self.table.fill(titles, keyed.values(), list(keyed))
        self.table.select_keys(self.menu.chosen)

    def _rows(self, section: Section, run: Run) -> list[tuple[Cell, Cell, Cell, Cell]]:
        result, markers = run.result, self.bench.markers.value
        if self._counted[0] is not run.labels:
            self._counted = run.labels, np.bincount(run.labels.ravel().clip(0, 256), minlength=257)
        best = () if markers is None else markers[markers["rank"] == 1].itertuples()
        self._tops = {marker.cluster: marker for marker in best if marker.specific}
        lacking = Cell("") if markers is None else Cell("none", tooltip=_NO_MARKER)
        rows = []
        for k, (name, color) in enumerate(zip(result.names, result.colors, strict=True), 1):
            top = marker_cell(self._tops[k], result.axis_kind) if k in self._tops else lacking
            swatch = Cell(k, swatch=color, locked=k in run.locked)
            rows.append((swatch, Cell(name, editable=True), self._area(section, [k]), top))
        return rows

    def _area(self, section: Section, clusters: list[int]) -> Cell:
        sizes, size = self._counted[1], section.geometry.pixel_size
        count = sizes[clusters].sum()
        share = f"{count:,} pixels, {count / max(sizes[1:].sum(), 1):.1%} of all regions"
        area = (count * size[-2] * size[-1] / 1e6, ".3g") if size else (count, ",")
        return Cell(*area, tooltip=share)

    def _find_markers(self, section: Section | None) -> None:
        study, markers = self.session.study, self.bench.markers
        if section is None or (run := section.run) is None:
            markers.want()
        elif any(each.painted is not None for each in study.sharing(run).values()):
            # Fitting the strokes changes the study, which leads back here.
            markers.want((run.labels, section.cube), lambda: study.result(section) and None)
        else:
            inputs = run.labels, section.cube and section.cube.source
            markers.want(
                inputs, lambda: find_markers(section.require_cube(), run.result, fold_isotopes=True)
            )

    def _select(self) -> None:
        rows = (
            key.clusters if isinstance(key, Branch) else [key] for key in self.table.selected_keys()
        )
        selected, view = (
            tuple(sorted({k for each in rows for k in each})),
            self.session.display.view,
        )
        known = self.session.result.n_clusters if self.session.result else 0
        if len(selected) == 1 and (self.session.display.brush or selected[0] > known):
            self.strokes.take_brush(selected[0])
        elif selected or not self.session.display.brush:
            stays = view in ("Ions", "Stain", "Truth", "Uncertainty")
            self.session.show(None if stays else "Regions", selected=selected, brush=0)
        else:
            self.table.select_keys(self.menu.chosen)

    def _on_click(self, line: int, place: int) -> None:
        key, on_marker = self.table.key_at(line), place == self._column(_MARKER)
        if on_marker and isinstance(key, Branch):
            self.session.show_ion(Ion(key.position), normalized=True)
        elif on_marker and (marker := self._tops.get(key)) is not None:
            self.session.display.selected = () if self.session.display.brush else (key,)
            self.session.show_ion(Ion(marker.position, marker.tolerance), normalized=True)

    def _on_double_click(self, line: int, place: int) -> None:
        key, result = self.table.key_at(line), self.session.result
        if place == self._column(_SWATCH) and result and key in range(1, result.n_clusters + 1):
            self.menu.recolor(key)

    def _column(self, place: int) -> int:
        return place + (self.tree is not None)

    def _toggle(self, key: int | Branch) -> None:
        if self.bench.edits.task in ("Opening", "Closing"):  # the second of a double click
            return
        if isinstance(key, Branch):
            self.menu.edit("Closing", "close_regions", list(key.clusters), then=())
        else:
            self.menu.edit("Opening", "open_region", key, then=())

    def _edit_name(self, number: int) -> None:
        self.table.setFocus()
        line = [*map(self.table.key_at, range(self.table.rowCount()))].index(number)
        self.table.editItem(self.table.item(line, self._column(_NAME)))

    def _rename(self, cluster: int, name: str) -> None:
        self.menu.edit("Renaming", "rename", cluster, name)

    def _choose_result(self, key: str) -> None:
        index = [run.key for run in self.session.require_section().runs].index(key)
        self.menu.edit("Changing the result", "choose_result", index, then=())


def _kind(run: Run) -> str:
    return ", a tree" if run.tree else "" if run.result.hints is None else ", with strokes"
