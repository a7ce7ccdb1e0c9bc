"""The Refine widget: merge, split and rename clusters, and undo that."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Labels
from napari.viewer import Viewer

import napari_onmf as onmf
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.edits import EditWatcher, current_result, is_brushed
from napari_onmf.gui.canvas.layers import show_result
from napari_onmf.gui.canvas.metadata import (
    NO_RESULT,
    RESULT_KEY,
    UNDO_KEY,
    require_source,
    source_of,
)
from napari_onmf.gui.controls.choices import result_choice
from napari_onmf.gui.controls.panel import Panel, form, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.pipeline.segmentation import Segmentation, cluster_color

_MOST_UNDOS = 30


class RefineWidget(Panel):
    """Edits the result in a Labels layer. The other widgets follow the layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=340)
        self._listed: list[tuple[Cell, Cell, Cell]] = []
        self.clusters = result_choice(self.viewer)
        self.table = Table(
            "Click a cluster to choose it, also for napari's brush. Hold Ctrl for several.", 10
        )
        self.new_name = LineEdit(tooltip="A name for the chosen cluster, such as 'tumour'.")
        self.new_name.native.setPlaceholderText("new name")
        self.parts = ComboBox(
            choices=[(f"{n} parts", n) for n in range(2, 9)],
            tooltip="How many parts to split it into.",
        )
        self.rename_button = self.button(
            "Rename", "Give the chosen cluster this name.", self._rename
        )
        self.split_button = self.button(
            "Split", "Segment again inside the chosen cluster.", self._split
        )
        self.merge_button = self.button("Merge", "Join the chosen clusters into one.", self._merge)
        self.undo_button = self.button(
            "Undo", "Take back the last brush stroke, merge, split or renaming.", self._undo
        )
        self.lay_out(
            form(self.clusters),
            self.table,
            row(self.new_name, self.rename_button),
            row(self.parts, self.split_button, self.merge_button, self.undo_button),
        )
        self.new_name.native.returnPressed.connect(self.guarded(self._rename))
        self.table.chosen.connect(self.guarded(self._pick_for_brush, 1))
        self.watcher = EditWatcher(self.runner, self._list_clusters, self.clusters)

    def _list_clusters(self) -> None:
        layer, rows = self.clusters.value, []
        if layer is not None:
            result = layer.metadata[RESULT_KEY]
            names, colors = dict(enumerate(result.names, 1)), dict(enumerate(result.colors, 1))
            found, counts = np.unique(layer.data, return_counts=True)
            sizes = dict.fromkeys(names, 0) | dict(
                zip(found.tolist(), counts.tolist(), strict=True)
            )
            rows = [
                (
                    Cell(k, swatch=colors.get(k) or cluster_color(k)),
                    Cell(names.get(k, f"Cluster {k}")),
                    Cell(size, ","),
                )
                for k, size in sizes.items()
                if k > 0
            ]
        if rows != self._listed:  # filling it again would drop the user's selection
            self._listed = rows
            self.table.fill(["", "name", "pixels"], rows, [cells[0].value for cells in rows])
        if layer is None or self.runner.message.text() == NO_RESULT:
            self.runner.say(NO_RESULT if layer is None else "")

    def _pick_for_brush(self, cluster: int) -> None:
        self.clusters.require().selected_label = cluster

    def _one_cluster(self) -> int:
        self.clusters.require()
        chosen = self.table.selected_keys()
        if len(chosen) != 1:
            raise InputError("Click one cluster in the table first.")
        return chosen[0]

    def _rename(self) -> None:
        cluster, name = self._one_cluster(), self.new_name.value
        self._edit("Renaming", lambda result: onmf.rename_cluster(result, cluster, name))

    def _merge(self) -> None:
        chosen = self.table.selected_keys()
        self._edit("Merging", lambda result: onmf.merge_clusters(result, chosen))

    def _split(self) -> None:
        cluster, parts = self._one_cluster(), self.parts.value
        cube = require_source(self.viewer, self.clusters.require())
        self._edit("Splitting", lambda result: onmf.split_cluster(result, cube, cluster, parts))

    def _edit(self, stage: str, change: Callable[[Segmentation], Segmentation]) -> None:
        layer: Labels = self.clusters.require()
        get_result = current_result(layer, source_of(self.viewer, layer))
        stored, painted = layer.metadata[RESULT_KEY], np.array(layer.data)

        def work() -> tuple[Segmentation, Segmentation]:
            before = get_result()
            return before, change(before)

        def done(outcome: tuple[Segmentation, Segmentation]) -> None:
            if layer.metadata[RESULT_KEY] is not stored or not np.array_equal(layer.data, painted):
                raise InputError("The clusters changed meanwhile, so nothing was done. Try again.")
            before, after = outcome
            layer.metadata[UNDO_KEY] = [*layer.metadata.get(UNDO_KEY, ()), before][-_MOST_UNDOS:]
            show_result(layer, after)
            self._list_clusters()

        self.runner.start(stage, work, done, layers=[layer])

    def _undo(self) -> None:
        layer = self.clusters.require()
        self.runner.cancel()
        self.runner.say("")
        shown = layer.metadata[RESULT_KEY]
        if is_brushed(layer):
            painted = np.array(layer.data)
            layer.undo()
            if np.array_equal(layer.data, painted):  # napari has no record of that change
                show_result(layer, shown)
        elif layer.metadata.get(UNDO_KEY):
            *layer.metadata[UNDO_KEY], before = layer.metadata[UNDO_KEY]
            show_result(layer, replace(before, alignment=shown.alignment))
        else:
            self.runner.say("There is nothing to undo.")
        self._list_clusters()
