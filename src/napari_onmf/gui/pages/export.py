"""The Export page: files for a colleague, and for other programs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_onmf.core.errors import InputError
from napari_onmf.exports.write import EXPORTS
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.call import Call, function_call, part_of
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import column, row
from napari_onmf.gui.pages.figure import FigureDialog
from napari_onmf.gui.worker import plain_label


class ExportPage(Page):
    """Writes the regions of the active section as they are shown, brush strokes included."""

    title = "Export"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.kind = Choice(tooltip="What to write.")
        self.export_button = bench.button("Export…", "Write the chosen kind of file.", self._export)
        self.result_button = bench.button(
            "Save result…",
            "Write this section's regions as a .onmf file, to share or to apply to other sections.",
            lambda: self._write("Save the result", ".onmf", lambda r, path: r.method("save", path)),
        )
        self.report_button = bench.button(
            "Report…",
            "Write one web page with the map, spectra, markers, scores, and a methods paragraph.",
            self._report,
        )
        self.figure_button = bench.button(
            "Figure…", "Choose the panels of a figure for print, see it, and save it.", self._figure
        )
        self.figure: FigureDialog | None = None
        self.body = column(
            plain_label("The regions of this section:"),
            row(self.kind, self.export_button),
            row(self.figure_button, self.report_button, self.result_button),
        )

    def refresh(self) -> None:
        kinds = [name for name in EXPORTS if name != "imzml" or self.session.has_masses]
        self.kind.offer([(EXPORTS[name].title, name) for name in kinds], self.kind.value)

    def _export(self) -> None:
        section, kind = self.session.require_section(), self.kind.value
        truth = part_of(section, "truth") if kind == "scores" else None
        if kind == "scores" and truth is None:
            raise InputError("Scores need a ground truth. Load one under Score.")
        given: dict[str, Any] = {"truth": truth, "data": part_of(section, "cube")}
        if kind == "imzml":
            given["clusters"] = list(self.session.display.selected) or None
        if kind == "spatialdata" and section.alignment is not None:
            given["stain"] = part_of(section, "stain")
        suffix = EXPORTS[kind].suffixes[0]
        self._write(
            EXPORTS[kind].title,
            suffix,
            lambda result, path: function_call("export", result, path, kind, **given),
            kind if suffix == ".csv" else "regions",
        )

    def _figure(self) -> None:
        self.figure = self.figure or FigureDialog(self.bench)
        self.figure.show()
        self.figure.raise_()

    def _report(self) -> None:
        section = self.session.require_section()
        cube, truth, stain = (part_of(section, name) for name in ("cube", "truth", "stain"))
        given = {"truth": truth, "stain": stain if section.alignment else None}
        given["candidates"] = self.bench.naming
        self._write(
            "Write a report",
            ".html",
            lambda result, path: function_call("write_report", path, result, cube, **given),
        )

    def _write(
        self, title: str, suffix: str, call: Callable[[Call, Path], Call], ending: str = "regions"
    ) -> None:
        section = self.session.require_section()
        name = section.require_run().name or f"{section.name} {ending}"
        if path := self.bench.ask_to_save(title, name, suffix):
            self.bench.perform(
                f"Writing {path.name}",
                call(self.bench.call("result", section), path),
                lambda _: self.bench.say(f"Saved {path.name}."),
            )
