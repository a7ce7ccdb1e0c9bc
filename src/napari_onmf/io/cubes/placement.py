"""Lay spectra that come with coordinates out on a grid."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.io.limits import check_grid


@dataclass(frozen=True)
class Placement:
    """Which spectra belong to which pixel.

    Attributes
    ----------
    mask : numpy.ndarray
        The measured pixels, within their bounding box.
    order : numpy.ndarray
        The spectra in raster order.
    starts : numpy.ndarray or None
        Where some pixel has several spectra: where each pixel starts in ``order``, and the end.
    notes : tuple of str
        What the user should know about it.
    """

    mask: np.ndarray
    order: np.ndarray
    starts: np.ndarray | None
    notes: tuple[str, ...]


def place(name: str, indices: np.ndarray, grid: np.ndarray | None = None) -> Placement:
    """Place spectra at ``indices``: whole numbers from 0, a row for each spectrum.

    The grid is their bounding box, unless it is given.
    """
    shape = [int(size) for size in (indices.max(axis=0) + 1 if grid is None else grid)]
    check_grid(name, shape, len(indices))
    pixels = np.zeros(len(indices), np.int32)  # the limit on the grid keeps it within that
    for size, column in zip(shape, indices.T, strict=True):
        pixels *= size
        pixels += column.astype(np.int32)
    order = np.argsort(pixels, kind="stable")
    mask = np.zeros(shape, bool)
    mask.reshape(-1)[pixels] = True
    repeats = len(order) - np.count_nonzero(mask)
    if not repeats:
        return Placement(mask, order, None, ())
    starts = np.flatnonzero(np.diff(pixels[order], prepend=-1, append=-1))
    note = f"{repeats:,} of the spectra repeat the position of another, and were added to it."
    return Placement(mask, order, starts, (note,))
