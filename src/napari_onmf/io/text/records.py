"""The lines of a table that hold something, a block at a time."""

import re
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_onmf.core.errors import InputError
from napari_onmf.io.limits import MAX_LINE
from napari_onmf.io.text.decoding import text_pieces

COMMENT = re.compile(r'[" ]*#(?!N/A|[A-Z/0]+[!?])')  # but not a spreadsheet's #DIV/0!

_CONTENT = re.compile(r'[^\s;,|"]')
_BLANK_LINE = re.compile(r"\n(?:[^\S\n]|[;,|])*+\n")
_OPEN_QUOTE = re.compile(r'(^|[;,\t|])"[^"]*+$')
_CLOSING_QUOTE = re.compile(r'[^"]*+" *($|[;,\t|])')
_CELL_LINES = 20  # a quote that stays open for longer is a stray one


class Block(NamedTuple):
    """Lines of a file: the number of each, and its text."""

    numbers: Sequence[int]
    texts: list[str]


def read_records(
    path: Path, notes: list[str], comments: bool = True
) -> Generator[Block, None, None]:
    """Yield the lines that are not blank, joining those of a quoted cell with line breaks."""
    first, held = 1, ""
    for piece in text_pieces(path, notes):
        end = piece.rfind("\n")
        if len(held) + (len(piece) if end < 0 else piece.find("\n")) > MAX_LINE:
            raise InputError(
                f"Line {first} of {path.name} is longer than the limit of {MAX_LINE:,} characters. "
                "Save the table with a line for each pixel, or export imzML."
            )
        if end < 0:
            held += piece
            continue
        text, held = held + piece[:end], piece[end + 1 :]
        lines = text.split("\n")
        if '"' in text or "#" in text or _BLANK_LINE.search(f"\n{text}\n"):
            block, used = _sifted(lines, first, comments, is_last=False)
            held = "\n".join([*lines[used:], held])
        else:
            block, used = Block(range(first, first + len(lines)), lines), len(lines)
        first += used
        yield block
    yield _sifted(held.split("\n"), first, comments, is_last=True)[0]


def _sifted(lines: list[str], first: int, comments: bool, is_last: bool) -> tuple[Block, int]:
    """Return the records, and how many lines they take: a cell may go on in the next block."""
    numbers, texts, at = list[int](), list[str](), 0
    while at < len(lines):
        line, stop = lines[at], at + 1
        while has_open_quote(line):
            following = lines[stop : stop + _CELL_LINES - 1]
            if (length := _rest_of_cell(following)) is None:
                if not is_last and len(following) < _CELL_LINES - 1:
                    return Block(numbers, texts), at
                break
            line, stop = " ".join([line, *following[:length]]), stop + length
        if _CONTENT.search(line) and (comments or not COMMENT.match(line)):
            numbers.append(first + at)
            texts.append(line)
        at = stop
    return Block(numbers, texts), at


def has_open_quote(line: str) -> bool:
    """Return whether a line ends within a quoted cell."""
    return line.count('"') % 2 == 1 and _OPEN_QUOTE.search(line.replace('""', "")) is not None


def _rest_of_cell(lines: list[str]) -> int | None:
    """Return how many lines it takes to close a quoted cell. A stray quote is never closed."""
    for count, line in enumerate(lines, 1):
        if '"' in (plain := line.replace('""', "")):
            return count if _CLOSING_QUOTE.match(plain) else None
    return None
