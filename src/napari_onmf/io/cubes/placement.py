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


def place(name: str, indices: np.ndarray) -> Placement:
    """Place spectra at ``indices``: whole numbers from 0, a row for each spectrum."""
    shape = [int(last) + 1 for last in indices.max(axis=0)]
    check_grid(name, shape, len(indices))
    pixels = np.ravel_multi_index(tuple(indices.astype(np.intp).T), shape)
    order = np.argsort(pixels, kind="stable")
    mask = np.zeros(shape, bool)
    mask.reshape(-1)[pixels] = True
    starts = np.flatnonzero(np.diff(pixels[order], prepend=-1, append=-1))
    repeats = len(order) + 1 - len(starts)
    if not repeats:
        return Placement(mask, order, None, ())
    note = f"{repeats:,} of the spectra repeat the position of another, and were added to it."
    return Placement(mask, order, starts, (note,))
