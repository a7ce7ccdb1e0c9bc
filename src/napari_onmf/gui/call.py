"""An action as a call that can be made, and be copied as text for napari's console."""

from collections.abc import Callable
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer

import napari_onmf as onmf
from napari_onmf.core.recipe import Recipe
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study

_PREAMBLE = "import napari_onmf as onmf", "study = onmf.get_study(viewer)"


class Call(NamedTuple):
    """Code, and a function that does what it says. One call can be an argument of another."""

    text: str
    make: Callable[[], Any]

    def method(self, name: str, /, *arguments: Any, **keywords: Any) -> "Call":
        """Return a call of a method of this call's value. Keywords that are None are left out."""
        keywords = {key: value for key, value in keywords.items() if value is not None}
        spelt = [*map(_spell, arguments), *(f"{k}={_spell(v)}" for k, v in keywords.items())]

        def make() -> Any:
            given = {key: _value(value) for key, value in keywords.items()}
            return getattr(self.make(), name)(*map(_value, arguments), **given)

        return Call(f"{self.text}.{name}({', '.join(spelt)})", make)

    def named(self, variable: str) -> "Call":
        """Return the same call, with its value given a name in the text."""
        return Call(f"{variable} = {self.text}", self.make)


function_call = Call("onmf", lambda: onmf).method
"""Return a call of a public function."""


def study_call(study: Study, name: str, /, *arguments: Any, **keywords: Any) -> Call:
    """Return a call of one of the study's methods."""
    return Call("study", lambda: study).method(name, *arguments, **keywords)


def part_of(section: Section, name: str) -> Call | None:
    """Return a part of a section as an argument, or None if the section lacks it."""
    value = getattr(section, name)
    return None if value is None else Call(f"study[{section.name!r}].{name}", lambda: value)


def console_text(*calls: Call) -> str:
    """Return calls under the lines that they need."""
    return "\n".join([*_PREAMBLE, *(call.text for call in calls)])


def _value(argument: Any) -> Any:
    return argument.make() if isinstance(argument, Call) else argument


def _spell(value: Any) -> str:
    if isinstance(value, Call):
        return value.text
    if isinstance(value, Layer):
        return f"viewer.layers[{value.name!r}]"
    if isinstance(value, Section):
        return repr(value.name)
    if isinstance(value, Feature):
        return f"onmf.Feature{tuple(value)!r}" if value.name else repr(value.query)
    if isinstance(value, list):
        return f"[{', '.join(map(_spell, value))}]"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, PathLike):
        return repr(fspath(value))
    return f"onmf.{value.forget()!r}" if isinstance(value, Recipe) else repr(value)
