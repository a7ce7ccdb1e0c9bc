"""The tissue in a part of a stain, whatever surrounds it.

Tissue is told by its grain. Glass, a scanner's tiles, padding, ink and scale bars may have any
colour, but they are smooth between their edges.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_onmf.core.stains.planes import (
    blur,
    blur_where,
    grown,
    lattice,
    moved,
    sample,
    scaling,
    solid,
    zoom_of,
)
from napari_onmf.core.stains.stain import Stain, thumbnail

_SIZE = 600  # pixels along the longer side of what is read, at least; a view has half as many
_WHOLE_SLIDE = 20_000  # pixels along a side, from which a section may be a small part of it
_INK = 0.25  # how far from the glass, in the picture's range, a smooth colour is no glass
_SMALLEST_SECTION = 0.03  # of the largest


class Sign(NamedTuple):
    """What tissue is told by, and the least share of its usual strength that still counts."""

    by_colour: bool
    least: float


GRAIN = Sign(False, 0.3)
FAINT_GRAIN = Sign(False, 0.08)  # for a pale counterstain beside much dark chromogen
COLOUR = Sign(True, 0.3)  # for a picture without any grain


@dataclass(frozen=True, eq=False)
class StainView:
    """A part of a stain at low resolution.

    Attributes
    ----------
    planes : numpy.ndarray
        How much a pixel looks like tissue, then its colours and its grain. Glass is near 0.
    seen : numpy.ndarray
        False where padding or ink hides what lies there.
    tissue : numpy.ndarray
        The filled outlines of the sections.
    to_stain : numpy.ndarray
        The matrix from its pixels to the stain's.
    sign : Sign
        What the tissue was told by.
    """

    planes: np.ndarray
    seen: np.ndarray
    tissue: np.ndarray
    to_stain: np.ndarray
    sign: Sign
    _blurred: dict[int, np.ndarray] = field(default_factory=dict)

    def at(self, points: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the planes, `seen` and `tissue` at points of the stain that are a step apart."""
        half_octaves = max(round(2 * np.log2(step / zoom_of(self.to_stain))), -1)
        if half_octaves not in self._blurred:
            sigma, seen = 0.6 * 2 ** (half_octaves / 2), self.seen.astype(np.float32)
            masks = blur(np.stack([seen, self.tissue]), sigma)
            planes = blur_where(self.planes, seen, sigma)
            self._blurred[half_octaves] = np.concatenate([planes, masks])
        values = sample(self._blurred[half_octaves], moved(points, np.linalg.inv(self.to_stain)))
        return values[:-2], (2 * values[-2] - 1).clip(0), values[-1]

    def sections(self) -> list[np.ndarray]:
        """Return the pixels of each section as points of the stain, the largest first."""
        labels, count = ndimage.label(self.tissue)
        found = [moved(np.argwhere(labels == k + 1), self.to_stain) for k in range(count)]
        return sorted(found, key=len, reverse=True)


