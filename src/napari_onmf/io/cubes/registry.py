"""The formats that hold cubes. A new one is a module, and a line in `FORMATS`.

A format's module is imported on first use, and has these functions:

``read(path, ...) -> Cube``
    Takes those options of `read_cube` that apply, by name. The cube's ``path`` is the main file
    if that is not the one given, and its ``files`` are any others that it was read from.
``recognises(path) -> bool``, optional
    Whether the content is of this format, where the ending does not settle that.
``claims(path) -> bool``, optional
    Whether a drop on napari is ours, where a file of this format may be something else than a cube.
"""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from napari_onmf.io.signatures import content_suffix


class Format(NamedTuple):
    """A format and where its reader is.

    Attributes
    ----------
    title : str
        Its name in messages. The formats that are only refused have none.
    module : str
        Its module, below ``io.cubes``.
    suffixes : tuple of str
        The usual endings, in lower case.
    any_name : bool
        Whether it is asked about folders and files of unknown endings too.
    shared : bool
        Whether napari has a reader for such files, to which one that is damaged is left.
    """

    title: str
    module: str
    suffixes: tuple[str, ...]
    any_name: bool = False
    shared: bool = False

    def load(self) -> ModuleType:
        """Import the reader."""
        return import_module(f"napari_onmf.io.cubes.{self.module}")

    def answers(self, question: str, path: Path) -> bool:
        """Ask ``recognises`` or ``claims``. A module that lacks the function means yes."""
        answer = getattr(self.load(), question, None)
        return answer is None or bool(answer(path))


ENVI_DATA_SUFFIXES = (".img", ".dat", ".raw", ".bil", ".bip", ".bsq", ".bin", ".hyspex")
_TEXT = (".csv", ".tsv", ".txt", ".tab", ".tabular")
_TIMSTOF = (".d", ".tsf", ".tdf", ".tsf_bin", ".tdf_bin")
_REFUSED = (".raw", ".hdf", ".nc", ".wdf", ".slx", ".sbd", ".imdx", ".l6m", ".wip", ".fsm")

# Of the formats that share an ending, the first to recognise a file reads it.
FORMATS = (
    Format("", "vendor.foreign", _REFUSED, any_name=True),
    Format("imzML", "imzml.reader", (".imzml", ".ibd")),
    Format("timsTOF", "vendor.timstof", _TIMSTOF, any_name=True),
    Format("AnnData", "arrays.anndata_table", (".h5ad",), any_name=True),
    Format("Analyze 7.5", "vendor.analyze", (".hdr", ".img", ".t2m")),
    Format("ESRI", "envi.esri", (".hdr", *ENVI_DATA_SUFFIXES)),
    Format("ENVI", "envi.reader", (".hdr", *ENVI_DATA_SUFFIXES), any_name=True, shared=True),
    Format("MATLAB", "arrays.matlab", (".mat",)),
    Format("NumPy", "arrays.npy", (".npy", ".npz")),
    Format("TIFF", "arrays.tiff", (".tif", ".tiff", ".btf"), shared=True),
    Format("NetCDF-3", "arrays.netcdf3", (".nc", ".cdf")),
    Format("HDF5", "arrays.hdf5", (".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".nxs", ".hspy")),
    Format("Zarr", "arrays.zarr_store", (".zarr",), any_name=True, shared=True),
    Format("CSV", "tables.csv_cube", (*_TEXT, *(f"{end}.gz" for end in _TEXT)), shared=True),
)

CUBE_SUFFIXES = tuple(dict.fromkeys(suffix for known in FORMATS for suffix in known.suffixes))
"""The usual endings of cube files, in lower case. An ENVI data file may have any other."""


def format_of(path: Path) -> Format | None:
    """Return the format of a file or folder.

    A file's content counts for more than its ending. If no format recognises it, the answer is the
    last with its ending, whose reader says what is wrong.
    """
    if not path.is_file():
        return _by_name(path) if path.is_dir() else None
    from napari_onmf.io.cubes.envi.pairing import find_header

    named = _by_name(path)
    # The raw data beside a header may look like anything.
    shown = None if find_header(path) and named else content_suffix(path)
    if shown is None or (named and shown in named.suffixes and shown != ".nc"):
        return named
    if named and not named.title and shown not in (".csv", ".imzml"):  # a vendor's own HDF5 or TIFF
        return named
    return next((known for known in FORMATS if known.title and shown in known.suffixes), named)


def _by_name(path: Path) -> Format | None:
    named = [known for known in FORMATS if path.name.lower().endswith(known.suffixes)]
    if path.is_dir() or not named:
        asked = [known for known in FORMATS if known.any_name]
        return next((known for known in asked if known.answers("recognises", path)), None)
    return next((known for known in named[:-1] if known.answers("recognises", path)), named[-1])


def bare_name(path: Path) -> str:
    """Return a file's name without its ending, where ``.ome.tif`` or ``.csv.gz`` counts as one."""
    name = Path(re.sub(r"(?i)(?<=.)\.gz$", "", path.absolute().name)).stem
    return re.sub(r"(?i)(?<=.)\.ome$", "", name)
