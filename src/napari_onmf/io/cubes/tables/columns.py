"""Tell from a table's titles which columns are positions, which are channels, and which neither."""

import re

import numpy as np

from napari_onmf.core.diagnostics import note
from napari_onmf.io.cubes.spectral_axis import position_in
from napari_onmf.io.text.cells import MISSING, is_number
from napari_onmf.io.text.table import TextTable
from napari_onmf.io.units import micrometres

SPECTRAL_TITLES = (
    "mz",
    "wavelength",
    "wavenumber",
    "raman shift",
    "wave",
    "mass",
    "band",
    "channel",
)

_POSITION_TITLES = (
    "{}", "{} pos", "{} position", "position {}", "pos {}", "{} coord", "{} coordinate", "{} um",
    "{} µm", "{} μm", "{} mm", "map {}", "mC#map {}", "stage {}", "{} stage", "pixel {}",
)  # fmt: skip
_OTHER_TITLES = {"x": ("col", "column"), "y": ("row",), "z": ()}
_VALUE_TITLES = ("intensity", "value", "counts", "absorbance", "reflectance")
_NOT_CHANNELS = re.compile(
    r"|[xyz](pos\w*|[uµμm]m)|row|col(umn)?|plane|unnamed\d*|tic|total(counts?)?|sum|function|rt"
    r"|(spot|pixel|spectrum|scan|line|cycle|frame|shot|sweep)?(index|id|no|nr|number)?|z"
    r"|(class|label|cluster|region|roi|mask)(id|name)?|confidence|membership\d+"
    r"|.*(time|elapsed|duration).*|date|t"
    r"|(pca?|umap|tsne|nmf|component)\d\d?|mean|median|rms|norm|.*ratio"
)
# A range or a ratio of two positions, or a measure of a band.
_DERIVED = re.compile(
    r"\d *([-\u2013/:]|to) *(m/?z[ _]*)?\d|area|height|ratio|integra|fwhm|width", re.I
)
_ORANGE_TYPES = re.compile(r"c|continuous|d|discrete|s|string|text|t|time|", re.I)
_ORANGE_ROLES = re.compile(r"(^|\s)(meta|class|ignore|weight|[mciw])(\s|$)")
_IN_SECONDS = re.compile(r"[(\[](m?s|sec(onds)?|min)[)\]]$|^(t[ _]m?s|seconds)$", re.I)
_UNIT = re.compile(r"[(\[](.+)[)\]]|([uµμm]m)$", re.I)


def position_column(table: TextTable, axis: str) -> int | None:
    """Return the column of "x", "y" or "z"."""
    return table.find(*(title.format(axis) for title in _POSITION_TITLES), *_OTHER_TITLES[axis])


def position_columns(table: TextTable) -> list[int]:
    """Return the columns of z if there is one, y and x; or none if x or y is missing."""
    found = [position_column(table, axis) for axis in "zyx"]
    return [] if None in found[1:] else [column for column in found if column is not None]


def position_unit(table: TextTable, column: int) -> float | None:
    """Return the micrometres in the unit that a column's title, or the row below it, gives."""
    written = _UNIT.search(table.header[column])
    below = "".join(table.above[-1][column : column + 1]) if table.above else ""
    return micrometres(1, (written[1] or written[2]) if written else below.strip("()[]"))


def channel_columns(table: TextTable) -> list[int]:
    """Return the columns titled with positions on an axis, or else those of measured numbers."""
    derived = _derived(table)
    others = [column for column in _beside_position(table) if column not in derived]
    columns = [column for column in others if position_in(table.header[column]) is not None]
    if columns and 2 * len(columns) >= len(others) - 3:
        return columns

    def holds_numbers(column: int) -> bool:
        # One bad cell must not make a channel vanish: reading it will name its line.
        cells = [row[column] for row in table.sample if column < len(row)] or [""]
        return cells[0].lower() in MISSING or 2 * sum(map(is_number, cells)) >= len(cells)

    return [
        column
        for column in others
        if not _NOT_CHANNELS.fullmatch(table.keys[column])
        and not _IN_SECONDS.search(table.header[column])
        and holds_numbers(column)
    ]


def _derived(table: TextTable) -> set[int]:
    """Return the columns that were worked out from the channels, and stand beside them."""
    titles = dict(enumerate(table.header))
    placed = [column for column, title in titles.items() if position_in(title) is not None]
    found = {column for column in placed if _DERIVED.search(titles[column])}
    found = found if 2 * len(found) <= len(placed) else set()  # else the channels are bins
    known = set(table.header)
    for column, title in titles.items():
        terms = [term.strip() for term in re.split("[/+]", title)]
        if len(terms) > 1 and all(term and term in known for term in terms):
            found.add(column)
    # Orange and Quasar give each column a type and a role, in two rows below the titles.
    if len(table.above) >= 3 and all(map(_ORANGE_TYPES.fullmatch, table.above[-2][:2])):
        found |= {n for n, role in enumerate(table.above[-1]) if _ORANGE_ROLES.search(role)}
    return found


def value_columns(table: TextTable, columns: list[int]) -> list[int]:
    """Return the columns of the axis and the intensity, if the table has a row for each value."""
    axis = table.find(*SPECTRAL_TITLES)
    if axis is None or axis not in columns:
        return []
    values = [column for column in columns if column != axis]
    value = values[0] if len(values) == 1 else table.find(*_VALUE_TITLES)
    return [] if value is None else [axis, value]


def counters(values: np.ndarray) -> np.ndarray:
    """Return which columns rise from each row to the next, as a clock does and no ion."""
    rising = np.array([(np.diff(column) > 0).all() for column in values.T])
    return rising & (len(values) >= 20) & (2 * rising.sum() < len(rising))


def left_out(table: TextTable, used: list[int]) -> list[str]:
    """Return a note on the columns that are neither positions nor ``used``."""
    left = sorted(set(_beside_position(table)) - set(used))
    titles = ", ".join(table.header[column] or "untitled" for column in left[:10])
    message = f"Columns that are not channels were left out: {titles}."
    return [note("columns_left_out", message)] if left else []


def _beside_position(table: TextTable) -> list[int]:
    positions = position_columns(table)
    return [column for column in range(len(table.header)) if column not in positions]
