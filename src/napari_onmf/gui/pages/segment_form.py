"""The controls of the Segment widget, and the arguments of segment() that they stand for."""

import inspect
from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, SpinBox
from napari.layers import Image
from napari.viewer import Viewer

from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.recipe import RECIPE_OPTIONS, Recipe
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.metadata import RECIPE_KEY, recipe_of, update_metadata
from napari_onmf.gui.controls.choices import LayerChoice, cube_choice, make_narrow, mask_choice
from napari_onmf.gui.controls.fields import control_for, smoothing_slider, value_of
from napari_onmf.gui.controls.panel import align_labels, form
from napari_onmf.methods.registry import METHODS
from napari_onmf.pipeline.segment import EXACT, N_CLUSTERS, RANDOM_STATE, segment

_DEFAULTS = {name: p.default for name, p in inspect.signature(segment).parameters.items()}


class SegmentForm:
    """The settings of a run. ``more`` and ``method_settings`` belong in a collapsed section."""

    def __init__(self, viewer: Viewer) -> None:
        self.layer: LayerChoice = cube_choice(viewer)
        self.mask: LayerChoice = mask_choice(viewer, self.layer)
        self.clusters = control_for(N_CLUSTERS, "clusters")
        titles = [(method.title, name) for name, method in METHODS.items()]
        self.method = make_narrow(
            ComboBox(value=_DEFAULTS["method"], choices=titles, label="method")
        )
        self.smoothing = smoothing_slider()
        self.channel_axis = ComboBox(
            choices=self._axes,
            label="channel axis",
            tooltip="Which axis of the layer runs over m/z or wavelength. Usually the slider.",
        )
        option = RECIPE_OPTIONS["normalization"]
        self.normalization = ComboBox(
            choices=option.choices, label="normalisation", tooltip=option.help
        )
        self.seed = SpinBox(
            value=_DEFAULTS["random_state"], max=2**31 - 1, label="seed", tooltip=RANDOM_STATE.help
        )
        self.exact = control_for(EXACT)
        self.more = form(self.channel_axis, self.normalization, self.seed, self.exact)
        self.method_settings = form()
        self.method.changed.connect(self._show_method)
        self.layer.changed.connect(self._show_layer)
        self.layer.layer_updated.connect(self._show_recipe)
        self._show_method()
        self._show_layer()

    def chosen_cube(self) -> tuple[Image, Cube]:
        """Return the chosen layer and its cube, or raise `InputError`."""
        layer = self.layer.require()
        return layer, as_cube(layer, self.channel_axis.value)

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of segment(), without those that are at their default."""
        recipe = recipe_of(self.layer.value)
        optional = {
            "mask": self.mask.value,
            "channel_axis": self.channel_axis.value,
            "recipe": None if recipe == Recipe() else recipe,
            "exact": self.exact.value or None,
        }
        for parameter in METHODS[self.method.value].parameters:
            value = parameter.check(value_of(self.method_settings[parameter.name]))
            optional[parameter.name] = None if value == parameter.default else value
        return {
            "n_clusters": self.clusters.value,
            "method": self.method.value,
            "smoothing": round(self.smoothing.value, 2),
            "random_state": self.seed.value,
            **{name: value for name, value in optional.items() if value is not None},
        }

    def store_normalization(self) -> None:
        """Write the chosen normalisation into the layer's recipe, which Preprocessing shares."""
        layer, chosen = self.layer.value, self.normalization.value
        recipe = recipe_of(layer)
        if layer is None or chosen == recipe.normalization:
            return
        if chosen == "reference" and recipe.reference is None:
            self._show_recipe()
            raise InputError("Choose the reference peak in the Preprocessing widget.")
        update_metadata(layer, {RECIPE_KEY: replace(recipe, normalization=chosen)})

    def _axes(self, _: Any = None) -> list[tuple[str, int | None]]:
        layer = self.layer.value
        shape = () if layer is None or layer.rgb else layer.data.shape
        others = [(f"axis {axis} ({size} long)", axis) for axis, size in enumerate(shape) if axis]
        return [(f"first ({shape[0]} long)" if shape else "automatic", None), *others]

    def _show_layer(self) -> None:
        self.channel_axis.reset_choices()
        self.channel_axis.value = None
        self._show_recipe()

    def _show_recipe(self) -> None:
        with self.normalization.changed.blocked():
            self.normalization.value = recipe_of(self.layer.value).normalization

    def _show_method(self) -> None:
        method = METHODS[self.method.value]
        self.method.tooltip = method.summary
        self.method_settings.clear()
        self.method_settings.extend(map(control_for, method.parameters))
        align_labels(self.method_settings)
