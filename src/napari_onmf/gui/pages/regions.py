"""The list of regions, which is in sight on every page."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import column, form, row
from napari_onmf.gui.controls.table import Cell, Table, marker_cell
from napari_onmf.gui.pages.painting import StrokeTools
from napari_onmf.gui.pages.tree_rows import SUPPORT, Branch, tree_rows
from napari_onmf.stats.markers import find_markers
from napari_onmf.study.hints import region_styles
from napari_onmf.study.ions import Ion
from napari_onmf.study.outline import Outline
from napari_onmf.study.section import Run, Section

_SWATCH, _NAME, _MARKER = 0, 1, 3  # a tree has one column before these


class RegionList(Page):
    """Colour, name, area and top marker of each region, and the edits."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._counted: tuple[Any, np.ndarray] = None, np.zeros(0)
        self._tops: dict[int, Any] = {}
        self.results = Choice(label="result", tooltip="This section's results. Choose one to use.")
        self.table = Table(
            "Click a region to single it out, with Ctrl for several, and again to let go.\n"
            "Click its marker for the image. Double-click its name or its colour to change that.",
            3,
            grows=True,
            toggles=True,
        )
        self.parts = ComboBox(
            choices=[(f"in {n}", n) for n in range(2, 9)], tooltip="How many parts to split it in."
        )
        self.rename_button = bench.button("Rename", "Type a name for the region.", self._edit_name)
        self.merge_button = bench.button(
            "Merge", "Join the selected regions into one.", self._merge
        )
        self.split_button = bench.button("Split", "Segment again inside the region.", self._split)
        self.strokes = strokes = StrokeTools(bench)
        self.retouch_button = bench.button(
            "Retouch",
            "Brush pixels into the selected region, or into a new one, and change no others.",
            self._retouch,
        )
        self.versus_button = bench.button(
            "Versus",
            "List the ions that separate two selected regions, or one from the rest.",
            bench.asked_differences.emit,
        )
        self._buttons = row(
            self.rename_button,
            self.merge_button,
            self.split_button,
            self.parts,
            self.versus_button,
        )
        self._results = form(self.results)
        brushes = (
            strokes.add_button,
            strokes.paint_button,
            strokes.clear_button,
            self.retouch_button,
        )
        self.body = column(self._results, self.table, self._buttons, row(*brushes))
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
        self._find_markers(section)
        rows = self._rows(section, runs[-1]) if section and runs else []
        styles = region_styles(section, self.session.study.sections) if section else []
        rows += [
            (Cell(k, swatch=color), Cell(name, editable=True), Cell(""), Cell(""))
            for k, (name, color) in enumerate(styles[len(rows) :], len(rows) + 1)
        ]
        self._buttons.enabled, self.retouch_button.enabled = bool(rows), bool(runs)
        area = "mm²" if section and section.geometry.pixel_size else "pixels"
        titles: list[Any] = ["", "region", area, "top marker"]
        keyed: dict[Any, Any] = dict(enumerate(rows, 1))
        if section is not None and (tree := self.tree) is not None:
            titles = ["", *titles[:-1], "marker", SUPPORT]
            added = {k: [Cell(""), *keyed[k], Cell("")] for k in keyed if k > len(tree.leaves)}
            keyed = tree_rows(tree, runs[-1].result, rows, partial(self._area, section)) | added
        self.table.fill(titles, keyed.values(), list(keyed))
        self.table.select_keys(self._chosen())

    def _chosen(self) -> tuple[int, ...]:
        display = self.session.display
        return (display.brush,) if display.brush else display.selected

    def _rows(self, section: Section, run: Run) -> list[tuple[Cell, Cell, Cell, Cell]]:
        result, markers = run.result, self.bench.markers.value
        if self._counted[0] is not run.labels:
            self._counted = run.labels, np.bincount(run.labels.ravel().clip(0, 256), minlength=257)
        best = () if markers is None else markers[markers["rank"] == 1].itertuples()
        self._tops = {marker.cluster: marker for marker in best}
        rows = []
        for k, (name, color) in enumerate(zip(result.names, result.colors, strict=True), 1):
            top = marker_cell(self._tops[k], result.axis_kind) if k in self._tops else Cell("")
            rows.append(
                (Cell(k, swatch=color), Cell(name, editable=True), self._area(section, [k]), top)
            )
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
            self.table.select_keys(self._chosen())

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
            now = QColor(result.colors[key - 1])
            if (color := QColorDialog.getColor(now, self.table)).isValid():
                self._edit("Recolouring", "recolor", {key: color.name()})

    def _column(self, place: int) -> int:
        return place + (self.tree is not None)

    def _toggle(self, key: int | Branch) -> None:
        if self.bench.edits.task in ("Opening", "Closing"):  # the second of a double click
            return
        if isinstance(key, Branch):
            self._edit("Closing", "close_regions", list(key.clusters), then=())
        else:
            self._edit("Opening", "open_region", key, then=())

    def _one(self) -> int:
        if len(self._chosen()) != 1:
            raise InputError("Click one region in the list first.")
        return self._chosen()[0]

    def _edit_name(self) -> None:
        self.table.setFocus()
        line = [*map(self.table.key_at, range(self.table.rowCount()))].index(self._one())
        self.table.editItem(self.table.item(line, self._column(_NAME)))

    def _rename(self, cluster: int, name: str) -> None:
        self._edit("Renaming", "rename", cluster, name)

    def _merge(self) -> None:
        selected = self.session.display.selected
        if len(selected) < 2:
            raise InputError("Select at least two regions to merge: hold Ctrl and click them.")
        tree = self.tree
        branches = [tree.numbers(node) for node, depth in tree.walk() if depth] if tree else []
        method = "close_regions" if list(selected) in branches else "merge"
        self._edit("Merging", method, list(selected), then=selected[:1])

    def _split(self) -> None:
        cluster, parts = self._one(), self.parts.value
        count, tree = self.session.require_section().require_run().result.n_clusters, self.tree
        if tree and parts == 2 and cluster <= count and tree.leaves[cluster - 1] in tree.forks:
            self._toggle(cluster)
            return
        self._edit(
            "Splitting", "split", cluster, parts, then=(cluster, *range(count + 1, count + parts))
        )

    def _choose_result(self, key: str) -> None:
        index = [run.key for run in self.session.require_section().runs].index(key)
        self._edit("Changing the result", "choose_result", index, then=())

    def _edit(self, stage: str, method: str, *arguments: Any, then: Any = None) -> None:
        """Make an edit, and ``then`` show the regions with these selected."""
        section = self.session.require_section()

        def done(_: None) -> None:
            if then is not None:
                self.session.show(
                    self.session.regions_view(), section=section, selected=then, brush=0
                )

        self.bench.perform(stage, self.bench.call(method, *arguments, section), done, on=[section])

    def _retouch(self) -> None:
        session, section = self.session, self.session.require_section()
        new = section.require_run().result.n_clusters + 1
        label = self._one() if self._chosen() else new
        session.show(session.regions_view(), brush=0)
        layer = session.mirror.layer_of(section, "cut-out") or session.mirror.layer_of(
            section, "regions"
        )
        session.viewer.layers.selection.active = layer
        layer.selected_label, layer.mode = label, "paint"
        layer.brush_size = max(max(section.shape[-2:]) // 30, 1)
        self.bench.say(f"Brush pixels into region {label}. Hold Space to move the view.")


def _kind(run: Run) -> str:
    return ", a tree" if run.tree else "" if run.result.hints is None else ", with strokes"
