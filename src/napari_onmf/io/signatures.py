"""Tell a file's format from its first bytes, since endings are lost, changed and invented."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from napari_onmf.core.errors import InputError
from napari_onmf.io.text.decoding import peek_text

_STARTS = {
    ".npy": rb"\x93NUMPY",
    ".mat": rb"MATLAB \d\.\d MAT-file",
    ".h5": rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
    ".nc": rb"CDF[\x01\x02]",
    ".tif": rb"II[*+]\0|MM\0[*+]",
    ".png": rb"\x89PNG",
    ".jpg": rb"\xff\xd8\xff[\xdb\xe0-\xef]",
    ".gif": rb"GIF8[79]a",
    ".bmp": rb"BM.{4}\0{4}.{4}[\x0c\x28\x6c\x7c]\0\0\0",
    ".czi": rb"ZISRAWFILE",
    ".dcm": rb".{128}DICM",
    ".roi": rb"Iout",
    ".zip": rb"PK\x03\x04",
}
_TEXTS = {
    ".imzml": r"(?s)\A\s*<.*<mzML.*IMS:1\d{6}",
    ".xml": r"\A\s*<",
    ".json": r'\A\s*(\[\s*)?\{\s*"',
    # Two lines that each have numbers on either side of a separator.
    ".csv": r'\d"?[\t;,| ] *"?[-+.]?\d.*\n.*\d"?[\t;,| ] *"?[-+.]?\d',
}


def content_suffix(path: Path) -> str | None:
    """Return the usual ending of the format that a file's content is in, if that is evident."""
    with path.open("rb") as file:
        start = file.read(4096)
    found = next((end for end, mark in _STARTS.items() if re.match(mark, start, re.S)), None)
    if found == ".zip" and _is_npz(path):
        return ".npz"
    if found == ".h5" and _is_anndata(path):
        return ".h5ad"
    return found or _text_suffix(path)


def _text_suffix(path: Path) -> str | None:
    try:
        text = peek_text(path, 2**20).lstrip("\ufeff")
    except (InputError, OSError, EOFError):
        return None
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:4096]):
        return None
    text = "\n".join(line[:200] for line in text.splitlines()[:1000] if line.strip())
    return next((end for end, mark in _TEXTS.items() if re.search(mark, text)), None)


def _is_npz(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, NotImplementedError), zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())
    return False


def _is_anndata(path: Path) -> bool:
    import h5py

    with suppress(OSError, RuntimeError), h5py.File(path, "r") as file:
        return {"obs", "var"} <= set(file)
    return False
