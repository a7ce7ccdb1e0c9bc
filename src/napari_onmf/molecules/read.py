"""Read a list of molecules: a delimited table, or an SDF file as LIPID MAPS and HMDB give out."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import lru_cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from napari_onmf.core.atomic import protect
from napari_onmf.core.errors import InputError
from napari_onmf.io.text.cells import SEPARATORS, split_cells, trimmed
from napari_onmf.io.text.decoding import text_pieces
from napari_onmf.io.text.records import read_records
from napari_onmf.io.text.table import TextTable

NEEDED = "a column 'name', and one of 'formula', 'mass' (neutral, monoisotopic) and 'm/z'"
NUMBERS = ("mass", "mz")

# Patterns by preference, for titles in lower case with letters and digits only.
TITLES = {
    "name": (
        "name", "(common|generic)name", "(mol|molecule|compound|cpd|metabolite|lipid|chebi)names?",
        "compound|molecule|metabolite|lipid|analyte", "abbrev(iation)?",
        "(sys|systematic|iupac|trivial|preferred|short|species|target|drug)name",
        "lmid|hmdbid|accession|(mol|molecule|compound|lipid|chebi)?id",
    ),
    "formula": ("formulae?", "(chem|chemical|mol|molecular|sum|neutral|compound)formula|sf"),
    "charge": ("charge", "(formal|net)charge"),
    "mass": (
        "(exact|mono|mono?isotopic)(mass|molecularweight|weight|mw)", "neutralmass", "mass",
    ),
    "mz": ("mz", "(theoretical|theo|calculated|calc|exact|matched|precursor|target)mz"),
    "adduct": ("adducts?", "(adduct|ion|precursor)(type|name|form)|adduction"),
    "loss": ("neutralloss",),
    "modification": ("chemmod|chemicalmodification",),
}  # fmt: skip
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


def known_columns(titles: Iterable[Any]) -> dict[str, list[int]]:
    """Return the columns that can hold each field, best first. It is empty if some are missing."""
    ranked = sorted((_rank(str(title)), place) for place, title in enumerate(titles))
    found = {field: [at for rank, at in ranked if field in rank] for field in TITLES}
    for field in NUMBERS:  # a second column may hold average masses, or those of another ion
        del found[field][1:]
    return found if found["name"] and (found["formula"] or found["mass"] or found["mz"]) else {}


@lru_cache(1024)
def _rank(title: str) -> tuple[str, int] | tuple[()]:
    """Return the field that a column of this title holds and its preference, if it holds one."""
    key = re.sub(r"\s*[(\[].*|[\W_]", "", title.lower())
    for field, patterns in TITLES.items():
        for preference, pattern in enumerate(patterns):
            if re.fullmatch(pattern, key):
                return field, preference
    return ()


def _read_delimited(path: Path, notes: list[str]) -> pd.DataFrame:
    with closing(read_records(path, notes)) as blocks:
        lines = (line for block in blocks for line in zip(*block, strict=True))
        first_lines = list(islice(lines, _HEADER_WITHIN))
    for (number, text), (_, below) in pairwise(first_lines):
        for separator in SEPARATORS:
            header = trimmed(split_cells(text.lstrip("# "), separator))
            if columns := known_columns(header):
                sample = [split_cells(below, separator)]
                table = TextTable(path, header, separator, number + 1, [], [], sample, notes)
                return pd.DataFrame(
                    {
                        header[place]: table.numbers([place])[:, 0]
                        if field in NUMBERS
                        else table.text(place)
                        for field, places in columns.items()
                        for place in places
                    }
                )
    raise InputError(f"{path.name} lists no molecules. It needs {NEEDED}, and a row below them.")


def _read_sdf(path: Path, notes: list[str]) -> pd.DataFrame:
    rows = (
        {title: value for title, value in _SDF_FIELD.findall(record) if _rank(title)}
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
