"""Read a list of molecules: a delimited table, or an SDF file as LIPID MAPS and HMDB give out."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from napari_onmf.core.atomic import protect
from napari_onmf.core.errors import InputError
from napari_onmf.io.text.cells import SEPARATORS, split_cells, trimmed
from napari_onmf.io.text.decoding import text_pieces
from napari_onmf.io.text.records import read_records
from napari_onmf.io.text.table import Table
from napari_onmf.molecules.own_table import NEEDED, is_known, known_columns

_HEADER_WITHIN = 200  # lines
_SDF_FIELD = re.compile(r"^>[^<\n]*<([^>\n]+)>.*\n(.*)", re.MULTILINE)


def read_molecules(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Return the columns of a file that `annotate` has use for, under their own titles."""
    path, notes = Path(path).expanduser(), list[str]()
    is_sdf = ".sdf" in (suffix.lower() for suffix in path.suffixes[-2:])
    table = _read_sdf(path, notes) if is_sdf else _read_delimited(path, notes)
    protect([path], "the list of molecules")
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table


def _read_delimited(path: Path, notes: list[str]) -> pd.DataFrame:
    with closing(read_records(path, notes)) as blocks:
        lines = (line for block in blocks for line in zip(*block, strict=True))
        first_lines = list(islice(lines, _HEADER_WITHIN))
    for (number, text), (_, below) in pairwise(first_lines):
        for separator in SEPARATORS:
            header = trimmed(split_cells(text.lstrip("# "), separator))
            if columns := known_columns(header):
                sample = [split_cells(below, separator)]
                table = Table(path, header, separator, number + 1, [], [], sample, notes)
                return pd.DataFrame(
                    {
                        header[place]: table.numbers([place])[:, 0]
                        if field in ("mass", "mz")
                        else table.text(place)
                        for field, places in columns.items()
                        for place in places
                    }
                )
    raise InputError(f"{path.name} lists no molecules. It needs {NEEDED}, and a row below them.")


def _read_sdf(path: Path, notes: list[str]) -> pd.DataFrame:
    rows = (
        {title: value for title, value in _SDF_FIELD.findall(record) if is_known(title)}
        for record in _sdf_records(path, notes)
    )
    table = pd.DataFrame(filter(None, rows))
    if not known_columns(table.columns):
        raise InputError(f"{path.name} lists no molecules with a name and a formula or a mass.")
    return table


def _sdf_records(path: Path, notes: list[str]) -> Iterator[str]:
    held = ""
    for piece in text_pieces(path, notes):
        *whole, held = (held + piece).split("$$$$")
        yield from whole
    yield held


def open_molecules(molecules: Any) -> Any:
    """Return the table in the file that ``molecules`` names."""
    if not isinstance(molecules, str | os.PathLike):
        return molecules
    return read_molecules(molecules)
