"""Open a cube from a file of any supported format."""

import inspect
import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Literal, NamedTuple

from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.limits import reading


class _Format(NamedTuple):
    """A module with ``read(path, ...) -> Cube`` and ``claims(path) -> bool``, imported on use."""

    title: str
    module: str
    suffixes: tuple[str, ...]
    claims_damaged: bool  # whether no other reader would explain a damaged file better

    def load(self) -> ModuleType:
        return import_module(f"napari_onmf.io.cubes.{self.module}")


ENVI_DATA_SUFFIXES = (".img", ".dat", ".raw", ".bil", ".bip", ".bsq")

_ENVI = _Format("ENVI", "envi.reader", (".hdr", *ENVI_DATA_SUFFIXES), False)
_ZARR = _Format("Zarr", "arrays.zarr_store", (".zarr",), False)
_FORMATS = (
    _Format("imzML", "imzml.reader", (".imzml", ".ibd"), True),
    _ENVI,
    _Format("MATLAB", "arrays.matlab", (".mat",), True),
    _Format("NumPy", "arrays.npy", (".npy", ".npz"), True),
    _Format("TIFF", "arrays.tiff", (".tif", ".tiff", ".btf"), False),
    _Format("HDF5", "arrays.hdf5", (".h5", ".hdf5", ".hdf", ".he5", ".nc"), True),
    _ZARR,
    _Format("CSV", "tables.csv_cube", (".csv", ".tsv", ".txt"), False),
)

CUBE_SUFFIXES = tuple(suffix for known in _FORMATS for suffix in known.suffixes)
"""The usual endings of cube files, in lower case. An ENVI data file may have any other."""


def read_cube(
    path: str | os.PathLike[str],
    *,
    channel_axis: int | None = None,
    variable: str | None = None,
    bin_width: float | None = None,
    bin_unit: Literal["ppm", "Da"] = "ppm",
) -> Cube:
    """Open a cube. Its spectra stay in the file wherever the format allows.

    Parameters
    ----------
    path : path
        An imzML, ENVI, MATLAB, NumPy, TIFF, HDF5, Zarr or CSV file. Of a pair, either file.
    channel_axis : int, optional
        Position of the channels in a stored array. Formats with a fixed layout ignore it.
    variable : str, optional
        Which array to read, in a file that holds several.
    bin_width : float, optional
        For imzML, the width of the bins that peaks are gathered in. By default only spectra
        without a common axis are binned, with a width estimated from the data.
    bin_unit : {"ppm", "Da"}
        The unit of ``bin_width``.

    Returns
    -------
    Cube
        Its ``notes`` say what had to be assumed or mended.

    Raises
    ------
    AmbiguousInputError
        If an argument must settle how the file is read. It carries the choices.
    InputError
        If the file is missing, damaged, beyond the limits, or not a cube.

    Examples
    --------
    >>> cube = onmf.read_cube("section.imzML", bin_width=10)  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"read_cube takes the path of one file, not a {type(path).__name__}. For an array, "
            "use Cube.from_array."
        )
    path = Path(os.path.abspath(os.path.expanduser(path)))
    with reading(path, "a cube"):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        known = _format_of(path)
    if path.suffix.lower() == ".onmf":
        raise InputError(f"{path.name} is a saved result, not a cube. Open it with load_result.")
    if known is None:
        titles = ", ".join(known.title for known in _FORMATS)
        raise InputError(f"{path.name} is not in a format that holds a cube. These do: {titles}.")
    read = known.load().read
    given = {"channel_axis": channel_axis, "variable": variable, "bin_width": bin_width}
    accepted = inspect.signature(read).parameters
    for name in ("variable", "bin_width"):
        if given[name] is not None and name not in accepted:
            raise InputError(f"{name} does not apply to {known.title} files. Leave it out.")
    options = {k: v for k, v in (given | {"bin_unit": bin_unit}).items() if k in accepted}
    with reading(path, known.title):
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{path.name} is empty: it has 0 bytes. Copy or export it again.")
        cube = read(path, **options)
    opened = cube.path or path
    return replace(cube, path=opened, name=opened.stem.removesuffix(".ome"))


def is_cube_file(path: str | os.PathLike[str]) -> bool:
    """Return whether a dropped file should be opened as a cube, judging by its header.

    Ordinary images and tables are left to napari, although `read_cube` opens many of them.
    Damaged cube files count as cubes, so that the user is told what is wrong with them.
    """
    path = Path(path)
    known = None
    try:
        known = _format_of(path) if path.exists() else None
        return known is not None and bool(known.load().claims(path))
    except Exception:  # a look at a file must never stop another reader from opening it
        return known is not None and known.claims_damaged


def _format_of(path: Path) -> _Format | None:
    if path.is_dir():
        marks = ("zarr.json", ".zarray", ".zgroup")
        return _ZARR if any((path / mark).is_file() for mark in marks) else None
    if not path.is_file():
        return None
    for known in _FORMATS:
        if path.suffix.lower() in known.suffixes:
            return known
    return _ENVI if _ENVI.load().claims(path) else None
