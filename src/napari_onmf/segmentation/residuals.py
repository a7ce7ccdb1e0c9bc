"""How far each pixel's spectrum lies from what the factorisation makes of it."""

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.transfer import on_channels_of


def fit_error(result: Segmentation, cube: Cube) -> np.ndarray:
    """Return ``|x - memberships @ spectra| / |x|`` on the grid; NaN where nothing was fitted."""
    pixels = select_pixels(*on_channels_of(result, cube), result.labels > 0)
    if pixels.cube.n_channels != result.spectra.shape[1]:
        raise InputError(f"{cube.name} does not have the channels that this result was fitted to.")
    spectra = result.spectra.astype(float)
    memberships = result.memberships[pixels.mask] / pixels.lengths[:, None]
    products = pixels.matrix(1 / pixels.lengths, "Measuring the fit").dot(
        spectra.T.astype(np.float32)
    )
    squares = 1 + np.einsum(
        "ik,ik->i", memberships @ (spectra @ spectra.T) - 2 * products, memberships
    )
    return np.where(pixels.mask, pixels.to_image(np.sqrt(squares.clip(0))), np.nan)
