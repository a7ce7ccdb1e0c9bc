"""Decode text files, whichever program and system saved them."""

import codecs
import os
from pathlib import Path

from napari_onmf.errors import InputError
from napari_onmf.io.limits import check_loadable, reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    r"""Read a text file.

    Parameters
    ----------
    path : path
        A file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Anything else is
        taken for Windows-1252, which reads the numbers of every code page correctly.

    Returns
    -------
    str
        The text, with ``\n`` at the end of each line.

    Raises
    ------
    InputError
        If the file cannot be opened, is too large, or does not hold text.
    """
    path = Path(path)
    with reading(path, "text"):
        check_loadable(path.name, path.stat().st_size)
        text = _decode(path.read_bytes())
    if "\0" in text:
        raise InputError(
            f"{path.name} holds binary data where text was expected. If it is a workbook, save it "
            "as CSV; otherwise copy or export it again."
        )
    return text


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


def _decode(raw: bytes) -> str:
    if encoding := wide_encoding(raw):
        return _tidy(raw.decode(encoding))
    for encoding in ("utf-8", "cp1252"):
        try:
            return _tidy(raw.decode(encoding))
        except UnicodeDecodeError:
            raw = raw.removeprefix(codecs.BOM_UTF8)
    return _tidy(raw.decode("latin-1"))


def _tidy(text: str) -> str:
    # Old programs end a file with Ctrl-Z, or pad it with zeros.
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
