"""A cube seen one channel at a time, as napari's slider asks for it."""

import math
import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from napari_onmf.core.source import SpectraSource, to_dense

# Most files keep each pixel's spectrum together, so the neighbours of a channel come almost free
# with it, and are what the slider asks for next.
SLAB_BYTES = 64 * 2**20
_MAX_SLAB_CHANNELS = 256
_SLABS_KEPT = 3


def channels_first(source: SpectraSource, mask: np.ndarray) -> Any:
    """Return a (channels, *grid) array: a view where the cube is in memory, else a lazy one."""
    table = source.in_memory()
    if isinstance(table, np.ndarray) and mask.all():
        return np.moveaxis(table.reshape(*mask.shape, -1), -1, 0)
    return ChannelImages(source, mask)


class ChannelImages:
    """A read-only (channels, *grid) array that reads what it is indexed for.

    It is not a dask array, whose graph would grow with the number of channels.
    """

    def __init__(self, source: SpectraSource, mask: np.ndarray) -> None:
        self._source = source
        self._mask = mask
        self.shape = (source.shape[1], *mask.shape)
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.dtype = source.dtype
        fitting = SLAB_BYTES // (source.shape[0] * self.dtype.itemsize)
        self._slab_channels = min(max(fitting, 1), _MAX_SLAB_CHANNELS)
        self._slabs: OrderedDict[int, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()
        # Each pixel's row in the source, and -1 where nothing was measured.
        self._rows = np.full(mask.shape, -1, np.int32)
        self._rows[mask] = np.arange(source.shape[0])

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        if not index or index[0] is Ellipsis:
            index = (slice(None),) * (self.ndim - len(index[1:])) + index[1:]
        channels = np.arange(self.shape[0])[index[0]]
        rows = np.asarray(self._rows[index[1:]])
        measured = rows >= 0
        wanted = rows[measured]
        values = np.zeros((channels.size, *rows.shape), self.dtype)
        if channels.size > self._slab_channels and rows.size < self._rows.size:
            values[:, measured] = self._spectra(wanted, channels.ravel()).T
        else:
            for place, channel in enumerate(channels.ravel().tolist()):
                values[place, ...][measured] = self._channel(channel)[wanted]
        return values.reshape(channels.shape + rows.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._source, self._mask)

    def _channel(self, channel: int) -> np.ndarray:
        slab, place = divmod(channel, self._slab_channels)
        with self._lock:
            if slab not in self._slabs:
                if len(self._slabs) == _SLABS_KEPT:
                    self._slabs.popitem(last=False)
                start = channel - place
                stop = min(start + self._slab_channels, self.shape[0])
                self._slabs[slab] = self._source.read_channels(start, stop)
            self._slabs.move_to_end(slab)
            return self._slabs[slab][:, place]

    def _spectra(self, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Read a few pixels across many channels, as for a profile or a view from the side."""
        spectra = np.empty((len(rows), len(channels)), self.dtype)
        cuts = np.flatnonzero(np.diff(rows) != 1) + 1
        for run in np.split(np.arange(len(rows)), cuts) if len(rows) else ():
            block = self._source.read(int(rows[run[0]]), int(rows[run[-1]]) + 1)
            spectra[run] = to_dense(block[:, channels])
        return spectra
