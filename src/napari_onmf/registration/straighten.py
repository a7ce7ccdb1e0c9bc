"""A stain with its non-rigid warp applied, so that the affine matrix alone lays it on the cube."""

from functools import partial
from typing import Any

import numpy as np

from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import moved, scaling
from napari_onmf.core.stains.stain import Stain
from napari_onmf.core.stains.tiles import halved, on_demand

_NODES = 17  # along a side of a tile, at which the spline is worked out
_SMALLEST_LEVEL = 700


def straighten(stain: Stain, alignment: Alignment) -> Stain:
    """Return a stain of the same size whose tiles are resampled on demand, at every level."""
    sources = list(stain.levels)
    if isinstance(sources[-1], np.ndarray):  # a viewer then asks only for what is in sight
        sources += halved(sources[-1], _SMALLEST_LEVEL)
    levels = []
    for level in sources:
        to_stain = scaling(np.divide(stain.shape, level.shape[:2]))
        read = partial(_tile, level, to_stain, alignment)
        levels.append(on_demand(tuple(level.shape), level.dtype, read))
    return Stain(levels, stain.pixel_size)


def _tile(level: Any, to_stain: np.ndarray, alignment: Alignment, *tile: slice) -> np.ndarray:
    nodes = [np.linspace(part.start - 1, part.stop, _NODES) for part in tile]
    on_grid = moved(np.stack(np.meshgrid(*nodes, indexing="ij"), -1), alignment.matrix @ to_stain)
    coarse = moved(alignment.to_stain(on_grid), np.linalg.inv(to_stain))
    down, across = (
        (1 - np.abs(np.arange(part.start, part.stop)[:, None] - at) / (at[1] - at[0])).clip(0)
        for part, at in zip(tile, nodes, strict=True)
    )
    rows, cols = (
        (down @ coarse[..., axis] @ across.T + 0.5).clip(0, level.shape[axis] - 1).astype(np.intp)
        for axis in (0, 1)
    )
    top, left = rows.min(), cols.min()
    window = np.asarray(level[top : rows.max() + 1, left : cols.max() + 1])
    flat = window.reshape(-1, *window.shape[2:])
    return flat.take((rows - top) * window.shape[1] + cols - left, axis=0)
