"""The spectrum below the canvas, from which ions are chosen."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit
from qtpy.QtWidgets import QHBoxLayout

from napari_onmf.core.convert import CUBE_KEY
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.canvas.captions import ION_COLORS
from napari_onmf.gui.canvas.channel import shown_channel
from napari_onmf.gui.controls.layout import row
from napari_onmf.gui.plots.cursor import CursorReader
from napari_onmf.gui.plots.plot import BLUE, GRAY
from napari_onmf.gui.plots.spectrum import SpectralAxis, SpectrumPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.spectra.preprocessing.apply import prepare
from napari_onmf.study.ions import Ion, mean_spectrum, parse_ion


class SpectrumStrip(Page):
    """The mean, the selected regions and the pixel under the cursor, after the result's steps."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._drawn: Any = None
        self.plot = SpectrumPlot(
            bench.viewer,
            "Click a peak, or drag over a range, to see its image. Hold Shift to add it in another "
            "colour.\nScroll to zoom, drag with the right button to pan, and click A to see all.",
            height=105,
            picks=True,
        )
        self.position = LineEdit(tooltip="The m/z, wavelength or channel name to see an image of.")
        self.tolerance = LineEdit(
            tooltip="Sum the channels within this distance, such as 0.01 or 10 ppm. Left blank, "
            "the channel that agrees with your digits is shown."
        )
        self.tolerance.native.setPlaceholderText("± e.g. 10 ppm")
        self.overlay = CheckBox(text="overlay", tooltip="Add each ion in a colour, up to three.")
        self.normalized = CheckBox(
            text="normalised",
            tooltip="Show ions after the preprocessing, as the markers are found. "
            "Otherwise they are as measured.",
        )
        self.show_button = bench.button("Show", "Show this ion's or band's image.", self._typed)
        self.similar_button = bench.button(
            "Similar", "List the ions or bands whose images look like this one.", self._ask_similar
        )
        self.legend = plain_label()
        self.legend.setWordWrap(False)
        header = row(
            self.position,
            self.tolerance,
            self.show_button,
            self.similar_button,
            self.overlay,
            self.normalized,
        )
        for field, width in (self.position, 76), (self.tolerance, 105):
            field.native.setFixedWidth(width)
            field.native.returnPressed.connect(bench.guarded(self._typed))
        line: QHBoxLayout = header.native.layout()
        for place in range(line.count()):
            line.setStretch(place, 0)
        line.addWidget(self.legend, 1)
        self.tab = self.add_result("Spectrum", header, self.plot, tall=False)
        self.body = self.tab.body
        self._spectra = Derived(bench, "Averaging the spectra")
        self._cursor = CursorReader(bench, self.body, self._show_pixel)
        self._spectra.ready.connect(self.refresh)
        self.plot.picked.connect(bench.guarded(self._show, 2))
        self.overlay.changed.connect(bench.guarded(self._set_overlay, 1))
        self.normalized.changed.connect(bench.guarded(self._set_normalized, 1))
        bench.viewer.dims.events.point.connect(self._mark)

    def refresh(self) -> None:
        section, display = self.session.section, self.session.display
        cube, result = section.cube if section else None, self.session.result
        # Normalisation is left out of the spectra that are drawn, so alone it changes nothing.
        plain = result and result.recipe.only_scales
        recipe = result.recipe if result and not (plain and cube) else None
        inputs = cube and cube.source, recipe
        self._spectra.want(
            inputs, (lambda: _gather(cube, result if recipe else None)) if section else None
        )
        for box, value in (self.overlay, display.overlay), (self.normalized, display.normalized):
            with box.changed.blocked():
                box.value = value
        self._mark()
        drawn = self._spectra.value, result, display.selected, section and section.geometry
        if self._drawn is None or any(a is not b for a, b in zip(drawn, self._drawn, strict=True)):
            self._drawn = drawn
            self._draw(result)

    def _draw(self, result: Segmentation | None) -> None:
        section, selected = self.session.section, self.session.display.selected
        if self._spectra.value is None or section is None:
            self.plot.reset(None)
            self._cursor.follow(None)
            self.legend.setText(self._spectra.problem)
            return
        axis, cube, mean, count = self._spectra.value
        self.plot.reset(axis, titled=False)
        self.position.native.setPlaceholderText(axis.title)
        self._cursor.follow(section.geometry, *[cube] if cube else [])
        if mean is not None:
            self.plot.draw("mean", mean, GRAY if selected else BLUE, behind=bool(selected))
        if result is not None:
            own = axis.like(result.axis)
            for k in selected or range(1, (result.n_clusters + 1) * (mean is None)):
                self.plot.draw(k, result.mean_spectra[k - 1], result.colors[k - 1], axis=own)
        sampled = f" of {count:,} pixels" * bool(cube and count < cube.n_pixels)
        self.legend.setText(f"  {'regions, and ' * bool(selected)}mean{sampled}" if cube else "")

    def _show_pixel(self, pixel: tuple[int, ...] | None, spectra: list[np.ndarray]) -> None:
        if pixel is None:
            self.plot.erase("pixel")
        else:
            self.plot.draw("pixel", spectra[0], self.plot.ink, behind=True)

    def _ions_on_show(self) -> list[Ion]:
        session, ions = self.session, list(self.session.display.ions)
        layer = session.mirror.layer_of(session.section, "cube")
        channel = None if layer is None else shown_channel(session.viewer, layer)
        if not ions and channel is not None and CUBE_KEY in layer.metadata:
            ions = [Ion(layer.metadata[CUBE_KEY].shown.axis[channel])]
        return ions

    def _ask_similar(self) -> None:
        if not (ions := self._ions_on_show()):
            raise InputError("Click a peak first.")
        self.bench.asked_similar.emit(ions[-1])

    def _mark(self, event: Any = None) -> None:
        ions = self._ions_on_show()
        colors = list(ION_COLORS.values()) if len(ions) > 1 else [GRAY]
        self.plot.mark(dict(zip(colors, ions, strict=False)))

    def _typed(self) -> None:
        cube = self.session.require_section().require_cube()
        self._show(parse_ion(self.position.value, self.tolerance.value, cube))

    def _show(self, ion: Ion, add: bool = False) -> None:
        cube = self.session.require_section().require_cube()
        if not ion.tolerance and self.tolerance.value.strip():
            ion = parse_ion(f"{ion.position:.10f}", self.tolerance.value, cube)
        self.session.show_ion(ion, add=add)

    def _set_overlay(self, on: bool) -> None:
        self.session.show(overlay=on, ions=self.session.display.ions[0 if on else -1 :])

    def _set_normalized(self, on: bool) -> None:
        self.session.show("Ions" if self.session.display.ions else None, normalized=on)


def _gather(cube: Cube | None, result: Segmentation | None) -> tuple[Any, ...]:
    if cube is None:
        if result is None:
            raise InputError("The spectra are missing.")
        return SpectralAxis.of(result.axis, result.axis_kind, result.axis_unit), None, None, 0
    shown = cube.shown if result is None else prepare(cube, result.recipe).cube
    return SpectralAxis.of_cube(shown), shown, *mean_spectrum(shown)
