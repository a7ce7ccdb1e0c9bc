"""Classes from the named arrays of a NumPy, MATLAB or HDF5 file."""

import math
import re
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.io.annotations.truth_image import from_numbers
from napari_onmf.io.cubes.arrays import hdf5, matlab, npy
from napari_onmf.io.cubes.variable import Variable
from napari_onmf.io.limits import MAX_HEADER_BYTES, check_grid
from napari_onmf.io.signatures import content_suffix

ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")

_TRUTH_NAME = re.compile(r"(.*[_/])?((ground_?)?truth|gt|labels?|annotations?|classes)", re.I)


def list_variables(path: Path) -> Mapping[str, Variable]:
    """Describe the arrays in a file with one of `ARRAY_SUFFIXES`."""
    if _kind(path) in (".npy", ".npz"):
        return npy.list_variables(path)
    if _kind(path) == ".mat":
        return matlab.list_variables(path)
    return hdf5.list_variables(path)[0]


def named_like_truth(variables: Mapping[str, Variable]) -> list[str]:
    """Return the images among the arrays that are called ``truth``, ``gt`` or the like."""
    return [name for name, v in variables.items() if _TRUTH_NAME.fullmatch(name) and v.shape[1:]]


def read_array(path: Path, grid: tuple[int, ...] | None, variable: str | None) -> Annotation:
    """Read the array that is named, or else the only one that can be the labels."""
    variables = list_variables(path)
    name = _choose(path, variables, grid) if variable is None else variable
    if name not in variables:
        raise InputError(f"{path.name} has no array '{name}'. It has: {', '.join(variables)}.")
    check_grid(path.name, variables[name].shape)
    values, notes = variables[name].load(path.name), []
    if grid and _kind(path) == ".mat" and values.size == math.prod(grid) in values.shape:
        values = values.reshape(grid, order="F")
        notes.append(
            note(
                "column_major",
                "The list of labels was laid out down the columns, as MATLAB counts pixels.",
            )
        )
    found = from_numbers(values)
    names = _class_names(path) if _kind(path) == ".npz" else []
    highest = int(found.labels.max(initial=0))
    if names is None or 0 < len(names) < highest:
        notes.append(
            note(
                "class_names_left_out",
                "class_names was left out: it must be plain text, with a name for each class.",
            )
        )
        names = []
    if found.names and len(names) == highest:  # they count from 0, which took the last number
        names = [*names[1:], names[0]]
    if len(names) == highest + 1 and names[0].lower().startswith(("background", "un", "none")):
        names = names[1:]  # the first one is that of label 0
    return replace(
        found, names=found.names | dict(enumerate(names, 1)), notes=(*found.notes, *notes)
    )


def _kind(path: Path) -> str:
    return content_suffix(path) or path.suffix.lower()


def _choose(path: Path, variables: Mapping[str, Variable], grid: tuple[int, ...] | None) -> str:
    images = [name for name, v in variables.items() if v.shape[1:] and math.prod(v.shape) > 1]
    named = named_like_truth(variables)
    fitting = [
        k for k in named or images if grid and math.prod(variables[k].shape) == math.prod(grid)
    ]
    candidates = fitting or named or images
    # Beside a cube, an image of another name is as likely a mask or a total ion count.
    beside_cube = not named and any(len(variables[name].shape) > 2 for name in images)
    if len(images) == 1 or (len(candidates) == 1 and not beside_cube):
        return candidates[0]
    if not candidates:
        raise InputError(f"{path.name} holds no image of labels. Save one number for each pixel.")
    raise AmbiguousInputError(
        f"{path.name} does not say which array is the ground truth "
        f"({', '.join(candidates[:12])}). Choose one with variable=.",
        "variable",
        {f"{name} {variables[name].shape}": name for name in candidates},
    )


def _class_names(path: Path) -> list[str] | None:
    """Return the archive's class names, or None if they are there but cannot be used."""
    with zipfile.ZipFile(path) as archive:
        if "class_names.npy" not in archive.namelist():
            return []
        if archive.getinfo("class_names.npy").file_size > MAX_HEADER_BYTES:
            return None
        with archive.open("class_names.npy") as stream:
            try:
                names = np.lib.format.read_array(stream, allow_pickle=False).ravel().tolist()
            except ValueError:
                return None
    return [n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names]
