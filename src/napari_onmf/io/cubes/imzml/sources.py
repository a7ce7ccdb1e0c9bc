"""The spectra of an imzML file, read on demand: dense on a shared axis, or sparse in bins."""

import threading
import weakref
from collections.abc import Hashable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.peak_lists import PeakLists, PeakSource
from napari_onmf.core.source import SpectraSource, array_digest
from napari_onmf.core.threads import kernel
from napari_onmf.io.cubes.imzml.arrays import Arrays
from napari_onmf.io.cubes.imzml.binning import Bins

_PEAKS_PER_BLOCK = 2**18  # few enough that a block's temporaries stay in the processor's cache
_FEW_SPECTRA = 16
_PEAKS_PER_WINDOW = 8_000_000
_MAX_INDEX_ENTRIES = 32_000_000


def peak_edges(lengths: np.ndarray) -> list[int]:
    """Cut spectra of these lengths into blocks of about equally many peaks."""
    blocks = np.cumsum(lengths + 1) // _PEAKS_PER_BLOCK
    return [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(lengths)]


def read_both(mz: Arrays, values: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """Read the two arrays of some spectra, in one call where they lie together in the file."""
    sizes = [arrays.lengths * arrays.dtype.itemsize for arrays in (mz, values)]
    filled = mz.lengths > 0
    if mz.packed is None and values.packed is None and np.count_nonzero(filled) > _FEW_SPECTRA:
        first = min(mz.offsets[filled].min(), values.offsets[filled].min())
        last = max((mz.offsets + sizes[0]).max(), (values.offsets + sizes[1]).max())
        if last - first < 2 * (sizes[0].sum() + sizes[1].sum()):
            span = mz.file.rows(np.array([first]), int(last - first))[0]
            return (
                _joined(span, mz.offsets - first, sizes[0]).view(mz.dtype),
                _joined(span, values.offsets - first, sizes[1]).view(values.dtype),
            )
    return mz.read(), values.read()


def _joined(span: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    joined = np.empty(sizes.sum(), np.uint8)
    _copy_pieces(span, starts.clip(0), sizes, joined)  # an empty array may lie anywhere
    return joined


@kernel
def _copy_pieces(span: np.ndarray, starts: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    done = 0
    for piece in range(len(starts)):
        source, target = span[starts[piece] :], out[done:]
        for byte in range(sizes[piece]):
            target[byte] = source[byte]
        done += sizes[piece]


class _ImzmlSource(SpectraSource):
    """Intensity arrays in raster order. ``starts`` groups those of one pixel, if any repeat."""

    def __init__(
        self, xml: Path, values: Arrays, starts: np.ndarray | None, n_channels: int
    ) -> None:
        self._values = values
        self._starts = starts
        self._digest = array_digest(values.offsets)
        self.files = (xml.resolve(), values.file.path)
        self.shape = (len(values.lengths) if starts is None else len(starts) - 1, n_channels)
        self.dtype = values.dtype.newbyteorder("=")

    def identity(self) -> Hashable:
        """Add which of the file's spectra these are, since it may hold both polarities."""
        return super().identity(), self._digest

    def acquisition_order(self) -> np.ndarray:
        """Go by where the spectra lie in the binary file, which is written as they come."""
        first = slice(None) if self._starts is None else self._starts[:-1]
        return self._values.offsets[first].argsort(kind="stable").argsort()

    def _spectra(self, start: int, stop: int) -> tuple[slice, np.ndarray]:
        """Return the spectra of these pixels, and where each pixel starts among them."""
        stop = min(stop, self.shape[0])
        edges = (
            np.arange(start, stop + 1) if self._starts is None else self._starts[start : stop + 1]
        )
        return slice(edges[0], edges[-1]), edges - edges[0]


class SharedAxisSource(_ImzmlSource):
    """Spectra that all have the same m/z values, or none."""

    def __init__(
        self, xml: Path, values: Arrays, starts: np.ndarray | None, n_channels: int
    ) -> None:
        super().__init__(xml, values, starts, n_channels)
        if starts is not None and self.dtype.kind == "i":
            self.dtype = np.dtype(np.int64)  # a sum of repeats may not fit the stored type

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read whole spectra."""
        return self._read(start, stop, 0, self.shape[1])

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Read only these channels' bytes of each spectrum, unless they are compressed."""
        if self._values.packed is not None:
            return super().read_channels(start, stop)
        progress.report("Reading ion images")
        return self._read(0, self.shape[0], start, stop)

    def _read(self, start: int, stop: int, first: int, last: int) -> np.ndarray:
        spectra, edges = self._spectra(start, stop)
        arrays = self._values[spectra].part(first, last)
        table = arrays.read().reshape(-1, last - first).astype(self.dtype, copy=False)
        if len(table) < len(arrays.lengths):
            filled, table = table, np.zeros((len(arrays.lengths), last - first), self.dtype)
            table[arrays.lengths > 0] = filled
        return table if self._starts is None else np.add.reduceat(table, edges[:-1])


class BinnedSource(_ImzmlSource, PeakSource):
    """Spectra with their own m/z values, summed into bins as they are read."""

    is_sparse = True

    def __init__(
        self, xml: Path, mz: Arrays, values: Arrays, starts: np.ndarray | None, bins: Bins
    ) -> None:
        super().__init__(xml, values, starts, len(bins.first_cells))
        self._mz = mz
        self._bins = bins
        self.has_chosen_bins = not bins.automatic
        self.dtype = np.promote_types(self.dtype, np.int64 if self.dtype.kind == "i" else "f4")
        self._columns = _Columns(self)

    def read(self, start: int, stop: int) -> sparse.csr_array:
        """Read and bin whole spectra."""
        spectra, edges = self._spectra(start, stop)
        return self._binned(self._mz[spectra], self._values[spectra], edges)

    def read_peaks(self, start: int, stop: int) -> PeakLists:
        """Read whole spectra without binning them, but with the scans of an ion as one peak."""
        spectra, edges = self._spectra(start, stop)
        mz, values = self._mz[spectra], self._values[spectra]
        peaks = PeakLists(*read_both(mz, values), np.append(0, np.cumsum(values.lengths))[edges])
        return self._scans_joined(peaks) if self._bins.joins_scans else peaks

    def _scans_joined(self, peaks: PeakLists) -> PeakLists:
        peaks = peaks.take(peaks.values > 0)
        parts = self._bins.channels(peaks.mz), peaks.pointers
        shape = len(peaks.pointers) - 1, self.shape[1]
        # As the two parts of a complex number, heights and their moments are summed at once.
        sums = sparse.csr_array((peaks.values * (1 + 1j * peaks.mz.astype(float)), *parts), shape)
        sums.sum_duplicates()
        heights = sums.data.real
        return PeakLists(sums.data.imag / heights, heights.astype(self.dtype), sums.indptr)

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Take channels from sparse columns that are held for their stretch of the axis."""
        return self._columns.read(start, stop)

    def block_edges(self) -> list[int]:
        """Cut by the number of peaks, which is what a pass costs."""
        lengths = self._values.lengths
        repeats = self._starts
        return peak_edges(lengths if repeats is None else np.add.reduceat(lengths, repeats[:-1]))

    def identity(self) -> Hashable:
        """Add the binning."""
        return super().identity(), self._bins.width, self._bins.unit, self._bins.cell

    def _binned(self, mz: Arrays, values: Arrays, edges: np.ndarray) -> sparse.csr_array:
        pointers = np.append(0, np.cumsum(values.lengths))[edges].astype(np.int32)
        masses, heights = read_both(mz, values)
        parts = heights.astype(self.dtype, copy=False), self._bins.channels(masses), pointers
        block = sparse.csr_array(parts, shape=(len(edges) - 1, self.shape[1]))
        block.sum_duplicates()
        block.eliminate_zeros()
        return block

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_columns": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _columns=_Columns(self))


class _Columns:
    """Ion images of a `BinnedSource`, from one window of channels that is held at a time.

    A small file is a single window. For a large one, a first pass notes where each window starts
    in each spectrum, so that loading a window reads only its share of the file.
    """

    def __init__(self, source: BinnedSource) -> None:
        self._source = weakref.proxy(source)  # so that a closed cube frees its memory at once
        self._lock = threading.Lock()
        self._cuts: np.ndarray | None = None
        self._positions: np.ndarray | None = None
        self._held: tuple[int, sparse.csc_array] | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        with self._lock:
            cuts = self._cuts = self._plan() if self._cuts is None else self._cuts
            images = []
            for window, (low, high) in enumerate(pairwise(cuts.tolist())):
                if low < stop and start < high:
                    if self._held is None or self._held[0] != window:
                        self._held = window, self._load(window, low, high)
                    images.append(self._held[1][:, max(start - low, 0) : stop - low].toarray())
            return np.hstack(images)

    def _plan(self) -> np.ndarray:
        """Return the channels at which windows start, and note their places in the spectra."""
        mz, bins, n_channels = self._source._mz, self._source._bins, self._source.shape[1]
        n_spectra = len(mz.lengths)
        count = int(min(-(-mz.lengths.sum() // _PEAKS_PER_WINDOW), _MAX_INDEX_ENTRIES // n_spectra))
        if count <= 1:
            return np.array([0, n_channels])
        filled = np.flatnonzero(mz.lengths)
        sample = bins.channels(mz[filled[:: max(len(filled) // 64, 1)]].read())
        inner = np.quantile(sample, np.arange(1, count) / count).astype(int)
        cuts = np.unique([0, *inner, n_channels])
        if mz.packed is not None or self._source._values.packed is not None:
            return cuts
        positions = np.zeros((n_spectra, len(cuts)), np.int32)
        for start, stop in pairwise(peak_edges(mz.lengths)):
            progress.report("Indexing ion images", start, n_spectra)
            rows = np.arange(stop - start) * n_channels
            keys = np.repeat(rows, mz.lengths[start:stop]) + bins.channels(mz[start:stop].read())
            if (np.diff(keys) < 0).any():  # in an unsorted spectrum a window is not one stretch
                return cuts
            found = np.searchsorted(keys, rows[:, None] + cuts)
            positions[start:stop] = found - found[:, :1]
        self._positions = positions
        return cuts

    def _load(self, window: int, low: int, high: int) -> sparse.csc_array:
        source = self._source
        mz, values = source._mz, source._values
        if self._positions is not None:
            stretch = self._positions[:, window], self._positions[:, window + 1]
            mz, values = mz.part(*stretch), values.part(*stretch)
        blocks = []
        for start, stop in pairwise(source.block_edges()):
            progress.report("Reading ion images", start, source.shape[0])
            spectra, edges = source._spectra(start, stop)
            blocks.append(source._binned(mz[spectra], values[spectra], edges)[:, low:high])
        return sparse.csc_array(sparse.vstack(blocks))
