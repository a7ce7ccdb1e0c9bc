"""Turn the x and y of a table, in pixels or in stage positions, into a grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry, as_tuples
from napari_onmf.io.cubes.placement import Placement, place
from napari_onmf.io.limits import check_grid

_JITTER = 0.25  # of the distance between neighbours
_SPARSEST_PIXELS = 4  # whole numbers that lie further apart are rounded stage positions
_PITCH_SPOTS = 200_000


def on_raster(
    name: str,
    positions: np.ndarray,
    units: Sequence[float | None],
    y_rises_upwards: bool = False,
    content: Callable[[int], bytes] | None = None,
) -> tuple[Placement, Geometry]:
    """Find the raster that positions lie on, and place them on it.

    Parameters
    ----------
    name : str
        The file, for messages.
    positions : numpy.ndarray
        A row of coordinates for each spectrum, ending in y and x. A column before them is z.
    units : sequence
        The micrometres in each column's unit, or None.
    y_rises_upwards : bool
        Whether the highest y is the top row.
    content : callable, optional
        As for `place`.
    """
    pitch = _pitch(positions[:, -2:])
    indices = np.empty(positions.shape, np.int32)
    origin, steps, grid, snapped = [], [], [], False
    for axis, column in enumerate(positions.T):
        found = _step(column, pitch if axis >= positions.shape[1] - 2 else 0.0)
        snapped |= found is None
        falls = y_rises_upwards and axis == positions.shape[1] - 2
        origin.append(column.max() if falls else column.min())
        steps.append((found or pitch) * (-1 if falls else 1))
        grid.append(int(min(np.ptp(column) / abs(steps[-1]) + 1, 1e18)))
        check_grid(name, grid)
        # The small bias keeps a raster that is shifted by half a pixel from rounding both ways.
        indices[:, axis] = (column - origin[-1]) / steps[-1] + 0.49
    placement = place(name, indices, content=content)
    if snapped:
        if np.count_nonzero(placement.mask) < 0.99 * len(np.unique(positions, axis=0)):
            raise InputError(
                f"The positions in {name} do not lie on one regular grid. Export each region on "
                "its own, or give x and y in pixels."
            )
        moved = "The spots lie on several rasters, and were moved to the nearest pixel of one."
        placement = replace(placement, notes=(note("spots_moved", moved), *placement.notes))
    sizes = [float(f"{abs(s) * (unit or 0):.12g}") for s, unit in zip(steps, units, strict=True)]
    return placement, Geometry(*map(as_tuples, (sizes if all(sizes) else None, origin, steps)))


def without_focus(positions: np.ndarray) -> np.ndarray:
    """Drop a z that is a focus height, which has one value at each x and y, and no stack's."""
    if positions.shape[1] == 2:
        return positions
    z, y, x = np.nan_to_num(positions).T
    order = np.lexsort((x, y))
    same_spot = (np.diff(x[order]) == 0) & (np.diff(y[order]) == 0)
    return positions if np.diff(z[order])[same_spot].any() else positions[:, 1:]


def _pitch(spots: np.ndarray) -> float:
    """Return the usual distance to the nearest spot, from a band of rows if there are many."""
    if len(spots) > _PITCH_SPOTS:
        spots = spots[spots[:, 0] <= np.partition(spots[:, 0], _PITCH_SPOTS)[_PITCH_SPOTS]]
    spots = np.unique(spots, axis=0)
    if len(spots) < 2:
        return 1.0
    sample = spots[:: max(len(spots) // 5000, 1)]
    return float(np.median(KDTree(spots).query(sample, 2)[0][:, 1])) or 1.0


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
