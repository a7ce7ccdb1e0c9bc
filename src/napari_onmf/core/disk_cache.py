"""Keep what was worked out about a large file in the user's cache folder.

An entry is one file: arrays end to end, then a JSON list of them with their checksums. It is
written under a name of its own and renamed when whole, so processes share the folder without
locks. Nothing in it is ever executed. The cache only saves time: whatever goes wrong with it, the
work is done again from the data.
"""

import dataclasses
import hashlib
import json
import math
import os
import secrets
import shutil
import threading
import time
import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import scipy

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.fingerprint import WHOLE_BYTES, content_fingerprint
from napari_onmf.core.source import FileStamp, array_digest, file_stamp
from napari_onmf.core.version import VERSION

DEFAULT_LIMIT_GB = 10.0
SMALLEST_FILE_BYTES = 2 * 2**20
"""Smaller data are read again faster than they are looked up."""

_WHOLE, _PART, _LIMIT_FILE = ".onmf-cache", ".onmf-cache-part", "onmf-cache-limit.txt"
_ABANDONED_SECONDS = 3600  # a part that has not grown for so long was left by a killed process
_COMPUTING_LAYERS = ("core", "numerics", "spectra", "io", "methods", "segmentation")


class CacheMiss(Exception):
    """An entry is not there, cannot be read, or does not hold what was written."""


