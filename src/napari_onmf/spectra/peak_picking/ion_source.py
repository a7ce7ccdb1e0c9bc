"""Centroided spectra with one channel for each ion."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.peak_lists import PeakLists, PeakSource, from_ppm, to_ppm
from napari_onmf.core.source import Block, SpectraSource, TableSource
from napari_onmf.core.threads import kernel, parallel_map
from napari_onmf.spectra.peak_picking.recurring import owners_of
from napari_onmf.spectra.recalibration.matching import MassRange

HELD_BYTES = 768 * 2**20
"""The table of ions is kept in memory up to this size, and read from the file beyond it."""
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
        scale = np.array([self.origin, self.width, self.count, self.span.low, self.span.high])
        cells = _cells(to_ppm(peaks.mz) if positions is None else positions, pointers, terms, scale)
        with np.errstate(over="ignore"):  # such values become infinite, and are counted as that
            return Located(cells, peaks.values.astype(np.float32, copy=False), pointers)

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
        self._n_bytes = 8 * n_values if self.is_sparse else 4 * self.shape[0] * self.shape[1]
        self.files = peaks.files
        self._held: TableSource | None = None

    def hold(self, locate: Callable[[int, int], Located] | None = None) -> "IonSource":
        """Read the table into memory if it fits, from ``locate`` if given; return the source."""
        if self._n_bytes > HELD_BYTES:
            return self
        edges = list(pairwise(self.block_edges()))
        table: Any = [] if self.is_sparse else np.empty(self.shape, self.dtype)
        blocks = parallel_map(lambda ends: self._summed((locate or self._locate)(*ends)), edges)
        for (start, stop), block in zip(edges, blocks, strict=True):
            progress.report("Gathering ions", start, self.shape[0])
            if self.is_sparse:
                table.append(block)
            else:
                table[start:stop] = block
        self._held = TableSource(sparse.vstack(table, format="csr") if self.is_sparse else table)
        return self

    def keep_within(self, share: float) -> None:
        """Go back to reading from the file if the table takes more than this share of the limit."""
        if self._n_bytes > share * HELD_BYTES:
            self._held = None

    def read(self, start: int, stop: int) -> Block:
        """Return the intensity of each ion in these pixels."""
        if self._held is not None:
            return self._held.read(start, stop)
        return self._summed(self._locate(start, stop))

    def channels(self, peaks: PeakLists, start: int) -> np.ndarray:
        """Return the channel of each peak of the pixels from ``start`` on, and -1 for a stray."""
        return self._owners[self.cells.locate(peaks, start).cells]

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

    def _locate(self, start: int, stop: int) -> Located:
        return self.cells.locate(self.peaks.read_peaks(start, stop), start)

    def _summed(self, peaks: Located) -> Block:
        if not self.is_sparse:
            return _dense(*peaks, self._owners, self.shape[1])
        channels = self._owners.take(peaks.cells)
        kept = np.flatnonzero(channels >= 0)
        pointers = np.searchsorted(kept, peaks.pointers).astype(np.int32)
        parts = peaks.values[kept], channels[kept], pointers
        block = sparse.csr_array(parts, shape=(len(pointers) - 1, self.shape[1]))
        block.sum_duplicates()
        return block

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
            out[peak] = int(min(place, count - 1)) if place > 0 else 0
    return cells


@kernel
def _dense(
    cells: np.ndarray, values: np.ndarray, pointers: np.ndarray, owners: np.ndarray, n_channels: int
) -> np.ndarray:
    table = np.zeros((len(pointers) - 1, n_channels), np.float32)
    for row in range(len(table)):
        for peak in range(pointers[row], pointers[row + 1]):
            channel = owners[cells[peak]]
            if channel >= 0:
                table[row, channel] += values[peak]
    return table
