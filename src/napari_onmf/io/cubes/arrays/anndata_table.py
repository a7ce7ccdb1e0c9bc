"""AnnData: pixels by ions with coordinates, in an .h5ad file, a Zarr folder or SpatialData."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.source import BLOCK_BYTES, TableSource
from napari_onmf.io.cubes.dimensions import complete_pixel_size
from napari_onmf.io.cubes.placement import Placement
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, names_an_axis
from napari_onmf.io.cubes.stage import on_raster, without_focus
from napari_onmf.io.cubes.variable import as_texts
from napari_onmf.io.limits import check_channels, check_grid, check_loadable
from napari_onmf.io.units import finite_numbers, stated_pixel_size

_USUAL_PLACES = ("x", "X", "spatial_x", "x_coord", "col")
_X = re.compile(r"(?<![A-Za-z])(x|X|col)(?![a-z])|(?<=[a-z])X(?![a-z])")
_Y = {"x": "y", "X": "Y", "col": "row"}


def read(path: Path, variable: str | None = None) -> Cube:
    """Open the table. ``variable`` names a layer, or one of SpatialData's tables."""
    notes: list[str] = []
    with _opened(path) as root:
        table, matrix = _choose(path, root, variable)
        n_pixels, n_channels = map(int, _shape(matrix))
        check_grid(path.name, [n_pixels])
        check_channels(path.name, n_channels, n_pixels)
        if hasattr(matrix, "dtype"):
            _check_size(path, matrix)
        placement, geometry = _raster(path, table, n_pixels)
        values = _values(path, matrix, placement.order)
        axis = _axis(path, table, n_channels)
        entries = {**root.attrs, **table.attrs, **dict(_settings(path, _child(table, "uns")))}
        size = complete_pixel_size(stated_pixel_size(entries, range(placement.mask.ndim)), notes)
        polarity = "".join(as_texts(_load(path, _child(table, "uns/onmf/polarity"))))
        if _child(table, "uns/log1p") is not None and variable is None:
            logged = "The file says that X holds logarithms, and not raw intensities."
            notes.append(note("logarithms", logged))
    geometry = replace(geometry, pixel_size=size)
    cube = Cube(TableSource(values), placement.mask, **axis.fields, geometry=geometry)
    known: Any = polarity if polarity in ("positive", "negative") else None
    return replace(cube, notes=(*placement.notes, *notes), polarity=known)


def recognises(path: Path) -> bool:
    """Return whether this is AnnData, or SpatialData with spectra in a table."""
    if not path.is_dir():
        return path.suffix.lower() == ".h5ad"
    if not any((path / name).is_dir() for name in ("obs", "tables")):
        return False
    with _opened(path) as root:
        return _child(root, "obs") is not None or bool(_tables(root))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if path.is_dir():
        import zarr

        yield zarr.open_group(path, mode="r", use_consolidated=False)
    else:
        with h5py.File(path, "r") as file:
            yield file


def _child(group: Any, name: str) -> Any:
    """Return an item, or None if it is missing or lies in another file."""
    for part in name.split("/"):
        if not hasattr(group, "keys") or part not in group:
            return None
        if isinstance(group, h5py.Group) and not isinstance(
            group.get(part, getlink=True), h5py.HardLink
        ):
            return None
        group = group[part]
    outside = isinstance(group, h5py.Dataset) and (group.is_virtual or group.external)
    return None if outside else group


def _members(group: Any) -> list[str]:
    return sorted(group.keys()) if hasattr(group, "keys") else []


def _tables(root: Any) -> dict[str, Any]:
    """Return those of SpatialData's tables that have spectra and places."""
    tables = {name: _child(root, f"tables/{name}") for name in _members(_child(root, "tables"))}
    return {name: t for name, t in tables.items() if _child(t, "X") is not None and _places(t)}


def _choose(path: Path, root: Any, variable: str | None) -> tuple[Any, Any]:
    """Return the table, and its matrix of pixels by channels."""
    found = {name: (table, _child(table, "X")) for name, table in _tables(root).items()}
    if not found:
        names = {"X": "X"} | {name: f"layers/{name}" for name in _members(_child(root, "layers"))}
        matrices = {name: _child(root, place) for name, place in names.items()}
        found = {name: (root, item) for name, item in matrices.items() if len(_shape(item)) == 2}
    name = variable or ("X" if "X" in found else next(iter(found)) if len(found) == 1 else None)
    if name in found:
        return found[name]
    if not found:
        raise InputError(f"{path.name} has no matrix X of spectra. Export it again with them.")
    if variable is not None:
        raise InputError(
            f"{path.name} has no spectra called '{variable}', only {', '.join(found)}."
        )
    raise AmbiguousInputError(
        f"{path.name} holds several sets of spectra ({', '.join(found)}). Choose with variable=.",
        "variable",
        {name: name for name in found},
    )


def _shape(matrix: Any) -> tuple[int, ...]:
    if hasattr(matrix, "keys"):
        return tuple(matrix.attrs.get("shape", matrix.attrs.get("h5sparse_shape", ())))
    return getattr(matrix, "shape", None) or ()


