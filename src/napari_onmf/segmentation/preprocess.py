"""A preprocessed cube for the user to look at, or to segment later."""

from dataclasses import replace
from typing import Any

from napari_onmf.core.cube import Cube
from napari_onmf.core.recipe import Recipe
from napari_onmf.io.inputs import open_cube
from napari_onmf.spectra.preprocessing.apply import apply_recipe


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
    cube = apply_recipe(open_cube(data, channel_axis), recipe)
    return replace(cube, name=f"{cube.name} (preprocessed)", path=None)
