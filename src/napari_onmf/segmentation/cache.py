"""A bounded cache for the passes over a cube, so that a second run skips them."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.source import GridSource, SpectraSource
from napari_onmf.core.threads import parallel_map
from napari_onmf.numerics.kernels import chunk_checksums

T = TypeVar("T")

MAX_BYTES = 512 * 2**20
MAX_ENTRIES = 32

_CHECKSUM_KEY = np.random.default_rng(0).integers(2**32, size=2048, dtype=np.uint32) | np.uint32(1)
_CHECKSUM_BYTES = 2**25

_entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def cached(key: Hashable | None, compute: Callable[[], T]) -> T:
    """Return what was computed for ``key``, computing it if need be. None is never cached."""
    if key is None:
        return compute()
    with _lock:
        if key in _entries:
            _entries.move_to_end(key)
            return _entries[key][0]
    value = compute()
    size = _size_of(value)
    with _lock:
        if size <= MAX_BYTES:
            _entries[key] = value, size
        while len(_entries) > MAX_ENTRIES or cached_bytes() > MAX_BYTES:
            _entries.popitem(last=False)
    return value


def cached_bytes() -> int:
    """Return the size of the arrays that the cache holds."""
    return sum(size for _, size in list(_entries.values()))


def clear_cache() -> None:
    """Forget everything."""
    with _lock:
        _entries.clear()


def extend_key(key: Hashable | None, *more: Hashable) -> Hashable | None:
    """Return the key for work that depends on ``key`` and on more. None stays None."""
    return None if key is None else (key, *more)


def source_key(source: SpectraSource) -> Hashable | None:
    """Return a key that changes with the source's values, or None if that cannot be known.

    Arrays in memory can be edited in place, so every byte of them is hashed, at the speed of a
    plain read. Files are known by their size and times. A dask array has no safe key.
    """
    if source.files:
        return source.identity()
    table: Any = source.in_memory()
    if sparse.issparse(table):
        return table.shape, *map(fingerprint, (table.data, table.indices, table.indptr))
    if table is not None:
        return fingerprint(table)
    if isinstance(source, GridSource) and isinstance(source.array, np.ndarray):
        return source.channel_axis, fingerprint(source.array)
    return source.identity()


def fingerprint(array: np.ndarray) -> Hashable:
    """Return a hash of an array's shape, type and every value."""
    order = np.argsort([-abs(stride) for stride in array.strides], kind="stable")
    stored = array.transpose(order)
    if stored.flags.c_contiguous:
        stored = stored.reshape(-1)
    step = max(_CHECKSUM_BYTES * len(stored) // max(stored.nbytes, 1), 1)

    def checksum(start: int) -> bytes:
        raw = np.ascontiguousarray(stored[start : start + step]).reshape(-1).view(np.uint8)
        whole = len(raw) // 4 * 4
        sums = chunk_checksums(raw[:whole].view(np.uint32), _CHECKSUM_KEY)
        return sums.tobytes() + raw[whole:].tobytes()

    digest = hashlib.blake2b(digest_size=16)
    for part in parallel_map(checksum, range(0, len(stored), step)):
        progress.checkpoint()
        digest.update(part)
    return array.shape, array.dtype.str, tuple(order), digest.digest()


def _size_of(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, tuple | list):
        return sum(map(_size_of, value))
    return sum(map(_size_of, vars(value).values())) if hasattr(value, "__dict__") else 0
