"""Several sections as one cube, which reads from the same places."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.source import Block, SpectraSource, to_dense


class _Stacked(SpectraSource):
    """Several sources with the same channels, one after another."""

    def __init__(self, sources: Sequence[SpectraSource]) -> None:
        self._sources = sources
        self._starts = np.cumsum([0, *(source.shape[0] for source in sources)]).tolist()
        self.shape = (self._starts[-1], sources[0].shape[1])
        self.dtype = np.result_type(*(source.dtype for source in sources))
        self.is_sparse = all(source.is_sparse for source in sources)
        if all(source.files for source in sources):
            self.files = tuple(path for source in sources for path in source.files)

    def read(self, start: int, stop: int) -> Block:
        parts = [
            source.read(max(start - first, 0), min(stop - first, source.shape[0]))
            for source, first in zip(self._sources, self._starts, strict=False)
            if first < stop and start < first + source.shape[0]
        ]
        if self.is_sparse:
            return sparse.vstack(parts, format="csr")
        return to_dense(parts[0]) if len(parts) == 1 else np.vstack(list(map(to_dense, parts)))

    def block_edges(self) -> list[int]:
        pairs = zip(self._sources, self._starts, strict=False)
        return [0, *(first + edge for source, first in pairs for edge in source.block_edges()[1:])]

    def identity(self) -> Hashable | None:
        identities = tuple(source.identity() for source in self._sources)
        return None if None in identities else identities


def mosaic(cubes: Sequence[Cube]) -> tuple[Cube, list[tuple[slice, slice]]]:
    """Lay 2D sections on one axis out from top to bottom, and return where each one lies too.

    They are an empty row apart, so that no edge joins two of them.
    """
    if any(cube.mask.ndim != 2 for cube in cubes):
        raise InputError("Only 2D sections can be segmented together; one of these is a 3D stack.")
    tops = np.cumsum([0, *(len(cube.mask) + 1 for cube in cubes)])
    mask = np.zeros((tops[-1] - 1, max(cube.mask.shape[1] for cube in cubes)), bool)
    places = []
    for cube, top in zip(cubes, tops, strict=False):
        places.append((slice(top, top + len(cube.mask)), slice(cube.mask.shape[1])))
        mask[places[-1]] = cube.mask
    known = {cube.modality for cube in cubes} - {"unknown"}
    whole = replace(
        cubes[0],
        source=_Stacked([cube.source for cube in cubes]),
        mask=mask,
        geometry=Geometry(cubes[0].pixel_size),
        path=None,
        stated_modality=known.pop() if len(known) == 1 else "unknown",
        files=tuple(file for cube in cubes for file in cube.files),
        notes=tuple(dict.fromkeys(note for cube in cubes for note in cube.notes)),
    )
    return whole, places