def _load(path: Path, item: Any) -> np.ndarray:
    """Read an array, or a column that is stored as categories or with a mask."""
    if hasattr(item, "keys"):
        if (codes := _child(item, "codes")) is not None:
            return _load(path, _child(item, "categories"))[_load(path, codes)]
        item = _child(item, "values")
    if not hasattr(item, "dtype"):
        return np.empty(0)
    _check_size(path, item)
    return np.asarray(item[()])


def _check_size(path: Path, array: Any) -> None:
    on_disk = path.stat().st_size if path.is_file() else None
    check_loadable(path.name, math.prod(array.shape) * max(array.dtype.itemsize, 1), on_disk)


def _settings(path: Path, group: Any, depth: int = 3) -> Iterator[tuple[str, Any]]:
    """Yield the entries of ``uns`` that may give a pixel size or its unit."""
    for name in _members(group):
        item = _child(group, name)
        if hasattr(item, "keys"):
            yield from _settings(path, item, depth - 1) if depth else ()
        elif re.search("size|spacing|pitch|resolution", name, re.I) and math.prod(_shape(item)) < 4:
            value = _load(path, item)
            yield name, value if value.dtype.kind in "uif" else "".join(as_texts(value))


def _places(table: Any) -> list[list[Any]]:
    """Return each set of arrays that may hold x, y and perhaps z, the most usual first."""
    found = []
    for name in "spatial", "X_spatial":
        item = _child(table, f"obsm/{name}")
        if hasattr(item, "keys"):  # a data frame
            found.append([_child(item, str(key)) for key in item.attrs.get("column-order", ())])
        elif item is not None:
            found.append([item])
    titles = _members(_child(table, "obs"))
    for x in dict.fromkeys([*(title for title in _USUAL_PLACES if title in titles), *titles]):
        y = _X.sub(lambda letter: _Y[letter[0]], x)
        if y != x and y in titles:
            found.append(
                [_child(table, f"obs/{title}") for title in (x, y, "z") if title in titles]
            )
    return found


def _raster(path: Path, table: Any, n_pixels: int) -> tuple[Placement, Geometry]:
    """Place the pixels by the first positions that form a raster. Others may be on a photograph."""
    snapped, errors = [], []
    for items in _places(table) or [[]]:
        try:
            positions = _positions(path, items, n_pixels)
            placement, geometry = on_raster(path.name, positions, [None] * positions.shape[1])
            if placement.starts is not None:
                raise InputError(
                    f"{path.name} has several observations at one place, as when it holds several "
                    "sections, or positions on a photograph. Save each section in a file of its "
                    "own, with its pixels' x and y in obs."
                )
        except InputError as error:
            errors.append(error)
            continue
        if not placement.notes:
            return placement, geometry
        snapped.append((placement, geometry))
    if not snapped:
        raise errors[0]
    return snapped[0]


def _positions(path: Path, items: list[Any], n_pixels: int) -> np.ndarray:
    columns = [_load(path, item) for item in items]
    xyz = np.column_stack(columns).astype(float) if columns else np.empty((0, 0))
    if (
        xyz.shape not in ((n_pixels, 2), (n_pixels, 3))
        or not n_pixels
        or not (np.abs(xyz) < 1e15).all()
    ):
        raise InputError(
            f"{path.name} does not say where each pixel lies. Put x and y in obsm['spatial']."
        )
    return without_focus(xyz[:, ::-1])


def _values(path: Path, matrix: Any, order: np.ndarray) -> Any:
    """Load the matrix, with its rows in this order."""
    shape = _shape(matrix)
    if hasattr(matrix, "keys"):
        kind = str(matrix.attrs.get("encoding-type", matrix.attrs.get("h5sparse_format")))
        parts = tuple(_load(path, _child(matrix, name)) for name in ("data", "indices", "indptr"))
        packed = (sparse.csc_array if "csc" in kind else sparse.csr_array)(parts, shape=shape)
        packed.check_format(full_check=True)  # an index out of range would crash the process
        return packed.tocsr()[order]
    if matrix.dtype.kind not in "buif":
        raise InputError(f"{path.name} holds values of type {matrix.dtype}, not real numbers.")
    values, rows = np.empty(shape, matrix.dtype.newbyteorder("=")), np.argsort(order)
    step = max(BLOCK_BYTES // max(values[0].nbytes, 1), (matrix.chunks or (1,))[0])
    for start in range(0, len(values), step):
        progress.report(f"Reading {path.name}", start, len(values))
        values[rows[start : start + step]] = matrix[start : start + step]
    return values


def _axis(path: Path, table: Any, n_channels: int) -> SpectralAxis:
    """Take positions from a column of ``var`` with a fitting title, else from its index."""
    var = _child(table, "var")
    index = str(var.attrs.get("_index", "_index")) if var is not None else ""
    labels = as_texts(_load(path, _child(var, index)))
    ours = (_load(path, _child(table, f"uns/onmf/axis_{key}")) for key in ("kind", "unit"))
    said = " ".join(word for words in ours for word in as_texts(words))
    for title in sorted(_members(var), key=len):
        if title == "position" if said else names_an_axis(title):
            values = finite_numbers(_load(path, _child(var, title)))
            if len(values) == n_channels:
                axis = SpectralAxis.described(values, said or title)
                own = labels != [f"channel {value:g}" for value in values]
                return axis.named(labels) if own else axis
    return SpectralAxis.labelled(labels, n_channels)
