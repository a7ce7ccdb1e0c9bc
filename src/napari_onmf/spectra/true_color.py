"""A scene as the eye would see it, where its wavelengths allow that."""

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import wavelengths_in_nm
from napari_onmf.spectra.ion_images import IonWindow

_RED_GREEN_BLUE = (610, 690), (520, 590), (420, 500)  # nanometres


def color_bands(cube: Cube) -> list[np.ndarray]:
    """Return the channels of red, of green and of blue, or nothing if the cube lacks one."""
    nm = wavelengths_in_nm(cube) if cube.modality in ("reflectance", "unknown") else None
    if nm is None:
        return []
    bands = [np.flatnonzero((nm >= low) & (nm <= high)) for low, high in _RED_GREEN_BLUE]
    return bands if all(map(len, bands)) else []


def true_color(cube: Cube) -> np.ndarray:
    """Return red, green and blue from 0 to 1 on the cube's grid.

    Each is stretched by itself, which takes out haze and the colour of the light.
    """
    if not (bands := color_bands(cube)):
        raise InputError(f"{cube.name} has no wavelengths of red, green and blue light.")
    colors = np.zeros((cube.n_pixels, 3), np.float32)
    for place, channels in enumerate(bands):
        values = IonWindow(0.0, cube.source, channels).read()
        if (measured := np.isfinite(values) & (values != 0)).any():
            low, high = np.percentile(values[measured], [0.5, 99])
            colors[measured, place] = ((values[measured] - low) / (high - low or 1)).clip(0, 1)
    return cube.to_image(colors**0.7)  # a screen darkens the middle tones
