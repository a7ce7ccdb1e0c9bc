"""The Preprocessing widget: a layer's recipe, previewed on a spectrum."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, LineEdit, SpinBox
from napari.viewer import Viewer

import napari_onmf as onmf
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.recipe import RECIPE_OPTIONS, Recipe
from napari_onmf.cube.recipe_option import RecipeOption
from napari_onmf.errors import InputError
from napari_onmf.gui.call import call_text, console_text
from napari_onmf.gui.canvas.cursor import CursorReader, Pixel
from napari_onmf.gui.canvas.metadata import NO_CUBE, RECIPE_KEY, recipe_of, update_metadata
from napari_onmf.gui.controls.choices import cube_choice
from napari_onmf.gui.controls.fields import NumberEdit, parse_number, value_of
from napari_onmf.gui.controls.panel import Panel, form, row
from napari_onmf.gui.plots.plot import BLUE, GRAY
from napari_onmf.gui.plots.spectrum import SpectralAxis, SpectrumPlot

_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_INTERVAL = re.compile(rf"\s*{_NUMBER}\s*(?:-|to|\N{{EN DASH}})\s*{_NUMBER}\s*")


class PreprocessingWidget(Panel):
    """Edits the recipe that Segment uses for a layer. The layer's own values never change."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=650)
        self.layer = cube_choice(self.viewer)
        self.controls = {name: _control(option) for name, option in RECIPE_OPTIONS.items()}
        hint = "Move the cursor over the image for another pixel. Scroll to zoom."
        self.before = SpectrumPlot(self.viewer, f"A spectrum as it was measured. {hint}", 100)
        self.after = SpectrumPlot(self.viewer, f"The same after these steps. {hint}", 120)
        self.after.setXLink(self.before)
        self.reset_button = self.button(
            "Reset", "Go back to the default steps.", lambda: self._store(Recipe())
        )
        self.copy_button = self.button(
            "Copy call", "Copy the Python call that applies these steps.", self._copy_call
        )
        self.lay_out(
            form(self.layer),
            self.before,
            self.after,
            form(*self.controls.values()),
            row(self.reset_button, self.copy_button),
        )
        self._cursor = CursorReader(self, self._show_spectra)
        self._pixel: Pixel | None = None
        self._shown: Recipe | None = None
        for control in self.controls.values():
            typed = isinstance(control, LineEdit)
            signal = control.native.editingFinished if typed else control.changed
            signal.connect(self.guarded(self._on_edited))
        self.layer.changed.connect(self.guarded(self._on_layer_chosen))
        self.layer.layer_updated.connect(self.guarded(self._on_layer_updated))
        self._on_layer_chosen()

    def _on_edited(self) -> None:
        self._show_what_applies()
        values = {name: _read(self.controls[name], o) for name, o in RECIPE_OPTIONS.items()}
        if values["normalization"] == "reference" and values["reference"] is None:
            raise InputError("Type the position of the reference peak.")
        # A setting without effect goes back to its default, so that it stays out of copied calls.
        used = {name: values[name] for name, o in RECIPE_OPTIONS.items() if o.applies(values)}
        recipe = Recipe(**{name: value for name, value in used.items() if value is not None})
        self._shown = recipe
        self._store(recipe)

    def _store(self, recipe: Recipe) -> None:
        layer = self.layer.require()
        if recipe is not self._shown:
            self._shown = None
        update_metadata(layer, {RECIPE_KEY: recipe})
        self._preview()

    def _on_layer_chosen(self) -> None:
        self._pixel = self._shown = None
        self._on_layer_updated()

    def _on_layer_updated(self) -> None:
        recipe = recipe_of(self.layer.value)
        if recipe == self._shown:
            return
        self._shown = recipe
        for name, control in self.controls.items():
            with control.changed.blocked():
                _write(control, RECIPE_OPTIONS[name], getattr(recipe, name))
        self._show_what_applies()
        self._preview()

    def _show_what_applies(self) -> None:
        values = {name: control.value for name, control in self.controls.items()}
        for name, option in RECIPE_OPTIONS.items():
            self.controls[name].visible = option.applies(values)

    def _preview(self) -> None:
        layer, pixel = self.layer.value, self._pixel
        self._cursor.follow()
        self.after.reset(self.after.spectral_axis)
        if layer is None:
            self.before.reset(None)
            self.runner.say(NO_CUBE)
            return
        cube, recipe = as_cube(layer), recipe_of(layer)

        def work() -> tuple[Any, ...]:
            from napari_onmf.cube.preprocess import preview_spectrum

            treated = onmf.preprocess(cube, recipe)
            axes = SpectralAxis.of_cube(cube), SpectralAxis.of_cube(treated)
            return treated, axes, preview_spectrum(cube, recipe, pixel)

        def done(outcome: tuple[Any, ...]) -> None:
            treated, (before, after), preview = outcome
            self.before.reset(replace(before, title=""))
            self.after.reset(after)
            self.before.set_titles(left="before")
            self.after.set_titles(after.title, "after")
            self._show_spectra(preview.index, [preview.before, preview.after])
            self._cursor.follow(cube, treated)
            self.runner.say(
                f"Segment will use these steps on '{layer.name}', leaving {treated.n_channels:,} "
                f"of {cube.n_channels:,} channels."
            )

        self.runner.start("Preparing the preview", work, done, layers=[layer])

    def _show_spectra(self, pixel: Pixel, spectra: list[np.ndarray]) -> None:
        self._pixel = pixel
        self.before.draw("pixel", spectra[0], GRAY)
        self.after.draw("pixel", spectra[1], BLUE)

    def _copy_call(self) -> None:
        layer = self.layer.require()
        self.copy(console_text(f"cube = {call_text('preprocess', layer, recipe_of(layer))}"))


def _control(option: RecipeOption) -> Any:
    options: dict[str, Any] = {"label": option.title.lower(), "tooltip": option.help}
    if option.kind == "choice":
        return ComboBox(choices=option.choices, **options)
    if option.kind == "int":
        return SpinBox(min=int(option.minimum), max=int(option.maximum), **options)
    if option.kind == "float":
        return NumberEdit(
            blank="off" if option.default is None else f"{option.default:g}", **options
        )
    control = LineEdit(**options)
    example = "600-1000" if option.kind == "interval" else "650-655; 700-702"
    control.native.setPlaceholderText(f"such as {example}")
    return control


def _read(control: Any, option: RecipeOption) -> Any:
    if option.kind not in ("interval", "intervals"):
        return value_of(control)
    pairs: list[tuple[float, ...]] = []
    for text in filter(str.strip, re.split(r";|,\s", control.value)):
        found = _INTERVAL.fullmatch(text)
        if found is None or (pairs and option.kind == "interval"):
            example = control.native.placeholderText()
            raise InputError(f"'{control.label}' takes positions on the axis, {example}.")
        pairs.append(tuple(parse_number(end, control.label) for end in found.groups()))
    return (pairs[0] if option.kind == "interval" else pairs) if pairs else None


def _write(control: Any, option: RecipeOption, value: Any) -> None:
    if option.kind == "float":
        control.set_number(value)
    elif option.kind in ("interval", "intervals"):
        pairs = [value] if value and option.kind == "interval" else value or ()
        control.value = "; ".join(f"{low:.10g}-{high:.10g}" for low, high in pairs)
    else:
        control.value = value
