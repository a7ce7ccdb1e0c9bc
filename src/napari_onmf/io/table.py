"""Delimited tables, as instruments, scripts and spreadsheets save them."""

import csv
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_onmf import progress
from napari_onmf.errors import InputError
from napari_onmf.io.limits import check_loadable
from napari_onmf.io.text import read_text

SEPARATORS = ("\t", ";", "|", ",", " ")  # commas and spaces come last, as cells hold them too
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.I)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_HEADER_WORDS = {"x", "y", "mz", "spotindex"}
_COMMENT = re.compile(r'[" ]*#(?!N/A|[A-Z/0]+[!?])')  # but not a spreadsheet's #DIV/0!
_CONTENT = re.compile(r'[^\s;,|"]')
_CHARACTERS_AT_ONCE = 2**21

Line = tuple[int, str]
"""A line's number in the file, and its text."""


@dataclass(frozen=True)
class Table:
    """The rows of a delimited file, from `read_table`.

    Attributes
    ----------
    name : str
        The file's name, for messages.
    header : list of str
        The title of each column. All are empty where the file has no header.
    lines : list of (int, str)
        The rows of data, each with its line number.
    separator : str
        What divides the cells.
    """

    name: str
    header: list[str]
    lines: list[Line]
    separator: str

    def find(self, *titles: str) -> int | None:
        """Return the column that has one of these titles, ignoring case, spacing and units."""
        keys = [title_key(cell) for cell in self.header]
        for title in titles:
            if keys.count(title_key(title)) > 1:
                raise InputError(f"{self.name} has several columns '{title}'. Keep one of them.")
            if title_key(title) in keys:
                return keys.index(title_key(title))
        return None

    def text(self, column: int) -> list[str]:
        """Return a column's cells, without quotes or surrounding spaces."""
        return [self._cells(line)[column] for lines in self._batches() for line in lines]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Return columns as a (rows, columns) array of floats. Empty and ``NA`` cells are NaN.

        Raises
        ------
        InputError
            If a cell is not a number, or the decimal mark is in doubt. It names the line.
        """
        columns = list(columns)
        check_loadable(self.name, 8 * len(self.lines) * len(columns))
        values = np.empty((len(self.lines), len(columns)))
        marks: dict[str, tuple[int, str]] = {}  # an example of each way of writing a number
        done = 0
        for lines in self._batches():
            batch = self._plain_numbers(lines, columns, marks)
            if batch is None:
                batch = np.array([self._row_numbers(line, columns, marks) for line in lines])
            values[done : done + len(lines)] = batch
            done += len(lines)
        self._check_marks(marks)
        return values

    def _batches(self) -> Iterator[list[Line]]:
        step = max(_CHARACTERS_AT_ONCE // (len(self.lines[0][1]) + 64), 1)
        for start in range(0, len(self.lines), step):
            progress.report(f"Reading {self.name}", start, len(self.lines))
            yield self.lines[start : start + step]

    def _cells(self, line: Line) -> list[str]:
        cells = split_cells(line[1], self.separator)
        width = len(self.header)
        # Some programs leave out an empty last cell, but a missing number means a cut.
        if len(cells) == width - 1 and not self._ends_in_number():
            cells.append("")
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {line[0]} of {self.name} has {len(cells)} cells where the table has {width} "
                "columns. Mend that line, or export the file again if it is cut short."
            )
        return cells

    def _ends_in_number(self) -> bool:
        cells = split_cells(self.lines[0][1], self.separator)
        return len(cells) >= len(self.header) and is_number(cells[len(self.header) - 1])

    def _plain_numbers(
        self, lines: list[Line], columns: list[int], marks: dict[str, tuple[int, str]]
    ) -> np.ndarray | None:
        """Parse with NumPy, or return None if a cell needs a closer look."""
        texts = [text.removesuffix(self.separator) for _, text in lines]
        whole = "\n".join(texts)
        commas = self.separator != "," and "," in whole
        # The first of each decimal mark is seen cell by cell, which records it.
        unseen = (commas and "," not in marks) or ("." in whole and "." not in marks)
        if unseen:
            for line in lines[:3]:
                self._row_numbers(line, columns, marks)
        if (commas and ("," not in marks or "." in whole)) or ("." in whole and "," in marks):
            return None
        gaps = len(self.header) - 1
        if '"' in whole or any(text.count(self.separator) != gaps for text in texts):
            return None
        try:
            texts = whole.replace(",", ".").split("\n") if commas else texts
            values = np.loadtxt(
                texts, delimiter=self.separator, usecols=columns, comments=None, ndmin=2
            )
        except ValueError:
            return None
        unrecorded = not commas and "." not in marks and (values != values.round()).any()
        return None if unrecorded else values

    def _row_numbers(
        self, line: Line, columns: list[int], marks: dict[str, tuple[int, str]]
    ) -> list[float]:
        cells = self._cells(line)
        values = []
        for column in columns:
            cell = cells[column]
            if "," in cell:
                marks.setdefault("?" if _THOUSANDS.fullmatch(cell) else ",", (line[0], cell))
            elif "." in cell:
                marks.setdefault(".", (line[0], cell))
            try:
                values.append(np.nan if cell.lower() in _MISSING else to_number(cell))
            except ValueError:
                raise InputError(
                    f"Line {line[0]} of {self.name} has '{cell[:40]}' in column {column + 1}, "
                    "which is not a plain number. Mend it, and use no units or thousands "
                    "separators."
                ) from None
        return values

    def _check_marks(self, marks: dict[str, tuple[int, str]]) -> None:
        comma = marks.get(",") or marks.get("?")
        if comma and "." in marks:
            raise InputError(
                f"{self.name} mixes decimal marks: '{comma[1]}' on line {comma[0]} and "
                f"'{marks['.'][1]}' on line {marks['.'][0]}. Save it with one decimal mark and "
                "no thousands separators."
            )
        # Semicolons are what programs separate with when the comma is the decimal mark.
        if comma and "," not in marks and self.separator != ";":
            raise InputError(
                f"The comma in '{comma[1]}' on line {comma[0]} of {self.name} may mark decimals "
                "or thousands. Save the table with decimal points and no thousands separators."
            )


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
    return parse_table(read_text(path), Path(path).name)


def parse_table(text: str, name: str) -> Table:
    """Find the table in the text of the file called ``name``, as `read_table` does."""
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
    return Table(name, header + [""] * (width - len(header)), lines[first:], separator)


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line into cells, without their quotes or surrounding spaces."""
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
        return [cell.strip() for cell in cells]
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def title_key(title: str) -> str:
    """Reduce a title to its letters and digits, in lower case and without a bracketed unit."""
    return re.sub(r"[(\[].{0,20}[)\]]\s*$|[\W_]", "", title.lower())


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """Convert a cell with either decimal mark, or raise `ValueError`."""
    return float(cell.replace(",", ".").replace("\u2212", "-").replace("_", "?"))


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
