"""Ions to look at: what a typed position means, its image, and the mean spectrum."""

import math
from typing import NamedTuple

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.axis import describe_position
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.sampling import finite_mean
from napari_onmf.core.source import SpectraSource
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.molecules.features import parse_tolerance
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.spectra.excerpt import Excerpt
from napari_onmf.spectra.ion_images import ion_intensities
from napari_onmf.spectra.resolver import locate, resolve

_MEAN_VALUES = 2**27  # a larger cube's mean is taken over evenly spaced blocks of pixels


class Ion(NamedTuple):
    """A place on the spectral axis, with the half width of the window that is summed."""

    position: float
    tolerance: float = 0.0

    def title(self, cube: Cube) -> str:
        """Return it in words, with the channel's name if it has one."""
        title = describe_position(self.position, cube.axis_kind, cube.axis_unit)
        if self.tolerance:
            return f"{title} ± {self.tolerance:.3g}"
        name = dict(zip(cube.axis.tolist(), cube.channel_names, strict=False)).get(self.position)
        return (
            title if name is None else name if cube.axis_kind == "channel" else f"{name}, {title}"
        )


def feature_of(shown: Ion | Feature, cube: Cube) -> Feature:
    """Return what is on show as a feature, under the title that the window gives it."""
    if isinstance(shown, Feature):
        return shown
    name = dict(zip(cube.axis.tolist(), cube.channel_names, strict=False)).get(shown.position)
    if name is not None and not shown.tolerance and cube.channel_names.count(name) == 1:
        return Feature(name, shown.title(cube))  # another section may have it in another place
    return Feature.at(*shown, name=shown.title(cube))


def is_position(text: str, cube: Cube) -> bool:
    """Return whether typed text is a number or the name of a channel, and nothing more."""
    try:
        locate(cube.shown, text)
    except InputError:
        return False
    return True


def parse_ion(position: str, tolerance: str, cube: Cube) -> Ion:
    """Return the ion that two typed fields stand for.

    Parameters
    ----------
    position : str
        A number, or the name of a channel.
    tolerance : str
        A number in the unit of the axis, or with ``ppm``, ``mDa`` or ``Da``. Left blank, it means
        the nearest channel, if that agrees with the digits that were typed.
    """
    value, reach = locate(cube.shown, position)
    if tolerance.strip():
        return Ion(value, parse_tolerance(tolerance, value, cube.axis_unit))
    found = resolve(cube.shown, [(position, 0.0)])
    return Ion(value, reach) if found.missing else Ion(float(found.positions[0]))


def ion_image(cube: Cube, ion: Ion, recipe: Recipe | None = None) -> np.ndarray:
    """Return an ion's image: as measured, or after a recipe, as the marker table sees it.

    Raises
    ------
    InputError
        If no channel is near. Unlike `Cube.ion_image`, this never stands a far one in for it.
    """
    scale: np.ndarray | float = 1.0
    if recipe is not None:
        pixels = select_pixels(cube, recipe)
        scale = pixels.to_image(pixels.row_scale)
        cube = pixels.cube
    image = np.nan_to_num(cube.to_image(ion_intensities(cube, *ion)), posinf=0, neginf=0)
    return (image if recipe is None else image.clip(0) * scale).astype(np.float32)


def mean_spectrum(cube: Cube, chosen: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """Return the mean of the spectra, and how many went into it: in a large cube, a sample.

    ``chosen`` may be an image that is true at the pixels to take.
    """
    source: SpectraSource = cube.source
    if chosen is not None:
        source = Excerpt(cube, np.flatnonzero(chosen[cube.mask]))
    edges = source.block_edges()
    step = 1 if source.is_sparse else math.ceil(math.prod(source.shape) / _MEAN_VALUES)
    total, count = np.zeros(cube.n_channels), 0
    for block in range(min(step // 2, len(edges) - 2), len(edges) - 1, step):
        progress.checkpoint()
        values = source.read(edges[block], edges[block + 1])
        total, count = total + finite_mean(values) * values.shape[0], count + values.shape[0]
    return total / count, count
