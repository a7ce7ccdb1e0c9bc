"""The regions of a simulated section: a gut wall with a tumour, glands, cores and cells."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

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


def glands(shape: tuple[int, int], rng: np.random.Generator, spacing: int = 14) -> np.ndarray:
    """Draw stroma (1) with glands: rings of epithelium (2), two pixels wide, round a lumen (3)."""
    places = np.indices(shape).reshape(2, -1).T
    grid = np.mgrid[spacing // 2 : shape[0] : spacing, spacing // 2 : shape[1] : spacing]
    centres = grid.reshape(2, -1).T + rng.normal(0, spacing / 8, (grid[0].size, 2))
    distances, owners = KDTree(centres).query(places)
    radii = rng.uniform(0.1 * spacing, 0.4 * spacing, len(centres))[owners]
    is_gland = radii > 0.25 * spacing
    rings = [is_gland & (distances < radii - 2), is_gland & (distances < radii)]
    return np.select(rings, [3, 2], 1).reshape(shape).astype(np.int32)


def cores(
    shape: tuple[int, int], n_classes: int, rng: np.random.Generator, spacing: int = 14
) -> np.ndarray:
    """Draw a microarray: round cores of one class each, so that no two classes share an edge."""
    rows, cols = np.indices(shape)
    number = rows // spacing * (shape[1] // spacing + 1) + cols // spacing
    classes = rng.permutation(number.max() + 1) % n_classes + 1
    inside = np.hypot(rows % spacing - spacing // 2, cols % spacing - spacing // 2) < 0.4 * spacing
    return np.where(inside, classes[number], 0).astype(np.int32)


def cell_mosaic(regions: np.ndarray, rng: np.random.Generator, size: float = 3.5) -> np.ndarray:
    """Fill regions with cells ``size`` pixels across, and return each pixel's cell type.

    There are as many types as regions. A region holds mostly its own type and the next.
    """
    count, places = int(regions.max()), np.indices(regions.shape).reshape(2, -1).T
    seeds = places[rng.choice(len(places), round(len(places) / size**2), replace=False)]
    shifts = rng.choice(3, len(seeds), p=[0.6, 0.35, 0.05])
    types = (regions[tuple(seeds.T)].clip(1) - 1 + shifts) % count + 1
    return np.where(regions > 0, types[KDTree(seeds).query(places)[1]].reshape(regions.shape), 0)
