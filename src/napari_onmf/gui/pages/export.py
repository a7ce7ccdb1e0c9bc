"""The Save and export widget."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import ComboBox
from napari.layers import Labels
from napari.viewer import Viewer

import napari_onmf as onmf
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.edits import current_result
from napari_onmf.gui.canvas.metadata import RESULT_KEY, source_of
from napari_onmf.gui.canvas.stain import aligned_stain
from napari_onmf.gui.controls.choices import make_narrow, result_choice, truth_choice
from napari_onmf.gui.controls.panel import Panel, form, row
from napari_onmf.io.export.write import EXPORTS
from napari_onmf.pipeline.segmentation import Segmentation


class SaveWidget(Panel):
    """Writes a result as its layer shows it, brush strokes included."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=190)
        self.clusters = result_choice(self.viewer)
        self.truth = truth_choice(self.viewer, "none")
        self.kind = make_narrow(
            ComboBox(
                choices=[(kind.title, name) for name, kind in EXPORTS.items()],
                tooltip="What to write for another program.",
            )
        )
        self.save_button = self.button(
            "Save result…",
            "Write one .onmf file with the clusters, settings and alignment. Drop it on napari to "
            "go on where you left off.",
            self._save,
        )
        self.report_button = self.button(
            "Write report…",
            "Write one web page with the map, spectra, markers, scores and settings.",
            self._report,
        )
        self.export_button = self.button("Export…", "Write the chosen kind of file.", self._export)
        self.lay_out(
            form(self.clusters, self.truth, row(self.kind, self.export_button, label="export")),
            row(self.save_button, self.report_button),
        )

    def _save(self) -> None:
        self._write("Save the result", ".onmf", lambda result, path, cube: result.save(path))

    def _export(self) -> None:
        kind = self.kind.value
        truth = self.truth.require() if kind == "scores" else None
        self._write(
            EXPORTS[kind].title,
            EXPORTS[kind].suffixes[0],
            lambda result, path, cube: onmf.export(result, path, kind, truth=truth, data=cube),
            f" {kind}" * (EXPORTS[kind].suffixes[0] == ".csv"),
        )

    def _report(self) -> None:
        truth = self.truth.value
        # A stain in the viewer may have no file, or one that has moved since it was aligned.
        stain = aligned_stain(self.viewer, self.clusters.require().metadata[RESULT_KEY])
        self._write(
            "Write a report",
            ".html",
            lambda result, path, cube: onmf.write_report(
                path, result, cube, truth=truth, stain=stain
            ),
        )

    def _write(
        self,
        title: str,
        suffix: str,
        write: Callable[[Segmentation, Path, Cube | None], None],
        ending: str = "",
    ) -> None:
        layer: Labels = self.clusters.require()
        cube = source_of(self.viewer, layer)
        get_result = current_result(layer, cube)
        if self.runner.busy:  # starting another job would cancel that one
            raise InputError("A file is still being written. Wait for it, or press Cancel.")
        if path := self.ask_to_save(title, layer.name + ending, suffix):
            self.runner.start(
                f"Writing {path.name}",
                lambda: write(get_result(), path, cube),
                lambda _: self.runner.say(f"Saved {path}"),
            )
