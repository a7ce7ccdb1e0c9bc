"""The user's table of molecules, whatever its columns are called."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.errors import InputError
from napari_onmf.molecules.formulas import parse_adduct, parse_formula

# By preference, in lower case and with letters and digits only. An average mass is of no use.
TITLES = {
    "name": (
        "name", "commonname", "genericname", "moleculenames", "compoundname", "moleculename",
        "compound", "molecule", "metabolite", "lipid", "abbreviation", "abbrev",
        "systematicname", "sysname", "lmid", "hmdbid", "accession", "id",
    ),
    "formula": ("formula", "chemicalformula", "molecularformula", "sumformula", "sf"),
    "mass": (
        "exactmass", "monoisotopicmass", "monomass", "monoisotopicmolecularweight",
        "monisotopicmolecularweight", "neutralmass", "mass",
    ),
    "mz": ("mz", "theoreticalmz", "calculatedmz", "matchedmz"),
    "adduct": ("adduct",),
}  # fmt: skip
_NO_VALUE = ("", "-", "na", "n/a", "nan", "<na>", "none", "null")
_LONGEST_FORMULA, _MOST_ATOMS = 200, 5000
NEEDED = "a column 'name', and one of 'formula', 'mass' (neutral, monoisotopic) and 'm/z'"


def is_known(title: str) -> bool:
    """Return whether a column of this title can hold one of the fields."""
    return any(_key(title) in wanted for wanted in TITLES.values())


def known_columns(titles: Iterable[Any]) -> dict[str, list[int]]:
    """Return the columns that can hold each field, best first. It is empty if some are missing."""
    keys = [_key(str(title)) for title in titles]
    found = {
        field: [keys.index(title) for title in wanted if title in keys]
        for field, wanted in TITLES.items()
    }
    return found if found["name"] and (found["formula"] or found["mass"] or found["mz"]) else {}


def own_molecules(given: Any) -> tuple[pd.DataFrame, list[str]]:
    """Return the five fields of each usable row, and a note on the rows that are not."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(dict(given)) if known_columns(given) else _from_names(given)
    if not isinstance(given, pd.DataFrame) or not (columns := known_columns(given.columns)):
        raise InputError(f"The molecules must be a file or a DataFrame with {NEEDED}.")
    fields = {}
    for field, places in columns.items():
        texts = pd.Series("", range(len(given)), object)
        for place in reversed(places):  # LIPID MAPS leaves many a common name empty
            cells = given.iloc[:, place].astype(object).map(str).str.strip().to_numpy(object)
            texts = texts.where([cell.lower() in _NO_VALUE for cell in cells], cells)
        fields[field] = texts
    table = pd.DataFrame(fields)
    for field in ("mass", "mz"):
        numbers = pd.to_numeric(table[field], errors="coerce").astype(float)
        table[field] = numbers.where(np.isfinite(numbers) & (numbers > 0))
    table["formula"] = table["formula"].map(
        {text: as_formula(text) for text in set(table["formula"])}
    )
    table["adduct"] = table["adduct"].map({text: as_adduct(text) for text in set(table["adduct"])})
    table["name"] = table["name"].where(table["name"] != "", table["formula"])
    has_mass = (table["formula"] != "") | table["mass"].notna() | table["mz"].notna()
    usable = has_mass & (table["name"] != "")
    if not usable.any():
        raise InputError("No row of the molecules has a name and a sum formula or a mass.")
    notes = list(given.attrs.get("notes", ()))
    if not usable.all():
        first = int((~usable).argmax())
        notes.append(
            f"{(~usable).sum():,} of your {len(table):,} molecules are left out for want of a name "
            f"and a sum formula or a mass. The first is number {first + 1}, "
            f"'{table['name'][first][:40]}'."
        )
    return table[usable].drop_duplicates(), notes


@lru_cache(1024)
def _key(title: str) -> str:
    return re.sub(r"\s*[(\[].*|[\W_]", "", title.lower())


def _from_names(given: Mapping[Any, Any]) -> pd.DataFrame:
    rows = [(k, v, None) if isinstance(v, str) else (k, None, v) for k, v in given.items()]
    return pd.DataFrame(rows, columns=["name", "formula", "mass"])


def as_formula(text: str) -> str:
    """Return the formula if it is one. Polymers and rests, such as ``(C2H4)nR``, are not."""
    text = "".join(text.split())
    try:
        atoms = parse_formula(text)[0] if len(text) <= _LONGEST_FORMULA else {}
    except ValueError:
        return ""
    return text if 0 < sum(atoms.values()) <= _MOST_ATOMS else ""


def as_adduct(text: str) -> str:
    """Return ``[M+Na]+`` for that, ``M+Na`` or ``+Na``, and nothing for what is not understood."""
    text = "".join(text.split()).lstrip("'")
    if not text.startswith("["):
        text = f"M{text}" if text.startswith(("+", "-")) else text
        is_anion = re.fullmatch(r"\d*M(-H2O)?(-H|\+Cl|\+Br|\+HCOO|\+CH3COO|-CH3)(-H2O)?", text)
        is_cation = re.fullmatch(r"\d*M(-H2O)?\+(H|Na|K|Li|Ag|NH4)(-H2O)?", text)
        text = f"[{text}]{'-' if is_anion else '+' if is_cation else ''}"
    try:
        return text if parse_adduct(text).charge else ""
    except ValueError:
        return ""
