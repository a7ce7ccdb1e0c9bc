"""The Prepare page: what the spectra are, and the study's recipe with a preview of it."""

import re
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import LineEdit, SpinBox

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import OPTICAL, may_hold_masses
from napari_onmf.core.recipe import RECIPE_OPTIONS, Recipe
from napari_onmf.core.recipe_option import RecipeOption
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.fields import NumberEdit, parse_number, value_of
from napari_onmf.gui.controls.layout import column, form
from napari_onmf.gui.pages.description import Description
from napari_onmf.gui.plots.cursor import CursorReader, Pixel
from napari_onmf.gui.plots.plot import BLUE, GRAY
from napari_onmf.gui.plots.spectrum import PlotAxis, SpectrumPlot
from napari_onmf.gui.worker import plain_label
from napari_onmf.segmentation.preprocess import preprocess
from napari_onmf.spectra.preprocessing.apply import SpectrumPreview, prepare, preview_spectrum

_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_INTERVAL = re.compile(rf"\s*{_NUMBER}\s*(?:-|to|\N{{EN DASH}})\s*{_NUMBER}\s*")
_EXAMPLES = {
    "interval": "600-1000",
    "intervals": "650-655; 700-702",
    "positions": "760.5851; 798.541",
}
_FOR_BANDS = ("snv", "emsc", "continuum")
_NOTED = (
    "bad_bands",
    "cosmic_rays",
    "baseline_removed",
    "not_normalized",
    "recalibrated",
    "lock_mass_missing",
)


class _RecipePreview(NamedTuple):
    cubes: tuple[Cube, Cube]
    axes: list[PlotAxis]
    spectrum: SpectrumPreview
    decided: Recipe


class PreparePage(Page):
    """Edits the recipe of the next runs. A cube's own values never change."""

    title = "Prepare"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.description = Description(bench)
        self.controls = {name: _control(option) for name, option in RECIPE_OPTIONS.items()}
        hint = "Move the cursor over the image for another pixel. Scroll to zoom."
        self.before = SpectrumPlot(bench.viewer, f"A spectrum as it was measured. {hint}", 70)
        self.after = SpectrumPlot(bench.viewer, f"The same after these steps. {hint}", 70)
        self.after.setXLink(self.before)
        self.outcome = plain_label()
        self.reset_button = bench.button("Reset", "Go back to the default steps.", self._reset)
        self.body = column(
            form(*self.description.fields),
            self.description.all_button,
            plain_label("Steps for the next run, in their order:"),
            form(*self.controls.values()),
            self.reset_button,
        )
        self.tab = self.add_result("Preview", self.outcome, self.before, self.after)
        self._cursor = CursorReader(bench, self.tab.body, self._show_spectra)
        self._preview = Derived(bench, "Preparing the preview")
        self._preview.ready.connect(self._show_preview)
        self._shown: Recipe | None = None
        self._offered: tuple[Any, ...] = ()
        for control in self.controls.values():
            typed = isinstance(control, LineEdit)
            signal = control.native.editingFinished if typed else control.changed
            signal.connect(bench.guarded(self._on_edited))

    def refresh(self) -> None:
        section, recipe = self.session.section, self.session.study.recipe
        self.description.refresh()
        cube = section.cube if section and self.body.isVisible() else None
        is_new = self._preview.want(
            (cube, recipe), (lambda: _preview(cube, recipe)) if cube else None
        )
        if recipe != self._shown:
            self._shown, self._offered = recipe, ()
            self._offer({name: getattr(recipe, name) for name in self.controls})
            for name, control in self.controls.items():
                with control.changed.blocked():
                    _write(control, RECIPE_OPTIONS[name], getattr(recipe, name))
        if is_new:
            self._show_preview()
        self._offer()

    def _on_edited(self) -> None:
        self._offer()
        values = {name: _read(self.controls[name], o) for name, o in RECIPE_OPTIONS.items()}
        if values["normalization"] == "reference" and values["reference"] is None:
            raise InputError("Type the position of the reference.")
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

    def _offer(self, values: dict[str, Any] | None = None) -> None:
        """Show the steps that suit the spectra, and any other that is in use."""
        values = values or {name: control.value for name, control in self.controls.items()}
        section, preview, words = self.session.section, self._preview.value, self.session.words
        suited = _suited(section.cube if section else None)
        decided = dict(preview.decided.automatic) if preview else {}
        if (offered := (values, suited, decided, words)) == self._offered:
            return
        self._offered = offered
        for name, option in RECIPE_OPTIONS.items():
            value, control = values[name], self.controls[name]
            in_use = value not in (option.default, None, "", (), "none", "keep")
            control.visible = option.applies(values) and (option.only in suited or in_use)
            if option.kind == "choice":
                titles = {choice: choice for choice in option.choices} | dict(option.labels)
                if name in decided:
                    titles["auto"] = f"auto: {titles[decided[name]]}"
                unsuited = () if "bands" in suited else _FOR_BANDS
                listed = [each for each in option.choices if each == value or each not in unsuited]
                control.offer([(words.fill(titles[each]), each) for each in listed], value)

    def _show_preview(self) -> None:
        self._cursor.follow(None)
        self.outcome.setText(self._preview.problem)
        if self._preview.value is None:
            self.after.reset(self.after.spectral_axis, titled=False)
            return
        cubes, axes, spectrum, _ = self._preview.value
        self.before.reset(axes[0], titled=False)
        self.before.set_titles(left="before")
        self.after.reset(axes[1], titled=False)
        self.after.set_titles(axes[1].title, left="after")
        self._show_spectra(spectrum.index, [spectrum.before, spectrum.after])
        self._cursor.follow(cubes[0].geometry, *cubes)
        self.outcome.setText(_outcome(*cubes))
        self._offer()

    def _show_spectra(self, pixel: Pixel | None, spectra: list[np.ndarray]) -> None:
        if pixel is not None:
            self.before.draw("pixel", spectra[0], GRAY)
            self.after.draw("pixel", spectra[1], BLUE)


