"""A sample sheet: a table with a row for each section of a study."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PureWindowsPath

from napari_onmf.core.atomic import protect
from napari_onmf.core.diagnostics import note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.names import listed, name_key, tidy_name
from napari_onmf.io.cubes.registry import bare_name
from napari_onmf.io.text.cells import SEPARATORS, split_cells, title_key, trimmed
from napari_onmf.io.text.records import COMMENT, has_open_quote, read_records

SHEET_SUFFIXES = (".csv", ".tsv", ".txt")

_ID = "s?(id|identifier|no|nr|num|number|name|code|label|tag)?"
_SUBJECT = (
    "(subject|patient|animal|mouse|mice|rat|donor|individual|participant|volunteer|plant"
    "|bio(logical)?rep(licate)?)"
)
# Patterns for the `title_key` of a column. Of several columns, the earlier pattern wins.
_TITLES = {
    "file": ("file", "filename", "filepath", "path", "files"),
    "name": ("name", "section", "sectionname", "sample", "samplename", "sampleid", "section" + _ID),
    "group": (
        *("group", "condition", "treatment"),
        "(treatment|experimental|study)?(group|condition|treatment)" + _ID,
    ),
    "batch": ("batch", "day", "run", "batch" + _ID),
    "subject": (
        *("subject", "subjectid", "patient", "patientid", "animal", "mouse", "donor"),
        *(_SUBJECT + _ID, "id(of)?" + _SUBJECT),
    ),
    "mask": ("mask", "maskfile"),
    "stain": ("stain", "stainfile"),
    "core": ("piece", "core"),
}
# What it means for a section to have no name in one of these columns.
_DESIGN = {
    "group": "Those sections are segmented, but not compared.",
    "batch": "Each of those sections is a batch of its own.",
    "subject": "Each of those sections counts as a subject of its own.",
}
# "none" may well be a treatment, and "Na" is an element.
_GAPS = {"NA", "na", "N/A", "n/a", "#N/A", "#n/a", "nan", "NaN", "NAN", "-"}
_HEADER_WITHIN, _MOST_ROWS = 30, 5000

Rows = dict[int, dict[str, str]]
"""The cells of each line, by its number and their column's meaning."""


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
    core: str = ""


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
        return found is not None and (len(_matches(found[1])) > 1 or len(trimmed(found[1])) == 1)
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
        below = dict(islice(lines, _MOST_ROWS + 1))
    table = _table(below, separator, header, columns["file"], path, notes)
    rows = {n: {field: cells[at] for field, at in columns.items()} for n, cells in table.items()}
    _clear_gaps(rows)
    rows = {number: row for number, row in rows.items() if any(row.values())}
    if not rows or len(below) > _MOST_ROWS:
        raise InputError(f"{path.name} must list 1 to {_MOST_ROWS:,} sections below its titles.")
    protect([path], "the sample sheet")
    for title in (title for title in _DESIGN if title in columns):
        notes += _unify(rows, title)
        blank = [number for number, row in rows.items() if not row[title]]
        if blank and any(table[number][columns[title]] for number in rows):
            message = f"{path.name} names no {title} in {_line_numbers(blank)}. {_DESIGN[title]}"
            notes.append(warning(f"sheet_no_{title}", message))
    if "group" in columns and not any(row.get("subject") for row in rows.values()):
        for at in (at for at in range(len(header)) if at not in columns.values()):
            notes += _as_subjects(header[at], [(table[n][at], rows[n]["group"]) for n in rows])
    if "name" in columns:
        notes += _qualify_names(rows, header[columns["name"]])
    return SampleSheet(_samples(rows, path), notes)


def _lines(path: Path, notes: list[str]) -> Generator[tuple[int, str], None, None]:
    with closing(read_records(path, notes)) as blocks:
        for block in blocks:
            yield from zip(*block, strict=True)


def _find_header(lines: Iterator[tuple[int, str]]) -> tuple[str, list[str]] | None:
    """Read up to the titles, and return them with their separator."""
    # A lone # is the title of a column of running numbers.
    plain = (text for _, text in lines if not COMMENT.match(text) or re.match(r'"?#"?[,;\t]', text))
    for text in islice(plain, _HEADER_WITHIN):
        splits = [(mark, split_cells(text, mark)) for mark in SEPARATORS[:-1]]
        mark, cells = max(splits, key=lambda split: len(split[1]))
        keys = set(map(title_key, cells))
        if not keys.isdisjoint(_TITLES["file"]) and not keys >= {"x", "y"}:
            return mark, cells
    return None


def _matches(header: list[str]) -> dict[str, list[int]]:
    """Return the columns whose titles suit each field best."""
    keys, found = [title_key(cell) for cell in header], dict[str, list[int]]()
    for field, patterns in _TITLES.items():
        for pattern in patterns:
            if places := [at for at, key in enumerate(keys) if re.fullmatch(pattern, key)]:
                found.setdefault(field, places)
    return found


def _columns(header: list[str], name: str, notes: list[str]) -> dict[str, int]:
    columns = {}
    for field, (at, *others) in _matches(header).items():
        if others:
            titles = listed([f"'{header[place]}'" for place in (at, *others)])
            raise InputError(
                f"{name} has several columns for the {field}: {titles}. Give the title "
                f"'{field}' to the right one alone."
            )
        columns[field] = at
        if title_key(header[at]) != field and field in _DESIGN:
            message = f"The column '{header[at]}' was taken for the {field}."
            notes.append(note("sheet_column", message))
    unused = [f"'{cell}'" for at, cell in enumerate(header) if cell and at not in columns.values()]
    if unused:
        message = f"These columns of {name} are not used: {', '.join(unused[:12])}."
        notes.append(note("sheet_unused_columns", message))
    return columns