def cache_folder() -> Path:
    """Return the folder of the cache: ``ONMF_CACHE_DIR``, or the system's place for the user."""
    chosen = os.environ.get("ONMF_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("napari-onmf")


def limit_gb() -> float:
    """Return the most that the cache may hold: ``ONMF_CACHE_GB``, or what was set. 0 is off."""
    if text := os.environ.get("ONMF_CACHE_GB"):
        return _checked_limit(text, "ONMF_CACHE_GB")
    try:
        return _checked_limit((cache_folder() / _LIMIT_FILE).read_text(), _LIMIT_FILE)
    except (OSError, ValueError):
        return DEFAULT_LIMIT_GB


def set_limit_gb(limit: float | str) -> None:
    """Set the limit for every process of this user, and bring the cache within it."""
    limit = _checked_limit(limit, "The cache's limit")
    cache_folder().mkdir(0o700, parents=True, exist_ok=True)
    write_atomically(cache_folder() / _LIMIT_FILE, f"{limit}\n")
    _trim(limit * 1e9)


def used_bytes() -> int:
    """Return the size of all entries."""
    return sum(state.st_size for _, state in _listed(_WHOLE) + _listed(_PART))


def describe() -> str:
    """Say where the cache is and how full, in a sentence for the user."""
    limit = limit_gb()
    state = f"holds {used_bytes() / 1e9:.2f} GB of at most {limit:g} GB" if limit else "is off"
    cause = ", as ONMF_CACHE_GB says" if os.environ.get("ONMF_CACHE_GB") else ""
    return f"The cache in {cache_folder()} {state}{cause}."


def clear() -> None:
    """Delete every entry, and nothing else that is in the folder."""
    for path, _ in _listed(_WHOLE) + _listed(_PART):
        _remove(path)


def entry_key(kind: str, files: Sequence[Path], *settings: Any) -> str | None:
    """Return the name of what this code makes of these files, or None if it is not to be kept.

    ``settings`` are numbers, text and arrays, alone or in tuples and dataclasses.
    """
    return derived_key(kind, tuple(map(file_stamp, files)), *settings)


def derived_key(kind: str, origin: Hashable | None, *settings: Any) -> str | None:
    """Return `entry_key` for work on a source, given its `identity` or a key that holds that."""
    parts = list(_flattened((origin, settings)))
    stamps = {part for part in parts if isinstance(part, FileStamp)}
    size = sum(stamp.size for stamp in stamps)
    if not stamps or size < SMALLEST_FILE_BYTES or None in parts or not limit_gb():
        return None
    digest = hashlib.sha256(_code_version())
    for part in parts:
        try:
            token = _content(part) if isinstance(part, FileStamp) else part or b""
        except OSError:  # the reader says why
            return None
        digest.update(len(token).to_bytes(8) + token)
    return f"{kind}-{digest.hexdigest()[:32]}"


def remembered(key: str | None, compute: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    """Return what ``compute`` gave under this key, in any process: arrays, and plain JSON values.

    As JSON has no tuples, they may come back as lists.
    """
    with suppress(CacheMiss):
        entry = CacheEntry(key)
        return entry.facts | {name: entry.read(name) for name in entry.names}
    values = compute()
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    with CacheWriter(key, sum(array.nbytes for array in arrays.values())) as writer:
        for name, array in arrays.items():
            writer.add(name, array)
        writer.commit({name: value for name, value in values.items() if name not in arrays})
    return values


class CacheEntry:
    """An entry that is open for reading from any thread. Each failure is a `CacheMiss`.

    Attributes
    ----------
    facts : dict
        The plain values that were stored with the arrays.
    names : list of str
        The arrays.
    """

    def __init__(self, key: str | None) -> None:
        if key is None:
            raise CacheMiss
        self._path = cache_folder() / (key + _WHOLE)
        try:
            with open(self._path, "rb") as file:
                self._state = os.fstat(file.fileno())
                end = file.seek(-12, os.SEEK_END)
                start, checksum = int.from_bytes(file.read(8)), int.from_bytes(file.read(4))
                file.seek(min(start, end))
                listing = file.read(min(end - file.tell(), 2**26))
        except OSError as error:
            raise CacheMiss from error
        if not listing or zlib.crc32(listing, zlib.crc32(key.encode())) != checksum:
            raise CacheMiss
        self._arrays, self.facts = json.loads(listing)
        self.names = list(self._arrays)
        with suppress(OSError):
            os.utime(self._path)  # the entry that was used longest ago is the first to go

    def read(self, name: str) -> np.ndarray:
        """Return a whole array, and check it."""
        _, _, shape, checksum = self._arrays[name]
        array = self.read_rows(name, 0, shape[0])
        if _checksum(array) != checksum:
            raise CacheMiss
        return array

    def read_rows(self, name: str, start: int, stop: int) -> np.ndarray:
        """Return a stretch of an array in one read, without a check."""
        offset, dtype, shape, _ = self._arrays[name]
        array = np.empty((stop - start, *shape[1:]), dtype)
        try:
            # No handle is kept, so that an entry that is deleted frees its space at once.
            with open(self._path, "rb") as file:
                state = os.fstat(file.fileno())
                file.seek(offset + start * math.prod(shape[1:]) * array.itemsize)
                whole = file.readinto(_bytes_of(array).data) == array.nbytes
        except OSError as error:
            raise CacheMiss from error
        if not (whole and os.path.samestat(state, self._state)):
            raise CacheMiss
        return array


class CacheWriter:
    """Writes an entry of about ``n_bytes`` from any thread, and gives up quietly if it cannot.

    Use it in a ``with`` block, which removes an entry that was not committed.

    Attributes
    ----------
    is_open : bool
        Whether what is added is still being kept.
    """

    def __init__(self, key: str | None, n_bytes: int) -> None:
        self.is_open = False
        self._key, self._lock = key or "", threading.Lock()
        self._arrays: dict[str, Any] = {}
        if key is None or n_bytes > (limit := limit_gb() * 1e9):
            return
        folder = cache_folder()
        self._path = folder / f"{key}-{secrets.token_hex(4)}{_PART}"
        with suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            _trim(limit - n_bytes)
            if n_bytes < shutil.disk_usage(folder).free / 2:  # the user's own files come first
                self._file = open(self._path, "xb")  # noqa: SIM115
                self.is_open = True

    def add(self, name: str, array: np.ndarray) -> None:
        """Append an array of at least one dimension."""
        if not self.is_open:
            return
        array = np.ascontiguousarray(array)
        checksum = _checksum(array)
        with self._lock:
            if self.is_open:
                try:
                    self._arrays[name] = self._file.tell(), array.dtype.str, array.shape, checksum
                    self._file.write(_bytes_of(array).data)
                except OSError:
                    self._discard()

    def commit(self, facts: Mapping[str, Any]) -> CacheEntry | None:
        """Finish the entry and give it its name. Return it, unless it could not be kept."""
        with self._lock, suppress(OSError, CacheMiss):
            if self.is_open:
                listing = json.dumps([self._arrays, facts]).encode()
                checksum = zlib.crc32(listing, zlib.crc32(self._key.encode()))
                self._file.write(listing + self._file.tell().to_bytes(8) + checksum.to_bytes(4))
                self._file.close()
                # It is not flushed to the disk: after a power cut, the checksums tell.
                os.replace(self._path, self._path.with_name(self._key + _WHOLE))
                _trim(limit_gb() * 1e9)
                return CacheEntry(self._key)
        return None

    def __enter__(self) -> "CacheWriter":
        return self

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._discard()

    def _discard(self) -> None:
        if self.is_open:
            self.is_open = False
            with suppress(OSError):
                self._file.close()
            _remove(self._path)


def _checked_limit(value: Any, what: str) -> float:
    with suppress(ValueError, TypeError):
        if 0 <= float(value) < math.inf:
            return float(value)
    raise InputError(f"{what} must be a number of gigabytes, or 0 to turn it off, not {value!r}.")


def _listed(suffix: str) -> list[tuple[Path, os.stat_result]]:
    found = []
    with suppress(OSError):
        for path in cache_folder().glob("*" + suffix):
            with suppress(OSError):  # another process has just removed it
                found.append((path, path.stat()))
    return found


def _trim(most_bytes: float) -> None:
    for path, state in _listed(_PART):
        if time.time() - state.st_mtime > _ABANDONED_SECONDS:
            _remove(path)
    total = 0
    for path, state in sorted(_listed(_WHOLE), key=lambda found: -found[1].st_mtime_ns):
        if total + state.st_size > most_bytes:
            _remove(path)
        else:
            total += state.st_size


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _bytes_of(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)


def _checksum(array: np.ndarray) -> int:
    """Take the CRC of the sums of each 4 KiB, which is as fast as memory can be read."""
    raw = _bytes_of(array)
    whole = len(raw) // 4096 * 4096
    sums = raw[:whole].view(np.uint64).reshape(-1, 512).sum(axis=1)
    return zlib.crc32(raw[whole:].tobytes(), zlib.crc32(sums.tobytes()))


@lru_cache(256)
def _content(stamp: FileStamp) -> bytes:
    """Return what changes with a file's content, but not with its name or place."""
    # The fingerprint of a large file is taken from a sample, which an edit may miss.
    times = stamp.state if stamp.size > WHOLE_BYTES else None
    return repr((content_fingerprint(stamp.path), times)).encode()


@cache
def _code_version() -> bytes:
    """Hash the code that makes the entries, so that no version takes another's work."""
    versions = VERSION, np.__version__, scipy.__version__
    package, digest = Path(__file__).parents[1], hashlib.sha256(repr(versions).encode())
    for layer in _COMPUTING_LAYERS:
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def _flattened(value: Any) -> Iterator[bytes | FileStamp | None]:
    """Yield the parts of a value as bytes that are the same in every process, and its files.

    A part that has no such form gives None.
    """
    if isinstance(value, FileStamp):
        yield value
    elif isinstance(value, np.ndarray):
        yield array_digest(value)
    elif isinstance(value, int | float | str | bytes | np.generic | type | None):
        yield repr(value).encode("utf-8", "surrogatepass")
    elif dataclasses.is_dataclass(value):  # such as a recipe
        yield from _flattened([getattr(value, each.name) for each in dataclasses.fields(value)])
    elif isinstance(value, tuple | list):
        yield b"%d parts" % len(value)
        for part in value:
            yield from _flattened(part)
    else:
        yield None
