"""The columns of a delimited table, as text or as numbers with either decimal mark."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.io.limits import check_loadable
from napari_onmf.io.text.cells import MISSING, is_number, split_cells, title_key, to_number
from napari_onmf.io.text.records import Block, read_records

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

_Marks = dict[str, tuple[int, str]]  # the line and the cell of an example of each decimal mark


@dataclass(frozen=True)
class TextTable:
    """A delimited file, from `read_table`. Its rows stay in the file until a column is asked for.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    header : list of str
        The title of each column. All are empty where the file has no header.
    separator : str
        What divides the cells.
    first_line : int
        The number of the first line of data.
    comments : list of str
        The comment lines above the data.
    above, sample : list of list of str
        The cells of the other lines above the data, and those of its first few rows.
    text_notes : list of str
        What was assumed about the letters that have been read. The numbers do not depend on it.
    """

    path: Path
    header: list[str]
    separator: str
    first_line: int
    comments: list[str]
    above: list[list[str]]
    sample: list[list[str]]
    text_notes: list[str]

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.path.name

    @cached_property
    def keys(self) -> list[str]:
        """The `title_key` of each column."""
        return [title_key(cell) for cell in self.header]

    def find(self, *titles: str) -> int | None:
        """Return the column that has one of these titles, ignoring case, spacing and units."""
        for title in titles:
            if (count := self.keys.count(title_key(title))) > 1:
                raise InputError(f"{self.name} has several columns '{title}'. Keep one of them.")
            if count:
                return self.keys.index(title_key(title))
        return None

    def line_of(self, row: int) -> int:
        """Return the line in the file of a row of data, for a message."""
        numbers = (number for block in self._blocks() for number in block.numbers)
        return next(islice(numbers, int(row), None))

    def text(self, column: int) -> list[str]:
        """Return a column's cells, without quotes or surrounding spaces."""
        lines = (line for block in self._blocks() for line in zip(*block, strict=True))
        return [self._cells(*line)[column] for line in lines]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Return columns as a (rows, columns) array of floats. Empty and ``NA`` cells are NaN.

        Raises
        ------
        InputError
            If a cell is not a number, or the decimal mark is ambiguous. It names the line.
        """
        return self.number_groups(columns)[0]

    def number_groups(self, *groups: Sequence[int]) -> list[np.ndarray]:
        """Return the `numbers` of several groups of columns, from one pass over the file."""
        arrays = [np.empty((0, len(group))) for group in groups]
        cuts, done = np.cumsum([len(group) for group in groups]), 0
        for batch in self.batches([column for group in groups for column in group]):
            stop = done + len(batch)
            check_loadable(self.name, 8 * stop * int(cuts[-1]))
            for array, part in zip(arrays, np.split(batch, cuts[:-1], axis=1), strict=True):
                if stop > len(array):  # in place, where joining the batches would hold them twice
                    array.resize((stop + stop // 8, array.shape[1]), refcheck=False)
                array[done:stop] = part
            done = stop
        for array in arrays:
            array.resize((done, array.shape[1]), refcheck=False)
        return arrays

    def batches(self, columns: list[int]) -> Iterator[np.ndarray]:
        """Yield the `numbers` of these columns, some rows at a time."""
        marks: _Marks = {}
        for block in self._blocks():
            batch = self._plain_numbers(block, columns, marks)
            if batch is None:
                lines = zip(*block, strict=True)
                batch = np.array([self._row_numbers(*line, columns, marks) for line in lines])
            yield batch
        self._check_marks(marks)

    def _blocks(self) -> Iterator[Block]:
        for numbers, texts in read_records(self.path, self.text_notes, comments=False):
            if (start := bisect_left(numbers, self.first_line)) < len(texts):
                yield Block(numbers[start:], texts[start:])

    def _cells(self, line: int, text: str) -> list[str]:
        cells = split_cells(text, self.separator)
        width = len(self.header)
        # Some programs leave out an empty last cell, but a missing number means a cut.
        if len(cells) == width - 1 and not any(map(is_number, self.sample[0][width - 1 : width])):
            cells.append("")
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {line} of {self.name} has {len(cells)} cells where the table has {width} "
                "columns. Mend that line, or export the file again if it is cut short."
            )
        return cells

    def _plain_numbers(self, block: Block, columns: list[int], marks: _Marks) -> np.ndarray | None:
        """Parse with NumPy, or return None if a cell needs a closer look."""
        texts = [text.removesuffix(self.separator) for text in block.texts]
        gaps = len(self.header) - 1
        if any(text.count(self.separator) != gaps for text in texts):
            return None
        whole = "\n".join(texts)
        commas = self.separator != "," and "," in whole
        # The first of each decimal mark is seen cell by cell, which records it.
        if (commas and "," not in marks) or ("." in whole and "." not in marks):
            for line in islice(zip(*block, strict=True), 3):
                self._row_numbers(*line, columns, marks)
        if (commas and ("," not in marks or "." in whole)) or ("." in whole and "," in marks):
            return None
        try:
            if commas or '"' in whole:  # the count above shows that no quote hides a separator
                texts = (whole.replace(",", ".") if commas else whole).replace('"', "").split("\n")
            values = np.loadtxt(
                texts, delimiter=self.separator, usecols=columns, comments=None, ndmin=2
            )
        except ValueError:
            return None
        unrecorded = not commas and "." not in marks and (values != values.round()).any()
        return None if unrecorded else values

    def _row_numbers(self, line: int, text: str, columns: list[int], marks: _Marks) -> np.ndarray:
        row = self._cells(line, text)
        cells = [row[column] for column in columns]
        joined = "\n".join(cells)
        if "." in joined and "." not in marks:
            marks["."] = line, next(cell for cell in cells if "." in cell)
        if "," in joined and "," not in marks:
            for cell in (cell for cell in cells if "," in cell):
                marks.setdefault("?" if _THOUSANDS.fullmatch(cell) else ",", (line, cell))
        try:
            return np.array(joined.replace(",", ".").replace("_", "?").split("\n"), float)
        except ValueError:
            return np.array([self._number(line, column, row[column]) for column in columns])

    def _number(self, line: int, column: int, cell: str) -> float:
        try:
            return np.nan if cell.lower() in MISSING else to_number(cell)
        except ValueError:
            raise InputError(
                f"Line {line} of {self.name} has '{cell[:40]}' in column {column + 1}, which is "
                "not a plain number. Mend it, and use no units or thousands separators."
            ) from None

    def _check_marks(self, marks: _Marks) -> None:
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
