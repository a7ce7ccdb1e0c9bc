"""The image of any m/z: whole where it is an ion's, and as measured where it is a stray's."""

from itertools import pairwise

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.source import SpectraSource
from napari_onmf.spectra.peak_picking.ions import Ions, drift_room
from napari_onmf.spectra.recalibration.correction import correct_masses, ions_of
from napari_onmf.spectra.resolver import channels_of, locate


def ion_cube(cube: Cube) -> Cube | None:
    """Return a centroided cube with one channel for each ion, and None for any other."""
    return None if ions_of(cube, Recipe()) is None else correct_masses(cube, Recipe())[0]


def ion_intensities(
    cube: Cube,
    ion: float | str,
    tolerance: float = 0.0,
    corrected: bool = True,
    strict: bool = True,
) -> np.ndarray:
    """Return `Cube.ion_image` as one value for each measured pixel. See `channels_of`."""
    ions = ions_of(cube, Recipe()) if corrected else None
    if ions is None:
        channels = channels_of(cube, ion, tolerance, strict=strict)
        return _summed((correct_masses(cube, Recipe())[0] if corrected else cube).source, channels)
    position, reach = locate(cube.shown, ion)
    low, high = drift_room(ions).T
    distances = np.abs(ions.axis - position)
    nearest = int(distances.argmin())
    is_meant = distances[nearest] <= reach or low[nearest] <= position <= high[nearest]
    if tolerance == 0 and is_meant:
        return _summed(ions.source, np.array([nearest]))
    inside = distances <= tolerance
    if not inside.any():
        return _summed(cube.source, channels_of(cube, ion, tolerance, strict=strict))
    ends = position - tolerance, position + tolerance
    if not ions.n_strays or ((low <= ends[0]) & (ends[1] <= high)).any():
        return _summed(ions.source, np.flatnonzero(inside))
    return _with_strays(ions, inside, *ends)


def _summed(source: SpectraSource, channels: np.ndarray) -> np.ndarray:
    total = np.zeros(source.shape[0])
    for run in np.split(channels, np.flatnonzero(np.diff(channels) > 1) + 1):
        total += source.read_channels(int(run[0]), int(run[-1]) + 1).sum(1, dtype=float)
    return total


def _with_strays(ions: Ions, chosen: np.ndarray, low: float, high: float) -> np.ndarray:
    """Sum the chosen ions, and the stray peaks between two masses."""
    file = ions.source.peaks
    total = np.zeros(file.shape[0])
    for start, stop in pairwise(file.block_edges()):
        progress.report("Reading ion images", start, file.shape[0])
        peaks = file.read_peaks(start, stop)
        peaks = peaks.take((peaks.mz > low * 0.997) & (peaks.mz < high * 1.003))
        channels = ions.source.channels(peaks, start)
        between = (peaks.mz >= low) & (peaks.mz <= high)
        peaks = peaks.take(np.where(channels < 0, between, chosen[channels]))
        total[start:stop] = np.bincount(peaks.owners, peaks.values, stop - start)
    return total
