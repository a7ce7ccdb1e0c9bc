"""Open files for the command, whose user gives options where a script gives arguments."""

import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.io.annotations.truth import read_truth
from napari_onmf.io.cubes.read import read_cube

# --bin-width alone is a field of the recipe, so a reader's advice must not be followed to that.
_OPTIONS = {
    "bin_width": "--imzml-bin-width",
    "channel_axis": "--channel-axis",
    "variable": "--variable",
    "polarity": "--polarity",
    "ms_level": "--ms-level",
    "reflectance": "--reflectance",
}
_ARGUMENT = re.compile(
    r"(?<![^ ])(bin_width|channel_axis|ms_level|(?:variable|polarity|reflectance)(?==| does))"
    r"(?:=(?:True|(-?\d|'\w+'))?|\b)"
)


def open_cube(path: Path, reading: dict[str, Any]) -> Cube:
    """Call `read_cube`, and name options in its notes and errors."""
    try:
        cube = read_cube(path, **reading)
    except InputError as error:
        message = _with_options(str(error))
        if isinstance(error, AmbiguousInputError) and error.argument == "variable":
            names = (shlex.quote(str(name)) for name in list(error.choices.values())[:12])
            message = f"{message.removesuffix('.')} {' or '.join(names)}."
        raise InputError(message) from error
    return replace(cube, notes=tuple(map(_with_options, cube.notes)))


def open_labels(path: Path, cube: Cube) -> Annotation:
    """Call `read_truth`, for which the command has no option that picks an array."""
    try:
        return read_truth(path, cube)
    except AmbiguousInputError as error:
        raise InputError(
            f"{path.name} holds several arrays that could be the labels "
            f"({', '.join(list(error.choices)[:12])}). Save the right one in a file of its own."
        ) from error


def _with_options(text: str) -> str:
    return _ARGUMENT.sub(lambda found: f"{_OPTIONS[found[1]]} {found[2] or ''}".rstrip(), text)
