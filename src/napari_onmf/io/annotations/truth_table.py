"""Classes from a table of x, y and class, in the coordinates of the cube's file."""

import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.io.annotations.truth_image import ZERO_IS_A_CLASS
from napari_onmf.io.text.table import TextTable
from napari_onmf.io.text.table_layout import read_table

_CLASS_TITLES = (
    "class", "class name", "classification", "annotation", "label", "truth", "ground truth",
    "region", "tissue", "name", "cluster",
)  # fmt: skip
_NO_CLASS = re.compile(
    r"(spot|pixel|spectrum|scan)?(index|id|no|nr|number)?|spot(name)?|unnamed\d*|z"
)
_FEW_SPOTS = 8  # up to so many rows may each have a class of their own
_UNLABELLED = {"", "na", "n/a", "#n/a", "nan", "unlabelled", "unlabeled"}
_ZERO = re.compile(r"0+([.,]0*)?")
_MINUS_ONE = re.compile(r"[-\u2212]1([.,]0*)?")
_OFF_CENTRE = 0.25  # pixels by which a rounded coordinate may miss


def read_points(path: Path, grid: tuple[int, ...], geometry: Geometry) -> Annotation:
    """Read a row for each labelled pixel. Names are numbered in alphabetical order.

    A list of spots without classes is one class.
    """
    table = read_table(path)
    axes, column, notes = _columns(table, len(grid))
    indices = _indices(table, axes, grid, geometry)
    listed = ["1"] * len(indices) if column is None else table.text(column)
    if column is not None and len(set(listed)) == len(listed) > _FEW_SPOTS:
        own = f"Each row has its own '{table.header[column]}', so all were taken as one class."
        notes.append(note("one_class", own))
        listed = ["1"] * len(listed)
    cells, respelt = _one_spelling(listed)
    classes, names = _classes(cells)
    notes += table.text_notes if names else ()
    is_zero = np.array([bool(_ZERO.fullmatch(cell)) for cell in cells])
    if is_zero.any() and any(map(_MINUS_ONE.fullmatch, set(cells))):
        classes[is_zero] = number = int(classes.max()) + 1
        names[number] = "0"
        notes.append(ZERO_IS_A_CLASS.format(number))
    elif zeros := is_zero.sum():
        notes.append(
            note(
                "zero_unlabelled", f"Class 0 means unlabelled, so its {zeros:,} rows were left out."
            )
        )
    inside = _inside(indices, grid)
    if not inside.all():
        _check_counting(table, indices, grid, geometry)
        notes.append(
            note(
                "rows_outside",
                f"Rows outside the cube were left out ({np.count_nonzero(~inside):,}).",
            )
        )
    notes += [f"'{rare}' was taken to be the class '{usual}'." for rare, usual in respelt[:10]]
    rows = np.flatnonzero(inside & (classes > 0))
    labels = np.zeros(grid, np.int32)
    labels[*indices[rows].T] = classes[rows]
    if len(clashes := rows[labels[*indices[rows].T] != classes[rows]]):
        raise InputError(
            f"The pixel on line {table.line_of(clashes[0])} of {path.name} has another class on "
            "another line. Keep one class for each pixel."
        )
    return Annotation(labels, names, notes=tuple(notes))


def _columns(table: TextTable, ndim: int) -> tuple[list[int], int | None, list[str]]:
    if not any(table.header) and len(table.header) in (ndim, ndim + 1):
        column = ndim if len(table.header) > ndim else None
        order = ", ".join("xyz"[:ndim]) + (" and class" if column else "")
        taken = f"The table has no header, so its columns were taken as {order}."
        return list(range(ndim))[::-1], column, [note("titles_assumed", taken)]
    aliases = {"z": ("plane",), "y": ("row",), "x": ("col", "column")}
    found = [table.find(axis, *aliases[axis]) for axis in "zyx"[-ndim:]]
    axes = [column for column in found if column is not None]
    others = [
        k for k, key in enumerate(table.keys) if k not in axes and not _NO_CLASS.fullmatch(key)
    ]
    if not others and (numbered := table.find("id", "index", "number", "no", "nr")) is not None:
        cells = table.text(numbered)
        others = [numbered] if len(set(cells)) < len(cells) else []
    column = others[0] if len(others) == 1 else table.find(*_CLASS_TITLES)
    if len(axes) < ndim or (others and column is None):
        raise InputError(
            f"{table.name} needs the columns {', '.join('xyz'[:ndim])} and class, but it has "
            f"{', '.join(filter(None, table.header[:8])) or 'no header'}. Give them those titles."
        )
    return axes, column, []


