"""The columns of a delimited table, as text or as numbers with either decimal mark."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_onmf import progress
from napari_onmf.errors import InputError
from napari_onmf.io.limits import check_loadable
from napari_onmf.io.text.cells import is_number, split_cells, title_key, to_number

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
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
    text_notes : tuple of str
        What was assumed about the letters. The numbers do not depend on it.
    """

    name: str
    header: list[str]
    lines: list[Line]
    separator: str
    text_notes: tuple[str, ...]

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
