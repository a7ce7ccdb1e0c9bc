"""The ``.onmf`` file: a ZIP archive of one JSON record and plain NumPy arrays.

Members are stored without compression. Reading a file can therefore never take much more memory
than the file's own size, whatever it claims.
"""

import math
import os
import re
import zipfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

import numpy as np

from napari_onmf import progress
from napari_onmf.atomic import replacing
from napari_onmf.cube.axis import AxisKind
from napari_onmf.cube.geometry import Geometry
from napari_onmf.cube.recipe import Recipe
from napari_onmf.errors import InputError
from napari_onmf.pipeline import tagged_json
from napari_onmf.pipeline.segmentation import Segmentation

FORMAT = "napari-onmf result"
FORMAT_VERSION = 1

_RECORD = "result.json"
_ARRAYS = ("labels", "memberships", "spectra", "mean_spectra", "confidence", "axis")
_PLAIN: dict[str, Any] = {
    "axis_kind": str,
    "axis_unit": str,
    "parameters": dict,
    "source": dict,
    "names": list,
    "colors": list,
    "notes": list,
    "alignment": dict | None,
}
_NPY_HEADER = re.compile(
    r"\{'descr': '([<>|][biuf]\d)', 'fortran_order': (True|False), 'shape': \(([\d, ]*)\),? ?\}\s*"
)
# What zipfile, NumPy and our own checks raise on bytes that are not what they should be.
_DAMAGE = (
    zipfile.BadZipFile, ValueError, KeyError, TypeError, AttributeError, EOFError, OSError,
    RuntimeError, OverflowError,
)  # fmt: skip


class _NewerVersion(InputError):
    pass


def protect_source(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Raise `InputError` if writing to ``path`` would destroy the cube or its aligned stain."""
    if not isinstance(result.alignment, dict | None):
        raise InputError("A result holds its alignment as a dict: give it alignment.to_dict().")
    sources = {"cube": result.source.get("path"), "stain": (result.alignment or {}).get("stain")}
    for what, source in sources.items():
        with suppress(OSError):  # one of the two does not exist
            if isinstance(source, str) and os.path.samefile(source, os.path.expanduser(path)):
                raise InputError(f"{path} is the {what} of this result. Choose another name.")


def save_result(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Write a result to one file.

    Parameters
    ----------
    result : Segmentation
        What to save.
    path : path-like
        The file, by convention ``*.onmf``. One that exists is replaced only by a complete one.

    Raises
    ------
    InputError
        If the result was edited into a state that could not be opened again.
    OSError
        If the file cannot be written.
    """
    protect_source(result, path)
    try:
        _check(result)
    except ValueError as error:
        raise InputError(f"The result cannot be saved: {error}.") from error
    record = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": f"napari-onmf {version('napari-onmf')}",
        **{name: getattr(result, name) for name in _PLAIN},
        "geometry": result.geometry.to_dict(),
        "recipe": result.recipe.to_dict(),
        "history": list(result.history),
    }
    arrays = {name: getattr(result, name) for name in _ARRAYS}
    arrays |= {f"history/{name}": values for name, values in result.history.items()}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_RECORD), tagged_json.dumps(record))
        for done, (name, array) in enumerate(arrays.items()):
            progress.report("Saving", done, len(arrays))
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)


