"""The parts that napari's brush edits: regions, the mask and the ground truth."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_onmf.gui.call import Call, study_call
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.metadata import RESULT_KEY, SOURCE_KEY, TRUTH_KEY
from napari_onmf.gui.canvas.parts import Part
from napari_onmf.gui.canvas.views import cut_out_pattern
from napari_onmf.study.section import Run

_UNSELECTED = 0.25  # the opacity of the other regions while some are selected


class Painted(Part):
    """A label image. Only pixels that differ pass either way, so no stroke is ever overwritten."""

    def attach(self, layer: Layer, value: Any) -> None:
        super().attach(layer, value)
        self._pixels = np.array(layer.data)

    def show_labels(self, labels: np.ndarray) -> None:
        """Bring the layer's pixels in step with a label image."""
        changed = labels != self._pixels
        if not changed.any():
            return
        self._pixels = np.array(labels)
        data = self.layer.data
        if labels.max() > np.iinfo(data.dtype).max or not data.flags.writeable:
            self.layer.data = np.where(changed, labels, data)
        else:
            data[changed] = labels[changed]
            self.layer.refresh(extent=False)

    def strokes_on(self, labels: np.ndarray) -> np.ndarray | None:
        """Return labels with what was painted since the last look, or None if nothing was."""
        data = np.asarray(self.layer.data)
        if data.shape != labels.shape or not (changed := data != self._pixels).any():
            return None
        self._pixels = data.copy()
        return np.where(changed, data, labels)


class MaskPart(Painted):
    """The pixels to segment."""

    role = "mask"

    def describe(self, value: np.ndarray) -> LayerData:
        options = {"colormap": layers.label_colors({1: "#56b4e9"}), "opacity": 0.45}
        return layers.labels_layer(value, self.section.geometry, name=self.title(), **options)

    def write(self, value: np.ndarray) -> bool:
        if value is not self.shown:
            self.shown = value
            self.show_labels(np.where(value, self._pixels.clip(1), 0))
        return True

    def read(self) -> Call | None:
        if (painted := self.strokes_on(self.shown)) is None:
            return None
        self.study.update(self.section, "paint the mask", mask=painted != 0)
        return study_call(self.study, "set_mask", self.layer, self.section)


class TruthPart(Painted):
    """The ground truth."""

    role = "truth"

    def describe(self, value: Any) -> LayerData:
        return layers.truth_layer(value, self.section.geometry, self.title())

    def write(self, value: Any) -> bool:
        if value is not self.shown:
            self.shown, (labels, options, _) = value, self.describe(value)
            self.show_labels(labels)
            layers.set_colors(self.layer, options["colormap"])
            self.layer.features, self.layer.metadata[TRUTH_KEY] = options["features"], value
        return True

    def read(self) -> Call | None:
        if (painted := self.strokes_on(self.shown.labels)) is None:
            return None
        self.shown = replace(self.shown, labels=painted, files=())
        self.study.update(self.section, "paint the ground truth", truth=self.shown)
        return study_call(self.study, "set_truth", self.layer, self.section)


class RegionsPart(Painted):
    """One run. Those that are not active are out of sight."""

    _styled: Any = None
    _labels: Any = None

    @property
    def role(self) -> str:  # type: ignore[override]
        """``"regions"`` for the active run."""
        active = self.section.run is not None and self.section.run.key == self.key
        return "regions" if active else "earlier regions"

    @property
    def run(self) -> Run:
        """The run as the study has it now."""
        return next((run for run in self.section.runs if run.key == self.key), self.shown)

    def title(self) -> str:
        return self.run.name or layers.result_name(self.section.name)

    def describe(self, value: Run) -> LayerData:
        _, options, kind = layers.result_layer(value.result, self.section.cube, self.title())
        return layers.labels_layer(value.labels, self.section.geometry)[0], options, kind

    def write(self, value: Run) -> bool:
        self.shown, result, display = value, value.result, self.display
        self.layer.metadata.update({RESULT_KEY: result, SOURCE_KEY: self.section.cube})
        self.show_run(value)
        chosen = display.section and display.section.run
        selected = display.selected if chosen and chosen.group == value.group else ()
        others = _UNSELECTED if display.view == "Regions" else 0
        style = [*result.colors], selected, selected and others, [*result.names]
        if style != self._styled:
            self._styled = style
            colors = layers.label_colors(dict(enumerate(result.colors, 1)), selected, others)
            layers.set_colors(self.layer, colors)
            self.layer.features = layers.class_names(dict(enumerate(result.names, 1)))
            if selected:
                self.layer.selected_label = selected[0]
        return True

    def show_run(self, run: Run) -> None:
        """Show a run's labels."""
        if run.labels is not self._labels:
            self._labels = run.labels
            self.show_labels(run.labels)

    def read(self) -> Call | None:
        if (painted := self.strokes_on(self.run.labels)) is None:
            return None
        painted = self.run.sparing_locked(painted)
        # Fitting the spectra takes a pass over the cube, which the workbench makes in a worker.
        with self.study.step("paint"):
            for section, run in self.study.sharing(self.run).items():
                own = painted if section is self.section else run.painted
                self.study.update_run(section, run.edited(painted=own))
        labels = Call(f"study[{self.section.name!r}].run.labels", lambda: painted)
        return study_call(self.study, "paint", labels, self.section)

    def rename(self, name: str) -> None:
        with self.study.step("rename a result"):
            for section, run in self.study.sharing(self.run).items():
                own = name if section is self.section else run.name
                self.study.update_run(section, replace(run, name=own, kept=True))

    def remove(self) -> None:
        self.study.update(
            self.section, runs=tuple(r for r in self.section.runs if r.key != self.key)
        )


class CutOut(RegionsPart):
    """The regions with holes in them, for a swipe or a checkerboard. Strokes go to the run."""

    role = "cut-out"

    def title(self) -> str:
        return f"{self.section.name} clusters, cut away"

    def write(self, value: Run) -> bool:
        super().write(value)
        self.layer.metadata.clear()  # it is not the result, and must not be saved as one
        return True

    def show_run(self, run: Run) -> None:
        self.show_labels(run.labels * cut_out_pattern(self.display, self.section.shape))

    def rename(self, name: str) -> None:
        """Nothing: it stands in for the layer that has the name."""

    def remove(self) -> None:
        self.display.style = "filled"