def view_stain(
    stain: Stain,
    window: np.ndarray | None = None,
    wider: StainView | None = None,
    sign: Sign = GRAIN,
) -> StainView:
    """Find the tissue in a window.

    A window may have no glass to compare with, so what is tissue in a ``wider`` view stays so.
    """
    whole_slide = window is None and max(stain.shape) > _WHOLE_SLIDE
    picture, to_stain = thumbnail(stain, 2 * _SIZE if whole_slide else _SIZE, window)
    picture = np.ascontiguousarray(np.moveaxis(picture, -1, 0))
    low, high = np.percentile(picture[:, ::3, ::3], [0.1, 99.9]).astype(np.float32)
    picture = (picture - low) / (high - low or 1)
    step = int(np.clip(min(max(picture.shape) // 280, min(picture.shape[1:]) // 2), 1, 3))
    grey = picture.mean(axis=0)
    grain = _binned(_grain(grey, 1), step)
    colors = _binned(picture, step)
    blank = _blank(colors)
    if sign.by_colour:
        frame = np.hstack([colors[:, 0], colors[:, -1], colors[..., 0], colors[..., -1]])
        colors -= np.median(frame, axis=1)[:, None, None]
        score = _tissue_score(ndimage.median_filter(np.abs(colors).max(axis=0), 3), blank, sign)
    else:
        # Any finer, and a camera's noise on the glass can pass for grain.
        coarse = _binned(_grain(blur(picture, 0.8), 2).max(axis=0), step)
        score = _tissue_score(ndimage.median_filter(blur(coarse, 1.5 / step), 5), blank, sign)
        colors -= _glass(colors, score > 0.5)[:, None, None]
    depth = np.abs(colors).max(axis=0)
    to_stain = to_stain @ scaling(step)
    if wider is not None:
        known = wider.at(moved(lattice(depth.shape), to_stain), 3 * zoom_of(wider.to_stain))[0][0]
        score = np.maximum(score, 0.8 * (known > 0.9), dtype=np.float32)
    ink = ndimage.binary_opening((score < 0.2) & (depth > _INK))
    ink = ndimage.binary_dilation(ink, iterations=2)
    # Threads go first: the edge of a cover slip, or a frame, would enclose glass as a hole.
    crowd = ndimage.uniform_filter((score > 0.5) & ~ink, 9, np.float32, mode="constant")
    tissue = solid(crowd > 0.5, 3, _SMALLEST_SECTION)

    near = grown(tissue, 3)
    # Blank pixels are padding, and may hide tissue, unless they are all the glass there is.
    rim = grown(tissue, 6) & ~near
    hidden = ink | (grown(blank, 2) if blank[rim].sum() < 0.6 * rim.sum() else False)
    usual = np.median(depth[tissue]) if tissue.any() else 1
    colors /= np.sqrt((depth + usual) * usual + 1e-9)
    grain /= grain + (np.median(grain[tissue]) if tissue.any() else 1) + 1e-9
    outline = np.maximum((2 * score - 0.5).clip(0, 1), 0.7 * tissue) * near
    planes = np.concatenate([outline[None], colors, grain[None]], dtype=np.float32)
    return StainView(planes, ~hidden, tissue, to_stain, sign)


def _binned(planes: np.ndarray, step: int) -> np.ndarray:
    rows, cols = (size // step * step for size in planes.shape[-2:])
    parts = [planes[..., i:rows:step, j:cols:step] for i in range(step) for j in range(step)]
    return np.mean(parts, axis=0)


def _grain(planes: np.ndarray, apart: int) -> np.ndarray:
    """Return what a median of three pixels takes away: it keeps edges and slopes."""
    median = planes
    for axis in (-2, -1):
        places = np.arange(planes.shape[axis])
        before, after = (median.take(places + k, axis, mode="clip") for k in (-apart, apart))
        median = median.clip(np.minimum(before, after), np.maximum(before, after))
    return np.abs(planes - median)


def _blank(colors: np.ndarray) -> np.ndarray:
    """Return the areas that are evenly as bright, or as dark, as anything in the picture."""
    even = ndimage.morphological_gradient(colors.mean(axis=0), 3) < 5e-4
    return ndimage.binary_opening(even & ((colors.min(0) > 0.995) | (colors.max(0) < 0.005)))


def _tissue_score(strength: np.ndarray, blank: np.ndarray, sign: Sign) -> np.ndarray:
    """Return from 0 to 1 how far a strength stands above the glass's, with 0.5 at the edge."""
    values = np.sort(strength[~blank])
    if not values.size or values[-1] < 1e-4:
        return np.zeros_like(strength)
    # The usual strength of tissue is the median of what stands out, however little that is.
    usual = values[int(0.995 * len(values))]
    for _ in range(8):
        usual = np.median(values[np.searchsorted(values, GRAIN.least * usual) :])
    edge = sign.least * usual
    # Noisy glass is a narrow peak at the weak end, which can be mistaken for that strength.
    weakest, noise, strong = values[(np.array([0.05, 0.3, 0.995]) * len(values)).astype(int)]
    if noise < 1.4 * weakest and strong > 3 * noise:
        edge = max(edge, 1.7 * noise)
    return strength**2 / (strength**2 + np.float32(edge**2 + 1e-12))


def _glass(colors: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Return the colour next to the tissue; that at the frame may be padding."""
    beside = grown(solid(tissue, 2), 6) & ~tissue
    return np.median(colors[:, beside] if beside.any() else colors.reshape(len(colors), -1), axis=1)