def _suited(cube: Cube | None) -> set[str]:
    """Return the values of `RecipeOption.only` that a cube's modality allows."""
    modality = cube.modality if cube else "unknown"
    allowed = {
        "masses": cube is not None and may_hold_masses(cube),
        "bands": modality in (*OPTICAL, "unknown"),
        "scattering": modality in ("raman", "unknown"),
        "profiles": modality != "elemental" or (cube is not None and cube.axis_unit == "keV"),
    }
    return {"", *(name for name, suits in allowed.items() if suits)}


def _preview(cube: Cube, recipe: Recipe) -> _RecipePreview:
    decided = prepare(cube, recipe).recipe
    cubes = cube, preprocess(cube, decided)
    axes = [*map(PlotAxis.of_cube, cubes)]
    return _RecipePreview(cubes, axes, preview_spectrum(cube, decided), decided)


def _outcome(before: Cube, after: Cube) -> str:
    told = [f"The next run uses {after.n_channels:,} of {before.n_channels:,} channels."]
    told += [note for note in after.notes if getattr(note, "code", "") in _NOTED]
    if before.modality == "unknown":
        told.append("Choose the kind of spectra to have them prepared as that kind needs.")
    return " ".join(told)


def _control(option: RecipeOption) -> Any:
    options: dict[str, Any] = {"label": _label(option.title), "tooltip": option.help}
    if option.kind == "choice":
        return Choice(**options)
    if option.kind == "int":
        return SpinBox(min=int(option.minimum), max=int(option.maximum), **options)
    if option.kind == "float":
        return NumberEdit(
            blank="off" if option.default is None else f"{option.default:g}", **options
        )
    control = LineEdit(**options)
    control.native.setPlaceholderText(f"such as {_EXAMPLES[option.kind]}")
    return control


def _label(title: str) -> str:
    return title if title[1].isupper() else title[0].lower() + title[1:]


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
