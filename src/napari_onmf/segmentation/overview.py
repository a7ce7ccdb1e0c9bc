"""One picture of a cube, in which like spectra have like colours. It needs no run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.source import to_dense
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.io.inputs import open_cube, open_mask, open_sections
from napari_onmf.methods.auto.readings import BALANCED, readings_of
from napari_onmf.segmentation.pixels import Pixels, select_pixels
from napari_onmf.segmentation.problem import pose_for_auto
from napari_onmf.segmentation.sections import Joint

_SAMPLE = 2**15  # pixels that the colours are fitted to
_ROUGH_PIXELS, _ROUGH_CHANNELS = 1400, 512
_GREY = 0.5
# The three components run along blue-orange, dark-light and green-magenta, so that the two
# strongest survive the common deficiencies of colour vision.
_COLOR_AXES = np.array([[0.36, 0.04, -0.40], [0.25, 0.27, 0.23], [0.20, -0.30, 0.16]], np.float32)


def overview(
    data: Any, mask: Any = None, *, recipe: Recipe | None = None, channel_axis: int | None = None
) -> Any:
    """Colour each pixel by its spectrum, so that the anatomy shows before any run.

    The colours are the three leading principal components of the pixels, as the default method
    sees them. A run with the same mask and recipe takes that work over.

    Parameters
    ----------
    data : Cube, Image layer, path or array; or a list of them
        The spectra. The sections of a list share their colours, batch effects included.
    mask : array, path or layer, optional
        Only pixels where it is not zero are coloured. For a list, a mask or None for each.
    recipe : Recipe, optional
        The preprocessing, as for `segment`.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    numpy.ndarray or list of numpy.ndarray
        The grid, then red, green and blue from 0 to 1. Pixels without a spectrum are black.
    """
    if isinstance(data, list | tuple) and data and not isinstance(data[0], list | tuple):
        if mask is not None and (not isinstance(mask, list | tuple) or len(mask) != len(data)):
            raise InputError(f"Give mask as a list of {len(data)}: a mask or None a section.")
        return _together(*open_sections(data, mask, channel_axis), recipe)
    cube = open_cube(data, channel_axis)
    with single_threaded_blas():
        pixels = select_pixels(cube, recipe, open_mask(mask, cube))
        return pixels.to_image(_colors(_embedding(pixels)))


def rough_overview(cube: Cube) -> np.ndarray:
    """Return a coarse overview from a few spectra as they were read, while the rest is waited for.

    Of a stack it shows the middle plane.
    """
    rows = np.where(cube.mask, np.cumsum(cube.mask).reshape(cube.mask.shape) - 1, -1)
    rows = rows[len(rows) // 2] if rows.ndim == 3 else rows
    step = max(round(np.sqrt(np.count_nonzero(rows >= 0) / _ROUGH_PIXELS)), 1)
    rows = rows[::step, ::step]
    image, chosen = np.zeros((*rows.shape, 3), np.float32), rows[rows >= 0].tolist()
    # Wide bins need no correction of drift.
    starts = np.arange(0, cube.n_channels, -(-cube.n_channels // _ROUGH_CHANNELS))
    table = np.empty((len(chosen), len(starts)))
    for place, row in enumerate(chosen):
        progress.checkpoint()
        table[place] = np.add.reduceat(to_dense(cube.source.read(row, row + 1))[0], starts)
    if chosen:
        table = np.nan_to_num(table, posinf=0).clip(0)
        shares = table / table.sum(axis=1, keepdims=True).clip(1e-30)
        with single_threaded_blas():
            image[rows >= 0] = _colors(np.sqrt(shares))
    return image


def _together(cubes: list[Cube], masks: Sequence[Any] | None, recipe: Recipe | None) -> list[Any]:
    if len(cubes) == 1:
        return [overview(cubes[0], None if masks is None else masks[0], recipe=recipe)]
    joint = Joint.of(cubes, recipe or Recipe())
    mask = None if masks is None else joint.paste(masks, fill=1)
    whole = overview(joint.whole, mask, recipe=joint.recipe)
    return [whole[place].copy() for place in joint.places]


def _embedding(pixels: Pixels) -> np.ndarray:
    """Return the pixels as the default method's points, by way of its cache."""
    try:
        return readings_of(pose_for_auto(pixels))[BALANCED].denoised
    except InputError:  # one pixel, or spectra that are all alike
        return np.zeros((len(pixels.rows), 1), np.float32)


def _colors(points: np.ndarray) -> np.ndarray:
    sample = points[:: 1 + len(points) // _SAMPLE].astype(float)
    centre = sample.mean(axis=0)
    # A few hot pixels must not claim a colour of their own.
    lengths = np.linalg.norm(sample - centre, axis=1, keepdims=True)
    tamed = (sample - centre) / np.maximum(lengths / (np.quantile(lengths, 0.95) or 1), 1)
    axes = np.linalg.eigh(tamed.T @ tamed)[1][:, ::-1][:, :3]
    axes *= np.where(((tamed @ axes) ** 3).sum(axis=0) < 0, -1, 1)  # what is rare is warm or light
    low, high = np.quantile(sample @ axes, [0.005, 0.995], axis=0)
    # Weak components are stretched, but not so far that mere noise is as vivid as the anatomy.
    reach = np.maximum((high - low) / 2, (high - low).max() / 8) + 1e-12
    places = (points @ axes.astype(np.float32) - (low + high) / 2) / reach
    colors = _GREY + places.clip(-1.2, 1.2) @ _COLOR_AXES[: axes.shape[1]]
    return colors.clip(0.04, 1).astype(np.float32)
