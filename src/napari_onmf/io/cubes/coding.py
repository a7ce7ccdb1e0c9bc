"""What stored values stand for: a marker of missing data, a gain and an offset."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core.diagnostics import note
from napari_onmf.core.source import SpectraSource
from napari_onmf.io.cubes.stored import StoredSource

_SEARCHED_BYTES = 64 * 2**20  # a larger array is not searched for empty pixels on opening


@dataclass(frozen=True, eq=False)
class Coding:
    """A value means ``stored * gain + offset``, and nothing where it equals ``marker``.

    The gain and the offset are one number, or one for each channel, or arrays with the cube's axes.
    """

    marker: float | None = None
    gain: Any = 1.0
    offset: Any = 0.0

    @property
    def scales(self) -> bool:
        """Whether there is a gain or an offset."""
        return bool(np.any(self.gain != 1) or np.any(self.offset))

    def missing(self, values: np.ndarray) -> np.ndarray:
        """Return where stored values are the marker."""
        if self.marker is None or math.isnan(self.marker):
            return np.isnan(values) & (self.marker is not None)
        # Headers round the usual marker, the lowest float32, to a few digits.
        slack = 2e-6 * abs(self.marker) if values.dtype.kind == "f" else 0
        low, high = np.float64(self.marker - slack), np.float64(self.marker + slack)
        return (values >= low) & (values <= high)


def declared_coding(
    marker: float | None, gain: np.ndarray, offset: np.ndarray, n_channels: int, notes: list[str]
) -> Coding:
    """Return the coding that a file declares, and note what is done about it."""
    coding = Coding(marker or None)
    if marker:
        notes.append(
            note("no_data_value", f"The value that marks missing data, {marker:g}, is read as 0.")
        )
    gain, offset = gain if gain.size else np.ones(1), offset if offset.size else np.zeros(1)
    if not {gain.size, offset.size} <= {1, n_channels} or not gain.any():
        notes.append(
            note(
                "gains_ignored",
                "Values are as stored: the file's gains or offsets do not fit its channels.",
            )
        )
    elif np.ptp(gain) or offset.any() or gain[0] < 0:
        notes.append(
            note(
                "gains_applied",
                "The gains and offsets that the file gives were applied to its values.",
            )
        )
        return replace(coding, gain=gain, offset=offset)
    elif gain[0] != 1:
        notes.append(
            note(
                "scale_ignored",
                f"Values are as stored: the file's scale factor, a gain of {gain[0]:g} for all "
                "channels alike, changes no region and was not applied.",
            )
        )
    return coding


def decoded_source(
    opener: Callable[[], Any], files: Sequence[Path], channel_axis: int, coding: Coding
) -> tuple[SpectraSource, np.ndarray]:
    """Return the spectra of a lazy array, and the mask of the pixels that hold data."""
    if coding.marker is None and not coding.scales:
        source = StoredSource(opener, files, channel_axis)
        return source, np.ones(source.grid_shape, bool)
    source = StoredSource(partial(_Decoded, opener, coding, channel_axis), files, channel_axis)
    stored = source.array.stored
    if coding.marker is None or math.prod(stored.shape) * stored.dtype.itemsize > _SEARCHED_BYTES:
        return source, np.ones(source.grid_shape, bool)
    values = np.asarray(stored[(slice(None),) * len(stored.shape)])
    mask = np.asarray(~coding.missing(values).all(axis=channel_axis))
    return (source if mask.all() else _SomePixels(source, np.flatnonzero(mask))), mask


class _Decoded:
    """A lazy array of what another's values mean, with 0 where they are missing."""

    def __init__(self, opener: Callable[[], Any], coding: Coding, channel_axis: int) -> None:
        self.stored = opener()
        self.shape = tuple(self.stored.shape)
        self.chunks = getattr(self.stored, "chunks", None)
        self.dtype = self.stored.dtype
        self._coding = coding
        self._terms = []
        if coding.scales:
            self.dtype = np.result_type(self.dtype.newbyteorder("="), np.float32)
            along = [1] * len(self.shape)
            along[channel_axis] = -1
            for term in np.asarray(coding.gain), np.asarray(coding.offset):
                term = term.reshape(along) if term.ndim < 2 else term
                self._terms.append(np.broadcast_to(term.astype(self.dtype), self.shape))

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        stored = np.asarray(self.stored[index])
        values = np.where(missing := self._coding.missing(stored), stored.dtype.type(0), stored)
        if self._terms:
            values = values * self._terms[0][index] + self._terms[1][index]
            values[missing] = 0
        return values


class _SomePixels(SpectraSource):
    """The pixels of another source at these rising indices."""

    def __init__(self, source: SpectraSource, kept: np.ndarray) -> None:
        self._source = source
        self._kept = kept
        self.shape = (len(kept), source.shape[1])
        self.dtype = source.dtype
        self.files = source.files

    def read(self, start: int, stop: int) -> Any:
        kept = self._kept[start:stop]
        return self._source.read(int(kept[0]), int(kept[-1]) + 1)[kept - kept[0]]

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        return self._source.read_channels(start, stop)[self._kept]

    def block_edges(self) -> list[int]:
        return np.unique(np.searchsorted(self._kept, self._source.block_edges())).tolist()

    def identity(self) -> Any:
        return self._source.identity(), self.shape
