"""Profile spectra with their drift undone."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core.source import BLOCK_BYTES, Block, SpectraSource, even_edges
from napari_onmf.spectra.recalibration.profile_drift import ProfileDrift
from napari_onmf.spectra.recalibration.profile_kernels import move


class AlignedSource(SpectraSource):
    """The spectra of another source, each moved back by its drift as it is read."""

    def __init__(self, source: SpectraSource, drift: ProfileDrift) -> None:
        self._source, self._drift = source, drift
        # Filled in by the first pass, and shared with every later one over the same file.
        self._shifts = drift.findings.setdefault("shifts", np.full((source.shape[0], 2), np.nan))
        self.shape, self.dtype = source.shape, np.dtype(np.float32)
        self.is_sparse, self.files = source.is_sparse, source.files

    def read(self, start: int, stop: int) -> Block:
        """Read these pixels and align them."""
        shifts = self._shifts[start:stop].copy()
        block = _aligned(self._source.read(start, stop), self._drift, shifts)
        self._shifts[start:stop] = shifts
        return block

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Read only the channels that move into these, once every shift is known."""
        grid = self._drift.grid
        if np.isnan(self._shifts).any() or grid.has_gaps:
            return super().read_channels(start, stop)
        margin = int(np.abs(self._shifts).sum(axis=1).max()) + 4
        low, high = max(start - margin, 0), min(stop + margin, self.shape[1])
        images = np.ascontiguousarray(self._source.read_channels(low, high), np.float32)
        return move(images, self._shifts, grid.levers[low:high])[:, start - low : stop - low]

    def delayed_read(self, start: int, stop: int) -> Any:
        """Add the alignment to the source's task, so that a dask worker carries it out."""
        task = self._source.delayed_read(start, stop)
        if task is None:
            return None
        from dask import delayed

        return delayed(_aligned)(task, delayed(self._drift, traverse=False))

    def block_edges(self) -> list[int]:
        """Cut where the source does."""
        return self._source.block_edges()

    def identity(self) -> Hashable | None:
        """Add the landmarks."""
        inner = self._source.identity()
        return inner and (inner, self._drift.peaks.tobytes())


def _aligned(block: Block, drift: ProfileDrift, shifts: np.ndarray | None = None) -> Block:
    """Move a block back by ``shifts``, filling in those that are not known."""
    shifts = np.full((block.shape[0], 2), np.nan) if shifts is None else shifts
    grid, pieces = drift.grid, []
    for start, stop in pairwise(even_edges(len(shifts), BLOCK_BYTES // (4 * len(grid.channels)))):
        spectra = grid.spread(block[start:stop])
        if np.isnan(shifts[start:stop]).any():
            shifts[start:stop] = drift.shifts(spectra)
        piece = grid.gather(move(spectra, shifts[start:stop], grid.levers))
        pieces.append(sparse.csr_array(piece) if sparse.issparse(block) else piece)
    if len(pieces) < 2:
        return pieces[0] if pieces else block.astype(np.float32)
    return sparse.vstack(pieces, format="csr") if sparse.issparse(block) else np.vstack(pieces)
