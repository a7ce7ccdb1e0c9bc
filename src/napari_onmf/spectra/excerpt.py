"""Some of a cube's pixels as a cube of their own, which reads from the same place."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core.cube import Cube
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.peak_lists import PeakLists, PeakSource
from napari_onmf.core.sampling import stack
from napari_onmf.core.source import Block, SpectraSource, array_digest


class Excerpt(SpectraSource):
    """The given rows of another source.

    Attributes
    ----------
    origin, whole
        The cube that they are from, and its source.
    rows : numpy.ndarray
        Their rising indices there.
    """

    def __init__(self, origin: Cube, rows: np.ndarray) -> None:
        whole = origin.source
        self.origin, self.whole, self.rows = origin, whole, rows
        self.shape, self.dtype = (len(rows), whole.shape[1]), whole.dtype
        self.is_sparse, self.files = whole.is_sparse, whole.files

    def read(self, start: int, stop: int) -> Block:
        """Read each stretch of neighbours in one piece."""
        return stack([self.whole.read(*run) for run in self.runs(start, stop)])

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Slice a table that is in memory."""
        if self.whole.in_memory() is None:
            return super().read_channels(start, stop)
        return self.whole.read_channels(start, stop)[self.rows]

    def acquisition_order(self) -> np.ndarray:
        """Keep the order that they have in the whole."""
        return self.whole.acquisition_order()[self.rows].argsort().argsort()

    def block_edges(self) -> list[int]:
        """Make blocks as long as those of the whole."""
        length = int(np.diff(self.whole.block_edges()).max())
        return [*range(0, len(self.rows), length), len(self.rows)]

    def identity(self) -> Hashable | None:
        """Add the rows."""
        inner = self.whole.identity()
        return inner and (inner, array_digest(self.rows))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "origin": None}  # a dask worker only reads

    def runs(self, start: int = 0, stop: int | None = None) -> list[tuple[int, int]]:
        """Return where each stretch of these pixels starts and stops in the whole."""
        rows = self.rows[start:stop]
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)] or [(0, 0)]


class _PeakExcerpt(Excerpt, PeakSource):
    """Keeps the peaks at hand, from which the ions are found."""

    whole: PeakSource

    @property
    def has_chosen_bins(self) -> bool:  # type: ignore[override]
        return self.whole.has_chosen_bins

    def read_peaks(self, start: int, stop: int) -> PeakLists:
        parts = [self.whole.read_peaks(*run) for run in self.runs(start, stop)]
        sizes = np.concatenate([[0], *(np.diff(part.pointers) for part in parts)])
        mz, values = (np.concatenate([vars(p)[name] for p in parts]) for name in ("mz", "values"))
        return PeakLists(mz, values, np.cumsum(sizes))


def excerpt(cube: Cube, chosen: np.ndarray, name: str) -> Cube:
    """Return the ``chosen`` measured pixels on a grid that just holds them, in the same place."""
    chosen = chosen & cube.mask
    (box,) = ndimage.find_objects(chosen.astype(np.uint8))
    corner, geometry = np.array([side.start for side in box]), cube.geometry
    placed = geometry.layer_transform(len(box))
    moved: dict[str, Any] = {
        "origin": as_tuples(geometry.file_coordinates(corner)),
        "translate": as_tuples(np.add(placed["translate"], corner * placed["scale"])),
    }
    origin, rows = cube, np.flatnonzero(chosen[cube.mask])
    if isinstance(cube.source, Excerpt):
        origin, rows = cube.source.origin, cube.source.rows[rows]
    source = (_PeakExcerpt if isinstance(origin.source, PeakSource) else Excerpt)(origin, rows)
    geometry = replace(geometry, **moved)
    return replace(cube, source=source, mask=chosen[box], geometry=geometry, name=name)
