"""Find the separator, the header and the rows of a table, however it was saved."""

import os
import re
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.io.limits import MAX_COLUMNS
from napari_onmf.io.text.cells import SEPARATORS, is_number, split_cells, title_key, trimmed
from napari_onmf.io.text.records import COMMENT, read_records
from napari_onmf.io.text.table import TextTable

_HEADER_WORD = re.compile(r"(m?c?map|stage|pos\w*)?[xy](pos\w*|coord\w*|[uµμm]m)?|mz|spotindex")
# The layout is found from the first rows: many, or a few if they are long.
_MANY_ROWS, _FEW_ROWS, _MANY_CHARACTERS = 200, 6, 2**20
_MAX_COMMENTS = 10_000  # that are kept


def read_table(path: str | os.PathLike[str]) -> TextTable:
    """Read a delimited table, finding its encoding, separator and header.

    Comment lines that start with ``#``, title rows and empty rows are passed over.

    Parameters
    ----------
    path : path
        A CSV, TSV or other delimited text file.

    Returns
    -------
    TextTable

    Raises
    ------
    InputError
        If the file holds no table with a column of numbers.
    """
    path = Path(path)
    notes: list[str] = []
    numbers, texts, remarks = _first_lines(path, notes)
    separator, typical = _find_separator(texts, path.name)
    header, first = _find_header(texts, separator, typical, path.name)
    comments = [text for number, text in remarks if number < numbers[first]]
    if comments and not _is_named(header):  # NumPy and some instruments write it as a comment
        last = [_commented_header(text, separator, len(typical)) for text in comments[-_FEW_ROWS:]]
        titles = next(filter(_is_named, reversed(last)), last[-1])
        if titles and (not header or _is_named(titles)):
            line = remarks[len(comments) - 1][0]
            rows = (split_cells(text, separator) for text in texts)
            is_data = (
                n > line and any(map(is_number, r)) for n, r in zip(numbers, rows, strict=True)
            )
            header, first = titles, next(place for place, found in enumerate(is_data) if found)
    above, sample = (
        [split_cells(text, separator) for text in part]
        for part in (texts[:first], texts[first : first + _FEW_ROWS])
    )
    titles = header + [""] * (len(typical) - len(header))
    table = TextTable(path, titles, separator, numbers[first], comments, above, sample, notes)
    is_short = bool(header) and len(header) == len(typical) - 1
    if header and _has_row_names(table, texts[first], typical, is_short):
        return replace(table, header=["", *header])
    if is_short and all(map(is_number, typical[1:])):
        raise InputError(
            f"The header of {path.name} has {len(header)} titles for {len(typical)} columns, so it "
            "is unclear which belongs to which. Give every column a title."
        )
    return table


def _first_lines(
    path: Path, notes: list[str]
) -> tuple[list[int], list[str], list[tuple[int, str]]]:
    """Return the numbers and texts of the first rows, and the comments among them."""
    numbers: list[int] = []
    texts: list[str] = []
    comments: list[tuple[int, str]] = []
    size = 0
    with closing(read_records(path, notes)) as blocks:
        for number, text in (line for block in blocks for line in zip(*block, strict=True)):
            if COMMENT.match(text):
                comments[_MAX_COMMENTS:] = [(number, text)]
                continue
            numbers.append(number)
            texts.append(text)
            size += len(text)
            if len(texts) == _MANY_ROWS or (size > _MANY_CHARACTERS and len(texts) >= _FEW_ROWS):
                break
    if max(map(max(texts, key=len, default="").count, SEPARATORS[:-1])) >= MAX_COLUMNS:
        raise InputError(
            f"{path.name} has more columns than the limit of {MAX_COLUMNS:,}. Export it as imzML."
        )
    if len(texts) == 1 and size > _MANY_CHARACTERS:
        raise InputError(f"{path.name} is one long line, and no table. Save a line for each row.")
    return numbers, texts, comments


def _find_separator(sample: list[str], name: str) -> tuple[str, list[str]]:
    """Return the separator, and the cells of a typical row of data."""
    best = 0, "", ""
    for separator in SEPARATORS:
        rows = []
        # On a tie the later rows win, since titles stand above the data.
        for line in (line for line in reversed(sample) if separator in line):
            cells = split_cells(line, separator)
            if len(cells) > 1 and any(map(is_number, cells[:16])):
                rows.append((len(cells), sum(map(is_number, cells[:64] + cells[64:][-8:])), line))
        counts = Counter(row[0] for row in rows)
        # Narrow rows count for less, since the settings above a table may outnumber its rows.
        width = max(counts, key=lambda width: counts[width] * min(width - 1, 5), default=0)
        # A count of cells that varies, or text between the commas, speaks against a separator.
        if counts[width] > 2 * best[0]:
            fullest = max((row for row in rows if row[0] == width), key=lambda row: row[1])
            best = counts[width], separator, fullest[2]
        if 2 * best[0] >= len(sample):
            break
    if not best[0]:
        raise InputError(
            f"{name} holds no table of numbers. Save it with commas, semicolons or tabs between "
            "the columns."
        )
    return best[1], trimmed(split_cells(best[2], best[1]))


def _find_header(
    sample: list[str], separator: str, typical: list[str], name: str
) -> tuple[list[str], int]:
    """Return the titles, if there are any, and the place of the first row of data."""
    numeric = [column for column, cell in enumerate(typical[:64]) if is_number(cell)][:2]
    header: list[str] = []
    known = False
    for first, text in enumerate(sample):
        row = split_cells(text, separator)
        if len(row) < len(typical) - 1 or len(row) <= numeric[-1]:
            continue
        if known and any(map(is_number, row)):
            return header, first
        named = _is_named(row)
        if not named and all(is_number(row[column]) for column in numeric):
            return header, first
        # Below titles in words, a row of numbers with a gap is data, and no second header.
        is_titled = bool(header) and not any(map(is_number, header))
        if is_titled and not named and row[0] and 4 * sum(map(is_number, row)) >= 3 * len(row):
            return header, first
        if not known and sum(map(bool, row)) >= max(len(typical) - 2, 2):
            header, known = trimmed(row), named
    raise InputError(f"{name} has a header but no rows of numbers. Export it again.")


def _is_named(row: list[str]) -> bool:
    return any(_HEADER_WORD.fullmatch(title_key(cell)) for cell in row[:16] + row[16:][-32:])


def _commented_header(comment: str, separator: str, width: int) -> list[str]:
    """Return the titles in a comment, if it has ``width`` of them by this or another separator."""
    for mark in separator, *SEPARATORS:
        cells = [cell.lstrip("# ") for cell in split_cells(comment.lstrip("# "), mark)]
        for titles in trimmed(cells), list(filter(None, cells)):
            if len(titles) == width and (mark == separator or _is_named(titles)):
                return titles
    return []


def _has_row_names(table: TextTable, first_row: str, typical: list[str], is_short: bool) -> bool:
    """Return whether the column that lacks a title is the first, as R writes it."""
    is_quoted = first_row.lstrip().startswith('"') and first_row.count('"') < 2 * len(typical)
    if not is_short:  # unless the last column is empty
        return is_quoted and table.keys[0] == "x" and len(table.sample[0]) == len(table.header) + 1
    if is_quoted or (not is_number(typical[0]) and is_number(typical[-1])):
        return True
    if not is_number(typical[0]):
        return False
    names = table.numbers([0])  # unlike the x of an image, they never repeat
    return len(names) > 2 and len(np.unique(names)) == len(names) and (names == names.round()).all()
