"""The Segment widget: choose a layer, press Run, see regions."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels
from napari.viewer import Viewer

import napari_onmf as onmf
from napari_onmf.errors import InputError
from napari_onmf.gui.call import call_text, console_text
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.live import RunOutput
from napari_onmf.gui.canvas.metadata import MASK_OF_KEY, RESULT_KEY, is_result
from napari_onmf.gui.controls.panel import Delay, Panel, Section, form, row
from napari_onmf.gui.pages.cluster_count import ClusterCountView
from napari_onmf.gui.pages.sections import SectionsView
from napari_onmf.gui.pages.segment_form import SegmentForm
from napari_onmf.gui.plots.convergence import ConvergencePlot
from napari_onmf.pipeline.segmentation import Segmentation

_RUN = "Preparing"
_SLIDER_REST_MILLISECONDS = 120


class SegmentWidget(Panel):
    """Runs segment() on a layer, and shows the labels as they form."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=350)
        self.form = controls = SegmentForm(self.viewer)
        self.output = RunOutput(self.viewer, self.runner)
        self._last_run: tuple[Image, dict[str, Any]] | None = None
        controls.normalization.changed.connect(self.guarded(controls.store_normalization))
        self.run_button = self.button(
            "Run",
            "Find the regions. The next run replaces them, unless you rename or edit their layer.",
            self.run,
        )
        self.detect_button = self.button(
            "Detect", "Make a mask of the tissue, which you can mend with the brush.", self._detect
        )
        self.cluster_count = ClusterCountView(self, controls)
        self.sections = SectionsView(self, controls)
        self.follow_slider = CheckBox(
            value=True,
            text="run again when smoothing moves",
            tooltip="After a run, show the effect of the smoothing slider straight away.",
        )
        self.save_settings_button = self.button(
            "Save settings…",
            "Write these settings to a file, for 'napari-onmf segment --settings' on many files.",
            self._save_settings,
        )
        self.copy_button = self.button(
            "Copy call", "Copy the Python call that repeats the last run.", self._copy_call
        )
        self.memberships_button = self.button(
            "Memberships",
            "Add an image for each cluster: how much of its spectrum each pixel holds.",
            self._show_memberships,
        )
        self.confidence_button = self.button(
            "Confidence",
            "Add an image that is bright where a pixel clearly belongs to its cluster.",
            self._show_confidence,
        )
        self.convergence = ConvergencePlot(self.viewer)
        self.more = Section(
            "More settings",
            controls.more,
            controls.method_settings,
            self.follow_slider,
            self.save_settings_button,
        )
        self.last_run = Section(
            "Last run",
            row(self.memberships_button, self.confidence_button, self.copy_button),
            self.convergence,
        )
        self.lay_out(
            form(
                controls.layer,
                row(controls.mask, self.detect_button, label="mask"),
                row(controls.clusters, self.cluster_count.button, label="clusters"),
                controls.method,
                controls.smoothing,
            ),
            self.run_button,
            self.cluster_count.plot,
            self.more,
            self.sections.body,
            self.last_run,
        )
        self.last_run.hide()
        self._slider_rest = Delay(
            self.native, _SLIDER_REST_MILLISECONDS, self.guarded(self._follow_smoothing)
        )
        controls.smoothing.changed.connect(lambda: self._slider_rest.start())

    def run(self, live: bool = True) -> None:
        """Segment the chosen layer, with the labels shown as they form if ``live``."""
        layer, cube = self.form.chosen_cube()
        arguments = self.form.arguments()
        mask = arguments.get("mask")

        def work() -> tuple[Segmentation, layers.LayerData | None]:
            turned = "channel_axis" in arguments
            return onmf.segment(cube, **arguments), layers.cube_layer(cube) if turned else None

        def done(outcome: tuple[Segmentation, layers.LayerData | None]) -> None:
            result, turned = outcome
            shown = self.output.finish(result)
            if turned is not None:
                self._show_channels_first(layer, turned, shown)
            if mask is not None and MASK_OF_KEY in mask.metadata:
                mask.visible = False  # it has done its job, and would veil the colours
            self._last_run = layer, arguments
            self.convergence.draw(result)
            self.last_run.show()
            self.runner.say(summarize(result))

        self.cluster_count.hide_candidate()
        preview = self.output.preview if live else None
        self.runner.start(_RUN, work, done, layers=[layer], preview=preview)
        self.output.begin(layer, cube, keep=mask)

    def _follow_smoothing(self) -> None:
        layer = self.form.layer.value
        if not self.follow_slider.value or layer is None or self.runner.task not in (None, _RUN):
            return
        if self.output.is_untouched(*self.form.chosen_cube()):
            self.run(live=False)

    def _show_channels_first(self, layer: Image, turned: layers.LayerData, above: Labels) -> None:
        # napari lines layers up by their last axes, so the labels fit only this view of the cube.
        if layer.visible:
            turned[1]["name"] = f"{layer.name} (channels first)"
            channel_axis, mask = self.form.channel_axis.value, self.form.mask.value
            added = layers.add_layer(self.viewer, turned)
            stack = self.viewer.layers
            stack.move(stack.index(added), stack.index(above))
            layer.visible = False
            self.form.layer.value = layer
            self.form.channel_axis.value, self.form.mask.value = channel_axis, mask
            self.viewer.reset_view()

    def _detect(self) -> None:
        layer, cube = self.form.chosen_cube()

        def done(tissue: np.ndarray) -> None:
            described = layers.labels_layer(
                tissue,
                cube.geometry,
                name=f"{layer.name} tissue",
                colormap=layers.label_colors({1: "#ffffff"}),
                opacity=0.35,
                metadata={MASK_OF_KEY: layer.unique_id},
            )
            layers.add_layer(self.viewer, described)
            share = np.count_nonzero(tissue) / cube.n_pixels
            self.runner.say(
                f"Tissue covers {share:.0%} of the measured pixels. Mend the mask with the brush "
                "and the eraser if need be, then press Run."
            )

        self.runner.start(
            "Finding the tissue", lambda: onmf.detect_tissue(cube), done, layers=[layer]
        )

    def _result(self) -> Segmentation:
        layer = self.output.layer
        if layer is None or layer not in self.viewer.layers or not is_result(layer):
            raise InputError("The last run's layer is gone. Press Run again.")
        return layer.metadata[RESULT_KEY]

    def _show_memberships(self) -> None:
        described = layers.membership_layers(self._result())
        layers.remove_role(self.viewer, "membership")
        for membership in described:
            layers.add_layer(self.viewer, membership)

    def _show_confidence(self) -> None:
        layers.show_layer(self.viewer, "confidence", layers.confidence_layer(self._result()))

    def _copy_call(self) -> None:
        assert self._last_run is not None
        layer, arguments = self._last_run
        call = call_text("segment", layer, **arguments)
        self.copy(console_text(f"result = {call}", "onmf.add_to_viewer(viewer, result)"))

    def _save_settings(self) -> None:
        from napari_onmf.io.settings import save_settings

        arguments = self.form.arguments()
        # The layer's axes are not the file's, and a mask belongs to one section.
        arguments.pop("channel_axis", None)
        if path := self.ask_to_save("Save settings", "settings", ".json"):
            save_settings(path, arguments)
            self.runner.say(f"Saved {path.name}." + " It holds no mask." * ("mask" in arguments))


def summarize(result: Segmentation) -> str:
    """Return a run's outcome and notes in a few sentences."""
    found = np.count_nonzero(np.bincount(result.labels.ravel())[1:])
    outcome = f"{found} clusters in {np.count_nonzero(result.labels):,} pixels."
    return " ".join([outcome, *result.notes])
