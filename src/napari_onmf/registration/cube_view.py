"""A cube as a few pictures with square pixels, to compare with a stain."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.planes import (
    blur,
    blur_where,
    detail,
    grown,
    lattice,
    moved,
    sample,
    scaling,
    solid,
    whitened,
)
from napari_onmf.segmentation.features import appearance, blur_within
from napari_onmf.segmentation.pixels import Pixels

_COMPONENTS = 8
_AREAS = (800, 3200, 14_000)  # pixels of tissue at each level, at most
_MARGIN = 3  # pixels of a level round the tissue
_CUT = 0.25  # the share of a frame's side that tissue covers where the frame cuts through it
BAND = 3.0  # pixels of a level; what is broader is left to the level before


@dataclass(frozen=True, eq=False)
class CubeLevel:
    """A cube at one resolution.

    Attributes
    ----------
    to_cube : numpy.ndarray
        The matrix from its pixels to those of the `CubeView`.
    components : numpy.ndarray
        The principal components of the spectra, as planes.
    structure : numpy.ndarray
        Their detail, whitened.
    cover : numpy.ndarray
        The share of each pixel that lies within the tissue's outline.
    inner : numpy.ndarray
        1 on the tissue away from its outline, else 0.
    seen : numpy.ndarray
        0 beyond a frame that cuts the tissue, else 1.
    """

    to_cube: np.ndarray
    components: np.ndarray
    structure: np.ndarray
    cover: np.ndarray
    inner: np.ndarray
    seen: np.ndarray

    @property
    def step(self) -> float:
        """The size of a pixel."""
        return float(self.to_cube[0, 0])

    def points(self) -> np.ndarray:
        """Return where each pixel lies, as (rows, cols, 2)."""
        return moved(lattice(self.cover.shape), self.to_cube)


@dataclass(frozen=True, eq=False)
class CubeView:
    """A cube's tissue, in square pixels of the area of its own, with 0 at the tissue's centre.

    Attributes
    ----------
    levels : list of CubeLevel
        From coarse to fine.
    to_grid : numpy.ndarray
        The matrix from these pixels to the cube's grid.
    area : float
        Of the tissue.
    points : numpy.ndarray
        (n, 2), spread evenly over the tissue.
    """

    levels: list[CubeLevel]
    to_grid: np.ndarray
    area: float
    points: np.ndarray

    @property
    def radius(self) -> float:
        """That of a disc as large as the tissue."""
        return float(np.sqrt(self.area / np.pi))


def view_cube(pixels: Pixels, tissue: np.ndarray, spacing: np.ndarray) -> CubeView:
    """Picture the pixels of a cube, given its tissue and the distances of its rows and columns."""
    filled = solid(tissue, closing=1)
    if filled.sum() < 50:
        raise InputError("The cube has too little tissue for an outline. Register it by landmarks.")
    components = _principal_components(pixels, tissue)
    to_grid = np.diag([*np.sqrt(spacing.prod()) / spacing, 1.0])
    to_grid[:2, 2] = np.argwhere(filled).mean(axis=0)
    steps = [max(np.sqrt(filled.sum() / area), 1.0) for area in _AREAS]
    if filled.sum() > 4 * _AREAS[-1]:
        steps.append(steps[-1] / 2)
    levels = [_level(components, filled, to_grid, step) for step in steps]
    return CubeView(levels, to_grid, float(filled.sum()), levels[0].points()[levels[0].cover > 0.5])


def _principal_components(pixels: Pixels, tissue: np.ndarray) -> np.ndarray:
    values = appearance(pixels)
    inside = np.broadcast_to(tissue, pixels.mask.shape)[pixels.mask]
    if not inside.any():
        raise InputError("The mask covers none of the measured pixels.")
    values = values - values[inside].mean(axis=0)
    # Smoothing first finds the directions of structure, and not those of noise.
    smooth = blur_within(values, pixels.mask, 1.0)[inside]
    directions = np.linalg.eigh(smooth.T @ smooth)[1][:, -_COMPONENTS:]
    scores = values @ directions / (smooth @ directions).std(axis=0).clip(1e-6)
    # The constant tells holes in the tissue, which may have no spectrum, from the rest.
    images = pixels.to_image(np.column_stack([np.arcsinh(scores), 2.0 * inside]))
    images = images.reshape(-1, *images.shape[-3:]).mean(axis=0)
    return np.ascontiguousarray(np.moveaxis(images, -1, 0), np.float32)


def _level(
    components: np.ndarray, filled: np.ndarray, to_grid: np.ndarray, step: float
) -> CubeLevel:
    own = moved(np.argwhere(filled), np.linalg.inv(to_grid))
    corner = own.min(axis=0) - _MARGIN * step
    shape = np.ceil(np.ptp(own, axis=0) / step).astype(int) + 2 * _MARGIN + 1
    to_cube = scaling(step, corner)
    places = moved(lattice(shape), to_grid @ to_cube)
    low, high = _cut_frame(filled)
    seen = np.asarray(((places >= low) & (places <= high)).all(axis=-1))
    sigma, weight = 0.6 * step * np.diag(to_grid)[:2], filled.astype(np.float32)
    cover = sample(np.pad(blur(weight, sigma), 1)[None], places + 1)[0]
    inner = (seen & ~grown(seen & (cover < 0.5), 2)).astype(np.float32)
    components = sample(blur_where(components, weight, sigma), places)
    structure = whitened(detail(blur_where(components, inner, 0.6), inner, BAND), inner)
    return CubeLevel(to_cube, components, structure, cover, inner, seen.astype(np.float32))


def _cut_frame(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest (row, col) of the frame; infinite where it cuts no tissue."""
    first = np.array([mask[:2].any(axis=0).mean(), mask[:, :2].any(axis=1).mean()])
    last = np.array([mask[-2:].any(axis=0).mean(), mask[:, -2:].any(axis=1).mean()])
    # The outermost line is often measured in part.
    low = np.where(first > _CUT, 0.5, -np.inf)
    return low, np.where(last > _CUT, np.subtract(mask.shape, 1.5), np.inf)
