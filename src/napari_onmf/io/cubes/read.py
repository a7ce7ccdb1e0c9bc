"""Open a cube from a file of any supported format."""

import inspect
import os
from dataclasses import replace
from pathlib import Path
from typing import Literal

from napari_onmf.core.atomic import protect
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.core.modality import Modality, check_modality
from napari_onmf.io.cubes.registry import FORMATS, bare_name, format_of
from napari_onmf.io.limits import reading


def read_cube(
    path: str | os.PathLike[str],
    *,
    channel_axis: int | None = None,
    variable: str | None = None,
    bin_width: float | None = None,
    bin_unit: Literal["ppm", "Da"] = "ppm",
    polarity: Literal["positive", "negative"] | None = None,
    ms_level: int | None = None,
    reflectance: bool | None = None,
    ask: bool = False,
    modality: Modality | None = None,
    unit: str | None = None,
) -> Cube:
    """Open a cube. Its spectra stay in the file wherever the format allows.

    Parameters
    ----------
    path : path
        A file or folder in one of the formats of docs/formats.md. Of a pair, either file.
    channel_axis : int, optional
        Position of the channels in a stored array. Formats with a fixed layout ignore it.
    variable : str, optional
        Which array to read, in a file that holds several.
    bin_width : float, optional
        For imzML, the width of the bins that peaks are gathered in. By default only spectra
        without a common axis are binned, with a width estimated from the data.
    bin_unit : {"ppm", "Da"}
        The unit of ``bin_width``.
    polarity : {"positive", "negative"}, optional
        Which mass spectra to read, of a file with both. By default the more frequent.
    ms_level : int, optional
        Likewise, 1 for whole ions or 2 for fragments. By default the lowest.
    reflectance : bool, optional
        Whether to apply the dark and white references beside an ENVI scan. By default they are not.
    ask : bool
        Whether to raise `AmbiguousInputError` in place of taking one of those three defaults.
    modality : {"mass", "elemental", "raman", "infrared", "reflectance", "unknown"}, optional
        The kind of spectra. By default it is inferred from the file, its axis and its values.
    unit : {"m/z", "nm", "µm", "cm⁻¹", "keV", "none"}, optional
        What the numbers of the axis are, where the file does not say or is wrong.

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
    check_modality(modality)
    path = Path(os.path.abspath(os.path.expanduser(path)))
    with reading(path, "a cube"):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        known = format_of(path)
    if path.suffix.lower() == ".onmf":
        raise InputError(f"{path.name} is a saved result, not a cube. Open it with load_result.")
    if known is None:
        titles = ", ".join(known.title for known in FORMATS if known.title)
        raise InputError(f"{path.name} is not in a format that holds a cube. These do: {titles}.")
    given = {
        "variable": variable,
        "bin_width": bin_width,
        "polarity": polarity,
        "ms_level": ms_level,
        "reflectance": reflectance,
    }
    read = known.load().read
    accepted = inspect.signature(read).parameters
    for name, value in given.items():
        if value is not None and name not in accepted and known.title:
            raise InputError(f"{name} does not apply to {known.title} files. Leave it out.")
    given |= {"channel_axis": channel_axis, "bin_unit": bin_unit, "ask": ask}
    options = {name: value for name, value in given.items() if name in accepted}
    with reading(path, known.title):
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{path.name} is empty: it has 0 bytes. Copy or export it again.")
        cube = read(path, **options)
        cube = replace(cube, path=cube.path or path)
        cube = replace(cube, fingerprint=content_fingerprint(*_data_files(cube)))
    opened = cube.path or path
    name = bare_name(opened)
    # A folder may hold much else, unless it is itself what the spectra are read from.
    files = (*cube.files, path) if path.is_file() else cube.files
    chosen = {k: v for k, v in options.items() if k != "ask" and v not in (None, "ppm")}
    cube = replace(cube, path=opened, name=name, files=files, read_options=chosen)
    protect(cube.files, f"the cube {name}")
    return cube.described(modality=modality, unit=unit)


def _data_files(cube: Cube) -> set[Path]:
    """Return the files that the spectra come from, without those that merely lie beside them."""
    files = [*(cube.source.files or cube.files)]
    if cube.path is not None and cube.path.is_file():
        files.append(cube.path)
    return {file.resolve() for file in files}


def is_cube_file(path: str | os.PathLike[str]) -> bool:
    """Return whether a dropped file should be opened as a cube, judging by its header.

    Ordinary images and tables are left to napari, although `read_cube` opens many of them.
    Damaged cube files count as cubes, so that the user is told what is wrong with them.
    """
    path = Path(path)
    known = None
    try:
        known = format_of(path)
        return known is not None and known.answers("claims", path)
    except Exception:  # a look at a file must never stop another reader from opening it
        return known is not None and not known.shared
