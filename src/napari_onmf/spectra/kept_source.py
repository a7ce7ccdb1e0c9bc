"""Spectra that are slow to work out from a file, and so are kept: in memory, and on disk.

On disk the table is cut into strips of pixels. Each strip is stored channel by channel, so an
ion's image takes one short read from each, and a pass takes one long one. A sparse strip is stored
pixel by pixel as well, since transposing it costs more than reading it.
"""

from abc import abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable
from contextlib import closing, suppress
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.disk_cache import CacheEntry, CacheMiss, CacheWriter, derived_key
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.passes import as_float32
from napari_onmf.core.sampling import stack
from napari_onmf.core.source import Block, SpectraSource, TableSource, to_dense
from napari_onmf.core.threads import kernel, parallel_map

HELD_BYTES = 2**30
"""A table is kept in memory up to this size."""
_STRIP_BYTES = 8 * 2**20
_FEW_PIXELS = 16  # fewer are worked out from the file sooner than their strip is read
_SPARSE_PARTS = ("data", "indices", "indptr")

Compute = Callable[[int, int], Block]


class KeptSource(SpectraSource):
    """A float32 table that `compute` works out, until `keep` has stored it.

    A subclass sets ``n_values``, the number of values that are not zero, if it is sparse.
    """

    dtype = np.dtype(np.float32)
    n_values: int
    _held: TableSource | None = None
    _entry: CacheEntry | None = None

    @abstractmethod
    def compute(self, start: int, stop: int) -> Block:
        """Work out the spectra of these pixels from the file."""

    @abstractmethod
    def compute_edges(self) -> list[int]:
        """Return the `block_edges` that suit `compute`."""

    def keep(self, compute: Compute | None = None, in_memory: bool = True) -> Self:
        """Store the table in the disk cache and in memory, where it fits, and return the source.

        A table that the cache lacks is worked out in one pass, by ``compute`` if that is given.
        """
        holds, key = in_memory and self._n_bytes <= HELD_BYTES, self._key()
        with suppress(CacheMiss):
            self._load(CacheEntry(key), holds)
            return self
        with CacheWriter(key, (2 if self.is_sparse else 1) * self._n_bytes) as writer:
            if writer.is_open or holds:
                self._gather(compute or self.compute, writer, holds)
                self._entry = writer.commit({})
        return self

    def keep_within(self, share: float) -> None:
        """Let go of the table in memory if it takes more than this share of the limit."""
        if self._n_bytes > share * HELD_BYTES:
            self._held = None

    def read(self, start: int, stop: int) -> Block:
        """Return these pixels from memory, else from the disk cache, else from the file."""
        if (held := self._held) is not None:
            return held.read(start, stop)
        stop, edges = min(stop, self.shape[0]), self._strip_edges
        if (entry := self._entry) is not None and stop - start >= _FEW_PIXELS:
            firsts = edges[bisect_right(edges, start) - 1 : bisect_left(edges, stop)]
            try:
                strips = [self._read_strip(entry, first) for first in firsts]
            except CacheMiss:  # as when the cache is cleared meanwhile
                self._entry = None
            else:
                block = strips[0] if len(strips) == 1 else stack(strips)
                whole = block.shape[0] == stop - start
                return block if whole else block[start - firsts[0] : stop - firsts[0]]
        blocks = self._computed_edges
        inner = blocks[bisect_right(blocks, start) : bisect_left(blocks, stop)]
        parts = [self.compute(*ends) for ends in pairwise([start, *inner, stop])]
        return parts[0] if len(parts) == 1 else stack(parts)

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Read only these channels' bytes, unless nothing was kept."""
        if (held := self._held) is not None:
            return held.read_channels(start, stop)
        if (entry := self._entry) is not None:
            try:
                strips = pairwise(self._strip_edges)
                return np.hstack([self._read_images(entry, *s, start, stop) for s in strips]).T
            except CacheMiss:
                self._entry = None
        return super().read_channels(start, stop)

    def block_edges(self) -> list[int]:
        """Cut alike with and without the disk cache, so that it cannot change any rounding."""
        held = self._held
        return self._strip_edges if held is None else held.block_edges()

    def in_memory(self) -> Block | None:
        """Return the table if it is held."""
        held = self._held
        return None if held is None else held.in_memory()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_held": None, "_entry": None}  # a dask worker reads the file

    @property
    def _n_bytes(self) -> int:
        return 8 * self.n_values if self.is_sparse else 4 * self.shape[0] * self.shape[1]

    @cached_property
    def _computed_edges(self) -> list[int]:
        return self.compute_edges()

    @cached_property
    def _strip_edges(self) -> list[int]:
        """Whole blocks of `compute`, joined to about `_STRIP_BYTES`."""
        edges = np.array(self._computed_edges)
        strips = edges[:-1] * (self._n_bytes / self.shape[0]) // _STRIP_BYTES
        return [*edges[np.unique(strips, return_index=True)[1]].tolist(), self.shape[0]]

    def _key(self) -> str | None:
        # A spectrum stands for whatever shapes the values and is not in the source's own files,
        # such as a gain in a header.
        middle = self.shape[0] // 2
        probe = to_dense(self.compute(middle, middle + 1))
        return derived_key("table", self.identity(), self.is_sparse, self._strip_edges, probe)

    def _gather(self, compute: Compute, writer: CacheWriter, holds: bool) -> None:
        edges = self._computed_edges

        def make(start: int, stop: int, out: np.ndarray | None) -> Block:
            blocks = pairwise(edges[bisect_left(edges, start) : bisect_right(edges, stop)])
            if self.is_sparse:
                table: Any = stack([compute(*ends) for ends in blocks])
                if writer.is_open:
                    for order, stored in ("pixels", table), ("channels", table.tocsc()):
                        for part in _SPARSE_PARTS:
                            writer.add(f"{start} {order} {part}", getattr(stored, part))
                return table
            strip = np.empty((stop - start, self.shape[1]), self.dtype) if out is None else out
            for low, high in blocks:
                strip[low - start : high - start] = compute(low, high)
            if writer.is_open:
                writer.add(str(start), _transposed(strip))
            return strip

        self._fill(make, "Gathering peaks", holds)

    def _load(self, entry: CacheEntry, holds: bool) -> None:
        """Check all of an entry once, so that the later reads of its parts can be trusted."""

        def make(start: int, stop: int, out: np.ndarray | None) -> Block:
            if not (holds or self.is_sparse):
                return entry.read(str(start))
            for part in _SPARSE_PARTS if self.is_sparse else ():
                entry.read(f"{start} channels {part}")
            return self._read_strip(entry, start, out)

        self._fill(make, "Reading peaks from the cache", holds)
        self._entry = entry

    def _fill(
        self, make: Callable[[int, int, np.ndarray | None], Block], stage: str, holds: bool
    ) -> None:
        """Make every strip. A dense table that is to be held is made in its place."""
        strips = list(pairwise(self._strip_edges))
        table = np.empty(self.shape, self.dtype) if holds and not self.is_sparse else None

        def task(ends: tuple[int, int]) -> Block | None:
            strip = make(*ends, None if table is None else table[slice(*ends)])
            return strip if holds else None

        made = []
        with closing(parallel_map(task, strips)) as results:
            for (start, _), strip in zip(strips, results, strict=True):
                progress.report(stage, start, self.shape[0])
                made.append(strip)
        if holds:
            self._held = TableSource(stack(made) if table is None else table)

    def _read_strip(self, entry: CacheEntry, start: int, out: np.ndarray | None = None) -> Block:
        if not self.is_sparse:
            return _transposed(entry.read(str(start)), out)
        parts = tuple(entry.read(f"{start} pixels {part}") for part in _SPARSE_PARTS)
        return sparse.csr_array(parts, shape=(len(parts[2]) - 1, self.shape[1]))

    def _read_images(
        self, entry: CacheEntry, start: int, stop: int, low: int, high: int
    ) -> np.ndarray:
        """Return the channels from ``low`` to ``high`` of one strip, as (channels, pixels)."""
        progress.checkpoint()
        if not self.is_sparse:
            return entry.read_rows(str(start), low, high)
        pointers = entry.read_rows(f"{start} channels indptr", low, high + 1)
        stretch = int(pointers[0]), int(pointers[-1])
        values, pixels = (
            entry.read_rows(f"{start} channels {part}", *stretch) for part in _SPARSE_PARTS[:2]
        )
        parts = values, pixels, pointers - pointers[0]
        return sparse.csr_array(parts, shape=(high - low, stop - start)).toarray()


class KeptCopy(KeptSource):
    """The spectra of another source, such as the picked peaks of a profile file."""

    def __init__(self, source: SpectraSource) -> None:
        self._source = source
        self.shape, self.is_sparse, self.files = source.shape, source.is_sparse, source.files
        self.n_values = self.shape[0] * self.shape[1]  # at most

    def compute(self, start: int, stop: int) -> Block:
        """Read the other source."""
        return as_float32(self._source.read(start, stop))

    def compute_edges(self) -> list[int]:
        """Cut as the other source does."""
        return self._source.block_edges()

    def identity(self) -> Hashable | None:
        """Return that of the other source, whose values these are."""
        return self._source.identity()


def _transposed(table: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    out = np.empty(table.shape[::-1], table.dtype) if out is None else out
    _transpose(table, out)
    return out


@kernel
def _transpose(table: np.ndarray, out: np.ndarray) -> None:
    """Copy in bands whose rows stay in the first-level cache: several times NumPy's speed."""
    for first in range(0, len(table), 64):
        band = table[first : first + 64]
        for column in range(table.shape[1]):
            target = out[column, first : first + 64]
            for row in range(len(band)):
                target[row] = band[row, column]
