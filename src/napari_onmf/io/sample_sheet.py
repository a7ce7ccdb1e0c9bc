"""A sample sheet: a table with a row for each section of a study."""

import os
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PureWindowsPath

from napari_onmf.core.atomic import protect
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.registry import bare_name
from napari_onmf.io.text.cells import SEPARATORS, split_cells, title_key, trimmed
from napari_onmf.io.text.records import read_records

SHEET_SUFFIXES = (".csv", ".tsv", ".txt")

_TITLES = {
    "file": ("file", "filename", "filepath", "path", "files"),
    "name": ("name", "section", "sectionname", "sample", "samplename", "sampleid"),
    "group": ("group", "condition", "treatment"),
    "batch": ("batch", "day", "run"),
    "subject": ("subject", "subjectid", "patient", "patientid", "animal", "mouse", "donor"),
    "mask": ("mask", "maskfile"),
    "stain": ("stain", "stainfile"),
    "piece": ("piece", "core"),
}
_GAPS = {"na", "n/a", "#n/a", "nan", "-"}  # "none" may well be a treatment
_HEADER_WITHIN, _MOST_ROWS = 30, 5000


@dataclass(frozen=True)
class Sample:
    """A row of the sheet. Names that it does not give are empty, and files are None."""

    file: Path
    name: str
    group: str = ""
    batch: str = ""
    subject: str = ""
    mask: Path | None = None
    stain: Path | None = None
    piece: str = ""


@dataclass(frozen=True)
class SampleSheet:
    """The rows, and what the user should know about how they were read."""

    samples: list[Sample]
    notes: list[str]


def is_sample_sheet(path: Path) -> bool:
    """Return whether a file is a table with a column of files."""
    try:
        if path.suffix.lower() not in SHEET_SUFFIXES or not path.is_file():
            return False
        with closing(_lines(path, [])) as lines:
            found = _find_header(lines)
        # A line such as "File; scan.raw" stands above many an instrument's table.
        return found is not None and (_n_known(found[1]) > 1 or len(trimmed(found[1])) == 1)
    except InputError:
        return False


def read_sample_sheet(path: str | os.PathLike[str]) -> SampleSheet:
    """Read a sheet, without opening the files that it names. Their paths start at its folder."""
    path = Path(os.path.abspath(os.path.expanduser(path)))
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path.name} is a workbook. Save the sheet as CSV.")
    notes: list[str] = []
    with closing(_lines(path, notes)) as lines:
        if (found := _find_header(lines)) is None:
            raise InputError(
                f"{path.name} is no sample sheet: it has no column 'file'. Its first row should "
                f"hold the titles {', '.join(_TITLES)}, of which only the first is needed."
            )
        separator, header = found
        columns = _columns(header, path.name, notes)
        rows = {}
        for number, text in islice(lines, _MOST_ROWS + 1):
            cells = split_cells(text, separator)
            if cells != header:
                rows[number] = _row(cells, columns, len(header), f"Line {number} of {path.name}")
    rows = {number: row for number, row in rows.items() if any(row.values())}
    if not 0 < len(rows) <= _MOST_ROWS:
        raise InputError(f"{path.name} must list 1 to {_MOST_ROWS:,} sections below its titles.")
    protect([path], "the sample sheet")
    for title in ("group", "batch", "subject"):
        _unify(list(rows.values()), title, notes)
    return SampleSheet(_samples(rows, path), notes)


def _lines(path: Path, notes: list[str]) -> Generator[tuple[int, str], None, None]:
    with closing(read_records(path, notes, comments=False)) as blocks:
        for block in blocks:
            yield from zip(*block, strict=True)


def _find_header(lines: Iterator[tuple[int, str]]) -> tuple[str, list[str]] | None:
    """Read up to the titles, and return them with their separator."""
    for _, text in islice(lines, _HEADER_WITHIN):
        splits = [(mark, split_cells(text, mark)) for mark in SEPARATORS[:-1]]
        mark, cells = max(splits, key=lambda split: len(split[1]))
        keys = set(map(title_key, cells))
        if not keys.isdisjoint(_TITLES["file"]) and not keys >= {"x", "y"}:
            return mark, cells
    return None


def _n_known(header: list[str]) -> int:
    keys = set(map(title_key, header))
    return sum(not keys.isdisjoint(titles) for titles in _TITLES.values())


def _columns(header: list[str], name: str, notes: list[str]) -> dict[str, int]:
    keys, columns = [title_key(cell) for cell in header], {}
    for field, titles in _TITLES.items():
        if (title := next((title for title in titles if title in keys), None)) is not None:
            if keys.count(title) > 1:
                raise InputError(f"{name} has several columns '{title}'. Keep one of them.")
            columns[field] = keys.index(title)
            if title != field and field in ("group", "batch", "subject"):
                notes.append(f"The column '{header[columns[field]]}' was taken for the {field}.")
    unused = [f"'{cell}'" for at, cell in enumerate(header) if cell and at not in columns.values()]
    if unused:
        notes.append(f"These columns of {name} are not used: {', '.join(unused[:12])}.")
    return columns


def _row(cells: list[str], columns: dict[str, int], width: int, where: str) -> dict[str, str]:
    if any(cells[width:]):
        raise InputError(
            f"{where} has more cells than there are titles. Put quotes around a cell that holds "
            "the separator."
        )
    texts = {field: cells[at] if at < len(cells) else "" for field, at in columns.items()}
    row = {field: "" if text.casefold() in _GAPS else text for field, text in texts.items()}
    if any(row.values()) and not row["file"]:
        raise InputError(f"{where} names no file. Fill that in, or delete the row.")
    return row


def _unify(rows: list[dict[str, str]], title: str, notes: list[str]) -> None:
    """Take names that differ only in letter case or spacing for one, as a spreadsheet does."""
    first: dict[str, str] = {}
    for row in rows:
        if given := " ".join(row.get(title, "").split()):
            row[title] = first.setdefault(given.casefold(), given)
            note = f"The {title} '{given}' was taken for '{row[title]}'."
            notes += [note] * (row[title] != given and note not in notes)


def _samples(rows: dict[int, dict[str, str]], sheet: Path) -> list[Sample]:
    files = {number: _located(row["file"], sheet.parent) for number, row in rows.items()}
    uses = Counter(bare_name(file).casefold() for file in set(files.values()))
    samples: list[Sample] = []
    lines: dict[object, int] = {}
    for number, row in rows.items():
        file, piece = files[number], row.get("piece", "").upper()
        name = f"{file.parent.name}-" * (uses[bare_name(file).casefold()] > 1) + bare_name(file)
        name = row.get("name") or f"{name} {piece}".strip()
        mask, stain = (
            _located(row[k], sheet.parent) if row.get(k) else None for k in ("mask", "stain")
        )
        for key, what in ((file, mask, piece), "section"), (name.casefold(), f"name, '{name}'"):
            if (earlier := lines.setdefault(key, number)) != number:
                raise InputError(
                    f"Lines {earlier} and {number} of {sheet.name} have the same {what}. "
                    "List each section once, under a name of its own."
                )
        group, batch, subject = (row.get(title, "") for title in ("group", "batch", "subject"))
        samples.append(Sample(file, name, group, batch, subject, mask, stain, piece))
    return samples


def _located(text: str, folder: Path) -> Path:
    """Return the file that a cell names, also if the sheet was written on Windows."""
    text = os.path.expanduser(text.strip("\"'"))
    if os.sep == "/" and not os.path.lexists(folder / text):
        text = PureWindowsPath(text).as_posix()
    return Path(os.path.abspath(folder / text))
