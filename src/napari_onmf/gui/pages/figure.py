"""The dialog in which a figure is put together, previewed and saved."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import QEvent
from qtpy.QtGui import QPixmap, QShowEvent
from qtpy.QtWidgets import QDialog, QHBoxLayout

from napari_onmf.core.errors import InputError
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.exports.figures.kinds import (
    COLORMAP,
    DPI,
    PANELS,
    SUFFIXES,
    TOP,
    WIDTH,
    page_height,
)
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.call import Call, function_call, part_of
from napari_onmf.gui.controls.fields import control_for, value_of
from napari_onmf.gui.controls.layout import column, form, row
from napari_onmf.gui.controls.preview import Preview
from napari_onmf.gui.worker import Delay, plain_label
from napari_onmf.study.features import PREPROCESSED
from napari_onmf.study.ions import Ion, feature_of

_PREVIEW_DOTS = 1100  # across
_WITH_IMAGES = {"ions", "best_markers", "markers"}


class FigureDialog(QDialog):
    """Shows the figure as it will be saved. It follows the study, and blocks nothing."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._bench, self._session = bench, bench.session
        self.setWindowTitle("Figure")
        self.panels = {name: CheckBox(tooltip="Show this panel.") for name in PANELS}
        for name in "regions", "best_markers", "spectra":
            self.panels[name].value = True
        self.on_stain = CheckBox(
            text="Images on the stain",
            tooltip="Lay the images over the registered stain, if that has no panel of its own.",
        )
        self.named = CheckBox(
            text="Candidate names", tooltip="Write each ion's best candidate above its image."
        )
        self.letters = CheckBox(value=True, text="Panel letters", tooltip="a, b, c and so on.")
        labels = {TOP: "markers", WIDTH: "width (mm)", DPI: "dots per inch"}
        self.sizes = {each.name: control_for(each, label) for each, label in labels.items()}
        self.suffix = ComboBox(
            choices=[(suffix[1:].upper(), suffix) for suffix in SUFFIXES],
            tooltip="In PDF and SVG, text and lines can be edited.",
        )
        self.save_button = bench.button("Save…", "Write the figure that is shown.", self._save)
        self.save_button.native.setAutoDefault(False)  # Enter only confirms a number
        self.status, self.preview = plain_label(), Preview()
        ticks = [*self.panels.values(), self.on_stain, self.named, self.letters]
        controls = column(
            *self.panels.values(),
            form(*self.sizes.values()),
            *ticks[len(PANELS) :],
            row(self.suffix, self.save_button),
            self.status,
        )
        controls.setFixedWidth(250)
        layout = QHBoxLayout(self)
        layout.addWidget(controls)
        layout.addWidget(self.preview, 1)
        self.resize(900, 640)

        self.drawn = Derived(bench, "Drawing the preview")
        self.drawn.ready.connect(self._show_preview)
        self._delay = Delay(self, 200, self._redraw)  # a number is typed digit by digit
        for control in *ticks, *self.sizes.values():
            control.changed.connect(lambda _: self.refresh())
        self._session.changed.connect(self.refresh)

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self.refresh()

    def changeEvent(self, event: QEvent | None) -> None:
        super().changeEvent(event)
        if event is not None and event.type() == QEvent.Type.ActivationChange:
            self.refresh()  # a layer's colour map may have been changed meanwhile

    def refresh(self) -> None:
        if not self.isVisible():
            return
        section = self._session.section
        cube, has_run = section and section.cube, bool(section and section.run)
        has_stain = bool(section and section.stain and section.alignment and has_run)
        possible = dict.fromkeys(("stain", "outlines"), has_stain)
        possible |= dict.fromkeys(("best_markers", "markers"), bool(cube and has_run))
        possible["ions"] = bool(cube and self._session.display.ions)
        words = vocabulary(cube.modality if cube else "unknown")
        for name, tick in self.panels.items():
            tick.text, tick.enabled = words.fill(PANELS[name]), possible.get(name, has_run)
        chosen = set(self._chosen())
        has_images = bool(chosen & _WITH_IMAGES)
        self.on_stain.enabled = has_stain and has_images and not chosen & {"stain", "outlines"}
        self.named.visible = self._session.has_masses
        self.named.enabled = has_images and self._bench.naming is not None
        self._delay.start()

    def _chosen(self) -> list[str]:
        return [name for name, tick in self.panels.items() if tick.value and tick.enabled]

    def _writer(self) -> Callable[..., Call]:
        """Return what gives the call for a path, for the preview and for the file alike."""
        section = self._session.require_section()
        if not (panels := self._chosen()):
            raise InputError(
                "Tick a panel. For more to choose from, segment, or click the spectrum."
            )
        given: dict[str, Any] = {name: value_of(control) for name, control in self.sizes.items()}
        if "ions" in panels:
            given |= self._ions_on_show()
        if {"stain", "outlines"} & set(panels) or (self.on_stain.enabled and self.on_stain.value):
            given["stain"] = part_of(section, "stain")
        if self.named.enabled and self.named.value:
            given["candidates"] = self._bench.naming
        given |= {"colormap": self._colormap(), "letters": None if self.letters.value else False}
        result = self._bench.call("result", section) if section.run else None
        cube = part_of(section, "cube")

        def writer(path: Path, **changes: Any) -> Call:
            options = given | changes
            return function_call("save_figure", path, result, cube, panels=panels, **options)

        return writer

    def _ions_on_show(self) -> dict[str, Any]:
        """Return the arguments that draw what the window shows, and nothing else."""
        session, study, shown = self._session, self._session.study, self._session.display.ions
        if study.normalization != PREPROCESSED:
            cube = session.require_section().require_cube()
            features = [feature_of(each, cube) for each in shown]
            return {"ions": features, "normalization": study.normalization}
        # A figure has its preprocessing from the result.
        if session.result is None or session.result.recipe.forget() != study.recipe:
            raise InputError("Segment first with these steps, or choose another normalisation.")
        if not all(isinstance(each, Ion) for each in shown):
            raise InputError("For a figure of a name or a ratio, choose another normalisation.")
        return {"ions": [tuple(map(float, ion)) for ion in shown]}

    def _colormap(self) -> list[str] | None:
        """Return the colours of the one image on the canvas, if the user has changed them."""
        layer = self._session.mirror.layer_of(self._session.section, "ion")
        display = self._session.display
        if layer is None or len(display.ions) > 1 or display.on_stain:
            return None
        if layer.colormap.name.partition(",")[0] == COLORMAP:
            return None
        colors = 255 * layer.colormap.map([step / 16 for step in range(17)])
        return ["#{:02x}{:02x}{:02x}".format(*map(round, color[:3])) for color in colors]

    def _redraw(self) -> None:
        try:
            writer = self._writer()
            width = WIDTH.check(value_of(self.sizes["width_mm"]) or WIDTH.default)
        except InputError as error:
            self.drawn.want()
            self._show(None, str(error))
            return
        dpi, section = round(25.4 * _PREVIEW_DOTS / width), self._session.require_section()

        def draw() -> tuple[bytes, float]:
            with tempfile.TemporaryDirectory() as folder:
                writer(path := Path(folder, "preview.png"), dpi=dpi).make()
                return path.read_bytes(), width

        parts = section.cube, section.run, section.stain, section.alignment
        if self.drawn.want((writer(Path(), dpi=dpi).text, *parts), draw):
            self.status.setText("Drawing…")

    def _show_preview(self) -> None:
        if self.drawn.value is None:
            self._show(None, self.drawn.problem)
            return
        (content, width), picture = self.drawn.value, QPixmap()
        picture.loadFromData(content)
        height = width * picture.height() / picture.width()
        size = f"{width:g} x {height:.0f} mm"
        if round(height) > page_height(width):
            size += ", which is taller than a page. Show fewer panels or markers."
        self._show(picture, size)

    def _show(self, picture: QPixmap | None, text: str) -> None:
        self.preview.set_picture(picture)
        self.status.setText(text)
        self.save_button.enabled = picture is not None

    def _save(self) -> None:
        bench, name = self._bench, f"{self._session.require_section().name} figure"

        if (path := bench.ask_to_save("Save a figure", name, self.suffix.value)) is None:
            return
        saved = f"Saved {path.name}."

        def done(_: None) -> None:
            self.status.setText(saved)
            bench.say(saved)

        bench.perform(f"Drawing {path.name}", self._writer()(path), done)
