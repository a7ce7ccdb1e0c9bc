"""Apply a recipe to a cube, block by block."""

from dataclasses import dataclass

from napari_onmf.cube.cube import Cube
from napari_onmf.cube.recipe import Recipe


@dataclass(frozen=True)
class Preprocessed:
    """A cube with a recipe applied lazily.

    Attributes
    ----------
    cube : Cube
        The cube after the steps that must touch every value. It is the input itself when there
        are none.
    recipe : Recipe
        The recipe with whatever was learnt from the data filled in, so that it repeats exactly.
    normalization : {"none", "tic", "rms", "unit"}
        What is left to do, which the matrix products absorb as a scale on each pixel.
    """

    cube: Cube
    recipe: Recipe
    normalization: str


def prepare(cube: Cube, recipe: Recipe) -> Preprocessed:
    """Apply ``recipe`` lazily, leaving a final normalisation to the caller where possible."""
    return Preprocessed(cube, recipe, recipe.normalization)
