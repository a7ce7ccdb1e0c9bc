"""The Histology widget: lay a stain on the cube, and compare the clusters with it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image
from napari.viewer import Viewer

import napari_onmf as onmf
from napari_onmf.cube.convert import as_cube, layer_to_world
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas import layers, stain
from napari_onmf.gui.canvas.channel import CAPTION_KEY
from napari_onmf.gui.canvas.edits import EditWatcher, current_result
from napari_onmf.gui.canvas.landmarks import Landmarks
from napari_onmf.gui.canvas.metadata import (
    ALIGNMENT_KEY,
    RESULT_KEY,
    STAIN_KEY,
    TRUTH_KEY,
    detected_mask,
    source_of,
    update_metadata,
)
from napari_onmf.gui.canvas.overlay import OverlayView
from napari_onmf.gui.controls.choices import LayerChoice, cube_choice
from napari_onmf.gui.controls.panel import Panel, Section, form, row
from napari_onmf.gui.controls.table import Cell, Table

if TYPE_CHECKING:
    from napari_onmf.analysis.alignment.registration import Alignment

_STAIN_FILES = "Pictures (*.tif *.tiff *.btf *.svs *.png *.jpg *.jpeg);;All files (*)"


class HistologyWidget(Panel):
    """Aligns a stain by its layer's transform, and keeps that with the cube's results."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=380)
        self.layer = cube_choice(self.viewer)
        self.stain = LayerChoice(
            self.viewer,
            stain.is_picture,
            prefers=lambda layer: layer.rgb or STAIN_KEY in layer.metadata,
            missing="Open a stained image first.",
            label="stain",
            tooltip="A picture of the stained section.",
        )
        self.open_button = self.button(
            "Open…", "Open a TIFF, PNG or JPEG. A pyramid is read on demand.", self._ask_for_stain
        )
        self.align_button = self.button(
            "Align automatically",
            "Match the outlines of the tissue, turning, scaling and mirroring the stain.",
            self._align_outlines,
        )
        self.place_button = self.button(
            "Place landmarks",
            "Put the stain beside the cube, to click the same places on both.",
            self._place_landmarks,
        )
        self.model = ComboBox(
            choices=("similarity", "affine"),
            tooltip="A similarity turns, scales and mirrors. An affine also stretches and shears.",
        )
        self.fit_button = self.button("Fit", "Align the stain by the pairs.", self._align_landmarks)
        self.errors = Table("How far each landmark lands from its partner.", 6)
        self.errors.hide()
        self.import_button = self.button(
            "Import annotations…",
            "Carry regions that were drawn on the stain in QuPath (GeoJSON) onto the cube.",
            self._ask_for_annotations,
        )
        self.export_button = self.button(
            "Export outlines…",
            "Write the clusters as GeoJSON that QuPath lays on the stain.",
            self._export_outlines,
        )
        self.overlay = OverlayView(self)
        self.landmarks = Landmarks(self.viewer)
        self.lay_out(
            form(self.layer, row(self.stain, self.open_button, label="stain")),
            self.align_button,
            Section(
                "Align by landmarks",
                row(self.place_button, self.model, self.fit_button),
                self.errors,
            ),
            self.overlay.body,
            Section("QuPath", row(self.import_button, self.export_button)),
        )
        self._placed: tuple[Image, np.ndarray] | None = None
        self.watcher = EditWatcher(self.runner, self.guarded(self._follow_hand), self.stain)

    def open_stain(self, path: Path) -> None:
        """Add a stain beside the cube."""
        layer, cube = self._cube()

        def done(described: layers.LayerData) -> None:
            layers.add_layer(self.viewer, described)
            self.viewer.reset_view()

        self.runner.start(
            "Opening the stain",
            lambda: stain.stain_layer(
                onmf.read_stain(path), path.stem, cube.geometry, cube.mask.shape
            ),
            done,
            layers=[layer],
        )

    def import_annotations(self, path: Path) -> None:
        """Add QuPath's annotations of the stain as ground truth on the cube's grid."""
        layer, cube = self._cube()
        alignment = layer.metadata.get(ALIGNMENT_KEY)
        if alignment is None:
            raise InputError("Align the stain first, so that its annotations can be placed.")

        def read() -> layers.LayerData:
            truth = onmf.read_truth(path, cube, alignment=alignment)
            return layers.truth_layer(truth, cube.geometry, path.stem)

        def done(described: layers.LayerData) -> None:
            notes = layers.add_layer(self.viewer, described).metadata[TRUTH_KEY].notes
            self.runner.say(" ".join(["Ground truth can now score the clusters.", *notes]))

        self.runner.start("Reading the annotations", read, done, layers=[layer])

    def _cube(self) -> tuple[Image, Cube]:
        layer = self.layer.require()
        return layer, as_cube(layer)

    def _ask_for_stain(self) -> None:
        self.layer.require()
        if path := self.ask_to_open_one("Open a stained image", _STAIN_FILES):
            self.open_stain(path)

    def _ask_for_annotations(self) -> None:
        if path := self.ask_to_open_one("Open QuPath annotations", "GeoJSON (*.geojson *.json)"):
            self.import_annotations(path)

    def _align_outlines(self) -> None:
        (layer, cube), picture = self._cube(), self.stain.require()
        mask = detected_mask(self.viewer, layer)
        self.runner.start(
            "Aligning",
            lambda: onmf.align_stain(cube, picture, mask=mask),
            lambda alignment: self._lay_on(layer, picture, alignment),
            layers=[layer, picture],
        )

    def _place_landmarks(self) -> None:
        (_, cube), picture = self._cube(), self.stain.require()
        self._move(picture, _beside(picture, cube), cube)
        picture.visible = True
        self.landmarks.collect(cube)
        self.viewer.reset_view()
        self.runner.say(
            "Click a feature on the cube, then the same one on the stain. Do that for three or "
            "more, spread over the section, and press Fit."
        )

    def _align_landmarks(self) -> None:
        (layer, cube), picture = self._cube(), self.stain.require()
        pairs, model = self.landmarks.pairs(cube, _beside(picture, cube)), self.model.value

        def fit() -> "Alignment":
            alignment = onmf.align_landmarks(*pairs, model=model, pixel_size=cube.pixel_size)
            return replace(alignment, **_identity(picture))

        self.runner.start(
            "Aligning",
            fit,
            lambda found: self._lay_on(layer, picture, found),
            layers=[layer, picture],
        )

    def _lay_on(self, layer: Image, picture: Image, alignment: "Alignment") -> None:
        self._move(picture, alignment.matrix, as_cube(layer))
        stain.store_alignment(self.viewer, layer, alignment.to_dict())
        update_metadata(picture, {CAPTION_KEY: ""})  # it covers the channel that is named
        stack = self.viewer.layers
        stack.move(stack.index(picture), stack.index(layer) + 1)
        picture.visible = True
        self.landmarks.hide()
        self.viewer.reset_view()
        errors = [(k, Cell(error, ".1f")) for k, error in enumerate(alignment.errors, 1)]
        self.errors.fill(["pair", f"error ({alignment.error_unit})"], errors)
        self.errors.setVisible(bool(errors))
        self.runner.say(_describe(alignment))

    def _move(self, picture: Image, matrix: np.ndarray, cube: Cube) -> None:
        stain.place(picture, matrix, cube.geometry, cube.mask.ndim)
        self._placed = picture, layer_to_world(picture, [0, 1])

    def _follow_hand(self) -> None:
        """Take a stain that the user has moved, with napari's transform tool, as aligned so."""
        layer, picture, before = self.layer.value, self.stain.value, self._placed
        self._placed = None if picture is None else (picture, layer_to_world(picture, [0, 1]))
        if layer is None or before is None or self._placed is None or before[0] is not picture:
            return
        if np.allclose(before[1], self._placed[1]):
            return
        cube = as_cube(layer)
        matrix = stain.placement(picture, cube.geometry, cube.mask.ndim)
        stain.store_alignment(self.viewer, layer, {"matrix": matrix.tolist(), **_identity(picture)})
        self.errors.hide()
        self.runner.say("The alignment now follows where you moved the stain.")

    def _export_outlines(self) -> None:
        layer = self.overlay.clusters.require()
        if layer.metadata[RESULT_KEY].alignment is None:
            raise InputError("Align the stain first, so that the outlines can be placed on it.")
        get_result = current_result(layer, source_of(self.viewer, layer))
        if path := self.ask_to_save("Export outlines", layer.name, ".geojson"):
            self.runner.start(
                "Tracing outlines",
                lambda: onmf.export(get_result(), path, "geojson"),
                lambda _: self.runner.say(f"Saved {path.name}. Drop it on the stain in QuPath."),
            )


def _beside(picture: Image, cube: Cube) -> np.ndarray:
    return stain.beside(stain.picture_shape(picture), cube.mask.shape, cube.geometry)


def _identity(picture: Image) -> dict[str, Any]:
    known = picture.metadata.get(STAIN_KEY)
    path = known.path if known else picture.source.path
    return {"stain": str(path) if path else None, "stain_shape": stain.picture_shape(picture)}


def _describe(alignment: "Alignment") -> str:
    if alignment.errors:
        fit = f"The mean error is {np.mean(alignment.errors):.1f} {alignment.error_unit}."
    else:
        fit = f"The outlines overlap with a Dice of {alignment.dice:.2f}."
    return " ".join([fit, *["The stain is mirrored."] * alignment.mirrored, *alignment.notes])
