"""Find the separator, the header and the rows of a table, however it was saved."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from napari_onmf.errors import InputError
from napari_onmf.io.text.cells import SEPARATORS, is_number, split_cells, title_key
from napari_onmf.io.text.decoding import read_text
from napari_onmf.io.text.table import Line, Table

_HEADER_WORDS = {"x", "y", "mz", "spotindex"}
_COMMENT = re.compile(r'[" ]*#(?!N/A|[A-Z/0]+[!?])')  # but not a spreadsheet's #DIV/0!
_CONTENT = re.compile(r'[^\s;,|"]')


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a delimited table, finding its encoding, separator and header.

    Comment lines that start with ``#``, title rows and empty rows are passed over.

    Parameters
    ----------
    path : path
        A CSV, TSV or other delimited text file.

    Returns
    -------
    Table

    Raises
    ------
    InputError
        If the file holds no table with a column of numbers.
    """
    name = Path(path).name
    text, notes = read_text(path)
    lines: list[Line] = []
    comments: list[Line] = []
    for line in _records(text):
        (comments if _COMMENT.match(line[1]) else lines).append(line)
    sample = [text for _, text in lines[: 60 if len(text) < 2**16 * len(lines) else 24]]
    separator, typical = _find_separator(sample, name)
    rows = [split_cells(text, separator) for text in sample]
    numeric = [column for column, cell in enumerate(typical) if is_number(cell)][:2]

    header: list[str] = []
    for first, row in enumerate(rows):  # noqa: B007
        named = not _HEADER_WORDS.isdisjoint(map(title_key, row[:8]))
        wide = len(row) >= len(_trimmed(typical)) - 1 and len(row) > numeric[-1]
        known = not _HEADER_WORDS.isdisjoint(map(title_key, header[:8]))
        if known and wide and any(map(is_number, row)):
            break
        if wide and not named and all(is_number(row[column]) for column in numeric):
            break
        if wide and not known and sum(map(bool, row)) >= max(len(_trimmed(typical)) - 2, 2):
            header = row
    else:
        raise InputError(f"{name} has a header but no rows of numbers. Export it again.")

    above = [text for number, text in comments if number < lines[first][0]]
    if not header and above:  # NumPy and some instruments write the header as a comment
        row = [cell.lstrip("# ") for cell in split_cells(above[-1].lstrip("# "), separator)]
        header = row if len(_trimmed(row)) == len(_trimmed(typical)) else []
    width = max(len(_trimmed(header)), len(_trimmed(typical)))
    header = _trimmed(header)
    if header and len(header) == width - 1 and all(map(is_number, typical[1:width])):
        raise InputError(
            f"The header of {name} has {len(header)} titles for {width} columns, so it is unclear "
            "which belongs to which. Give every column a title."
        )
    return Table(name, header + [""] * (width - len(header)), lines[first:], separator, notes)


def _records(text: str) -> Iterator[Line]:
    """Yield the lines that hold something, joining those of a quoted cell with line breaks."""
    lines = text.split("\n")
    number = 0
    while number < len(lines):
        start, line = number, lines[number]
        number += 1
        if line.count('"') % 2 and re.search(r'(^|[;,\t|])"[^"]*$', line.replace('""', "")):
            ends = (n for n in range(number, min(number + 20, len(lines))) if '"' in lines[n])
            number = next(ends, start) + 1
            line = " ".join(lines[start:number])
        if _CONTENT.search(line):
            yield start + 1, line


def _find_separator(sample: list[str], name: str) -> tuple[str, list[str]]:
    """Return the separator, and the cells of a typical row of data."""
    best: tuple[int, str, list[str]] = (0, "", [])
    for separator in SEPARATORS:
        rows = [split_cells(line, separator) for line in sample if separator in line]
        rows = [row for row in rows if len(row) > 1 and any(map(is_number, row[:16]))]
        if not rows:
            continue
        # On a tie the later rows win, since titles stand above the data.
        width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
        rows = [row for row in rows if len(row) == width]
        # A count of cells that varies, or text between the commas, speaks against a separator.
        if count > 2 * best[0]:
            best = count, separator, max(reversed(rows), key=lambda row: sum(map(is_number, row)))
    if not best[0]:
        raise InputError(
            f"{name} holds no table of numbers. Save it with commas, semicolons or tabs between "
            "the columns."
        )
    return best[1:]


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
