"""Pictures that are read or worked out a tile at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np


class _Source:
    """What dask asks of an array, from a function that reads a rectangle."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[..., Any]) -> None:
        self.shape, self.dtype, self.ndim, self._read = shape, np.dtype(dtype), len(shape), read

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self._read(*key[:2]))


def on_demand(
    shape: tuple[int, ...], dtype: Any, read: Callable[[slice, slice], Any], tile: int = 512
) -> Any:
    """Return a dask array whose tiles come from ``read(rows, cols)``, with any colours last."""
    import dask.array as da

    return da.from_array(
        _Source(shape, dtype, read),
        chunks=(tile, tile, -1)[: len(shape)],
        name=False,
        meta=np.empty((0,) * len(shape), dtype),
        getitem=_whole_tile,
    )


def _whole_tile(source: _Source, key: tuple[slice, ...]) -> np.ndarray:
    # With its own getter, dask would pass on a caller's steps and integers.
    return source[key]


def halved(level: Any, least: int) -> list[Any]:
    """Return views of every second, fourth, ... pixel, while the longer side has ``least``."""
    steps = 2 ** np.arange(1, 16)
    return [level[::step, ::step] for step in steps.tolist() if max(level.shape) >= least * step]
