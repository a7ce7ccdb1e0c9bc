"""Preprocessing, and finding the tissue."""

from typing import Any

import numpy as np

from napari_onmf.analysis.regions.tissue import detect_tissue as _detect_tissue
from napari_onmf.api.inputs import open_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.preprocess import preprocess as _preprocess
from napari_onmf.cube.recipe import Recipe


def preprocess(data: Any, recipe: Recipe, *, channel_axis: int | None = None) -> Cube:
    """Return a cube with every step of a recipe applied as its spectra are read.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. They are not changed.
    recipe : Recipe
        The steps. Pass a result's recipe to treat this cube exactly as that one was treated.
    channel_axis : int, optional
        Position of the channels: by default the last axis of an array and the first of a layer.

    Returns
    -------
    Cube
        Lazy, in float32, and sparse where the input is and the steps allow.
    """
    data = open_cube(data, channel_axis)
    return _preprocess(data, recipe, channel_axis=channel_axis)


def detect_tissue(data: Any, *, channel_axis: int | None = None) -> np.ndarray:
    """Find the pixels that lie on tissue.

    The pixels are divided in two by the shape and brightness of their spectra. One part is off
    the tissue if it holds most of the field's rim and is clearly unlike the other, whether it is
    brighter or darker. Otherwise every pixel with a spectrum is kept.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    numpy.ndarray
        True on the tissue, on the cube's grid. It can be the ``mask`` of `segment`.
    """
    data = open_cube(data, channel_axis)
    return _detect_tissue(data, channel_axis=channel_axis)
