"""The part of the Segment widget for several sections, and for applying a saved result."""

from pathlib import Path

from napari.layers import Image

import napari_onmf as onmf
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.gui.call import Code, call_text, console_text
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.metadata import ALIGNMENT_KEY, detected_mask, is_cube
from napari_onmf.gui.controls.checklist import CheckList
from napari_onmf.gui.controls.panel import Panel, Section, row
from napari_onmf.gui.pages.segment_form import SegmentForm
from napari_onmf.pipeline.segmentation import Segmentation


class SectionsView:
    """Gives several cubes the same clusters."""

    def __init__(self, panel: Panel, controls: SegmentForm) -> None:
        self._panel, self._controls = panel, controls
        self._call = ""
        self.cubes = CheckList("The sections to segment together.", rows=3)
        self.together_button = panel.button(
            "Segment together",
            "Segment the ticked sections with the settings above, so that a cluster means the same "
            "in each. A section is masked by the layer that Detect made for it, if there is one.",
            self._segment_together,
        )
        self.apply_button = panel.button(
            "Apply a saved result…",
            "Give the layer chosen above the clusters of a .onmf file from another section.",
            self._ask_for_result,
        )
        self.copy_button = panel.button(
            "Copy call",
            "Copy the Python call for the last of these two.",
            lambda: panel.copy(self._call),
        )
        self.copy_button.enabled = False
        self.body = Section(
            "Several sections",
            self.cubes,
            row(self.together_button, self.copy_button),
            self.apply_button,
        )
        controls.layer.listed.connect(self._list_cubes)
        self._list_cubes()

    def apply(self, path: Path) -> None:
        """Give the chosen layer the clusters of a saved result."""
        layer, cube = self._controls.chosen_cube()
        mask, channel_axis = self._controls.mask.value, self._controls.channel_axis.value
        saved = Code(call_text("load_result", str(path)))
        call = call_text("apply_result", saved, layer, mask=mask, channel_axis=channel_axis)
        self._panel.runner.start(
            "Applying the result",
            lambda: [onmf.apply_result(onmf.load_result(path), cube, mask=mask)],
            lambda results: self._show(results, {layer: cube}, f"results = [{call}]"),
            layers=[layer],
        )

    def _list_cubes(self) -> None:
        cubes = filter(is_cube, self._panel.viewer.layers)
        self.cubes.set_entries({layer: layer.name for layer in cubes})

    def _ask_for_result(self) -> None:
        self._controls.layer.require()
        if path := self._panel.ask_to_open_one("Apply a saved result", "Results (*.onmf)"):
            self.apply(path)

    def _segment_together(self) -> None:
        cubes = {layer: as_cube(layer) for layer in self.cubes.ticked()}
        if len(cubes) < 2:
            raise InputError("Open two or more cubes, and tick them in the list.")
        arguments = self._controls.arguments()
        arguments.pop("channel_axis", None)
        chosen_mask = {self._controls.layer.value: arguments.pop("mask", None)}
        masks = [
            chosen_mask.get(layer) or detected_mask(self._panel.viewer, layer) for layer in cubes
        ]
        if any(mask is not None for mask in masks):
            arguments["masks"] = masks
        call = call_text("segment_together", list(cubes), **arguments)
        self._panel.runner.start(
            "Segmenting the sections",
            lambda: onmf.segment_together(list(cubes.values()), **arguments),
            lambda results: self._show(results, cubes, f"results = {call}"),
            layers=cubes,
        )

    def _show(self, results: list[Segmentation], cubes: dict[Image, Cube], call: str) -> None:
        for result, (layer, cube) in zip(results, cubes.items(), strict=True):
            result.alignment = layer.metadata.get(ALIGNMENT_KEY)
            layers.add_layer(self._panel.viewer, layers.result_layer(result, cube))
        self._call = console_text(
            call, "for result in results:", "    onmf.add_to_viewer(viewer, result)"
        )
        self.copy_button.enabled = True
        notes = dict.fromkeys(note for result in results for note in result.notes)
        self._panel.runner.say(
            " ".join(["A cluster has the same colour in every section.", *notes])
        )
