"""The images of several ions after a recipe, in one pass."""

from collections.abc import Sequence

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.segmentation.summary import Regions
from napari_onmf.spectra.resolver import resolve


def ion_images(
    cube: Cube,
    ions: Sequence[tuple[float | str, float]],
    recipe: Recipe | None,
    mask: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the images of (position, tolerance) pairs after a recipe, and where each lies.

    The images are NaN outside the mask, and where there is no usable spectrum.
    """
    regions = Regions.of(cube, cube.mask if mask is None else mask, recipe)
    pixels = regions.pixels
    positions, windows, missing = resolve(pixels.cube, ions)
    if missing:
        raise InputError(missing[min(missing)])
    images = np.full((len(ions), *cube.mask.shape), np.nan, np.float32)
    if ions:
        images[:, pixels.mask] = regions.ion_images(windows) * pixels.row_scale
    return images, positions


def fullest_plane(image: np.ndarray) -> int:
    """Return the plane of a stack with the most pixels that are not zero, and 0 for a section."""
    return int(np.count_nonzero(image.reshape(-1, *image.shape[-2:]), axis=(1, 2)).argmax())
