"""The ions of the user's table of molecules, each row checked against its own masses."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Diagnostic, warning
from napari_onmf.core.errors import InputError
from napari_onmf.molecules.adducts import Adduct, parse_adduct, parse_charge
from napari_onmf.molecules.formulas import (
    Atoms,
    as_formula,
    average_mass,
    hill_formula,
    is_radical,
    mass_of,
    parse_formula,
)
from napari_onmf.molecules.library import OWN, Entry
from napari_onmf.molecules.read import NEEDED, NUMBERS, known_columns

_USUAL = ("[M+H]+", "[M+Na]+", "[M+K]+", "[M+NH4]+", "[M+2H]2+", "[M-H]-", "[M+Cl]-", "[M-2H]2-")
# These are taken only where a row's m/z asks for them.
_OTHERS = (
    "[M]+", "[M]-", "[M+H-H2O]+", "[M+H-NH3]+", "[M+2Na-H]+", "[M+2K-H]+", "[M+Li]+", "[2M+H]+",
    "[2M+Na]+", "[M+3H]3+", "[M-H-H2O]-", "[M+HCOO]-", "[M+CH3COO]-", "[M-CH3]-", "[M+Na-2H]-",
    "[M+K-2H]-", "[2M-H]-",
)  # fmt: skip
_NO_VALUE = ("", "-", "na", "n/a", "nan", "<na>", "none", "null")
_SAME_PPM, _ELECTRON = 20, 0.0006  # a listed mass may be a measured one, and may lack the electron
_SAME_AVERAGE = 1e-4  # atomic weights differ between tables
_ROWS_NAMED = 8
_PROBLEMS = {
    "molecule_without_mass": "left out for want of a name and a sum formula or a mass",
    "molecule_contradicts_itself": "left out because the mass is not that of the formula",
    "adduct_not_understood": "matched without the adduct, which was not understood",
    "mz_not_explained": "matched by the m/z alone, which the formula and the adduct do not give",
}


class _ListedRow(NamedTuple):
    """What a row of the table says, besides its name."""

    formula: str
    charge: str
    mass: float
    mz: float
    adduct: str
    loss: str
    modification: str


class _Molecule(NamedTuple):
    """One way to read a row's formula or mass, and the adducts to look for."""

    formula: str
    atoms: Atoms
    mass: float
    adducts: tuple[str, ...]


def own_ions(given: Any, polarity: str) -> tuple[pd.DataFrame, list[str]]:
    """Return an `Entry` in each row, and diagnostics on the rows that were not understood."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(dict(given)) if known_columns(given) else _from_names(given)
    table, sign = _fields(given), 1 if polarity == "positive" else -1
    # Databases list many isomers, whose ions are worked out once.
    table["kind"] = table.groupby(list(_ListedRow._fields), dropna=False, sort=False).ngroup()
    kinds = table.drop_duplicates("kind")
    ions, problems = [], dict[int, str]()
    for kind, row in zip(kinds["kind"], kinds[list(_ListedRow._fields)].to_numpy(), strict=True):
        if len(problems) % 1000 == 0:
            progress.report("Working out masses", len(problems), len(kinds))
        entries, problems[kind] = _ions_of(_ListedRow(*row), sign)
        ions += [(kind, *entry[1:]) for entry in entries]
    table["problem"] = table["kind"].map(problems).where(table["name"] != "", next(iter(_PROBLEMS)))
    notes = _describe(table)
    named = table.loc[table["name"] != "", ["name", "kind"]].set_axis(["name", "row"], axis=1)
    found = named.merge(pd.DataFrame(ions, columns=["row", *Entry._fields[1:]]))
    if found.empty:
        reasons = " ".join(each.message for each in notes)
        raise InputError(f"No row of the molecules can be used. {reasons}".strip())
    found = found[found["charge"] * sign > 0].drop(columns="row")
    return found, [*given.attrs.get("notes", ()), *notes]


def _from_names(given: Mapping[Any, Any]) -> pd.DataFrame:
    rows = [(k, v, None) if isinstance(v, str) else (k, None, v) for k, v in given.items()]
    return pd.DataFrame(rows, columns=["name", "formula", "mass"])


def _fields(given: Any) -> pd.DataFrame:
    """Return the name and the fields of `_ListedRow`, from whichever columns hold them."""
    if not isinstance(given, pd.DataFrame) or not (columns := known_columns(given.columns)):
        raise InputError(f"The molecules must be a file or a DataFrame with {NEEDED}.")
    table = pd.DataFrame(index=range(len(given)))
    for field, places in columns.items():
        texts = pd.Series("", table.index, object)
        for place in reversed(places):  # LIPID MAPS leaves many a common name empty
            cells = given.iloc[:, place].astype(object).map(str).str.strip().to_numpy(object)
            texts = texts.where([cell.lower() in _NO_VALUE for cell in cells], cells)
        if field in NUMBERS:
            numbers = pd.to_numeric(texts, errors="coerce").astype(float)
            texts = numbers.where(np.isfinite(numbers) & (numbers > 0))
        table[field] = texts
    table["name"] = table["name"].where(table["name"] != "", table["formula"])
    return table


def _ions_of(row: _ListedRow, sign: int) -> tuple[list[Entry], str]:
    """Return a row's ions, without a name, and the code of what was wrong with it."""
    try:
        stated, problem = _stated_adducts(row), ""
    except ValueError:
        stated, problem = [], "adduct_not_understood"
    molecules = _molecules(row, stated)
    if not np.isnan(row.mass) and molecules and molecules[0].formula:
        molecules = [molecule for molecule in molecules if _has_mass(molecule, row, stated)]
        if not molecules:
            return [], "molecule_contradicts_itself"
    if not np.isnan(row.mz):
        tried = stated or [*map(parse_adduct, (*_USUAL, *_OTHERS))]
        fitting = [(m, a) for m in molecules for a in tried if _agree(row.mz, a.mz(m.mass))]
        if not fitting:
            given = stated[0] if len(stated) == 1 and not molecules else None
            charges = [adduct.charge for adduct in stated]
            charge = min(charges, key=lambda charge: charge * sign < 0, default=sign)
            entry = Entry("", "", given.text if given else "", row.mz, charge, OWN, is_stated=True)
            return [entry], problem or ("mz_not_explained" if molecules else "")
        molecules, stated = [fitting[0][0]], [fitting[0][1]]
    if not molecules:
        return [], "molecule_without_mass"
    formula, atoms, mass, usual = molecules[0]
    is_changed = bool(row.loss or row.modification) and not problem
    given_texts = [adduct.text for adduct in stated]
    adducts = map(parse_adduct, dict.fromkeys([*given_texts, *(() if is_changed else usual)]))
    return [
        Entry("", formula, a.text, a.mz(mass), a.charge, OWN, is_stated=a.text in given_texts)
        for a in adducts
        if not atoms or min(a.ion(atoms).values()) >= 0
    ], problem


