"""The Spectra and markers widget: which ions make each region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QTabWidget

import napari_onmf as onmf
from napari_onmf.cube.axis import channels_near, describe_position
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.gui.call import call_text, console_text
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.channel import CAPTION_KEY
from napari_onmf.gui.canvas.cursor import CursorReader, Pixel
from napari_onmf.gui.canvas.edits import EditWatcher, current_result
from napari_onmf.gui.canvas.metadata import (
    NO_CUBE,
    RESULT_KEY,
    find_source_layer,
    is_cube,
    is_result,
    missing_source,
    require_source,
    source_of,
)
from napari_onmf.gui.controls.choices import ClusterChoice, LayerChoice
from napari_onmf.gui.controls.fields import NumberEdit
from napari_onmf.gui.controls.panel import Panel, form, row
from napari_onmf.gui.controls.table import Table
from napari_onmf.gui.pages.marker_tables import fill_areas, fill_markers
from napari_onmf.gui.plots.plot import GRAY
from napari_onmf.gui.plots.spectrum import SpectralAxis, SpectrumPlot
from napari_onmf.gui.worker import Runner
from napari_onmf.pipeline.segmentation import Segmentation

_PIXEL = "pixel"
_CLICK_REACH = 6  # screen pixels
_TOP_OF_EACH = 5  # markers listed for each cluster when all clusters are shown


@dataclass
class _Spectra:
    axis: SpectralAxis
    cube: Cube | None  # on that axis, so after the result's preprocessing
    result: Segmentation | None = None
    areas: Any = None


class SpectraWidget(Panel):
    """Cluster spectra, the pixel under the cursor, ion images, markers and areas."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, height=560)
        self.result: Segmentation | None = None
        self.markers: Any = None
        self._seen: tuple[Any, ...] = ()
        self.layer = LayerChoice(
            self.viewer,
            lambda layer: is_result(layer) or is_cube(layer),
            prefers=lambda layer: True,
            missing=NO_CUBE,
            label="layer",
            tooltip="A segmentation, or a cube that has none yet.",
        )
        self.cluster = ClusterChoice("Every cluster with its best markers, or one with more.")
        self.plot = SpectrumPlot(
            self.viewer,
            "Each cluster's mean spectrum, and in grey the pixel under the cursor. Scroll to zoom, "
            "drag to pan, and click a peak to see its image.",
            height=170,
        )
        self._line = pg.InfiniteLine(pen=pg.mkPen(GRAY, dash=(3, 3)))
        self._line.hide()
        self.plot.addItem(self._line, ignoreBounds=True)
        self.position = NumberEdit(label="m/z", tooltip="The m/z or wavelength to see an image of.")
        self.tolerance = NumberEdit(
            blank="± tolerance",
            label="tolerance",
            tooltip="Sum the channels within this distance, in the unit of the axis. "
            "Left blank, the nearest channel is shown.",
        )
        self.image_button = self.button("Show", "Add this ion's or band's image.", self.show_image)
        self.marker_table = Table(
            "The channels that set each cluster apart. Click one for its image.",
            4,
            grows=True,
            sortable=True,
        )
        self.area_table = Table("The size of each region.", 4, grows=True, sortable=True)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.marker_table, "Markers")
        self.tabs.addTab(self.area_table, "Areas")
        self.copy_button = self.button(
            "Copy call", "Copy the Python calls that give these tables.", self._copy_call
        )
        self.lay_out(
            form(self.layer, row(self.cluster, self.copy_button, label="show")),
            self.plot,
            row(self.position, self.tolerance, self.image_button),
            self.tabs,
        )
        # Ion images have a runner of their own, so that a click does not cancel the markers.
        self.image_runner = Runner(self.viewer)
        self.native.layout().addWidget(self.image_runner)
        self._cursor = CursorReader(self, self._show_pixel)
        self.cluster.changed.connect(self._show_clusters)
        self.plot.on_click(self.guarded(self._show_peak, 2))
        self.marker_table.chosen.connect(self.guarded(self._show_position, 1))
        for field in (self.position, self.tolerance):
            field.native.returnPressed.connect(self.guarded(self.show_image))
        self.watcher = EditWatcher(self.runner, self.guarded(self._refresh), self.layer)
        self.viewer.layers.events.inserted.connect(self.watcher.poke)  # it may be a missing cube

    def show_image(self) -> None:
        """Show the image at the typed position."""
        layer = self.layer.require()
        cube = require_source(self.viewer, layer) if is_result(layer) else as_cube(layer)
        position, tolerance = self.position.number(), self.tolerance.number() or 0.0
        if position is None or tolerance < 0:
            raise InputError("Type a position and a tolerance of 0 or more, or click a peak.")

        def read() -> layers.LayerData:
            image = cube.ion_image(position, tolerance)
            # Without a tolerance, name the channel that is shown, not the number that was typed.
            shown = position if tolerance else cube.axis[channels_near(cube.axis, position)[0]]
            name = describe_position(shown, cube.axis_kind, cube.axis_unit)
            name += f" ± {tolerance:g}" if tolerance else ""
            options = {"name": name, "colormap": "magma", "metadata": {CAPTION_KEY: name}}
            return layers.image_layer(image, cube.geometry, **options)

        def done(described: layers.LayerData) -> None:
            layers.show_layer(self.viewer, "ion image", described)
            self._line.setValue(position)
            self._line.show()

        self.image_runner.start("Reading the image", read, done, layers=[layer])

    def _show_position(self, position: float) -> None:
        self.position.set_number(round(position, 5))
        self.show_image()

    def _show_peak(self, position: float, pixel_width: float) -> None:
        peak = self.plot.peak_near(position, _CLICK_REACH * pixel_width)
        if peak is not None:
            self._show_position(peak)

    def _refresh(self) -> None:
        layer = self.layer.value
        if layer is None:
            self._clear()
            self.runner.say(NO_CUBE)
            return
        if not self._has_changed(layer):
            return
        segmented = is_result(layer)
        cube = source_of(self.viewer, layer) if segmented else as_cube(layer)
        self._clear_markers()
        get_result = current_result(layer, cube) if segmented else lambda: None
        self.runner.start(
            "Reading spectra",
            lambda: _gather(cube, get_result()),
            lambda spectra: self._show(spectra, cube, layer),
            layers=[layer],
        )

    def _has_changed(self, layer: Layer) -> bool:
        """Tell edits from mere redrawing, which is not worth another pass over the cube."""
        content: tuple[Any, ...]
        if is_result(layer):
            content = (
                layer.metadata[RESULT_KEY],
                source_of(self.viewer, layer),
                layer.data.tobytes(),
            )
        else:
            content = id(layer.data), as_cube(layer).geometry
        before, self._seen = self._seen, (layer, *content)
        return before != self._seen

    def _show(self, spectra: _Spectra, cube: Cube | None, layer: Layer) -> None:
        self.result = result = spectra.result
        self.plot.reset(spectra.axis)
        self.position.label = spectra.axis.title
        self.position.native.setPlaceholderText(spectra.axis.title)
        self._cursor.follow(*[spectra.cube] if spectra.cube else [])
        self.tabs.setVisible(result is not None)
        self.copy_button.enabled = result is not None
        if result is not None:
            for k, color in enumerate(result.colors, 1):
                self.plot.draw(k, result.mean_spectra[k - 1], color)
            fill_areas(self.area_table, spectra.areas)
        self.cluster.list_names(result.names if result else [])
        self._show_clusters()
        if result is None:
            self.runner.say("Move the cursor over the image to see a spectrum.")
        elif cube is None:
            raise missing_source(result)
        else:
            self.runner.start(
                "Finding markers",
                lambda: onmf.find_markers(cube, result),
                self._show_markers,
                layers=[layer],
            )

    def _clear(self) -> None:
        self.result, self._seen = None, ()
        self.plot.reset(None)
        self._line.hide()
        self._cursor.follow()
        self._clear_markers()
        self.tabs.hide()
        self.cluster.list_names([])

    def _clear_markers(self) -> None:
        self.markers = None
        self.marker_table.fill([], [])

    def _show_markers(self, markers: Any) -> None:
        self.markers = markers
        self._show_clusters()

    def _show_clusters(self) -> None:
        chosen = self.cluster.value
        for key, curve in self.plot.curves.items():
            curve.setVisible(not chosen or key in (chosen, _PIXEL))
        if self.markers is not None and self.result is not None:
            table = self.markers
            listed = table["cluster"] == chosen if chosen else table["rank"] <= _TOP_OF_EACH
            fill_markers(self.marker_table, table[listed], self.result)

    def _show_pixel(self, pixel: Pixel, spectra: list[np.ndarray]) -> None:
        self.plot.draw(_PIXEL, spectra[0], GRAY, behind=True)

    def _copy_call(self) -> None:
        layer = self.layer.require()
        result = layer.metadata[RESULT_KEY]
        source = find_source_layer(self.viewer, result)
        if source is None:
            raise missing_source(result)
        markers, areas = call_text("find_markers", source, layer), call_text("region_areas", layer)
        self.copy(console_text(f"markers = {markers}", f"areas = {areas}"))


def _gather(cube: Cube | None, result: Segmentation | None) -> _Spectra:
    from napari_onmf.cube.preprocess import prepare

    if result is None:
        assert cube is not None
        return _Spectra(SpectralAxis.of_cube(cube), cube)
    axis = SpectralAxis.of(result.axis, result.axis_kind, result.axis_unit)
    prepared = cube and prepare(cube, result.recipe).cube
    return _Spectra(axis, prepared, result, onmf.region_areas(result))
