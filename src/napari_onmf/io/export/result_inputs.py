"""Open the cube and the ground truth that go with a result, where they are given as paths."""

import os
from typing import Any

from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.annotations.truth import read_truth
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.pipeline.segmentation import Segmentation


def open_cube(data: Any, result: Segmentation) -> Cube | None:
    """Return ``data`` as a cube, having checked that it lies on the result's grid."""
    if data is None:
        return None
    cube = read_cube(data) if isinstance(data, str | os.PathLike) else as_cube(data)
    if cube.mask.shape != result.labels.shape:
        raise InputError(
            f"{cube.name} has a grid of {cube.mask.shape}, and the result one of "
            f"{result.labels.shape}. Give the cube that was segmented."
        )
    return cube


def open_truth(truth: Any, result: Segmentation) -> Any:
    """Return ``truth`` in a form that `compare` takes."""
    return read_truth(truth, result) if isinstance(truth, str | os.PathLike) else truth
