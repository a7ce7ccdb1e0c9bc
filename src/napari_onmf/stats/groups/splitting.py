"""Cut a tissue microarray into its cores, and name them by their rows and columns."""

from dataclasses import replace
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core.convert import as_label_image
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.io.inputs import open_cube, open_mask
from napari_onmf.methods.base import Parameter
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.tissue import detect_tissue
from napari_onmf.spectra.excerpt import excerpt

MIN_PIXELS = Parameter("min_pixels", int, None, "Smaller pieces are debris.", minimum=1)

_DEBRIS = 0.1  # of a typical piece
_MOST_PIECES = 1000


def split_sections(
    data: Any, mask: Any = None, *, min_pixels: int | None = None, channel_axis: int | None = None
) -> list[Cube]:
    """Cut a tissue microarray, or several sections in one file, into its connected pieces.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. Nothing is copied.
    mask : array, path, Labels layer or Shapes layer, optional
        The tissue. By default, the pixels with a signal; or, if those are all connected, what
        `detect_tissue` finds.
    min_pixels : int, optional
        Smaller pieces are debris, and are left out. By default, a tenth of a typical piece.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    list of Cube
        Row by row, each in its own place in the viewer. They are named by row and column, such
        as ``"array B3"``, and a core that is missing leaves a gap in the names.

    Raises
    ------
    InputError
        If the tissue is all one piece.
    """
    cube = open_cube(data, channel_axis)
    mask = open_mask(mask, cube)
    least = MIN_PIXELS.check(min_pixels)
    if cube.mask.ndim != 2:
        raise InputError(f"'{cube.name}' is a 3D stack. Only a 2D image can be cut into sections.")
    if mask is not None:
        tissue = cube.mask & (as_label_image(mask, cube.mask.shape, cube.geometry) != 0)
    else:
        tissue = select_pixels(cube).mask
    pieces, kept = _connected(tissue, least)
    if len(kept) < 2 and mask is None:  # the slide between them was measured too
        pieces, kept = _connected(tissue := detect_tissue(cube), least)
    if not 2 <= len(kept) <= _MOST_PIECES:
        raise InputError(
            f"The tissue of '{cube.name}' is in {len(kept):,} piece{'s' * (len(kept) != 1)}, so it "
            f"cannot be cut into 2 to {_MOST_PIECES:,} sections. Give a mask with a gap between "
            "them, or another min_pixels."
        )
    boxes = ndimage.find_objects(pieces)
    sides = np.array([[(side.start, side.stop) for side in boxes[k - 1]] for k in kept])
    rows, cols = (_ranks(sides[:, axis]) for axis in (0, 1))
    if len(set(zip(rows, cols, strict=True))) < len(kept):  # no grid: count along each row
        across = sides[:, 1].sum(axis=1) + np.arange(len(kept)) / len(kept)
        cols = np.sum((rows[:, None] == rows) & (across[:, None] > across), axis=1)
    lost = np.count_nonzero(tissue) - np.count_nonzero(np.isin(pieces, kept))
    notes = (f"{lost:,} pixels in small specks belong to no section.",) * bool(lost)
    whole = replace(cube, notes=(*cube.notes, *notes))
    return [
        excerpt(whole, pieces == kept[at], f"{cube.name} {_letters(rows[at])}{cols[at] + 1}")
        for at in np.lexsort((cols, rows))
    ]


def _connected(tissue: np.ndarray, least: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the pieces, which may hang together by a corner, and those that are no debris."""
    pieces = ndimage.label(tissue, np.ones((3, 3)))[0]
    sizes = np.bincount(pieces.ravel())[1:]
    if least is None and len(sizes):
        least = max(int(_DEBRIS * np.median(sizes[pieces[tissue] - 1])), 2)
    return pieces, np.flatnonzero(sizes >= (least or 1)) + 1


def _ranks(spans: np.ndarray) -> np.ndarray:
    """Return the row, or the column, of pieces with these (n, 2) starts and stops."""
    centres = spans.mean(axis=1)
    order = np.argsort(centres, kind="stable")
    steps = np.diff(centres[order]) > 0.5 * np.median(np.diff(spans))
    return np.append(0, np.cumsum(steps))[np.argsort(order)]


def _letters(row: int) -> str:
    return (_letters(row // 26 - 1) if row >= 26 else "") + ascii_uppercase[row % 26]
