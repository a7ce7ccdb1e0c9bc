"""Open the cube and the stain that go with a result, where they are given as paths."""

import os
import warnings
from typing import Any

from napari_onmf.core.atomic import FilePath, refuse_inputs
from napari_onmf.core.convert import is_layer
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.inputs import open_cube, open_registered_stain


def open_cube_of(result: Segmentation, data: Any) -> Cube | None:
    """Return ``data`` as a cube, having checked that it lies on the result's grid."""
    if data is None:
        return None
    cube = open_cube(data)
    if cube.mask.shape != result.labels.shape:
        raise InputError(
            f"{cube.name} has a grid of {cube.mask.shape}, and the result one of "
            f"{result.labels.shape}. Give the cube that was segmented."
        )
    return cube


def open_stain_of(result: Segmentation, stain: Any) -> Stain | None:
    """Return the stain that a result is registered to: as given, or from the file that it names."""
    if result.alignment is None:
        if stain is not None:
            raise InputError("The result has no registration, so its stain cannot be placed.")
        return None
    alignment = Alignment.from_dict(result.alignment)
    if stain is None and alignment.stain is None:
        return None
    try:
        return open_registered_stain(alignment, stain)
    except InputError as error:
        if stain is not None:
            raise
        warnings.warn(f"The stain is left out. {error}", stacklevel=3)
        return None


def refuse_given(path: FilePath, **inputs: Any) -> None:
    """Raise `InputError` if ``path`` is a file of a cube, truth or stain, opened yet or not."""
    for what, given in inputs.items():
        if isinstance(given, str | os.PathLike):
            files = [os.path.expanduser(given)]
        elif is_layer(given):  # napari may have read it, and not one of our readers
            files = [given.source.path] if given.source.path else []
        else:
            files = getattr(given, "files", [])
        refuse_inputs(path, files, f"the {what}")