def _stated_adducts(row: _ListedRow) -> list[Adduct]:
    """Return the row's adduct with its modification and its loss, or raise `ValueError`."""
    changes = "".join(
        text if text.startswith(("+", "-")) else usual_sign + text
        for text, usual_sign in ((row.modification, "+"), (row.loss, "-"))
        if text
    )
    texts = row.adduct.replace(";", ",").split(",") if row.adduct else _USUAL if changes else ()
    return [parse_adduct(text).changed(changes) for text in texts]


def _molecules(row: _ListedRow, stated: list[Adduct]) -> list[_Molecule]:
    """Return the neutral molecules that a row may mean, the likeliest first.

    A formula with a charge has gained or lost protons, as at pH 7.3. A column of charges may speak
    of the formula, or of the ion that is measured.
    """
    if not (written := as_formula(row.formula)):
        return [] if np.isnan(row.mass) else [_Molecule("", {}, row.mass, _USUAL)]
    atoms, charge = parse_formula(written)
    charges = [charge]
    if not charge and (listed := parse_charge(row.charge)):
        is_the_ions = any(abs(adduct.charge) == abs(listed) for adduct in stated)
        charges = [0, listed] if is_the_ions else [listed, 0]
        charges.sort(key=lambda charge: is_radical(atoms) != bool(charge % 2))
    elif not charge and is_radical(atoms):  # an ion without its sign, which the mass may give
        proton = mass_of({"H": 1})
        charges = [z for z in (-1, 1) if abs(mass_of(atoms) - z * proton - row.mass) < 0.01] or [0]
    found = []
    for charge in charges:
        neutral = atoms | {"H": atoms.get("H", 0) - charge}
        if (charge == 1 and not _agree(row.mass, mass_of(neutral))) or neutral["H"] < 0:
            # It may have no proton to lose, as choline has none.
            found.append(_Molecule(hill_formula(atoms), atoms, mass_of(atoms), (f"[M]{charge:+}",)))
        if neutral["H"] >= 0:
            # An odd number of electrons is an ion that is listed without its sign.
            adducts = (*_USUAL, "[M]+", "[M]-") if is_radical(neutral) else _USUAL
            formula = hill_formula(neutral) if charge else written
            found.append(_Molecule(formula, neutral, mass_of(neutral), adducts))
    return found


def _has_mass(molecule: _Molecule, row: _ListedRow, stated: list[Adduct]) -> bool:
    """Return whether the row's mass suits a molecule. Tables call many a number 'mass'."""
    written = parse_formula(as_formula(row.formula))[0]
    masses = [molecule.mass, mass_of(written), *(adduct.mz(molecule.mass) for adduct in stated)]
    masses += [parse_adduct(text).mz(molecule.mass) for text in molecule.adducts]
    return any(_agree(row.mass, mass) for mass in masses) or any(
        _agree(row.mass, average_mass(atoms), _SAME_AVERAGE) for atoms in (molecule.atoms, written)
    )


def _agree(listed: float, calculated: float, share: float = 1e-6 * _SAME_PPM) -> bool:
    """Return whether a listed mass is the calculated one, as far as its digits go."""
    digit = 10.0 ** -len(f"{listed:.6f}".rstrip("0").partition(".")[2])
    return abs(listed - calculated) <= max(min(digit, 0.7), share * calculated + _ELECTRON)


def _describe(table: pd.DataFrame) -> list[Diagnostic]:
    notes = []
    for code, fate in _PROBLEMS.items():
        rows = table[table["problem"] == code]
        listed = []
        for number, row in rows.head(_ROWS_NAMED).iterrows():
            adduct = " ".join(row[["adduct", "modification", "loss"]]).strip()[:40]
            listed.append(f"{number + 1} '{row['name'][:40]}' {adduct}".strip())
        if len(rows) > len(listed):
            listed.append(f"and {len(rows) - len(listed):,} more")
        if listed:
            verb, noun = ("is", "row") if len(rows) == 1 else ("are", "rows")
            count = f"{len(rows):,} of your {len(table):,} molecules {verb}"
            notes.append(warning(code, f"{count} {fate}: {noun} {', '.join(listed)}."))
    return notes
