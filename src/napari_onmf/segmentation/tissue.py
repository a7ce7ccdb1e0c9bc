"""Tell tissue from the slide around it, from the spectra alone."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.io.inputs import open_cube
from napari_onmf.segmentation.features import appearance, blur_within
from napari_onmf.segmentation.pixels import select_pixels

_BLUR = 0.7  # pixels
# The least contrast between the tissue and its surroundings, and the highest `_valley` between
# them. A field that is not a rectangle was drawn round the section, so its rim may well be a
# capsule, and more is asked of it.
_IN_RECTANGLE, _IN_OUTLINE = (0.35, 0.5), (0.6, 0.3)
_SPECK = 8  # pixels


def detect_tissue(data: Any, *, channel_axis: int | None = None) -> np.ndarray:
    """Find the pixels that lie on tissue.

    The pixels are divided in two by the shape and brightness of their spectra. One part is off
    the tissue if it holds most of the field's rim and is clearly unlike the other, whether it is
    brighter or darker. Otherwise every pixel with a spectrum is kept.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    numpy.ndarray
        True on the tissue, on the cube's grid. It can be the ``mask`` of `segment`.
    """
    pixels = select_pixels(open_cube(data, channel_axis))
    usable = pixels.mask
    in_plane = ndimage.generate_binary_structure(2, 1).reshape((1,) * (usable.ndim - 2) + (3, 3))
    field = ndimage.binary_fill_holes(usable, in_plane)
    rim = ~ndimage.binary_erosion(field, in_plane)[usable]
    if rim.all():
        return usable
    features = blur_within(appearance(pixels), usable, _BLUR)
    off, contrast, valley = _two_means(features, rim)
    rectangle = field[ndimage.find_objects(field.astype(np.uint8))[0]].mean() > 0.95
    least_contrast, highest_valley = _IN_RECTANGLE if rectangle else _IN_OUTLINE
    surrounds = off[rim].mean() > max(0.5, off.mean() + 0.1)
    if not surrounds or contrast < least_contrast or valley > highest_valley:
        return usable
    tissue = _without_specks(pixels.to_image(~off), in_plane)
    tissue = usable & ~_without_specks(~tissue, in_plane)
    return tissue if tissue.any() else usable


def _two_means(features: np.ndarray, rim: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Grow a group from the rim; return it, its distance from the rest, and their `_valley`."""
    off = rim
    for step in range(30):
        progress.report("Finding the background", step)
        outer, inner = (features[group].mean(axis=0, dtype=float) for group in (off, ~off))
        along = features @ (outer - inner).astype(np.float32)
        before, off = off, along > (outer + inner) @ (outer - inner) / 2
        if off.all() or not off.any():
            return off, 0.0, 1.0
        if (off == before).all():
            break
    contrast = float(np.linalg.norm(outer - inner))
    return off, contrast, _valley((along - inner @ (outer - inner)) / contrast**2)


def _valley(places: np.ndarray) -> float:
    """Return the lowest density between two groups at 0 and 1, over that of the lower summit.

    The halves of a gradient give about 1. The groups' spreads would not tell: glass is even, but
    tissue may be as varied as it likes.
    """
    counts = np.histogram(places, 60, (-1, 2))[0]
    density = ndimage.gaussian_filter1d(counts.astype(float), 1.5)
    lowest = 20 + int(density[20:40].argmin())
    summit = min(density[: lowest + 1].max(), density[lowest:].max())
    return float(density[lowest] / summit) if summit else 1.0


def _without_specks(mask: np.ndarray, in_plane: np.ndarray) -> np.ndarray:
    structure = np.pad(in_plane, [((3 - size) // 2,) * 2 for size in in_plane.shape])
    patches, _ = ndimage.label(mask, structure)
    return mask & (np.bincount(patches.ravel()) > _SPECK)[patches]
