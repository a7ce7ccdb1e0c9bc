"""Layers of measured values: with one contrast for all sections, and a colour bar."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from napari.utils import Colormap
from napari.utils.colormaps import ensure_colormap
from skimage.transform import resize

from napari_onmf.gui.canvas.channel import contrast_limits
from napari_onmf.gui.canvas.layers import LayerData, image_layer
from napari_onmf.gui.canvas.metadata import COLORBAR_KEY, DERIVED_KEY
from napari_onmf.study.section import Section

_MOST_COVER = 0.85  # the opacity of the highest values on a stain


def value_layers(
    images: Mapping[Section, np.ndarray], name: str, colormap: Any = "magma", **options: Any
) -> dict[Section, list[LayerData]]:
    """Describe a layer for each section, so that brighter means more in all. NaN is black."""
    values = np.concatenate([image.ravel() for image in images.values()])
    options.setdefault("contrast_limits", contrast_limits(values))
    if isinstance(colormap, str) and np.isnan(values).any():
        colormap = _with_black_gaps(colormap)
    options |= {"name": name, "colormap": colormap}
    return {
        section: [
            image_layer(
                image.astype(np.float32),
                section.geometry,
                metadata={DERIVED_KEY: True, COLORBAR_KEY: place == 0},
                **options,
            )
        ]
        for place, (section, image) in enumerate(images.items())
    }


@cache
def see_through(name: str) -> Colormap:
    """Return a colormap whose low values let a stain show."""
    steps = np.linspace(0, 1, 256)
    # A single hue keeps its full colour, since its dark end would only dirty the stain.
    colors = ensure_colormap(name).map(steps if name == "viridis" else np.ones_like(steps))
    colors[:, 3] = _MOST_COVER * steps ** (0.5 if name == "viridis" else 1)
    return Colormap(colors, name=f"{name}, clear")


def thumbnail_of(
    image: np.ndarray, pixel_size: Any, size: tuple[int, int], colormap: Any = "magma"
) -> np.ndarray:
    """Return a plane as RGBA bytes of at most this size, in its true proportions."""
    extent = np.multiply(image.shape, (pixel_size or (1, 1))[-2:])
    shape = (extent * (size / extent).min()).round().clip(1).astype(int)
    image = (np.nan_to_num(image) / contrast_limits(image)[1]).clip(0, 1)
    small = resize(image, shape, order=int(shape[0] < len(image)))
    return (255 * ensure_colormap(colormap).map(small.ravel())).reshape(*shape, 4).astype(np.uint8)


@cache
def _with_black_gaps(name: str) -> Colormap:
    """By default NaN is transparent, and the cube's channel would show as if it were the value.

    The name is short, since napari's panel of layer controls widens to hold it.
    """
    colors = ensure_colormap(name).map(np.linspace(0, 1, 256))
    return Colormap(colors, name=f"{name}, gaps", nan_color="black")
