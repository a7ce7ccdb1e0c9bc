"""Centroided spectra with one channel for each ion."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf import progress
from napari_onmf.cube.masses.matching import MassRange
from napari_onmf.cube.masses.peak_lists import PeakLists, PeakSource, from_ppm, to_ppm
from napari_onmf.cube.masses.recurring import owners_of
from napari_onmf.cube.source import Block, SpectraSource, TableSource
from napari_onmf.lazy import cached_property
from napari_onmf.numerics.threads import kernel, parallel_map

HELD_BYTES = 768 * 2**20
"""The table of ions is kept in memory up to this size, and read from the file beyond it."""
_DENSE_FILL = 1 / 6  # from this share of values above zero, a dense table is the faster one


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

    def of(self, positions: np.ndarray, pointers: np.ndarray, start: int) -> np.ndarray:
        """Return the cell of each peak of the pixels from ``start`` on."""
        terms = self.terms[start : start + len(pointers) - 1]
        scale = self.origin, self.width, float(self.count), self.span.low, self.span.high
        return _cells(positions, pointers.astype(np.int64), terms, np.array(scale))

    def to_mz(self, cells: np.ndarray) -> np.ndarray:
        """Return the m/z at which these cells start."""
        return from_ppm(self.origin + self.width * cells)


class IonSource(SpectraSource):
    """The peaks of another source, corrected for drift and summed in ``windows`` of cells.

    Peaks outside the windows are left out. An empty window gives a channel of zeros.
    """

    def __init__(
        self, peaks: PeakSource, cells: MassCells, windows: np.ndarray, n_values: int
    ) -> None:
        self.peaks, self.cells, self.windows, self.n_values = peaks, cells, windows, n_values
        self.shape = (peaks.shape[0], len(windows))
        self.dtype = np.dtype(np.float32)
        self.is_sparse = n_values < _DENSE_FILL * self.shape[0] * self.shape[1]
        self.files = peaks.files
        self._held: TableSource | None = None

    def hold(self) -> "IonSource":
        """Read the table into memory if it fits, and return the source."""
        n_bytes = 8 * self.n_values if self.is_sparse else 4 * self.shape[0] * self.shape[1]
        if n_bytes > HELD_BYTES:
            return self
        edges = list(pairwise(self.block_edges()))
        table: Any = [] if self.is_sparse else np.empty(self.shape, self.dtype)
        blocks = parallel_map(lambda ends: self.read(*ends), edges)
        for (start, stop), block in zip(edges, blocks, strict=True):
            progress.report("Gathering ions", start, self.shape[0])
            if self.is_sparse:
                table.append(block)
            else:
                table[start:stop] = block
        self._held = TableSource(sparse.vstack(table, format="csr") if self.is_sparse else table)
        return self

    def read(self, start: int, stop: int) -> Block:
        """Return the intensity of each ion in these pixels."""
        if self._held is not None:
            return self._held.read(start, stop)
        peaks = self.peaks.read_peaks(start, stop)
        channels, shape = self.channels(peaks, start), (len(peaks.pointers) - 1, self.shape[1])
        with np.errstate(over="ignore"):  # such values become infinite, and are counted as that
            values = peaks.values.astype(np.float32)
        if not self.is_sparse:
            return _dense(channels, values, peaks.pointers.astype(np.int64), shape[1])
        kept = np.flatnonzero(channels >= 0)
        pointers = np.searchsorted(kept, peaks.pointers).astype(np.int32)
        block = sparse.csr_array((values[kept], channels[kept], pointers), shape=shape)
        block.sum_duplicates()
        return block

    def channels(self, peaks: PeakLists, start: int) -> np.ndarray:
        """Return the channel of each peak of the pixels from ``start`` on, and -1 for a stray."""
        return self._owners[self.cells.of(to_ppm(peaks.mz), peaks.pointers, start)]

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Slice the table if it is held."""
        if self._held is not None:
            return self._held.read_channels(start, stop)
        return super().read_channels(start, stop)

    def block_edges(self) -> list[int]:
        """Cut as suits the table if it is held, and else as suits the file."""
        return (self._held or self.peaks).block_edges()

    def in_memory(self) -> Block | None:
        """Return the table if it is held."""
        return None if self._held is None else self._held.in_memory()

    def identity(self) -> Hashable | None:
        """Add the drift and the windows."""
        inner = self.peaks.identity()
        return inner and (inner, hash(self.cells.terms.tobytes()), self.windows.tobytes())

    @cached_property
    def _owners(self) -> np.ndarray:
        used = np.flatnonzero(self.windows[:, 1] > self.windows[:, 0])
        channels = np.append(used, -1).astype(np.int32)
        return channels[owners_of(self.windows[used], self.cells.count)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.peaks, self.cells, self.windows, self.n_values)


@kernel
def _cells(
    positions: np.ndarray, pointers: np.ndarray, terms: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    origin, width, count, low, high = scale[0], scale[1], scale[2], scale[3], scale[4]
    half = max(high - low, 1.0) / 2
    cells = np.empty(len(positions), np.int32)
    for row in range(len(terms)):
        offset, slope, bend = terms[row, 0], terms[row, 1], terms[row, 2]
        own, out = positions[pointers[row] : pointers[row + 1]], cells[pointers[row] :]
        for peak in range(len(own)):
            t = min(max((own[peak] - low) / half - 1, -1.0), 1.0)
            place = (own[peak] - offset - t * (slope + t * bend) - origin) / width
            out[peak] = int(min(max(place, 0.0), count - 1))
    return cells


@kernel
def _dense(
    channels: np.ndarray, values: np.ndarray, pointers: np.ndarray, n_channels: int
) -> np.ndarray:
    table = np.zeros((len(pointers) - 1, n_channels), np.float32)
    for row in range(len(table)):
        for peak in range(pointers[row], pointers[row + 1]):
            if channels[peak] >= 0:
                table[row, channels[peak]] += values[peak]
    return table
