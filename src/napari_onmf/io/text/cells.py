"""The cells of one line of a delimited table: splitting them, and reading each."""

import csv
import re

SEPARATORS = ("\t", ";", "|", ",", " ")  # commas and spaces come last, as cells hold them too
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.I)
_NOT_IN_KEY = re.compile(r"(?<=.)[(\[].{0,20}[)\]]\s*$|[\W_]")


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
    return _NOT_IN_KEY.sub("", title.lower())


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """Convert a cell with either decimal mark, or raise `ValueError`."""
    return float(cell.replace(",", ".").replace("\u2212", "-").replace("_", "?"))


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
