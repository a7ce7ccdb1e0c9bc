"""How instruments' programs title their tables. Each is put into the titles that all share."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_onmf.core.axis import AxisKind
from napari_onmf.core.diagnostics import note
from napari_onmf.io.text.cells import is_number, to_number
from napari_onmf.io.text.table import TextTable


class Titles(NamedTuple):
    """A title for each column, and what had to be assumed to give them."""

    header: list[str]
    assumed: str = ""


def _waters(table: TextTable) -> Titles | None:
    """Waters HDI: peak numbers and m/z, above pixel number, x, y, intensities, function, scan."""
    masses, peaks = _numbers_above(table, 1), _numbers_above(table, 2)
    spare = len(table.header) - 3 - len(masses)
    if not masses or spare < 0 or _labspec_axes(table):
        return None
    indented = table.above[-1][:3] == ["", "", ""] and _counts([row[0] for row in table.sample])
    if not indented and not (len(peaks) == len(masses) and _counts(peaks)):
        return None
    channels = [f"m/z {mass}" for mass in masses]
    return Titles(
        ["pixel", "x (mm)", "y (mm)", *channels, *["function", "scan", *[""] * spare][:spare]]
    )


def _labspec(table: TextTable) -> Titles | None:
    """Horiba LabSpec: the axis above the intensities, and no titles above the positions."""
    shifts, axes = _numbers_above(table, 1), _labspec_axes(table)
    places = [f"{kind} ({unit})" for kind, unit in axes if kind in ("x", "y", "z")]
    spectral_unit = next((unit for kind, unit in axes if kind.startswith("spectr")), "")
    if not shifts or len(table.header) - len(shifts) != max(len(places), 2):
        return None
    channels = [f"{shift} {spectral_unit}" for shift in shifts]
    if len(places) > 1:
        return Titles([*places, *channels])
    taken = "The first two columns have no titles, and were taken for x and y, as LabSpec has them."
    return Titles(["x", "y", *channels], taken)


def _wire(table: TextTable) -> Titles | None:
    """Renishaw WiRE: a row for each value, under a comment of #X, #Y, #Wave and #Intensity."""
    if table.above and table.above[-1] == table.header:
        return None
    if table.keys not in (["x", "y", "wave", "intensity"], ["x", "y", "z", "wave", "intensity"]):
        return None
    places = [f"{key} (µm)" for key in table.keys[:-2]]
    taken = "Positions were taken as micrometres and 'Wave' as wavenumbers, as WiRE writes them."
    return Titles([*places, "wavenumber", "intensity"], taken)


def _untitled_values(table: TextTable) -> Titles | None:
    """Title the rows of older WiRE, one for each value: the place stays while the axis runs."""
    if any(table.header) or len(table.header) not in (4, 5) or len(table.sample) < 3:
        return None
    width = len(table.header)
    if not all(len(row) >= width and all(map(is_number, row[:width])) for row in table.sample):
        return None
    steps = np.diff([list(map(to_number, row[:width])) for row in table.sample[:3]], axis=0)
    if steps[:, :-2].any() or steps[0, -2] * steps[1, -2] <= 0:
        return None
    places = ["x", "y", "z"][: width - 2]
    taken = f"{', '.join(places)}, the spectral axis and the intensity"
    return Titles([*places, "band", "intensity"], f"The untitled columns were taken for {taken}.")


_DIALECTS: tuple[Callable[[TextTable], Titles | None], ...] = (
    _waters,
    _labspec,
    _wire,
    _untitled_values,
)


@dataclass(frozen=True)
class PixelColumns:
    """A table with a row for each channel, and a column for each pixel.

    Attributes
    ----------
    title : re.Pattern
        Finds the groups ``x`` and ``y`` in the title of a pixel's column.
    names : tuple of str
        The columns that together name a channel.
    kind : str
        What the axis measures, unless the table says.
    """

    title: re.Pattern[str]
    names: tuple[str, ...] = ()
    kind: AxisKind = "channel"


_METASPACE = PixelColumns(
    re.compile(r"x[ =._]{0,3}(?P<x>\d{1,9})[ ,._]{0,2}y[ =._]{0,3}(?P<y>\d{1,9})$", re.I),
    ("mol_formula", "adduct"),
    "m/z",
)
_GALAXY = PixelColumns(re.compile(r"xy_(?P<x>\d{1,9})_(?P<y>\d{1,9})$", re.I), kind="m/z")
_WITEC = PixelColumns(re.compile(r"\((?P<x>\d{1,9})/(?P<y>\d{1,9})\)$"))


def retitled(table: TextTable) -> tuple[TextTable, list[str]]:
    """Return the table with plain titles if it is in a known dialect, and what was assumed."""
    for dialect in _DIALECTS:
        if titles := dialect(table):
            notes: list[str] = [note("titles_assumed", titles.assumed)] if titles.assumed else []
            return replace(table, header=titles.header), notes
    return table, []


def pixel_columns(table: TextTable) -> tuple[PixelColumns, TextTable] | None:
    """Return how a table titles its pixels' columns, if it has such, and it with those titles."""
    width = len(table.header)
    for row in [table.header, *table.above[::-1]]:
        for layout in _METASPACE, _GALAXY, _WITEC:
            if len(row) >= width and sum(map(bool, map(layout.title.search, row[:64]))) > 1:
                return layout, replace(table, header=row[:width])
    return None


def pixel_rows(table: TextTable) -> PixelColumns | None:
    """Return how the first column spells each row's pixel, if it does."""
    names = [row[0] for row in table.sample]
    return next(
        (each for each in (_METASPACE, _GALAXY) if all(map(each.title.search, names))), None
    )


def _numbers_above(table: TextTable, distance: int) -> list[str]:
    """Return the filled cells of a row above the data, if they are all numbers."""
    rows = table.above[-distance:] if len(table.above) >= distance else [[]]
    cells = list(filter(None, rows[0]))
    return cells if all(map(is_number, cells)) else []


def _counts(cells: list[str]) -> bool:
    try:
        return list(map(to_number, cells)) == list(range(1, len(cells) + 1))
    except ValueError:
        return False


def _labspec_axes(table: TextTable) -> list[tuple[str, str]]:
    """Return the kind and the unit of each axis that the comments declare."""
    entry = r"""axis(type|unit)\[(\d)\] *=[ \t;,|"]*+([^\s;,|"]*)"""
    found = {
        (key, n): value for key, n, value in re.findall(entry, "\n".join(table.comments).lower())
    }
    return [
        (found[key, n], found.get(("unit", n), "")) for key, n in sorted(found) if key == "type"
    ]
