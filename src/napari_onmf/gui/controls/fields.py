"""Controls that are derived from a method's declared parameters."""

import math
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, LineEdit, SpinBox

from napari_onmf.core.errors import InputError
from napari_onmf.gui.controls.choices import make_narrow
from napari_onmf.methods.base import Parameter
from napari_onmf.segmentation.segment import SMOOTHING

_LARGEST_INT = 2**31 - 1


class NumberEdit(LineEdit):
    """A number as text, because a spin box can hold neither 1e-10 nor "no value"."""

    def __init__(self, number: float | None = None, blank: str = "", **options: Any) -> None:
        super().__init__(**options)
        self.native.setPlaceholderText(blank)
        self.set_number(number)

    def number(self) -> float | None:
        """Return the number, or None if the field is blank."""
        return parse_number(self.value, self.label) if self.value.strip() else None

    def set_number(self, number: float | None) -> None:
        """Show a number, or nothing."""
        self.value = "" if number is None else f"{number:.10g}"


def parse_number(text: str, label: str) -> float:
    """Read a number that was typed with a decimal point or a decimal comma."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"'{text.strip()}' is not a number. Correct the field '{label}'.")
    return int(number) if text.strip().isdecimal() else number


def control_for(parameter: Parameter, label: str | None = None) -> Any:
    """Return the control for a parameter, set to its default."""
    options: dict[str, Any] = {
        "name": parameter.name,
        "label": label or parameter.name.replace("_", " "),
        "tooltip": parameter.help,
    }
    if parameter.kind is bool:
        return CheckBox(value=parameter.default, **options)
    if parameter.kind is str:
        return make_narrow(ComboBox(value=parameter.default, choices=parameter.choices, **options))
    if parameter.kind is int and parameter.default is not None:
        low, high = int(parameter.minimum), int(min(parameter.maximum, _LARGEST_INT))
        return SpinBox(value=parameter.default, min=low, max=high, **options)
    blank = "automatic" if parameter.default is None else f"{parameter.default:g}"
    return NumberEdit(parameter.default, blank, **options)


def smoothing_slider() -> FloatSlider:
    """Return the control for the smoothing, over the part of its range that is of use."""
    return FloatSlider(
        value=SMOOTHING.default, max=5.0, step=0.05, label="smoothing", tooltip=SMOOTHING.help
    )


def value_of(control: Any) -> Any:
    """Return what a control holds."""
    return control.number() if isinstance(control, NumberEdit) else control.value


def set_value(control: Any, value: Any) -> None:
    """Show a value in a control."""
    if isinstance(control, NumberEdit):
        control.set_number(value)
    else:
        control.value = value
