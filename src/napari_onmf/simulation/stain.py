"""An H&E-like picture of a simulated section."""

import numpy as np
from scipy import ndimage

from napari_onmf.simulation.anatomy import smooth_field

# For glass, then each class of the anatomy: the depth of eosin, and the share covered by nuclei.
_EOSIN = np.array([0.0, 1.0, 0.55, 0.35, 0.5, 0.45, 0.35])
_NUCLEI = np.array([0.0, 0.04, 0.25, 0.03, 0.42, 0.08, 0.7])
_ABSORBANCE = np.array([[0.09, 0.95, 0.42], [1.0, 1.35, 0.5]])  # of eosin and haematoxylin, in RGB


def simulate_stain(
    truth: np.ndarray, to_grid: np.ndarray, shape: tuple[int, int], random_state: int = 0
) -> np.ndarray:
    """Paint the classes of `gut_section` in the colours of haematoxylin and eosin.

    Parameters
    ----------
    truth : numpy.ndarray
        The classes on the cube's grid.
    to_grid : numpy.ndarray
        3 x 3 matrix from a picture's (row, col, 1) to the grid's, both at pixel centres.
    shape : tuple of int
        Rows and columns of the picture.
    random_state : int
        Seeds the texture.

    Returns
    -------
    numpy.ndarray
        RGB in uint8.
    """
    rng = np.random.default_rng(random_state)
    cover = [
        ndimage.affine_transform(
            (truth == k).astype(np.float32),
            to_grid,
            output_shape=shape,
            order=1,
            mode="grid-constant",
            cval=float(k == 0),
        )
        for k in range(len(_EOSIN))
    ]
    classes = np.where(cover[0] > 0.5, 0, np.argmax(cover[1:], axis=0) + 1)
    eosin = _EOSIN[classes] * np.exp(0.18 * smooth_field(shape, 1.5, rng))
    speckle = smooth_field(shape, 0.8, rng)
    nuclei = speckle < np.quantile(speckle, _NUCLEI)[classes]
    dyes = ndimage.gaussian_filter(np.stack([eosin, 0.8 * nuclei], axis=-1), (0.6, 0.6, 0))
    light = 245 * np.exp(-dyes @ _ABSORBANCE) + rng.normal(0, 1.5, (*shape, 1))
    return light.clip(0, 255).astype(np.uint8)
