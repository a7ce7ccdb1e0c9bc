"""The Prepare page: the study's recipe, previewed on a spectrum."""

import re
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, LineEdit, SpinBox

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import RECIPE_OPTIONS, Recipe
from napari_onmf.core.recipe_option import RecipeOption
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.controls.fields import NumberEdit, parse_number, value_of
from napari_onmf.gui.controls.layout import column, form, scrolling
from napari_onmf.gui.plots.cursor import CursorReader, Pixel
from napari_onmf.gui.plots.plot import BLUE, GRAY
from napari_onmf.gui.plots.spectrum import SpectralAxis, SpectrumPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.segmentation.preprocess import preprocess
from napari_onmf.spectra.preprocessing.apply import preview_spectrum

_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_INTERVAL = re.compile(rf"\s*{_NUMBER}\s*(?:-|to|\N{{EN DASH}})\s*{_NUMBER}\s*")
_EXAMPLES = {
    "interval": "600-1000",
    "intervals": "650-655; 700-702",
    "positions": "760.5851; 798.541",
}


class PreparePage(Page):
    """Edits the recipe of the next runs. A cube's own values never change."""

    title = "Prepare"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.controls = {name: _control(option) for name, option in RECIPE_OPTIONS.items()}
        hint = "Move the cursor over the image for another pixel. Scroll to zoom."
        self.before = SpectrumPlot(bench.viewer, f"A spectrum as it was measured. {hint}", 70)
        self.after = SpectrumPlot(bench.viewer, f"The same after these steps. {hint}", 70)
        self.after.setXLink(self.before)
        self.outcome = plain_label()
        self.reset_button = bench.button("Reset", "Go back to the default steps.", self._reset)
        steps = scrolling(column(form(*self.controls.values()), self.reset_button))
        self.body = column(steps, self.outcome, self.before, self.after)
        for plot in (self.before, self.after):
            plot.setFixedHeight(68)
        self._cursor = CursorReader(bench, self.body, self._show_spectra)
        self._preview = Derived(bench, "Preparing the preview")
        self._preview.ready.connect(self._show_preview)
        self._shown: Recipe | None = None
        for control in self.controls.values():
            typed = isinstance(control, LineEdit)
            signal = control.native.editingFinished if typed else control.changed
            signal.connect(bench.guarded(self._on_edited))

    def refresh(self) -> None:
        section, recipe = self.session.section, self.session.study.recipe
        if recipe != self._shown:
            self._shown = recipe
            for name, control in self.controls.items():
                with control.changed.blocked():
                    _write(control, RECIPE_OPTIONS[name], getattr(recipe, name))
            self._show_what_applies()
        cube = section.cube if section and self.body.isVisible() else None
        if self._preview.want((cube, recipe), (lambda: _preview(cube, recipe)) if cube else None):
            self._show_preview()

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

    def _reset(self) -> None:
        self._shown = None
        self._store(Recipe())
        self.refresh()

    def _store(self, recipe: Recipe) -> None:
        self.session.last_call = (self.bench.call("set_recipe", recipe),)
        self.session.last_call[0].make()
        self.bench.say("")

    def _show_what_applies(self) -> None:
        values = {name: control.value for name, control in self.controls.items()}
        for name, option in RECIPE_OPTIONS.items():
            self.controls[name].visible = option.applies(values)

    def _show_preview(self) -> None:
        self._cursor.follow(None)
        self.outcome.setText(self._preview.problem)
        if self._preview.value is None:
            self.after.reset(self.after.spectral_axis, titled=False)
            return
        cubes, axes, preview = self._preview.value
        for plot, axis, title in zip(
            (self.before, self.after), axes, ("before", "after"), strict=True
        ):
            plot.reset(axis, titled=False)
            plot.set_titles(left=title)
        self._show_spectra(preview.index, [preview.before, preview.after])
        self._cursor.follow(cubes[0].geometry, *cubes)
        before, after = (cube.n_channels for cube in cubes)
        self.outcome.setText(f"The next run uses {after:,} of {before:,} channels.")

    def _show_spectra(self, pixel: Pixel | None, spectra: list[np.ndarray]) -> None:
        if pixel is not None:
            self.before.draw("pixel", spectra[0], GRAY)
            self.after.draw("pixel", spectra[1], BLUE)


def _preview(cube: Cube, recipe: Recipe) -> tuple[Any, ...]:
    cubes = cube, preprocess(cube, recipe)
    return cubes, [*map(SpectralAxis.of_cube, cubes)], preview_spectrum(cube, recipe)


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
    control.native.setPlaceholderText(f"such as {_EXAMPLES[option.kind]}")
    return control


def _read(control: Any, option: RecipeOption) -> Any:
    if option.kind == "positions":
        typed = filter(None, re.split(r";|,?\s", control.value))
        return [parse_number(text, control.label) for text in typed] or None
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
    elif option.kind == "positions":
        control.value = "; ".join(f"{position:.10g}" for position in value)
    elif option.kind in ("interval", "intervals"):
        pairs = [value] if value and option.kind == "interval" else value or ()
        control.value = "; ".join(f"{low:.10g}-{high:.10g}" for low, high in pairs)
    else:
        control.value = value
