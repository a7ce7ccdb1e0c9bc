"""The controls of a run, and the arguments of segment() that they stand for."""

import inspect
from contextlib import suppress
from typing import Any

from magicgui.widgets import SpinBox
from psygnal import Signal

from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.controls.fields import control_for, set_value, smoothing_slider, value_of
from napari_onmf.gui.controls.layout import align_labels, form
from napari_onmf.gui.controls.methods import MethodChoice
from napari_onmf.methods.registry import METHODS
from napari_onmf.segmentation.segment import EXACT, N_CLUSTERS, RANDOM_STATE, segment

_DEFAULTS = {name: p.default for name, p in inspect.signature(segment).parameters.items()}
_COMMON = ("method", "n_clusters", "smoothing", "random_state", "exact", "batch_correction")


class SegmentForm:
    """The settings of a run. ``more`` and ``method_settings`` belong in a folded part."""

    changed = Signal()

    def __init__(self) -> None:
        self.clusters = control_for(N_CLUSTERS, "regions")
        self.method = MethodChoice()
        self.smoothing = smoothing_slider()
        self.seed = SpinBox(
            value=_DEFAULTS["random_state"], max=2**31 - 1, label="seed", tooltip=RANDOM_STATE.help
        )
        self.exact = control_for(EXACT)
        self.more = form(self.seed, self.exact)
        self.method_settings = form()
        self.method.changed.connect(self._show_method)
        for control in (self.clusters, self.smoothing, self.more, self.method_settings):
            control.changed.connect(lambda: self.changed.emit())
        self._show_method()

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of segment(), without those that are at their default."""
        optional = {"exact": self.exact.value or None}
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

    def show(self, settings: dict[str, Any]) -> None:
        """Show saved settings. One that is absent or cannot be shown goes to its default."""
        with self.changed.blocked(), self.clusters.changed.blocked():
            method = str(settings.get("method"))
            self.method.value = method if method in METHODS else _DEFAULTS["method"]
            self._show_method()
            controls = {
                "n_clusters": (self.clusters, N_CLUSTERS.default),
                "smoothing": (self.smoothing, _DEFAULTS["smoothing"]),
                "random_state": (self.seed, _DEFAULTS["random_state"]),
                "exact": (self.exact, False),
                **{c.name: (c, value_of(c)) for c in self.method_settings},
            }
            for name, (control, default) in controls.items():
                set_value(control, default)
                with suppress(InputError, ValueError, TypeError, OverflowError):
                    set_value(control, settings.get(name, default))

    def left_out(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return those of some arguments that the controls do not stand for."""
        held = {each.name: value_of(each) for each in (self.exact, *self.method_settings)}
        held |= self.arguments()
        return {k: value for k, value in arguments.items() if k not in held or held[k] != value}

    def _show_method(self) -> None:
        self.method_settings.clear()
        self.method_settings.extend(map(control_for, METHODS[self.method.value].parameters))
        align_labels(self.method_settings)
        self.changed.emit()


def arguments_of(result: Segmentation) -> dict[str, Any]:
    """Return the arguments of the run that gave a result, but for its recipe and its mask."""
    given = result.parameters
    method = METHODS.get(str(given.get("method")))
    defaults = {each.name: each.default for each in method.parameters} if method else {}
    settings = given.get("settings", {})
    return {
        "n_clusters": result.n_clusters,
        **{name: given[name] for name in _COMMON if name in given},
        **{
            name: settings[name]
            for name in defaults
            if settings.get(name, defaults[name]) != defaults[name]
        },
    }
