"""Open a cube from a file of any supported format."""

import inspect
import os
from dataclasses import replace
from pathlib import Path
from typing import Literal

from napari_onmf.atomic import protect
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.registry import FORMATS, format_of
from napari_onmf.io.limits import reading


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
        known = format_of(path)
    if path.suffix.lower() == ".onmf":
        raise InputError(f"{path.name} is a saved result, not a cube. Open it with load_result.")
    if known is None:
        titles = ", ".join(known.title for known in FORMATS)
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
    name = opened.stem.removesuffix(".ome")
    chosen = {k: v for k, v in options.items() if v not in (None, "ppm")}
    cube = replace(cube, path=opened, name=name, files=(*cube.files, path), read_options=chosen)
    protect(cube.files, f"the cube {name}")
    return cube


def is_cube_file(path: str | os.PathLike[str]) -> bool:
    """Return whether a dropped file should be opened as a cube, judging by its header.

    Ordinary images and tables are left to napari, although `read_cube` opens many of them.
    Damaged cube files count as cubes, so that the user is told what is wrong with them.
    """
    path = Path(path)
    known = None
    try:
        known = format_of(path)
        return known is not None and known.says("claims", path)
    except Exception:  # a look at a file must never stop another reader from opening it
        return known is not None and not known.shared
