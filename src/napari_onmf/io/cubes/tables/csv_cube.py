"""Cubes in delimited text: x, y and a column per channel; a row per value; or a SCiLS pair."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_onmf.cube.cube import Cube
from napari_onmf.cube.geometry import Geometry, as_tuples
from napari_onmf.cube.source import TableSource
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.placement import place
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, axis_from_labels, position_in
from napari_onmf.io.cubes.tables import scils
from napari_onmf.io.cubes.tables.stage import fit_grid
from napari_onmf.io.cubes.variables import micrometres
from napari_onmf.io.limits import check_channels, check_loadable
from napari_onmf.io.text.cells import SEPARATORS, is_number, split_cells, title_key
from napari_onmf.io.text.decoding import peek_text
from napari_onmf.io.text.table import Table
from napari_onmf.io.text.table_layout import read_table

_POSITION_TITLES = (
    "{}", "{} pos", "{} position", "position {}", "{} coord", "{} um", "{} µm", "{} mm",
)  # fmt: skip
_X, _Y = (
    (*(title.format(axis) for title in _POSITION_TITLES), *others)
    for axis, others in (("x", ("col", "column")), ("y", ("row",)))
)
_SPECTRAL_TITLES = ("mz", "wavelength", "wavenumber", "raman shift", "wave")
_LONG_AXIS = (*_SPECTRAL_TITLES, "mass", "band", "channel")  # tables of particles have these too
_LONG_VALUE = ("intensity", "value", "counts")
_NOT_CHANNELS = re.compile(
    r"|z|row|col(umn)?|plane|(spot|pixel|spectrum)?(index|id)?|unnamed\d*|tic|total|sum|time"
    r"|(class|label|cluster|region|roi|mask)(id|name)?"
)
_UNIT = re.compile(r"[(\[](.+)[)\]]|([uµμm]m)$", re.I)
_BAND = re.compile(r"(band|channel|ch|b)\d+")


def read(path: Path, variable: str | None = None) -> Cube:
    """Open a table as a cube. ``variable`` names the other file of a pair, if several fit."""
    scils.refuse_feature_list(path)
    table = _with_coordinate_titles(read_table(path))
    if table.find(*_X) is None or table.find(*_Y) is None:
        spectra = scils.as_spectra(table)
        if spectra is None:
            raise InputError(
                f"{path.name} has no columns titled x and y, so its rows cannot be placed. Give "
                "it a header of x, y and the m/z or wavelength of each channel."
            )
        partner, spots, rows = scils.find_spot_list(path, spectra, variable)
        cube = _pair(path, spectra, spots, rows, f"Positions were read from {partner.name}.")
        return replace(cube, files=(partner,))
    is_scils = table.find("spot index") is not None
    columns = _channel_columns(table)
    if is_scils and not columns:
        partner, spectra, rows = scils.find_spectra(path, table, variable)
        return _pair(partner, spectra, table, rows, f"Spectra were read from {partner.name}.")
    if not columns:
        raise InputError(f"{path.name} has positions but no columns of intensities.")
    positions = _positions(table)
    if pair := _long_columns(table, columns, positions):
        positions, values, axis = _pivot(table, pair, positions)
    else:
        values = table.numbers(columns)
        labels = [table.header[column] for column in columns]
        axis = axis_from_labels(labels) or SpectralAxis.numbered(len(columns))
    return _assemble(table, positions, values, axis, is_scils, _left_out(table, pair or columns))


def claims(path: Path) -> bool:
    """Return whether the header speaks of spectra. Tables of points and labels are not cubes."""
    start = peek_text(path)
    if scils.looks_like_scils(start):
        return True
    for line in start.split("\n", 200)[:200]:
        cells = split_cells(line, next((mark for mark in SEPARATORS if mark in line), " "))
        keys = set(map(title_key, cells))
        if all(not keys.isdisjoint(map(title_key, titles)) for titles in (_X, _Y)):
            channels = [c for c in cells if position_in(c) or _BAND.fullmatch(title_key(c))]
            is_long = "intensity" in keys and not keys.isdisjoint(map(title_key, _SPECTRAL_TITLES))
            return len(channels) >= 3 or is_long
    return False


def _with_coordinate_titles(table: Table) -> Table:
    """Title the first two columns, where only the channels have titles, as in Raman maps."""
    if table.header[:2] != ["", ""] or not axis_from_labels(table.header[2:]):
        return table
    return replace(table, header=["y", "x", *table.header[2:]])


def _beside_position(table: Table) -> list[int]:
    coordinates = table.find(*_X), table.find(*_Y), table.find("z")
    return [column for column in range(len(table.header)) if column not in coordinates]


def _channel_columns(table: Table) -> list[int]:
    others = _beside_position(table)
    columns = [column for column in others if position_in(table.header[column]) is not None]
    if 2 * len(columns) < len(others) - 3 or not columns:
        first = split_cells(table.lines[0][1], table.separator) + [""] * len(table.header)
        columns = [
            column
            for column in others
            if not _NOT_CHANNELS.fullmatch(title_key(table.header[column]))
            and (is_number(first[column]) or first[column] in ("", "NA"))
        ]
    return columns


def _left_out(table: Table, used: list[int]) -> list[str]:
    left = sorted(set(_beside_position(table)) - set(used))
    titles = ", ".join(table.header[column] or "untitled" for column in left[:10])
    return [f"Columns that are not channels were left out: {titles}."] if left else []


def _long_columns(table: Table, columns: list[int], positions: np.ndarray) -> list[int]:
    """Return the columns of the axis and the intensity, if the table has a row for each value."""
    axis = table.find(*_LONG_AXIS)
    if axis in columns:
        values = [column for column in columns if column != axis]
        value = values[0] if len(values) == 1 else table.find(*_LONG_VALUE)
        if axis is not None and value is not None:
            return [axis, value]
    # Adding up the rows of such a table would give a cube of nonsense.
    titled = any(position_in(table.header[column]) is not None for column in columns)
    if not titled and len(positions) >= 2 * len(np.unique(positions, axis=0)):
        raise InputError(
            f"{table.name} has several rows for each position. If each row is one value, title "
            "the columns x, y, m/z (or wavelength or wavenumber) and intensity. Otherwise keep "
            "one row for each pixel."
        )
    return []


def _positions(table: Table) -> np.ndarray:
    """Return (y, x) of each row, or (z, y, x) if there are several planes."""
    found = table.find("z"), table.find(*_Y), table.find(*_X)
    positions = table.numbers([column for column in found if column is not None])
    if positions.shape[1] == 3 and not _has_planes(positions):
        positions = positions[:, 1:]
    bad = ~(np.abs(positions) < 1e15).all(axis=1)
    if bad.any():
        raise InputError(
            f"Line {table.lines[bad.argmax()][0]} of {table.name} has no position. Give it an x "
            "and a y, or delete it."
        )
    return positions


def _has_planes(positions: np.ndarray) -> bool:
    """Tell the z of a stack from a focus height, which has one value at each x and y."""
    known = np.nan_to_num(positions)
    return len(np.unique(known, axis=0)) > len(np.unique(known[:, 1:], axis=0))


def _pivot(
    table: Table, columns: list[int], positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, SpectralAxis]:
    """Gather a table with a row for each value into a row for each pixel."""
    places, intensities = table.numbers(columns).T
    if not np.isfinite(places).all():
        line = table.lines[np.isfinite(places).argmin()][0]
        raise InputError(f"Line {line} of {table.name} has no {table.header[columns[0]]}.")
    axis, channels = np.unique(places, return_inverse=True)
    positions, pixels = np.unique(positions, axis=0, return_inverse=True)
    check_loadable(table.name, 8 * len(positions) * len(axis))
    values = np.zeros((len(positions), len(axis)))
    np.add.at(values, (pixels.ravel(), channels), intensities)
    return positions, values, SpectralAxis.described(axis, table.header[columns[0]])


def _pair(path: Path, spectra: scils.Spectra, spots: Table, rows: np.ndarray, note: str) -> Cube:
    notes = [note]
    if len(rows) < len(spots.lines):
        notes.append(f"Only {len(rows):,} of the {len(spots.lines):,} spots have a spectrum.")
    values, axis = spectra.read()
    return replace(_assemble(spots, _positions(spots)[rows], values, axis, True, notes), path=path)


def _assemble(
    table: Table,
    positions: np.ndarray,
    values: np.ndarray,
    axis: SpectralAxis,
    is_scils: bool,
    notes: list[str],
) -> Cube:
    check_channels(table.name, values.shape[1])
    direction = np.ones(positions.shape[1])
    direction[-2] = -1 if is_scils else 1  # the stage's y rises towards the top of the slide
    indices, origin, step, snapped = fit_grid(table.name, positions * direction)
    if snapped:
        notes.append(
            "The spots lie on several rasters, and were moved to the nearest pixel of one."
        )
    placement = place(table.name, indices)
    values = values[placement.order]
    if placement.starts is not None:
        values = np.add.reduceat(values, placement.starts[:-1])
    if gaps := np.isnan(values).any(axis=1).sum():
        notes.append(f"{gaps:,} spectra have empty cells, so their pixels cannot be clustered.")
    written = _UNIT.search(table.header[table.find(*_X) or 0])
    unit = micrometres(1, (written[1] or written[2]) if written else "um" if is_scils else "")
    geometry = Geometry(
        as_tuples(step * unit) if unit else None,
        as_tuples(origin * direction),
        as_tuples(step * direction),
    )
    kind = "m/z" if is_scils and axis.kind == "channel" else axis.kind
    source = TableSource(np.ascontiguousarray(values))
    notes += placement.notes
    return Cube(source, placement.mask, axis.values, kind, axis.unit, geometry, notes=tuple(notes))
