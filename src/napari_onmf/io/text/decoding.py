"""Decode text files, whichever program and system saved them."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.limits import check_inflation, check_loadable, reading

_PIECE = 2**20  # characters
_DEFLATE_RATIO = 1032
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as the handler "surrogateescape" leaves it
_WIDE_LETTER = re.compile("[\x80-\udc7f\udd00-\U0010ffff]")
# The five bytes that Windows-1252 lacks stay as in Latin-1, so that no two names become one.
_WESTERN = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(path: str | os.PathLike[str]) -> tuple[str, tuple[str, ...]]:
    r"""Read a text file.

    Parameters
    ----------
    path : path
        A file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Anything else is
        taken for Windows-1252, which reads the numbers of every code page correctly. It may be
        compressed with gzip.

    Returns
    -------
    text : str
        With ``\n`` at the end of each line.
    notes : tuple of str
        What had to be assumed. It matters only where names are taken from the text.

    Raises
    ------
    InputError
        If the file cannot be opened, is too large, or does not hold text.
    """
    notes: list[str] = []
    return "".join(text_pieces(Path(path), notes)), tuple(notes)


def text_pieces(path: Path, notes: list[str]) -> Iterator[str]:
    """Yield what `read_text` returns in pieces, and add to ``notes`` what had to be assumed."""
    with reading(path, "text"), _open(path) as (file, stored):
        size = os.fstat(stored.fileno()).st_size
        check_loadable(path.name, size)
        encoding = wide_encoding(file.read(512))
        file.seek(0)
        stream = io.TextIOWrapper(
            file, encoding or "utf-8", "strict" if encoding else "surrogateescape"
        )
        count, ended = 0, False
        while text := stream.read(_PIECE):
            progress.report(f"Reading {path.name}", stored.tell() >> 10, size >> 10)
            check_loadable(path.name, count + len(text), size)
            if not text.isascii() and _STRAY_BYTE.search(text):
                text = _mended(text)
                assumed = (
                    f"{path.name} is not valid UTF-8, so Western European letters (Windows-1252) "
                    "were assumed. If names look wrong, save it as UTF-8."
                )
                if assumed not in notes:
                    notes.append(note("encoding_assumed", assumed))
            # Old programs end a file with Ctrl-Z, or pad it with zeros.
            kept = text.rstrip("\0\x1a")
            if "\0" in kept or (ended and kept):
                raise InputError(
                    f"{path.name} holds binary data where text was expected. If it is a workbook, "
                    "save it as CSV; otherwise copy or export it again."
                )
            yield kept if count else kept.lstrip("\ufeff")
            count, ended = count + len(text), len(kept) < len(text)


def peek_text(path: Path, n_bytes: int = 2**16) -> str:
    """Return the start of a file as text, to tell its format by."""
    with _open(path) as (file, _):
        start = file.read(n_bytes)
    text = start.decode(wide_encoding(start) or "utf-8", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def decode_text(raw: bytes) -> str:
    """Return a piece of metadata as text."""
    text = raw.decode("utf-8", "surrogateescape")
    return _mended(text) if _STRAY_BYTE.search(text) else text


def wide_encoding(start: bytes) -> str | None:
    """Name the encoding of a file that starts with these bytes, if it is UTF-16 or UTF-32."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:512:2], start[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and not low.count(0):
            return encoding
    return None


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, IO[bytes]]]:
    """Yield the content, unpacked if it is gzip, and the file as it is stored."""
    with path.open("rb") as stored:
        is_packed = stored.read(2) == b"\x1f\x8b"
        if is_packed:  # it ends in its unpacked size, but for multiples of 4 GiB
            size = stored.seek(0, os.SEEK_END)
            stored.seek(max(size - 4, 0))
            claimed = int.from_bytes(stored.read(4), "little")
            # More than deflate can achieve is no size, but whatever a cut file ends in.
            check_inflation(path.name, claimed if claimed <= _DEFLATE_RATIO * size else 0, size)
        stored.seek(0)
        try:
            yield (gzip.GzipFile(fileobj=stored) if is_packed else stored), stored
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"{path.name} cannot be unpacked ({error}). Copy or export it again."
            ) from error


def _mended(text: str) -> str:
    """Return text that had bytes which are not UTF-8, with those read as Windows-1252."""
    # A line pasted from another program must not garble the rest of a UTF-8 file.
    stray, sound = (len(kind.findall(text)) for kind in (_STRAY_BYTE, _WIDE_LETTER))
    if stray <= sound or text.startswith("\ufeff"):
        return _STRAY_BYTE.sub(lambda byte: _WESTERN[ord(byte[0]) & 0xFF], text)
    return text.encode("utf-8", "surrogateescape").decode("latin-1").translate(_WESTERN)
