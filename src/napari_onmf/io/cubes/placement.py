"""Lay spectra that come with coordinates out on a grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.limits import check_grid

# A grid beyond both of these is all but empty: its regions lie far apart, or it is damaged.
_ROOMY_GRID, _PIXELS_PER_SPECTRUM = 4_000_000, 1000
_TRIED_FOR_COPIES = 2000  # pixels
_SMALLEST_REGION = 9  # spectra
_STRAY = 100  # times the usual distance between neighbours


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


def place(
    name: str,
    indices: np.ndarray,
    grid: np.ndarray | None = None,
    content: Callable[[int], bytes] | None = None,
) -> Placement:
    """Place spectra at ``indices``: whole numbers from 0, a row for each spectrum.

    The grid is their bounding box, unless it is given. ``content`` returns a spectrum's values.
    With it, a spectrum that is listed again at its own place is taken once.
    """
    shape = [int(size) for size in (indices.max(axis=0) + 1 if grid is None else grid)]
    check_grid(name, shape)
    _check_strays(name, indices)
    pixels = np.zeros(len(indices), np.int32)  # the limit on the grid keeps it within that
    for size, column in zip(shape, indices.T, strict=True):
        pixels *= size
        pixels += column.astype(np.int32)
    order = np.argsort(pixels, kind="stable")
    mask = np.zeros(shape, bool)
    mask.reshape(-1)[pixels] = True
    n_pixels, notes = np.count_nonzero(mask), []
    if len(order) > n_pixels and content is not None:
        order = _without_copies(order, pixels[order], content)
        if copies := len(indices) - len(order):
            twice = (
                f"{copies:,} spectra are listed again, as where regions overlap, and count once."
            )
            notes.append(note("copies_dropped", twice))
    repeats = len(order) - n_pixels
    if not repeats:
        return Placement(mask, order, None, tuple(notes))
    starts = np.flatnonzero(np.diff(pixels[order], prepend=-1, append=-1))
    added = f"{repeats:,} of the spectra repeat the position of another, and were added to it."
    return Placement(mask, order, starts, (*notes, note("repeats_added", added)))


def _without_copies(
    order: np.ndarray, pixels: np.ndarray, content: Callable[[int], bytes]
) -> np.ndarray:
    starts = np.flatnonzero(np.diff(pixels, prepend=-1, append=-1))
    kept = np.ones(len(order), bool)
    for done, pixel in enumerate(np.flatnonzero(np.diff(starts) > 1)):
        if done == _TRIED_FOR_COPIES and kept.all():  # these are further shots, and may be millions
            break
        progress.checkpoint()
        seen: set[bytes] = set()
        for at in range(starts[pixel], starts[pixel + 1]):
            spectrum = content(order[at])
            kept[at] = spectrum not in seen
            seen.add(spectrum)
    return order[kept]


def _check_strays(name: str, indices: np.ndarray) -> None:
    """Refuse a grid that is huge only because of a few spectra that lie far from all others."""
    room = max(_ROOMY_GRID, _PIXELS_PER_SPECTRUM * len(indices))
    extent = np.ptp(indices, axis=0) + 1.0
    if extent.prod() <= room:
        return
    places = np.unique(indices, axis=0)
    gaps = KDTree(places).query(places, [min(_SMALLEST_REGION, len(places))])[0][:, 0]
    usual = np.median(gaps)
    together = places[gaps <= _STRAY * min(usual, _STRAY)]
    if not len(together) or 2 * (np.ptp(together, axis=0) + 1.0).prod() < extent.prod():
        grid = " x ".join(f"{length:,.0f}" for length in extent)
        raise InputError(
            f"{name} has {len(places) - len(together):,} of its {len(indices):,} spectra so far "
            f"from all others that they make a grid of {grid} pixels. Check it for stray "
            "coordinates."
        )
