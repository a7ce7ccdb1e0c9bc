"""The Stain page: lay a stain on the cube, and compare the regions with it."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Slider

from napari_onmf.core.errors import Cancelled, InputError
from napari_onmf.core.stains.alignment import CHECK, FAILED, GOOD, Alignment
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.call import function_call
from napari_onmf.gui.canvas.views import APART, CUT_OUT, OUTLINES, STYLES
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.layout import Fold, column, form, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.hooks.opening import ask_for_scene
from napari_onmf.gui.hooks.saving import may_replace_stain
from napari_onmf.gui.pages.sources import SourceChoice
from napari_onmf.gui.worker import plain_label
from napari_onmf.io.stains.read import STAIN_SUFFIXES
from napari_onmf.study.section import Landmarks, Section

_STAIN_FILES = f"Slides and pictures (*{' *'.join(STAIN_SUFFIXES)});;All files (*)"
_COLORS = {GOOD: "#2e9e5b", CHECK: "#c98500", FAILED: "#e0524a"}  # readable on both themes


class StainPage(Page):
    """Opens and registers the stain of the active section."""

    title = "Stain"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.stain = SourceChoice(bench, "stain", "none", "A picture of the stained section.")
        self.open_button = bench.button(
            "Open…", "Open a whole slide or a picture. A slide is read on demand.", self._open
        )
        self.register_button = bench.button(
            "Register automatically",
            "Find the cube on the stain by outline and inner structure, and assess the fit.",
            self._register_automatically,
        )
        self.point_button = bench.button(
            "Point to it…",
            "Click where the cube lies on the stain: for a slide of several sections, or a cube "
            "that covers a small part of one.",
            self._await_click,
        )
        self.non_rigid = CheckBox(
            value=True,
            text="non-rigid",
            tooltip="Warp the stain smoothly, where that clearly fits better.",
        )
        self._pointing: Section | None = None
        bench.viewer.mouse_drag_callbacks.append(self._on_click)
        self.verdict = plain_label()
        self.controls = {
            "style": ComboBox(
                choices=STYLES,
                label="regions as",
                tooltip="A swipe or a checkerboard cuts the regions away in places, to show "
                "whether their borders continue in the stain.",
            ),
            "position": Slider(
                max=100, label="position", tooltip="Move the swipe, or size the squares."
            ),
            "opacity": Slider(
                max=100, label="opacity", tooltip="How much the regions hide the stain."
            ),
        }
        self.place_button = bench.button(
            "Place landmarks",
            "Put the stain below the cube, to click the same places on both.",
            self._place_landmarks,
        )
        self.model = ComboBox(
            choices=("similarity", "affine", "spline"),
            tooltip="A similarity turns, scales and mirrors. An affine also stretches and shears. "
            "A spline warps the stain through every pair, and needs four.",
        )
        self.fit_button = bench.button("Fit", "Register the stain by the pairs.", self._fit)
        self.errors = Table("How far each landmark lands from its partner.", 6)
        self._errors_tab = self.add_result("Landmarks", self.errors, tall=False)
        self.import_button = bench.button(
            "Import annotations…",
            "Carry regions that were drawn on the stain in QuPath (GeoJSON) onto the cube.",
            self._import,
        )
        self.export_button = bench.button(
            "Export outlines…",
            "Write the regions as GeoJSON for the stain in QuPath.",
            self._export,
        )
        self.landmarks = Fold(
            "Register by landmarks", row(self.place_button, self.model, self.fit_button)
        )
        self.qupath = Fold("QuPath", row(self.import_button, self.export_button))
        self.body = column(
            form(row(self.stain, self.open_button, label="stain")),
            row(self.register_button, self.point_button, self.non_rigid),
            self.verdict,
            form(*self.controls.values()),
            self.landmarks,
            self.qupath,
        )
        for name, control in self.controls.items():
            control.changed.connect(bench.guarded(partial(self._restyle, name), 1))

    def refresh(self) -> None:
        section, display = self.session.section, self.session.display
        self.stain.refresh()
        for name, control in self.controls.items():
            with control.changed.blocked():
                control.value = getattr(display, name)
        self.controls["position"].visible = display.style in CUT_OUT
        alignment = section and section.stain and section.alignment
        self.verdict.setText(_describe(alignment) if alignment else "")
        self.verdict.setVisible(bool(alignment))
        color = _COLORS.get(alignment.verdict or "") if alignment else None
        if (style := f"color: {color}" if color else "") != self.verdict.styleSheet():
            self.verdict.setStyleSheet(style)
        if (section, display.view, display.style) != (self._pointing, "Stain", APART):
            self._pointing = None
        errors = [
            (k, Cell(e, ".1f")) for k, e in enumerate(alignment.errors if alignment else (), 1)
        ]
        self.errors.fill(["pair", f"error ({alignment and alignment.error_unit})"], errors)
        self._errors_tab.offer(bool(errors))

    def _restyle(self, name: str, value: object) -> None:
        self.session.show("Stain", **{name: value})

    def _open(self) -> None:
        section = self.session.require_section()

        def done(_: None) -> None:
            self.session.show("Stain", section=section)
            self.bench.say("The stain lies below its section until you register it.")

        path = dialogs.ask_to_open_one("Open a stained image", _STAIN_FILES)
        if path and may_replace_stain(section):
            with suppress(Cancelled):
                call = self.bench.call("set_stain", path, section, scene=ask_for_scene(path))
                self.bench.perform("Opening the stain", call, done)

    def _register_automatically(self, near: tuple[int, ...] | None = None) -> None:
        self._register("align_stain", near=near, bend=None if self.non_rigid.value else False)

    def _await_click(self) -> None:
        section = self.session.require_section()
        section.require_stain()
        self.session.show("Stain", style=APART)
        self.bench.viewer.layers.selection.active.mode = "pan_zoom"
        self._pointing = section
        self.bench.say("Click the stain where the middle of the cube lies. You may zoom in first.")

    def _on_click(self, viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        layer = self.session.mirror.layer_of(self._pointing, "stain")
        if self._pointing is None or layer is None or np.abs(event.pos - start).max() >= 4:
            return
        point = np.round(layer.world_to_data(event.position)).astype(int)
        if ((point >= 0) & (point < self._pointing.require_stain().shape)).all():
            self._pointing = None
            self.bench.guarded(lambda: self._register_automatically(tuple(point.tolist())))()

    def _register(self, method: str, *points: np.ndarray, **options: Any) -> None:
        section = self.session.require_section()
        section.require_stain()

        def done(_: Alignment) -> None:
            style = self.session.display.style
            self.session.show("Stain", section=section, style=OUTLINES if style == APART else style)

        call = self.bench.call(method, *points, section, **options).named("alignment")
        self.bench.perform("Registering", call, done, long=not points, on=[section])

    def _place_landmarks(self) -> None:
        section = self.session.require_section()
        section.require_stain()
        if section.landmarks is None:
            empty = Landmarks(np.zeros((0, 2)), np.zeros((0, 2)))
            self.session.study.update(section, "place landmarks", landmarks=empty)
        self._pointing = None
        self.session.show("Stain", style=APART)
        self.session.mirror.layer_of(section, "landmarks").mode = "add"
        self.bench.say(
            "Click a feature on the cube, then the same one on the stain. Do that for three or "
            "more, spread over the section, and press Fit."
        )

    def _fit(self) -> None:
        pairs = self.session.require_section().landmarks
        if pairs is None or not len(pairs.cube):
            raise InputError("Press Place landmarks, and click some pairs first.")
        self._register("align_landmarks", *pairs, model=self.model.value)

    def _registered(self, what: str) -> Section:
        section = self.session.require_section()
        if section.alignment is None:
            raise InputError(f"Register the stain first, so that the {what} can be placed.")
        return section

    def _import(self) -> None:
        section = self._registered("annotations")
        kinds = "GeoJSON (*.geojson *.json);;All files (*)"
        if path := dialogs.ask_to_open_one("Open QuPath annotations", kinds):
            self.bench.perform(
                "Reading the annotations",
                self.bench.call("set_truth", path, section),
                lambda _: self.session.show("Truth", section=section),
            )

    def _export(self) -> None:
        section = self._registered("outlines")
        section.require_run()
        warnings = section.alignment.diagnostics if section.alignment else ()
        if path := self.bench.ask_to_save("Export outlines", f"{section.name} regions", ".geojson"):
            self.bench.perform(
                "Tracing outlines",
                function_call("export", self.bench.call("result", section), path, "geojson"),
                lambda _: self.bench.say(
                    " ".join([f"Saved {path.name}. Drop it on the stain in QuPath.", *warnings])
                ),
            )


def _describe(alignment: Alignment) -> str:
    if alignment.verdict == FAILED:
        return " ".join(alignment.notes)
    if alignment.verdict is not None:
        fit = " ".join(alignment.notes) or "Good: the inner structure agrees across the section."
    elif alignment.errors:
        whose = "" if alignment.bend is None else " of a pair that is left out"
        fit = f"The mean error{whose} is {np.mean(alignment.errors):.1f} {alignment.error_unit}."
    elif alignment.dice is not None:
        fit = f"The outlines overlap with a Dice of {alignment.dice:.2f}."
    else:
        fit = "The stain was placed by hand."
    sentences, changes = [fit], []
    if alignment.mirrored:
        changes.append("mirrored")
    if alignment.bend is not None:
        changes.append("warped")
    if changes:
        sentences.append(f"The stain is {' and '.join(changes)}.")
    if alignment.verdict is None:
        sentences += alignment.notes
    return " ".join(sentences)
