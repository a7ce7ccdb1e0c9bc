"""Open the cube and the ground truth that go with a result, where they are given as paths."""

import os
from typing import Any

from napari_onmf.core.atomic import FilePath, refuse_inputs
from napari_onmf.core.convert import is_layer
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.io.annotations.truth import read_truth
from napari_onmf.io.inputs import open_cube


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


def open_truth(truth: Any, result: Segmentation) -> Any:
    """Return ``truth`` in a form that `compare` takes."""
    return read_truth(truth, result) if isinstance(truth, str | os.PathLike) else truth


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
