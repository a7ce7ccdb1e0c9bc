"""MATLAB files, v5 and v7.3: a cube, or a matrix of spectra with the size of its grid."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.arrays.matlab_sizes import check_variable
from napari_onmf.io.cubes.variable import Variable
from napari_onmf.io.cubes.variables import (
    choose_variable,
    could_be_cube,
    cube_from_variables,
    is_picture,
)
from napari_onmf.io.limits import check_loadable, reading

_CLASS_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 8} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_GRID_NAMES = (
    ("nrow", "ncol"),
    ("nrows", "ncols"),
    ("rows", "cols"),
    ("lines", "samples"),
    ("lines", "columns"),
    ("height", "width"),
    ("h", "w"),
)


def list_variables(path: str | os.PathLike[str]) -> dict[str, Variable]:
    """Describe the numeric arrays of a MATLAB file, with their axes in MATLAB's order.

    Parameters
    ----------
    path : path
        A .mat file of any version. A field of a structure is named ``structure/field``.

    Returns
    -------
    dict
        A `Variable` for each name. Its ``shape`` is known before it is loaded.
    """
    path = Path(path)
    with reading(path, "a MATLAB file"):
        with path.open("rb") as file:
            is_hdf5 = io.matlab.matfile_version(file)[0] == 2
        return _list_v73(path) if is_hdf5 else _list_v5(path)


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in a MATLAB file."""
    variables = list_variables(path)
    grid = _grid(variables)
    matrices = _matrices(variables, grid)
    cubes = [name for name, found in variables.items() if could_be_cube(found)]
    if not cubes and not matrices and variable is None:
        listed = ", ".join(f"{name} {found.shape}" for name, found in variables.items())
        raise InputError(
            f"{path.name} holds no cube: neither a rows x columns x channels array, nor a "
            f"channels x pixels matrix with nRow and nCol. It holds: {listed or 'no numbers'}."
        )
    if variable is None and len(matrices) > 1:
        # Unmixing files keep the abundances, a few rows of the same width, beside the spectra.
        sizes = {name: math.prod(variables[name].shape) for name in matrices}
        matrices = [name for name in matrices if 4 * sizes[name] > max(sizes.values())]
    name = choose_variable(path, variables, cubes + matrices, variable)
    if grid and name in matrices:
        matrix = variables[name]
        shape = (*grid, math.prod(matrix.shape) // math.prod(grid))
        variables[name] = Variable(shape, partial(_fold, path, matrix, grid))
        channel_axis = -1
    return cube_from_variables(path, variables, name, channel_axis, column_major=True)


def claims(path: Path) -> bool:
    """Return whether the file holds a cube rather than, say, only its labels."""
    variables = list_variables(path)
    has_cube = any(map(could_be_cube, variables.values()))
    return has_cube or bool(_matrices(variables, _grid(variables)))


def _list_v73(path: Path) -> dict[str, Variable]:
    from napari_onmf.io.cubes.arrays import hdf5

    return {
        name: replace(found, dimensions=())
        for name, found in hdf5.list_variables(path, reverse=True)[0].items()
        if not name.startswith("#")
        and found.attributes.get("MATLAB_class", "double") in _CLASS_BYTES
        and "MATLAB_empty" not in found.attributes
    }


def _list_v5(path: Path) -> dict[str, Variable]:
    variables, structures = {}, {}
    for place, (name, shape, kind) in enumerate(io.whosmat(str(path), appendmat=False)):
        if name in variables or name in structures:
            continue  # of two with one name, SciPy loads the first
        if kind in _CLASS_BYTES:
            n_bytes = math.prod(shape) * _CLASS_BYTES[kind]
            variables[name] = Variable(shape, partial(_load_v5, path, name, place, n_bytes))
        elif kind == "struct" and shape == (1, 1):
            structures[name] = place
    # A structure must be loaded to be listed, so that is left for files with no cube outside one.
    if all(len(found.shape) < 3 or is_picture(found.shape) for found in variables.values()):
        for name, place in structures.items():
            variables |= _fields(name, _load_v5(path, name, place, 0))
    return variables


def _load_v5(path: Path, name: str, place: int, n_bytes: int) -> np.ndarray:
    check_loadable(path.name, n_bytes, path.stat().st_size)
    check_variable(path, place)
    value = io.loadmat(str(path), appendmat=False, variable_names=[name])[name]
    return value.toarray() if sparse.issparse(value) else value


def _fields(name: str, value: Any) -> dict[str, Variable]:
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.kind in "buif":
        return {name: Variable(value.shape, partial(np.asarray, value))}
    variables: dict[str, Variable] = {}
    for field in (value.dtype.names or ()) if value.size == 1 else ():
        variables |= _fields(f"{name}/{field}", value[field].item())
    return variables


def _grid(variables: dict[str, Variable]) -> tuple[int, int] | None:
    scalars = {
        name.rsplit("/", 1)[-1].lower().replace("_", ""): found
        for name, found in variables.items()
        if math.prod(found.shape) == 1
    }
    for names in _GRID_NAMES:
        if all(name in scalars for name in names):
            rows, cols = (float(scalars[name].load(name).item()) for name in names)
            if rows.is_integer() and cols.is_integer() and min(rows, cols) > 0:
                return int(rows), int(cols)
    return None


def _matrices(variables: dict[str, Variable], grid: tuple[int, int] | None) -> list[str]:
    return [
        name
        for name, found in variables.items()
        if grid
        and len(found.shape) == 2
        and math.prod(grid) in found.shape
        and min(found.shape) > 1
    ]


def _fold(path: Path, matrix: Variable, grid: tuple[int, int]) -> np.ndarray:
    values = matrix.load(path.name)
    spectra = values.T if values.shape[1] == math.prod(grid) else values
    # MATLAB numbers pixels down the columns.
    return spectra.reshape(grid[1], grid[0], -1).transpose(1, 0, 2)
