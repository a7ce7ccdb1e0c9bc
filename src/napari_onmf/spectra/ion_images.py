"""The image of any m/z: whole where it is an ion's, and as measured where it is a stray's."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.source import SpectraSource
from napari_onmf.spectra.peak_picking.ion_source import IonSource
from napari_onmf.spectra.peak_picking.ions import drift_room
from napari_onmf.spectra.recalibration.correction import correct_masses, ions_of
from napari_onmf.spectra.resolver import channels_of, locate


def ion_cube(cube: Cube) -> Cube | None:
    """Return a centroided cube with one channel for each ion, and None for any other."""
    return None if ions_of(cube, Recipe()) is None else correct_masses(cube, Recipe())[0]


class IonWindow(NamedTuple):
    """What is summed for the image of an ion.

    Attributes
    ----------
    position : float
        Its channel's position, or the middle of the window that was asked for.
    source, channels
        The table, and its columns.
    strays : tuple of float or None
        The masses between which stray peaks count too.
    """

    position: float
    source: SpectraSource
    channels: np.ndarray
    strays: tuple[float, float] | None = None

    def read(self) -> np.ndarray:
        """Return a value for each measured pixel, reading no more than the source must."""
        total = np.zeros(self.source.shape[0])
        for run in np.split(self.channels, np.flatnonzero(np.diff(self.channels) > 1) + 1):
            total += self.source.read_channels(int(run[0]), int(run[-1]) + 1).sum(1, dtype=float)
        if self.strays is not None:
            for pixels, sums in stray_sums(self.source, [self.strays]):
                total[pixels] += sums[0]
        return total


def ion_intensities(
    cube: Cube,
    ion: float | str,
    tolerance: float = 0.0,
    corrected: bool = True,
    strict: bool = True,
) -> np.ndarray:
    """Return `Cube.ion_image` as one value for each measured pixel. See `channels_of`."""
    return IonFinder(cube, corrected).find(ion, tolerance, strict).read()


class IonFinder:
    """Finds windows in one cube. Its masses are corrected once, so all windows share a source."""

    def __init__(self, cube: Cube, corrected: bool = True) -> None:
        self._cube, self._corrected = cube, corrected
        self._ions = ions_of(cube, Recipe()) if corrected else None

    def find(self, ion: float | str, tolerance: float = 0.0, strict: bool = True) -> IonWindow:
        """Return the window of a position or a channel's name. See `channels_of`."""
        cube, ions = self._cube, self._ions
        position, reach = locate(cube if ions is None else cube.shown, ion)
        if ions is not None:
            low, high = drift_room(ions).T
            distances = np.abs(ions.axis - position)
            nearest = int(distances.argmin())
            is_meant = distances[nearest] <= reach or low[nearest] <= position <= high[nearest]
            if tolerance == 0 and is_meant:
                return IonWindow(float(ions.axis[nearest]), ions.source, np.array([nearest]))
            if len(inside := np.flatnonzero(distances <= tolerance)):
                ends = position - tolerance, position + tolerance
                is_pure = not ions.n_strays or ((low <= ends[0]) & (ends[1] <= high)).any()
                return IonWindow(position, ions.source, inside, None if is_pure else ends)
        channels = channels_of(cube, ion, tolerance, strict=strict)
        position = position if tolerance else float(cube.axis[channels[0]])
        return IonWindow(position, self._on_own_axis, channels)

    @cached_property
    def _on_own_axis(self) -> SpectraSource:
        is_aligned = self._corrected and self._ions is None
        return (correct_masses(self._cube, Recipe())[0] if is_aligned else self._cube).source


def stray_sums(
    source: SpectraSource, ranges: Sequence[tuple[float, float]]
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield blocks of pixels, each with the sums of its stray peaks between pairs of masses."""
    assert isinstance(source, IonSource)
    file, (lows, highs) = source.peaks, np.transpose(ranges)
    for start, stop in pairwise(file.block_edges()):
        progress.report("Reading ion images", start, file.shape[0])
        peaks = file.read_peaks(start, stop)
        peaks = peaks.take((peaks.mz >= lows.min()) & (peaks.mz <= highs.max()))
        peaks = peaks.take(source.channels(peaks, start) < 0)
        order = np.argsort(peaks.mz)
        mz, owners, values = peaks.mz[order], peaks.owners[order], peaks.values[order]
        spans = np.column_stack([np.searchsorted(mz, lows), np.searchsorted(mz, highs, "right")])
        sums = [np.bincount(owners[a:b], values[a:b], stop - start) for a, b in spans]
        yield slice(start, stop), np.array(sums)