def _table(
    lines: dict[int, str],
    separator: str,
    header: list[str],
    file_column: int,
    path: Path,
    notes: list[str],
) -> dict[int, list[str]]:
    """Return a cell for each title in each line that is no comment."""
    table = {number: split_cells(text, separator) for number, text in lines.items()}
    # Sections are often called #1, #2. Beside a plain 2, though, #1 is a row that was put aside.
    is_numbered = any(cells[0].isdecimal() for cells in table.values())

    def is_row(cells: list[str]) -> bool:
        if file_column == 0:
            return os.path.exists(_located(cells[0], path.parent))
        has_file = any(cells[file_column : file_column + 1])
        return has_file and not is_numbered and bool(re.match(r"# ?\d", cells[0]))

    skipped = [n for n, text in lines.items() if COMMENT.match(text) and not is_row(table[n])]
    if skipped:
        message = f"Skipped as comments, since they start with #: {_line_numbers(skipped)}"
        notes.append(note("sheet_comments", f"{message} of {path.name}."))
    table = {n: cells for n, cells in table.items() if n not in skipped and cells != header}
    for number, cells in table.items():
        where = f"Line {number} of {path.name}"
        if has_open_quote(lines[number]):
            raise InputError(f"{where} has a quote that is never closed. Close it, or delete it.")
        if any(cells[len(header) :]):
            raise InputError(
                f"{where} has more cells than there are titles. Put quotes around a cell that "
                "holds the separator."
            )
        cells += [""] * (len(header) - len(cells))
    return table


def _clear_gaps(rows: Rows) -> None:
    """Empty the cells that stand for no value. Where there is a group +, there is a group -."""
    is_signed = any(row.get("group", "").startswith("+") for row in rows.values())
    for row in rows.values():
        for field, text in row.items():
            if text in _GAPS and not (is_signed and (field, text) == ("group", "-")):
                row[field] = ""


def _unify(rows: Rows, title: str) -> list[str]:
    """Take names that differ only in letter case or spacing for one, as a spreadsheet does."""
    first: dict[str, str] = {}
    notes: list[str] = []
    for row in rows.values():
        given = tidy_name(row[title])
        row[title] = first.setdefault(name_key(given), given)
        if row[title] != given:
            notes.append(
                note("sheet_names", f"The {title} '{given}' was taken for '{row[title]}'.")
            )
    return list(dict.fromkeys(notes))


def _qualify_names(rows: Rows, title: str) -> list[str]:
    """Put the subject, group or batch before names that count from 1 again within each."""
    named = [row for row in rows.values() if row["name"]]
    for fields in (), ("subject",), ("group",), ("group", "subject"), ("batch",):
        names = [" ".join(filter(None, map(row.get, (*fields, "name")))) for row in named]
        if len(set(map(name_key, names))) < len(names):
            continue
        for row, name in zip(named, names, strict=True):
            row["name"] = name
        message = f"'{title}' repeats, so each name starts with the {' and '.join(fields)}."
        return [note("sheet_names", message)] if fields else []
    return []


def _as_subjects(title: str, pairs: list[tuple[str, str]]) -> list[str]:
    """Warn of an unused column that gathers the sections of each group as subjects would."""
    values, groups = ({*column} for column in zip(*pairs, strict=True))
    is_nested = len({*pairs}) == len(values) and "" not in values
    if not (is_nested and len(groups) < len(values) < len(pairs)):
        return []
    message = (
        f"Each section counts as a subject of its own, but some have the same '{title}'. If that "
        "is the animal or the patient, title the column 'subject', or the p-values are too small."
    )
    return [warning("sheet_subjects", message)]


def _line_numbers(numbers: list[int]) -> str:
    return f"line {numbers[0]}" if len(numbers) == 1 else f"lines {listed(numbers)}"


def _samples(rows: Rows, sheet: Path) -> list[Sample]:
    for number in (number for number, row in rows.items() if not row["file"]):
        raise InputError(
            f"Line {number} of {sheet.name} names no file. Fill that in, or delete the row."
        )
    files = {number: _located(row["file"], sheet.parent) for number, row in rows.items()}
    uses = Counter(name_key(bare_name(file)) for file in set(files.values()))
    samples: list[Sample] = []
    lines: dict[object, int] = {}
    for number, row in rows.items():
        file, core = files[number], row.get("core", "").upper()
        name = bare_name(file)
        if uses[name_key(name)] > 1:
            name = f"{file.parent.name}-{name}"
        name = tidy_name(row.get("name") or f"{name} {core}")
        mask, stain = (
            _located(row[k], sheet.parent) if row.get(k) else None for k in ("mask", "stain")
        )
        for key, what in ((file, mask, core), "section"), (name_key(name), f"name, '{name}'"):
            if (earlier := lines.setdefault(key, number)) != number:
                raise InputError(
                    f"Lines {earlier} and {number} of {sheet.name} have the same {what}. "
                    "List each section once, under a name of its own."
                )
        group, batch, subject = (row.get(title, "") for title in _DESIGN)
        samples.append(Sample(file, name, group, batch, subject, mask, stain, core))
    return samples


def _located(text: str, folder: Path) -> Path:
    """Return the file that a cell names, also if the sheet was written on another system."""
    text = os.path.expanduser(text.strip("\"'"))
    ways = [text, PureWindowsPath(text).as_posix()]
    # macOS keeps the accents of a file's name apart from their letters.
    spellings = [unicodedata.normalize(form, way) for way in ways for form in ("NFC", "NFD")]
    found = next((way for way in ways + spellings if os.path.lexists(folder / way)), ways[-1])
    return Path(os.path.abspath(folder / found))
