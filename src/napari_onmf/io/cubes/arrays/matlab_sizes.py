"""Check the sizes within a MATLAB v5 variable, since SciPy sets aside whatever they claim.

The file is a run of elements, each a tag (type and length) and its bytes. An array is an element
that holds others: flags, dimensions, a name, and then values or further arrays.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from napari_onmf.core import progress
from napari_onmf.io.limits import check_loadable

_HEADER_BYTES, _TAG_BYTES, _PIECE_BYTES = 128, 8, 2**20
_ARRAY, _COMPRESSED = 14, 15  # types of element
_CONTAINERS, _SPARSE, _OPAQUE = (1, 2, 3), 5, 17  # classes of array
_MOST_DIMENSIONS, _DEEPEST = 32, 100
_SLACK_BYTES = 2**16  # not every writer counts exactly


def check_variable(path: Path, place: int) -> None:
    """Go through the variable at ``place`` in the file, keeping none of it.

    Raises
    ------
    InputError
        If it is too large to load.
    ValueError
        If a part of it claims more than there is room for.
    """
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:  # version 4, which has neither compression nor nesting
            return
        order = "<" if header.endswith(b"IM") else ">"
        length = 0
        for _ in range(place + 1):
            file.seek(length, 1)
            kind, length = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
        pieces = _pieces(file, length, f"Checking {path.name}")
        stream = _Stream(_inflated(pieces) if kind == _COMPRESSED else pieces, order)
        if kind == _COMPRESSED:
            length = stream.numbers(2)[1]
        check_loadable(path.name, length, path.stat().st_size)
        with suppress(EOFError):
            _check_elements(stream, length)


def _pieces(file: BinaryIO, length: int, stage: str) -> Iterator[bytes]:
    for done in range(0, length, _PIECE_BYTES):
        progress.report(stage, done, length)
        yield file.read(min(_PIECE_BYTES, length - done))


def _inflated(pieces: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for piece in pieces:
        while not inflater.eof and (inflated := inflater.decompress(piece, _PIECE_BYTES)):
            yield inflated
            piece = inflater.unconsumed_tail


class _Stream:
    def __init__(self, pieces: Iterator[bytes], order: str) -> None:
        self._pieces, self._order, self._rest = pieces, order, memoryview(b"")

    def numbers(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{count}I", b"".join(self._take(4 * count)))

    def skip(self, n_bytes: int) -> None:
        for _ in self._take(n_bytes):
            pass

    def _take(self, n_bytes: int) -> Iterator[memoryview]:
        while n_bytes:
            self._rest = self._rest or memoryview(next(self._pieces, b""))
            if not self._rest:
                raise EOFError("a variable is cut short")
            part, self._rest = self._rest[:n_bytes], self._rest[n_bytes:]
            n_bytes -= len(part)
            yield part


def _check_elements(stream: _Stream, length: int) -> None:
    """Read on to the end of the stream, as SciPy does whatever the arrays' lengths say."""
    room, place, array_class = length + _SLACK_BYTES, 0, 0
    open_arrays: list[int] = []  # the room that is left where each ends
    while True:
        kind, size = stream.numbers(2)
        size = 0 if kind >> 16 else size  # up to four bytes are kept within the tag
        open_arrays = [end for end in open_arrays if end < room]
        room -= _TAG_BYTES
        if size > room:
            raise ValueError("a variable unpacks beyond its declared length")
        if kind == _ARRAY:
            open_arrays.append(room - size)
            if len(open_arrays) > _DEEPEST:
                raise ValueError(f"its structures are nested more than {_DEEPEST} deep")
            place = 0
            continue
        padded = size + -size % 8
        numbers = stream.numbers(min(size // 4, _MOST_DIMENSIONS) if place < 2 else 0)
        if place == 0 and numbers:
            array_class = numbers[0] & 0xFF
        elif place == 1 and array_class not in (_SPARSE, _OPAQUE):
            items = math.prod(numbers)
            if items * (_TAG_BYTES if array_class in _CONTAINERS else 1) > room:
                raise ValueError(f"an array claims {items:,} items in {length:,} bytes")
        stream.skip(padded - 4 * len(numbers))
        room, place = room - padded, place + 1
