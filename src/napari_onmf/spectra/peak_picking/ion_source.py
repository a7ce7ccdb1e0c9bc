"""Centroided spectra with one channel for each ion."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from napari_onmf.core.lazy import cached_property
from napari_onmf.core.peak_lists import PeakLists, PeakSource, from_ppm, to_ppm
from napari_onmf.core.source import Block, array_digest
from napari_onmf.core.threads import LOOK_AHEAD, kernel, prefetch
from napari_onmf.spectra.kept_source import KeptSource
from napari_onmf.spectra.peak_picking.recurring import owners_of
from napari_onmf.spectra.recalibration.matching import MassRange

_DENSE_FILL = 1 / 6  # from this share of values above zero, a dense table is the faster one


class Located(NamedTuple):
    """`PeakLists` with each peak's cell in the place of its m/z."""

    cells: np.ndarray
    values: np.ndarray
    pointers: np.ndarray


@dataclass(frozen=True)
class MassCells:
    """A fine scale of corrected masses.

    Attributes
    ----------
    origin, width : float
        Where the first cell starts, and the width of each, in ppm.
    count : int
        The number of cells.
    span, terms
        The drift of each pixel, as `MassRange.shifts` takes it.
    """

    origin: float
    width: float
    count: int
    span: MassRange
    terms: np.ndarray

    def locate(self, peaks: PeakLists, start: int, positions: np.ndarray | None = None) -> Located:
        """Place the peaks of the pixels from ``start`` on. Give their `to_ppm` if it is known."""
        pointers = peaks.pointers.astype(np.int64)
        terms = self.terms[start : start + len(pointers) - 1]
        positions = to_ppm(peaks.mz) if positions is None else positions
        cells = np.empty(len(positions), np.int32)
        _place(positions, pointers, terms, self.scale, cells)
        with np.errstate(over="ignore"):  # such values become infinite, and are counted as that
            return Located(cells, peaks.values.astype(np.float32, copy=False), pointers)

    def to_mz(self, cells: np.ndarray) -> np.ndarray:
        """Return the m/z at which these cells start."""
        return from_ppm(self.origin + self.width * cells)

    @property
    def scale(self) -> np.ndarray:
        """The origin, the cells in a ppm, the last cell, and the start and half of the span."""
        return np.array(
            [self.origin, 1 / self.width, self.count - 1, self.span.low, self.span.half]
        )


class IonSource(KeptSource):
    """The peaks of another source, corrected for drift and summed in ``windows`` of cells.

    Peaks outside the windows are left out. An empty window gives a channel of zeros.
    """

    def __init__(
        self, peaks: PeakSource, cells: MassCells, windows: np.ndarray, n_values: int
    ) -> None:
        self.peaks, self.cells, self.windows, self.n_values = peaks, cells, windows, n_values
        self.shape = (peaks.shape[0], len(windows))
        self.is_sparse = n_values < _DENSE_FILL * self.shape[0] * self.shape[1]
        self.files = peaks.files

    def compute(self, start: int, stop: int) -> Block:
        """Return the intensity of each ion in these pixels."""
        return self.summed(self.cells.locate(self.peaks.read_peaks(start, stop), start))

    def compute_edges(self) -> list[int]:
        """Cut as suits the file."""
        return self.peaks.block_edges()

    def channels(self, peaks: PeakLists, start: int) -> np.ndarray:
        """Return the channel of each peak of the pixels from ``start`` on, and -1 for a stray."""
        return self._owners[self.cells.locate(peaks, start).cells]

    def identity(self) -> Hashable | None:
        """Add the drift and the windows."""
        inner = self.peaks.identity()
        return inner and (inner, self._digests)

    def summed(self, peaks: Located) -> Block:
        """Sum the peaks of some pixels into the ions."""
        if not self.is_sparse:
            table = np.empty((len(peaks.pointers) - 1, self.shape[1]), self.dtype)
            _sum_into(table, *peaks, self._owners)
            return table
        channels = self._owners.take(peaks.cells)
        kept = np.flatnonzero(channels >= 0)
        pointers = np.searchsorted(kept, peaks.pointers).astype(np.int32)
        parts = peaks.values[kept], channels[kept], pointers
        block = sparse.csr_array(parts, shape=(len(pointers) - 1, self.shape[1]))
        block.sum_duplicates()
        return block

    @cached_property
    def _digests(self) -> tuple[bytes, ...]:
        return tuple(map(array_digest, (self.cells.scale, self.cells.terms, self.windows)))

    @cached_property
    def _owners(self) -> np.ndarray:
        used = np.flatnonzero(self.windows[:, 1] > self.windows[:, 0])
        channels = np.append(used, -1).astype(np.int32)
        return channels[owners_of(self.windows[used], self.cells.count)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.peaks, self.cells, self.windows, self.n_values)


@kernel
def _place(
    positions: np.ndarray,
    pointers: np.ndarray,
    terms: np.ndarray,
    scale: np.ndarray,
    cells: np.ndarray,
) -> None:
    origin, density, last, low, per_half = scale[0], scale[1], scale[2], scale[3], 1 / scale[4]
    for row in range(len(terms)):
        offset, slope, curvature = terms[row, 0] + origin, terms[row, 1], terms[row, 2]
        own, out = positions[pointers[row] : pointers[row + 1]], cells[pointers[row] :]
        # Conditional expressions, unlike min and max, let the loop vectorise.
        for peak in range(len(own)):
            t = (own[peak] - low) * per_half - 1
            t = t if t > -1.0 else -1.0
            t = t if t < 1.0 else 1.0
            place = (own[peak] - offset - t * (slope + t * curvature)) * density
            place = place if place > 0.0 else 0.0
            out[peak] = np.int32(place if place < last else last)


@kernel
def _sum_into(
    table: np.ndarray,
    cells: np.ndarray,
    values: np.ndarray,
    pointers: np.ndarray,
    owners: np.ndarray,
) -> None:
    # A stray, whose owner is -1, goes to a spare last place: that is faster than a branch.
    sums = np.empty(table.shape[1] + 1, np.float32)
    for row in range(len(table)):
        for channel in range(len(sums)):
            sums[channel] = 0
        for peak in range(pointers[row], pointers[row + 1]):
            if peak + LOOK_AHEAD < len(cells):
                prefetch(owners, cells[peak + LOOK_AHEAD])
            sums[owners[cells[peak]]] += values[peak]
        for channel in range(table.shape[1]):
            table[row, channel] = sums[channel]
