"""The spectrum below the canvas, from which ions are chosen."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QHBoxLayout

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import kind_of
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.canvas.captions import overlay_colors
from napari_onmf.gui.controls.layout import row
from napari_onmf.gui.controls.wording import search_hint
from napari_onmf.gui.pages.normalization import NormalizationChoice
from napari_onmf.gui.plots.cursor import CursorReader
from napari_onmf.gui.plots.plot import BLUE, GRAY
from napari_onmf.gui.plots.spectrum import PlotAxis, SpectrumPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.spectra.preprocessing.apply import prepare
from napari_onmf.study.drawing import Drawing
from napari_onmf.study.features import settled
from napari_onmf.study.ions import Ion, feature_of, is_position, mean_spectrum, parse_ion

_MOST_SHAPES = 6


class SpectrumStrip(Page):
    """The mean, the selected regions and the pixel under the cursor, after the result's steps."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._drawn: Any = None
        self.plot = SpectrumPlot(
            bench.viewer,
            "Click, or drag over a range, to see an image. Hold Shift to add it in another "
            "colour.\nScroll to zoom, drag with the right button to pan, and click A to see all.",
            height=105,
            picks=True,
        )
        self.position = LineEdit()
        self.tolerance = LineEdit()
        self.tolerance.native.setPlaceholderText("±")
        self.normalization = NormalizationChoice(bench)
        self.on_stain = CheckBox(text="on stain", tooltip="Blend the image with the stain.")
        self.add_button = bench.button(
            "Add to list", "Put what is on show on the list of the Quantify page.", self._add
        )
        self.colocalize_button = bench.button(
            "Co-localised",
            "List the {channels} whose images look like this one.",
            self._ask_colocalized,
        )
        self.legend = plain_label()
        self.legend.setWordWrap(False)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignTop)
        self.legend.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.legend.setStyleSheet("background: transparent")
        on_plot = QHBoxLayout(self.plot)
        on_plot.setContentsMargins(0, 0, 0, 0)
        on_plot.addWidget(self.legend)
        header = row(
            self.position,
            self.tolerance,
            self.normalization,
            self.add_button,
            self.colocalize_button,
            self.on_stain,
        )
        for field, least, most in (self.position, 70, 170), (self.tolerance, 45, 70):
            field.native.setMinimumWidth(least)
            field.native.setMaximumWidth(most)
            field.native.returnPressed.connect(bench.guarded(self._typed))
        line: QHBoxLayout = header.native.layout()
        for place in range(line.count()):
            line.setStretch(place, 3 if place == 0 else 0)
        line.addStretch(1)
        self.tab = self.add_result("Spectrum", header, self.plot, tall=False)
        self.body = self.tab.body
        self._spectra = Derived(bench, "Averaging the spectra")
        self._cursor = CursorReader(bench, self.body, self._show_pixel)
        self._spectra.ready.connect(self.refresh)
        self.plot.picked.connect(bench.guarded(self._show, 2))
        self._shapes, self._search = Derived(bench, "Averaging shapes"), Derived(bench, "Searching")
        self._shapes.ready.connect(self.refresh)
        self._search.ready.connect(bench.guarded(self._show_found))
        self.on_stain.changed.connect(bench.guarded(self._set_on_stain, 1))
        bench.viewer.dims.events.point.connect(self._mark)

    def refresh(self) -> None:
        section, display = self.session.section, self.session.display
        cube, result = section.cube if section else None, self.session.result
        # Normalisation is left out of the spectra that are drawn, so alone it changes nothing.
        plain = result and result.recipe.only_scales
        recipe = result.recipe if result and not (plain and cube) else None
        inputs = cube and cube.source, cube and kind_of(cube), recipe
        self._spectra.want(
            inputs, (lambda: _gather(cube, result if recipe else None)) if section else None
        )
        self._follow_shapes()
        self.normalization.refresh()
        placeholder, self.position.tooltip = search_hint(cube)
        self.position.native.setPlaceholderText(placeholder)
        example = ", such as 0.01 or 10 ppm" if self.session.has_masses else ""
        self.tolerance.tooltip = (
            f"Sum the channels within this distance{example}. Left blank, the channel that agrees "
            "with your digits is shown."
        )
        self.on_stain.visible = bool(section and section.stain and section.alignment)
        with self.on_stain.changed.blocked():
            self.on_stain.value = display.on_stain
        self._mark()
        geometry = section and section.geometry
        drawn = self._spectra.value, self._shapes.value, result, display.selected, geometry
        if self._drawn is None or any(a is not b for a, b in zip(drawn, self._drawn, strict=True)):
            self._drawn = drawn
            self._draw(result)

    def _follow_shapes(self) -> None:
        section, spectra = self.session.section, self._spectra.value
        drawings = [each for each in section.drawings if each.role != "mask"] if section else []
        if section is None or spectra is None or spectra[1] is None or not drawings:
            self._shapes.want()
        else:
            given = spectra[1], drawings, section.alignment
            self._shapes.want(given, lambda: _shape_spectra(*given))

    def _draw(self, result: Segmentation | None) -> None:
        section, selected = self.session.section, self.session.display.selected
        if self._spectra.value is None or section is None:
            self.plot.reset(None)
            self._cursor.follow(None)
            self.legend.setText(self._spectra.problem)
            return
        axis, cube, mean, count = self._spectra.value
        self.plot.reset(axis, titled=False)
        self._cursor.follow(section.geometry, *[cube] if cube else [])
        if mean is not None:
            behind = bool(selected or self._shapes.value)
            self.plot.draw("mean", mean, GRAY if behind else BLUE, behind=behind)
        if result is not None:
            own = axis.like(result.axis)
            unselected = range(1, result.n_clusters + 1) if mean is None else ()
            for k in selected or unselected:
                self.plot.draw(k, result.mean_spectra[k - 1], result.colors[k - 1], axis=own)
        shapes = [] if selected else self._shapes.value or []
        for place, (color, spectrum) in enumerate(shapes):
            self.plot.draw(("shape", place), spectrum, color)
        legend = "regions, and mean" if selected else "shapes, and mean" if shapes else "mean"
        if cube and count < cube.n_pixels:
            legend += f" of {count:,} pixels"
        self.legend.setText(legend if cube else "")

    def _show_pixel(self, pixel: tuple[int, ...] | None, spectra: list[np.ndarray]) -> None:
        if pixel is None:
            self.plot.erase("pixel")
        else:
            self.plot.draw("pixel", spectra[0], self.plot.ink, behind=True)

    def _ask_colocalized(self) -> None:
        if not (ions := self.session.ions_on_show()):
            raise InputError("Click in the spectrum first.")
        self.bench.asked_colocalized.emit(ions[-1])

    def _mark(self, event: Any = None) -> None:
        ions = self.session.ions_on_show()
        cube = self.session.section.cube if self.session.section else None
        colors = list(overlay_colors(cube, len(ions)).values()) if len(ions) > 1 else [GRAY]
        self.plot.mark(dict(zip(colors, ions, strict=False)))

    def _add(self) -> None:
        cube, session = self.session.require_section().require_cube(), self.session
        if not (shown := session.display.ions or session.ions_on_show()):
            raise InputError("Click in the spectrum first.")
        self.bench.asked_to_list.emit([feature_of(each, cube) for each in shown])

    def _typed(self) -> None:
        cube, study = self.session.require_section().require_cube(), self.session.study
        text, tolerance = self.position.value.strip(), self.tolerance.value
        self._search.want()
        if is_position(text, cube):
            self._show(parse_ion(text, tolerance, cube))
        else:  # a name is looked for among the peaks, which takes reading
            typed = next((f for f in study.features if f.name == text), Feature(text))
            self._search.start(lambda: settled(study, [typed], tolerance))

    def _show_found(self) -> None:
        if self._search.value is None:
            raise InputError(self._search.problem)
        (feature,), notes = self._search.value
        if missing := [each.message for each in notes if each.code == "feature_missing"]:
            raise InputError(missing[0])
        self.session.show_ion(feature, add=_shift_is_held())
        self.bench.say(" ".join(notes))

    def _show(self, ion: Ion, add: bool = False) -> None:
        cube = self.session.require_section().require_cube()
        if not ion.tolerance and self.tolerance.value.strip():
            ion = parse_ion(f"{ion.position:.10f}", self.tolerance.value, cube)
        self.session.show_ion(ion, add=add or _shift_is_held())

    def _set_on_stain(self, on: bool) -> None:
        ions = self.session.display.ions or tuple(self.session.ions_on_show())
        self.session.show("Ions", ions=ions, on_stain=on)


def _shift_is_held() -> bool:
    return bool(QApplication.keyboardModifiers() & Qt.KeyboardModifier.ShiftModifier)


def _shape_spectra(cube: Cube, drawings: list[Drawing], alignment: Any) -> list[tuple[str, Any]]:
    """Return the colour and the mean spectrum of the last few classes that were drawn."""
    classes = [each for d in drawings for each in d.classes(cube.mask.shape, alignment)]
    return [
        (color, mean_spectrum(cube, image)[0])
        for _, color, image in classes[-_MOST_SHAPES:]
        if image[cube.mask].any()
    ]


def _gather(cube: Cube | None, result: Segmentation | None) -> tuple[Any, ...]:
    if cube is None:
        if result is None:
            raise InputError("The spectra are missing.")
        return PlotAxis.of(result.axis, result.axis_kind, result.axis_unit), None, None, 0
    shown = cube.shown if result is None else prepare(cube, result.recipe).cube
    return PlotAxis.of_cube(shown), shown, *mean_spectrum(shown)
