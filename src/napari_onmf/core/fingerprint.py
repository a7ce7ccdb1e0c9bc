"""Know a file by its content, whatever its name and place, without reading all of a large one.

Saved studies hold these fingerprints, so the way in which they are taken must never change.
"""

import hashlib
import os
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, groupby
from pathlib import Path

WHOLE_BYTES = 2**26  # up to here, every byte counts
_BLOCKS, _BLOCK_BYTES = 512, 2**15
_REMEMBERED_BYTES = 2**22  # a smaller file may be rewritten within one tick of the clock
_LITTER = {".ds_store", "thumbs.db", "desktop.ini"}  # left in folders by file managers


def content_fingerprint(*paths: str | os.PathLike[str]) -> str:
    """Return 32 hex digits that stay the same when files or folders are copied or renamed.

    Up to 64 MiB, a file or a folder is read whole. Of a larger one, the size and 512 blocks from
    all over it count, so a change of a few values between the blocks goes unseen. Add the time of
    modification to the key of a cache.

    Parameters
    ----------
    *paths : path-like
        The files and folders of one data set, in any order. Names within a folder count.

    Raises
    ------
    OSError
        If one cannot be read.
    """
    digests = sorted(_digest_once(Path(path)) for path in paths)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:32]


def _digest_once(path: Path) -> bytes:
    """Hash a large file only once while it stays as it is."""
    state = path.stat()
    if path.is_dir() or state.st_size < _REMEMBERED_BYTES:
        return _digest(path)
    stamp = state.st_dev, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
    return _remembered(path.absolute(), stamp)


@lru_cache(256)
def _remembered(path: Path, stamp: tuple[int, ...]) -> bytes:
    return _digest(path)


def _digest(path: Path) -> bytes:
    """Hash a file, or a folder as if its files were one."""
    digest = hashlib.sha256()
    files = [path]
    if path.is_dir():
        names = sorted(_names_in(path))
        digest.update("\0".join(names).encode("utf-8", "surrogatepass"))
        files = [path / name for name in names]
    ends = list(accumulate(file.stat().st_size for file in files))
    digest.update(repr(ends).encode())
    for number, spans in groupby(_spans(ends), key=lambda span: span[0]):
        with open(files[number], "rb", buffering=0) as file:
            for _, offset, length in spans:
                file.seek(offset)
                while length and (block := file.read(min(length, 2**18))):
                    digest.update(block)
                    length -= len(block)
    return digest.digest()


def _names_in(folder: Path) -> Iterator[str]:
    for parent, _, names in os.walk(folder):
        for name in names:
            if name.lower() not in _LITTER and not name.startswith("._"):
                yield Path(parent, name).relative_to(folder).as_posix()


def _spans(ends: list[int]) -> Iterator[tuple[int, int, int]]:
    """Yield the number of a file, an offset in it and a length, for each stretch that is read."""
    starts, total = [0, *ends], ends[-1] if ends else 0
    if total <= WHOLE_BYTES:
        yield from ((number, 0, end - starts[number]) for number, end in enumerate(ends))
        return
    stride = total // _BLOCKS
    # Uneven steps, or the blocks could all fall on the empty margin of an image.
    places = [n * stride + n * n * 2654435761 % (stride - _BLOCK_BYTES) for n in range(_BLOCKS - 1)]
    for place in (*places, total - _BLOCK_BYTES):
        number = bisect_right(ends, place)
        yield number, place - starts[number], _BLOCK_BYTES
