"""A few numbers for each pixel that say what it looks like, from one pass over a cube."""

import numpy as np
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.segmentation.cache import cached, extend_key
from napari_onmf.segmentation.pixels import Pixels

_DIMENSIONS = 48


def appearance(pixels: Pixels) -> np.ndarray:
    """Return the shape and brightness of each spectrum, as a (pixels, features) array.

    Distances between rows are about those between spectra of unit length. The last feature is
    half the logarithm of the total intensity.
    """

    def compute() -> np.ndarray:
        n_channels = pixels.cube.n_channels
        rng = np.random.default_rng(0)
        directions = rng.standard_normal((n_channels, min(n_channels, _DIMENSIONS)), np.float32)
        directions = np.linalg.qr(directions)[0] * np.sqrt(n_channels / directions.shape[1])
        shapes = pixels.matrix(1 / pixels.lengths).dot(directions)
        brightness = np.log(pixels.sums / np.median(pixels.sums)) / 2
        return np.column_stack([shapes, brightness.astype(np.float32)])

    return cached(extend_key(pixels.key, "appearance"), compute)


def blur_within(values: np.ndarray, mask: np.ndarray, sigma: float) -> np.ndarray:
    """Blur each column of values for the pixels of ``mask``, in the plane and inside the mask."""
    image = np.zeros(mask.shape, np.float32)

    def blurred(column: np.ndarray | float) -> np.ndarray:
        progress.checkpoint()
        image[mask] = column
        return ndimage.gaussian_filter(image, sigma, axes=(-2, -1))[mask]

    return np.column_stack([blurred(column) for column in values.T]) / blurred(1.0)[:, None]
