"""An array in a file of named arrays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from napari_onmf.io.limits import check_loadable
from napari_onmf.io.text.decoding import decode_text


@dataclass(frozen=True)
class Variable:
    """An array of real numbers in a file, not yet read.

    Attributes
    ----------
    shape : tuple of int
        Its shape.
    open : callable
        Returns the array. If ``lazy``, the callable pickles and the array is read by slices.
    lazy : bool
        Whether the values stay in the file.
    dimensions : tuple of str
        The names of its axes, where the file has them.
    attributes : mapping
        What else the file says about it.
    spacing : tuple, optional
        The micrometres between its elements along each axis, or None for an axis.
    notes : callable
        Returns what the user should know if this array is the one that is read.
    """

    shape: tuple[int, ...]
    open: Callable[[], Any]
    lazy: bool = False
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    spacing: tuple[float | None, ...] = ()
    notes: Callable[[], list[str]] = list

    def load(self, name: str) -> np.ndarray:
        """Read the whole array, calling it ``name`` if it is too large for that."""
        if not self.lazy:
            return np.asarray(self.open())
        array = self.open()
        check_loadable(name, math.prod(self.shape) * array.dtype.itemsize)
        return np.asarray(array[(slice(None),) * len(self.shape)])

    def transposed(self, order: tuple[int, ...]) -> "Variable":
        """Return the array with its axes in this order, and without what describes them."""
        if order == tuple(range(len(order))):
            return self
        opener = partial(_Transposed if self.lazy else _transposed, self.open, order)
        return Variable(tuple(self.shape[axis] for axis in order), opener, self.lazy)

    def squeezed(self, kept: tuple[int, ...]) -> "Variable":
        """Return the array with only these axes. The others have length 1."""
        if len(kept) == len(self.shape):
            return self

        def own(values: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(values[axis] for axis in kept) if len(values) == len(self.shape) else ()

        shape = own(self.shape)
        opener = partial(_Squeezed, self.open, kept)
        return replace(
            self,
            shape=shape,
            open=opener if self.lazy else partial(_reshaped, self.open, shape),
            dimensions=own(self.dimensions),
            spacing=own(self.spacing),
        )


def with_texts(items: Mapping[str, Variable | list[str] | None]) -> dict[str, Variable]:
    """Give each cube a file's lists of text as attributes, since one may name its channels."""
    texts = {name.rsplit("/", 1)[-1]: v for name, v in items.items() if isinstance(v, list)}
    return {
        name: replace(found, attributes={**texts, **found.attributes}) if found.shape[2:] else found
        for name, found in items.items()
        if isinstance(found, Variable)
    }


def as_texts(values: Any) -> list[str]:
    """Return an array of strings or bytes as a list of text."""
    items = np.ravel(values).tolist()
    return [decode_text(item) if isinstance(item, bytes) else str(item) for item in items]


def _transposed(opener: Callable[[], Any], order: tuple[int, ...]) -> np.ndarray:
    return np.transpose(opener(), order)


def _reshaped(opener: Callable[[], Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.reshape(opener(), shape)


class _Squeezed:
    """A lazy array without some axes of length 1."""

    def __init__(self, opener: Callable[[], Any], kept: tuple[int, ...]) -> None:
        self._array = opener()
        self._kept = kept
        self.shape = tuple(self._array.shape[axis] for axis in kept)
        self.dtype = self._array.dtype
        chunks = getattr(self._array, "chunks", None)
        self.chunks = chunks and tuple(chunks[axis] for axis in kept)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        parts, axes = dict(zip(self._kept, index, strict=True)), range(len(self._array.shape))
        values = np.asarray(self._array[tuple(parts.get(axis, slice(0, 1)) for axis in axes)])
        return values.reshape([values.shape[axis] for axis in self._kept])


class _Transposed:
    """A lazy array with its axes in another order."""

    def __init__(self, opener: Callable[[], Any], order: tuple[int, ...]) -> None:
        self._array = opener()
        self._order = order
        self.shape = tuple(self._array.shape[axis] for axis in order)
        self.dtype = self._array.dtype
        chunks = getattr(self._array, "chunks", None)
        self.chunks = chunks and tuple(chunks[axis] for axis in order)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        stored = tuple(index[self._order.index(axis)] for axis in range(len(index)))
        return np.transpose(self._array[stored], self._order)
