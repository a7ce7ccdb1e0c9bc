"""Cubes in delimited text: a row for each pixel, for each value or for each channel."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.source import TableSource
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, position_in
from napari_onmf.io.cubes.stage import on_raster, without_focus
from napari_onmf.io.cubes.tables import columns, dialects, scils
from napari_onmf.io.limits import check_channels, check_loadable
from napari_onmf.io.text.cells import is_number
from napari_onmf.io.text.decoding import peek_text
from napari_onmf.io.text.table import TextTable
from napari_onmf.io.text.table_layout import read_table


@dataclass
class _Spots:
    """Spectra as rows, with the (y, x) or (z, y, x) of each and the micrometres in their units."""

    positions: np.ndarray
    values: np.ndarray
    axis: SpectralAxis
    units: list[float | None] = field(default_factory=lambda: [None] * 3)
    y_rises_upwards: bool = False


def read(path: Path, variable: str | None = None) -> Cube:
    """Open a table as a cube. ``variable`` names the other file of a pair, if several fit."""
    scils.refuse_feature_list(path)
    table, notes = dialects.retitled(read_table(path))
    if not columns.position_columns(table):
        if found := dialects.pixel_columns(table):
            return _assemble(table, _row_for_each_channel(*found), notes)
        if layout := dialects.pixel_rows(table):
            return _assemble(table, _row_for_each_named_pixel(layout, table, notes), notes)
        spectra = scils.as_spectra(table)
        if spectra is None:
            raise InputError(
                f"{path.name} has no columns titled x and y, so its rows cannot be placed. Give "
                "it a header of x, y and the m/z or wavelength of each channel."
            )
        spots, rows = scils.find_spot_list(path, spectra, variable)
        return _pair(spectra, spots, rows)
    channels = columns.channel_columns(table)
    is_scils = table.find("spot index") is not None
    if is_scils and not channels:
        spectra, rows = scils.find_spectra(path, table, variable)
        return _pair(spectra, table, rows)
    if not channels:
        raise InputError(f"{path.name} has positions but no columns of intensities.")
    if pair := columns.value_columns(table, channels):
        found_spots = _row_for_each_value(table, pair, notes)
    else:
        found_spots = _row_for_each_pixel(table, channels, notes)
    return _assemble(table, _as_scils(found_spots) if is_scils else found_spots, notes)


def claims(path: Path) -> bool:
    """Return whether the table holds spectra. Tables of points and labels are not cubes."""
    if scils.looks_like_scils(peek_text(path)):
        return True
    table = dialects.retitled(read_table(path))[0]
    if not columns.position_columns(table):
        return bool(dialects.pixel_columns(table) or dialects.pixel_rows(table))
    titles = [table.header[column] for column in columns.channel_columns(table)]
    return len(titles) > 1 or any(map(position_in, titles))


def _row_for_each_pixel(table: TextTable, channels: list[int], notes: list[str]) -> _Spots:
    positions, values = table.number_groups(columns.position_columns(table), channels)
    positions = _checked(table, without_focus(positions))
    axis = SpectralAxis.labelled([table.header[column] for column in channels], len(channels))
    if all(position_in(table.header[column]) is None for column in channels):
        # Adding up the rows of a table with a row for each value would give a cube of nonsense.
        first = positions[:200_000]
        if len(first) >= 2 * len(np.unique(first, axis=0)):
            raise InputError(
                f"{table.name} has several rows for each position. If each row is one value, "
                "title the columns x, y, m/z (or wavelength or wavenumber) and intensity. "
                "Otherwise keep one row for each pixel."
            )
        if (counters := columns.counters(values)).any():
            channels, values = np.array(channels)[~counters].tolist(), values[:, ~counters]
            axis = SpectralAxis.labelled([table.header[c] for c in channels], len(channels))
    notes += columns.left_out(table, channels)
    return _Spots(positions, values, axis, _units(table))


def _row_for_each_value(table: TextTable, pair: list[int], notes: list[str]) -> _Spots:
    """Gather the values by pixel. Each batch is kept as indices, in half the memory."""
    places, channels, parts, done = [], [], [], 0
    for batch in table.batches([*columns.position_columns(table), *pair]):
        _checked(table, batch[:, -4:-2], done)
        if not (known := np.isfinite(batch[:, -2])).all():
            line = table.line_of(done + int(known.argmin()))
            raise InputError(f"Line {line} of {table.name} has no {table.header[pair[0]]}.")
        moves = np.diff(np.nan_to_num(batch[:, :-2]), axis=0, prepend=np.inf).any(axis=1)
        own_axis, own_channels = np.unique(batch[:, -2], return_inverse=True)
        places.append(batch[moves, :-2])
        channels.append(own_axis)
        indices = np.array([np.cumsum(moves) - 1, own_channels], np.int32)
        parts.append((indices, batch[:, -1].copy()))
        done += len(batch)
        check_loadable(table.name, 16 * done)
    starts = np.cumsum([0, *map(len, places)])
    everywhere = _checked(table, without_focus(np.concatenate(places)))
    positions, pixels = np.unique(everywhere, axis=0, return_inverse=True)
    axis = np.unique(np.concatenate(channels))
    check_loadable(table.name, 8 * len(positions) * len(axis))
    values = np.zeros((len(positions), len(axis)))

    def entries() -> Iterator[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]:
        for start, own_axis, (indices, intensities) in zip(starts, channels, parts, strict=False):
            at = pixels.ravel()[start + indices[0]], np.searchsorted(axis, own_axis)[indices[1]]
            yield at, intensities

    for at, intensities in entries():
        values[at] = intensities
    # A value that is only listed again, as where regions overlap, counts once.
    if not all(np.array_equal(values[at], own, equal_nan=True) for at, own in entries()):
        values[:] = 0
        for at, intensities in entries():
            np.add.at(values, at, intensities)
        notes.append(note("repeats_added", "Values at the same place and position were added."))
    notes += columns.left_out(table, pair)
    described = SpectralAxis.described(axis, table.header[pair[0]])
    return _Spots(positions, values, described, _units(table))


def _row_for_each_channel(layout: dialects.PixelColumns, table: TextTable) -> _Spots:
    titles = dict(enumerate(map(layout.title.search, table.header)))
    pixels = {column: (int(at["y"]), int(at["x"])) for column, at in titles.items() if at}
    others = {n: cell for n, cell in enumerate(table.sample[0]) if n not in pixels}
    likely = [n for n, cell in others.items() if is_number(cell)]
    likely += [n for n, cell in others.items() if position_in(cell) is not None]
    named = table.find(*columns.SPECTRAL_TITLES)
    if (column := next(iter(likely), None) if named is None else named) is None:
        raise InputError(f"{table.name} has no column of m/z or wavenumbers. Export it again.")
    if is_number(table.sample[0][column]):
        places, values = table.number_groups([column], list(pixels))
    else:  # such as mz_410.25
        places = np.array([[position_in(cell)] for cell in table.text(column)], float)
        values = table.numbers(list(pixels))
    if not np.isfinite(places).all():
        line = table.line_of(int(np.isfinite(places).argmin()))
        raise InputError(f"Line {line} of {table.name} has no {table.header[column]}.")
    words = " ".join(cell for row in table.above[-2:] for cell in row[column : column + 1])
    parts = [table.text(n) for title in layout.names if (n := table.find(title)) is not None]
    names = [" ".join(cells) for cells in zip(*parts, strict=True)]
    if names and names[-1].strip().lower() in ("total", "totals", "sum"):
        line = table.line_of(len(names) - 1)
        raise InputError(f"Line {line} of {table.name} is a total, and no ion. Delete it.")
    axis = SpectralAxis.described(places[:, 0], words, layout.kind).named(names)
    positions, measured = np.array(list(pixels.values()), float), ~np.isnan(values).all(axis=0)
    if measured.all() or not measured.any():
        return _Spots(positions, values.T, axis)
    return _Spots(positions[measured], values.T[measured], axis)


def _row_for_each_named_pixel(
    layout: dialects.PixelColumns, table: TextTable, notes: list[str]
) -> _Spots:
    found = map(layout.title.search, table.text(0))
    positions = np.array([(at["y"], at["x"]) if at else (np.nan, np.nan) for at in found], float)
    channels = columns.channel_columns(table)
    if not channels:
        raise InputError(f"{table.name} has positions but no columns of intensities.")
    notes += columns.left_out(table, [0, *channels])
    axis = SpectralAxis.labelled([table.header[column] for column in channels], len(channels))
    return _Spots(_checked(table, positions), table.numbers(channels), axis)


def _pair(spectra: scils.Spectra, spots: TextTable, rows: np.ndarray) -> Cube:
    positions = _checked(spots, without_focus(spots.numbers(columns.position_columns(spots))))
    notes: list[str] = []
    if len(rows) < len(positions):
        some = (
            f"Only {len(rows):,} of the {len(positions):,} spots in {spots.name} have a spectrum."
        )
        notes.append(note("spots_without_spectra", some))
    found = _as_scils(_Spots(positions[rows], *spectra.read(), _units(spots)))
    return replace(_assemble(spots, found, notes), path=spectra.table.path, files=(spots.path,))


def _as_scils(spots: _Spots) -> _Spots:
    """Add what SCiLS Lab leaves unsaid: m/z, micrometres, and a y that rises up the slide."""
    if spots.axis.kind == "channel":
        spots.axis = replace(spots.axis, kind="m/z")
    spots.units, spots.y_rises_upwards = [unit or 1.0 for unit in spots.units], True
    return spots


def _units(table: TextTable) -> list[float | None]:
    units = [columns.position_unit(table, column) for column in columns.position_columns(table)]
    return [unit or units[-1] for unit in units]


def _checked(table: TextTable, positions: np.ndarray, first_row: int = 0) -> np.ndarray:
    known = ((positions > -1e15) & (positions < 1e15)).all(axis=1)
    if not known.all():
        raise InputError(
            f"Line {table.line_of(first_row + int(known.argmin()))} of {table.name} has no "
            "position. Give it an x and a y, or delete it."
        )
    return positions


def _assemble(table: TextTable, spots: _Spots, notes: list[str]) -> Cube:
    check_channels(table.name, spots.values.shape[1])
    units = spots.units[-spots.positions.shape[1] :]
    placement, geometry = on_raster(
        table.name,
        spots.positions,
        units,
        spots.y_rises_upwards,
        lambda n: spots.values[n].tobytes(),
    )
    values = spots.values
    del spots.positions, spots.values  # so that each copy below frees the one before it
    if not values.flags.c_contiguous or not np.array_equal(placement.order, np.arange(len(values))):
        values = np.ascontiguousarray(values[placement.order])
    if placement.starts is not None:
        values = np.add.reduceat(values, placement.starts[:-1])
    if gaps := np.isnan(values.min(axis=1)).sum():
        empty = f"{gaps:,} spectra have empty cells, so their pixels cannot be clustered."
        notes.append(note("empty_cells", empty))
    notes += [*placement.notes, *(() if "".join(spots.axis.names).isascii() else table.text_notes)]
    source = TableSource(values)
    return Cube(source, placement.mask, **spots.axis.fields, geometry=geometry, notes=tuple(notes))