def _indices(
    table: TextTable, axes: list[int], grid: tuple[int, ...], geometry: Geometry
) -> np.ndarray:
    places = (table.numbers(axes) - (geometry.origin or 0)) / (geometry.step or 1)
    places = np.where(np.isfinite(places), places, 0.5).clip(-(2**31), 2**31)
    missed = np.flatnonzero((np.abs(places - places.round()) > _OFF_CENTRE).any(axis=1))
    if len(missed):
        raise InputError(
            f"The position on line {table.line_of(missed[0])} of {table.name} is not that of a "
            f"pixel. {_extent(grid, geometry)}"
        )
    return places.round().astype(np.int64)


def _inside(indices: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    return np.logical_and.reduce((indices >= 0) & (indices < grid), axis=1)


def _check_counting(
    table: TextTable, indices: np.ndarray, grid: tuple[int, ...], geometry: Geometry
) -> None:
    """Refuse positions that are mostly outside, or that would fit if they were meant otherwise."""
    swapped = np.column_stack([indices[:, :-2], indices[:, :-3:-1]])
    for moved, cause in (
        (indices - 1, "seems to count from 1 where the cube counts from 0"),
        (indices + 1, "seems to count from 0 where the cube counts from 1"),
        (swapped, "seems to have x and y swapped"),
    ):
        if _inside(moved, grid).all():
            raise InputError(f"{table.name} {cause}. {_extent(grid, geometry)}")
    if _inside(indices, grid).mean() < 0.5:
        raise InputError(f"Most of {table.name} lies outside the cube. {_extent(grid, geometry)}")


def _extent(grid: tuple[int, ...], geometry: Geometry) -> str:
    ends = geometry.file_coordinates(np.array([np.zeros(len(grid)), np.subtract(grid, 1)]))
    spans = [f"{a} from {lo:g} to {hi:g}" for a, (lo, hi) in zip("xyz", ends.T[::-1], strict=False)]
    return f"Use the coordinates of the cube's file: {', '.join(spans)}."


def _one_spelling(cells: list[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Give names that differ in capitals, spacing or a full stop their commonest spelling."""
    commonest: dict[str, str] = {}
    spelling = {}
    for cell, _ in Counter(cells).most_common():
        key = " ".join(unicodedata.normalize("NFKC", cell).casefold().rstrip(".").split())
        spelling[cell] = commonest.setdefault(key, cell)
    respelt = [(cell, usual) for cell, usual in spelling.items() if cell != usual]
    return [spelling[cell] for cell in cells], respelt


def _classes(cells: list[str]) -> tuple[np.ndarray, dict[int, str]]:
    """Return each row's class number, and the names unless the cells are numbers themselves."""
    distinct = sorted(
        cell
        for cell in set(cells)
        if not (cell.lower() in _UNLABELLED or _ZERO.fullmatch(cell) or _MINUS_ONE.fullmatch(cell))
    )
    whole = [re.fullmatch(r"(\d{1,9})([.,]0*)?", cell) for cell in distinct]
    numbers = {match[0]: int(match[1]) for match in whole if match}
    names = {} if all(whole) else dict(enumerate(distinct, 1))
    if names:
        numbers = {name: number for number, name in names.items()}
    return np.array([numbers.get(cell, 0) for cell in cells], np.int32), names
