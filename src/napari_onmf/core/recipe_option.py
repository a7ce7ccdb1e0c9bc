"""How a field of the recipe describes and checks itself."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples


@dataclass(frozen=True)
class RecipeOption:
    """One field of the recipe. The widget and the command line are built from these.

    Attributes
    ----------
    default : object
        With None, the field is optional.
    title, help : str
        A label and a sentence for a biologist.
    kind : {"choice", "int", "float", "interval", "intervals", "positions"}
        An interval is a pair of positions on the spectral axis.
    choices : tuple of str
        The values of a choice.
    minimum, maximum : float
        The range of a number, both ends included.
    needs : tuple of str
        Another field's name, then the values of it under which this field has an effect. With no
        values, that field must not be empty.
    labels : tuple of (choice, text)
        How the window lists a choice, if not as it is spelt.
    only : {"", "masses", "bands", "scattering", "profiles"}
        The spectra for which the window offers the field. Any cube takes it.
    """

    default: Any
    title: str
    help: str
    kind: Literal["choice", "int", "float", "interval", "intervals", "positions"] = "choice"
    choices: tuple[str, ...] = ()
    minimum: float = 0
    maximum: float = math.inf
    needs: tuple[str, ...] = ()
    labels: tuple[tuple[str, str], ...] = ()
    only: Literal["", "masses", "bands", "scattering", "profiles"] = ""

    def applies(self, settings: dict[str, Any]) -> bool:
        """Return whether the field has an effect, given the values of the others."""
        if len(self.needs) == 1:
            return bool(settings[self.needs[0]])
        return not self.needs or settings[self.needs[0]] in self.needs[1:]

    def check(self, name: str, value: Any) -> Any:
        """Return ``value`` in a form that hashes, or raise `InputError`."""
        value = as_tuples(value)
        if value is None and self.default in (None, ()):
            return self.default
        if self.kind == "choice":
            if value not in self.choices:
                raise InputError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}.")
            return value
        if self.kind == "interval":
            return _interval(name, value)
        if self.kind == "intervals":
            if not isinstance(value, tuple) or not all(isinstance(v, tuple) for v in value):
                raise InputError(f"{name} must be a list of (low, high) pairs, not {value!r}.")
            return tuple(_interval(name, pair) for pair in value)
        if self.kind == "positions":
            listed = value if isinstance(value, tuple) else (value,)
            if not all(is_number(position) and position > 0 for position in listed):
                raise InputError(f"{name} must be a list of positive numbers, not {value!r}.")
            return tuple(sorted(set(map(float, listed))))
        whole = self.kind == "int"
        if is_number(value) and self.minimum <= value <= self.maximum and not (whole and value % 1):
            return int(value) if whole else float(value)
        noun = "a whole number" if whole else "a number"
        upper = "or more" if math.isinf(self.maximum) else f"to {self.maximum:g}"
        raise InputError(f"{name} must be {noun}, {self.minimum:g} {upper}, not {value!r}.")


def option(default: Any, *description: Any, **details: Any) -> Any:
    """Declare a dataclass field that carries a `RecipeOption` in its metadata."""
    return field(
        default=default, metadata={"option": RecipeOption(default, *description, **details)}
    )


def is_number(value: Any) -> bool:
    """Return whether ``value`` is a finite real number."""
    return isinstance(value, int | float) and not isinstance(value, bool) and -1e300 < value < 1e300


def _interval(name: str, value: Any) -> tuple[float, float]:
    is_pair = isinstance(value, tuple) and len(value) == 2 and all(map(is_number, value))
    if not is_pair:
        raise InputError(f"{name} needs two finite numbers, (low, high), not {value!r}.")
    return float(min(value)), float(max(value))  # wavenumbers are often quoted high to low