def load_result(path: str | os.PathLike[str]) -> Segmentation:
    """Open a saved result. The cube that it came from is not needed.

    Parameters
    ----------
    path : path-like
        A ``.onmf`` file.

    Returns
    -------
    Segmentation

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or of a newer format version.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, path)
    except _NewerVersion as error:
        raise InputError(str(error)) from None
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} is damaged, or is not a napari-onmf result: {str(error).rstrip('.')}. "
            "Copy it again from where it was saved, or repeat the run."
        ) from error


def _read(archive: zipfile.ZipFile, path: Path) -> Segmentation:
    members = archive.infolist()
    size = path.stat().st_size
    record = tagged_json.loads(archive.read(_stored(archive.getinfo(_RECORD), size)))
    if record["format"] != FORMAT or record["version"] < 1:
        raise ValueError("its record is of another format")
    if record["version"] > FORMAT_VERSION:
        raise _NewerVersion(
            f"{path.name} is in result format version {record['version']}, written by "
            f"{record.get('written_by', 'a newer napari-onmf')}. This napari-onmf reads up to "
            f"version {FORMAT_VERSION}: upgrade it."
        )
    if sum(_stored(member, size).file_size for member in members) > size:
        raise ValueError("it declares more data than it holds")
    arrays = {name: _read_array(archive, name) for name in _ARRAYS}
    if not all(array.size for array in arrays.values()):  # (10**9, 0) would claim many clusters
        raise ValueError("one of its arrays is empty")
    result = Segmentation(
        **arrays,
        **{name: record[name] for name in _PLAIN},
        history={
            name: _read_array(archive, f"history/{name}")
            for name in dict.fromkeys(record["history"])
        },
        geometry=Geometry.from_dict(record["geometry"]),
        recipe=Recipe.from_dict(record["recipe"]),
    )
    _check(result)
    return result


def _stored(member: zipfile.ZipInfo, limit: int) -> zipfile.ZipInfo:
    if member.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{member.filename} is compressed, which the format does not allow")
    if max(member.file_size, member.compress_size) > limit:
        raise ValueError(f"{member.filename} declares more data than the file holds")
    return member


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    progress.report("Opening the result")
    raw = archive.read(f"{name}.npy")  # this also verifies the checksum
    # NumPy's own reader evaluates the header as Python, and allocates what it claims.
    start = 10 + int.from_bytes(raw[8:10], "little")
    header = _NPY_HEADER.fullmatch(raw[10:start].decode("latin-1"))
    if header is None or not raw.startswith(b"\x93NUMPY\x01"):
        raise ValueError(f"{name} is not an array of numbers")
    dtype, shape = np.dtype(header[1]), [int(n) for n in re.findall(r"\d+", header[3])]
    if math.prod(shape) * dtype.itemsize != len(raw) - start:
        raise ValueError(f"{name} declares a shape of {tuple(shape)} that its data do not fill")
    values = np.frombuffer(raw, dtype, offset=start).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if header[2] == "True" else "C")


def _check(result: Segmentation) -> None:
    """Raise `ValueError` unless the parts of the result fit together."""
    labels, count = np.asarray(result.labels), result.n_clusters
    if labels.ndim not in (2, 3) or labels.dtype.kind not in "iu" or not labels.size:
        raise ValueError("the labels are not an image of whole numbers")
    if labels.min() < 0 or labels.max() > count:
        raise ValueError(f"the labels are not all between 0 and {count}, the number of clusters")
    expected = {
        "memberships": (*labels.shape, count),
        "confidence": labels.shape,
        "spectra": (count, len(result.axis)),
        "mean_spectra": (count, len(result.axis)),
        "axis": (len(result.axis),),
        "names": (count,),
        "colors": (count,),
    }
    for name, kind in _PLAIN.items():
        if not isinstance(getattr(result, name), kind):
            raise ValueError(f"{name} is of the wrong type")
    if not all(isinstance(text, str) for text in [*result.names, *result.colors, *result.notes]):
        raise ValueError("a name, a colour or a note is not text")
    for name, shape in expected.items():
        value = getattr(result, name)
        found = (len(value),) if isinstance(value, list) else np.shape(value)
        if found != shape:
            raise ValueError(f"{name} has shape {found} where {shape} is needed")
    if not all(re.fullmatch(r"#[0-9a-fA-F]{6}", color) for color in result.colors):
        raise ValueError("a colour is not of the form #rrggbb")
    if result.axis_kind not in get_args(AxisKind):
        raise ValueError(f"the axis is of an unknown kind, {result.axis_kind!r}")
    if not np.isfinite(result.geometry.to_world(labels.ndim)).all():
        raise ValueError("the geometry is not finite")
