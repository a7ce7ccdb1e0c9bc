"""Turn the x and y of a table, in pixels or in stage positions, into a grid."""

import numpy as np
from scipy.spatial import KDTree

from napari_onmf.errors import InputError

_JITTER = 0.25  # of the distance between neighbours
_SPARSEST_PIXELS = 4  # whole numbers that lie further apart are rounded stage positions


def fit_grid(name: str, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Find the raster that positions lie on.

    Parameters
    ----------
    name : str
        The file, for messages.
    positions : numpy.ndarray
        A row of coordinates for each spectrum, ending in y and x. A column before them is z.

    Returns
    -------
    indices : numpy.ndarray
        Whole numbers from 0, such that ``origin + step * indices`` gives the positions.
    origin, step : numpy.ndarray
    snapped : bool
        Whether spots had to be moved, as when regions were measured on rasters of their own.
    """
    spots = np.unique(positions[:, -2:], axis=0)
    pitch = 1.0
    if len(spots) > 1:
        sample = spots[:: max(len(spots) // 5000, 1)]
        pitch = float(np.median(KDTree(spots).query(sample, 2)[0][:, 1]))
    pitches = [0.0] * (positions.shape[1] - 2) + [pitch] * 2
    steps = [_step(*pair) for pair in zip(positions.T, pitches, strict=True)]
    step = np.array([found or pitch for found in steps])
    origin = positions.min(axis=0)
    # The small bias keeps a raster that is shifted by half a pixel from rounding both ways.
    indices = np.floor((positions - origin) / step + 0.49)
    snapped = None in steps
    if snapped and len(np.unique(indices, axis=0)) < 0.99 * len(np.unique(positions, axis=0)):
        raise InputError(
            f"The positions in {name} do not lie on one regular grid. Export each region on its "
            "own, or give x and y in pixels."
        )
    return indices, origin, step, snapped


def _step(values: np.ndarray, pitch: float) -> float | None:
    """Return the spacing along one axis, or None if the values have no regular one."""
    levels = np.unique(values)
    gaps = np.diff(levels)
    if len(gaps) and (levels == np.round(levels)).all():
        divisor = float(np.gcd.reduce(gaps.astype(np.int64)))
        if divisor > 0.6 * pitch or (divisor == 1 and pitch <= _SPARSEST_PIXELS):
            return divisor
    is_jump = gaps > _JITTER * pitch
    if not is_jump.any():
        return (pitch or 1.0) if levels[-1] - levels[0] <= 2 * _JITTER * pitch else None
    starts = np.append(0, np.flatnonzero(is_jump) + 1)
    centres = np.add.reduceat(levels, starts) / np.diff(starts, append=len(levels))
    jumps = np.diff(centres)
    unit = np.median(jumps[jumps < 1.5 * jumps.min()])
    step = (centres[-1] - centres[0]) / np.round(jumps / unit).sum()
    places = (levels - levels[0]) / step
    fits = np.abs(places - np.round(places)).max() < 0.4 and step > 0.6 * pitch
    # Positions are often stored in single precision, which turns a step of 20 into 20.000001.
    rounded = float(f"{step:.4g}")
    return (rounded if abs(rounded / step - 1) * places[-1] < 0.01 else step) if fits else None
