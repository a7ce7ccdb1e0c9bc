"""A cube seen one channel at a time, as napari's slider asks for it."""

from typing import Any
from uuid import uuid4

import numpy as np

from napari_onmf.cube.source import SpectraSource


def channels_first(source: SpectraSource, mask: np.ndarray) -> Any:
    """Return a (channels, *grid) array: a view where the cube is in memory, else a dask array."""
    table = source.in_memory()
    if isinstance(table, np.ndarray) and mask.all():
        return np.moveaxis(table.reshape(*mask.shape, -1), -1, 0)

    import dask.array as da

    images = _ChannelImages(source, mask)
    return da.from_array(
        images,
        chunks=(1, *mask.shape),
        name=f"cube-{uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * images.ndim, images.dtype),
    )


class _ChannelImages:
    def __init__(self, source: SpectraSource, mask: np.ndarray) -> None:
        self._source = source
        self._mask = mask
        self.shape = (source.shape[1], *mask.shape)
        self.ndim = len(self.shape)
        self.dtype = source.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        wanted = np.arange(self.shape[0])[index[0]]
        images = np.zeros((wanted.size, *self._mask.shape), self.dtype)
        for image, channel in zip(images, wanted.flat, strict=True):
            image[self._mask] = self._source.read_channels(channel, channel + 1)[:, 0]
        return images[(slice(None) if wanted.ndim else 0, *index[1:])]
