"""The part of the Export page that saves a figure."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox

from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.exports.figures.kinds import DPI, FIGURES, SUFFIXES, TOP, WIDTH
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.call import function_call, part_of
from napari_onmf.gui.controls.choices import make_narrow
from napari_onmf.gui.controls.fields import control_for, value_of
from napari_onmf.gui.controls.layout import Fold, form, row


class FigureForm:
    """What to show, in which format, and how large."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._session = bench, bench.session
        kinds = [(title, kind) for kind, title in FIGURES.items()]
        self.kind = make_narrow(ComboBox(choices=kinds, tooltip="What the figure shows."))
        self.suffix = ComboBox(
            choices=[(suffix[1:].upper(), suffix) for suffix in SUFFIXES],
            tooltip="In PDF and SVG, text and lines can be edited.",
        )
        self.save_button = bench.button(
            "Save figure…", "Write a figure with its legend, colour bars and scale bar.", self._save
        )
        self.on_stain = CheckBox(
            text="on the stain", tooltip="Draw on the aligned stain, once there are regions."
        )
        self.named = CheckBox(
            text="candidate names",
            tooltip="Write each ion's best candidate from the Ions page above its image.",
        )
        labels = {WIDTH: "width (mm)", DPI: "dots per inch", TOP: "markers"}
        self.sizes = {each.name: control_for(each, label) for each, label in labels.items()}
        choices = row(self.kind, self.suffix, self.save_button)
        choices.native.layout().setStretch(1, 0)
        self.parts = (
            choices,
            row(self.on_stain, self.named),
            Fold("Size", form(*self.sizes.values())),
        )

    def refresh(self) -> None:
        section = self._session.section
        self.on_stain.enabled = bool(
            section and section.stain and section.alignment and section.run
        )
        self.named.enabled = self._bench.naming is not None

    def _save(self) -> None:
        bench, section, kind = self._bench, self._session.require_section(), self.kind.value
        given: dict[str, Any] = {name: value_of(control) for name, control in self.sizes.items()}
        if kind == "ions":
            if not (ions := self._session.display.ions):
                raise InputError("Click a peak or a marker first. Hold Shift for up to three.")
            prepared = self._session.display.normalized and self._session.study.recipe != Recipe()
            if prepared and section.run is None:  # a figure has its recipe from the result
                raise InputError("Segment first, or untick 'normalised' for the ions as measured.")
            given["ions"] = [tuple(map(float, ion)) for ion in ions]
            given["normalized"] = self._session.display.normalized
        else:
            section.require_run()
        if self.on_stain.enabled and self.on_stain.value:
            given["stain"] = part_of(section, "stain")
        if self.named.value and kind not in ("regions", "spectra"):
            given["candidates"] = bench.naming
        result = bench.call("result", section) if section.run else None
        if path := bench.ask_to_save("Save a figure", f"{section.name} {kind}", self.suffix.value):
            cube = part_of(section, "cube")
            call = function_call("save_figure", path, result, cube, kind, **given)
            bench.perform(f"Drawing {path.name}", call, lambda _: bench.say(f"Saved {path.name}."))
