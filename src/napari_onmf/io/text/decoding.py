"""Decode text files, whichever program and system saved them."""

import codecs
import os
import re
from pathlib import Path

from napari_onmf.errors import InputError
from napari_onmf.io.limits import check_loadable, reading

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
        taken for Windows-1252, which reads the numbers of every code page correctly.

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
    path = Path(path)
    with reading(path, "text"):
        check_loadable(path.name, path.stat().st_size)
        text, guessed = _decode(path.read_bytes())
    if "\0" in text:
        raise InputError(
            f"{path.name} holds binary data where text was expected. If it is a workbook, save it "
            "as CSV; otherwise copy or export it again."
        )
    note = (
        f"{path.name} is not valid UTF-8, so Western European letters (Windows-1252) were assumed. "
        "If names look wrong, save it as UTF-8."
    )
    return text, (note,) if guessed else ()


def peek_text(path: Path, n_bytes: int = 2**16) -> str:
    """Return the start of a file as text, to tell its format by."""
    with path.open("rb") as file:
        start = file.read(n_bytes)
    return _tidy(start.decode(wide_encoding(start) or "utf-8", "replace"))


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


def _decode(raw: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    if encoding := wide_encoding(raw):
        return _tidy(raw.decode(encoding)), False
    try:
        return _tidy(raw.decode("utf-8")), False
    except UnicodeDecodeError:
        text = raw.decode("utf-8", "surrogateescape")
    # A line pasted from another program must not garble the rest of a UTF-8 file.
    stray, sound = (len(kind.findall(text)) for kind in (_STRAY_BYTE, _WIDE_LETTER))
    if stray <= sound or raw.startswith(codecs.BOM_UTF8):
        return _tidy(_STRAY_BYTE.sub(lambda byte: _WESTERN[ord(byte[0]) & 0xFF], text)), True
    return _tidy(raw.decode("latin-1").translate(_WESTERN)), True


def _tidy(text: str) -> str:
    # Old programs end a file with Ctrl-Z, or pad it with zeros.
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
