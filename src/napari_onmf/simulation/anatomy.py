"""The regions of a simulated section: a piece of gut wall with a tumour in it."""

import numpy as np
from scipy import ndimage

CLASS_NAMES = ("muscle", "mucosa", "submucosa", "tumour", "serosa", "lymphoid follicle")
MUSCLE, MUCOSA, SUBMUCOSA, TUMOUR, SEROSA, FOLLICLE = range(1, 7)


def smooth_field(shape: tuple[int, ...], length: float, rng: np.random.Generator) -> np.ndarray:
    """Return a random image of mean 0 and variance 1 that varies over ``length`` pixels."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), length, mode="reflect")
    return (field - field.mean()) / field.std()


def gut_section(
    shape: tuple[int, int], rng: np.random.Generator, n_pixels: int | None = None
) -> np.ndarray:
    """Draw the classes of `CLASS_NAMES`, numbered from 1, with 0 off the tissue.

    Parameters
    ----------
    shape : tuple of int
        Rows and columns.
    rng : numpy.random.Generator
        Varies the outline, the folds and the tumour.
    n_pixels : int, optional
        The exact number of tissue pixels; 62 % of the image by default.

    Returns
    -------
    numpy.ndarray
    """
    size = min(shape)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    y = y + 0.05 * smooth_field(shape, size / 8, rng)
    x = x + 0.05 * smooth_field(shape, size / 8, rng)
    angle = np.arctan2(y, x)
    # An egg with a dent has no symmetry, so that a stain fits it in one way only.
    outline = 1 + 0.07 * np.cos(3 * angle + 0.6) + 0.05 * np.sin(2 * angle)
    outline -= 0.17 * np.exp(-(((angle - 2.2) / 0.28) ** 2))
    radius = np.hypot(y, x) / outline
    folds = 0.06 * np.sin(7 * angle + rng.uniform(0, 2 * np.pi))
    lumen = np.hypot(y - 0.04, x + 0.05) + folds < 0.17
    ragged = np.where(lumen, np.inf, radius + 0.012 * smooth_field(shape, 1.0, rng))
    inside = np.argsort(ragged, axis=None)[: n_pixels or round(0.62 * ragged.size)]
    depth = radius / radius.flat[inside].mean() * 0.68

    classes = np.select(
        [depth + folds < 0.5, depth + folds / 4 < 0.67, depth < 0.91],
        [MUCOSA, SUBMUCOSA, MUSCLE],
        SEROSA,
    )
    for direction in (1.3, 2.9, 4.0):
        centre = 0.52 * np.sin(direction), 0.52 * np.cos(direction)
        classes[np.hypot(y - centre[0], x - centre[1]) < 0.11] = FOLLICLE
    margin = 0.3 + 0.045 * smooth_field(shape, size / 30, rng)
    classes[np.hypot(y + 0.2, x - 0.42) < margin] = TUMOUR
    truth = np.zeros(shape, np.int32)
    truth.flat[inside] = classes.flat[inside]
    return truth
