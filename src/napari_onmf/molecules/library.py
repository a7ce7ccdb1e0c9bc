"""The ions that a mass is matched against: lipids and matrix clusters by rule, and the user's."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core import progress
from napari_onmf.molecules.formulas import (
    hill_formula,
    mass_of,
    parse_adduct,
    parse_formula,
)

MATRICES = {
    "DHB": "C7H6O4",
    "CHCA": "C10H7NO3",
    "sinapinic acid": "C11H12O5",
    "DHAP": "C8H8O3",
    "9-AA": "C13H10N2",
    "DAN": "C10H10N2",
    "norharmane": "C11H8N2",
    "NEDC": "C12H14N2",
}
LIPID, MATRIX, OWN = "lipid", "matrix", "own"

_H, _NA, _K, _AMMONIUM, _DRY = "[M+H]+", "[M+Na]+", "[M+K]+", "[M+NH4]+", "[M+H-H2O]+"
_LESS_H, _CL, _LESS_METHYL = "[M-H]-", "[M+Cl]-", "[M-CH3]-"
_CATIONS = (_H, _NA, _K)
_RARE = 0.4  # the weight of an odd chain, an unusual adduct or a crowd of double bonds


class Entry(NamedTuple):
    """One ion. ``usual`` is from 0 to 1, and settles the order of isomers."""

    name: str
    formula: str
    adduct: str
    mz: float
    charge: int
    kind: str
    usual: float


class _LipidClass(NamedTuple):
    """A class, by the formula that is left when its chains' CH2 groups are taken away."""

    pattern: str
    rest: str
    chains: int
    carbons: range
    adducts: tuple[str, ...]
    rare_adducts: tuple[str, ...]


_ONE, _TWO, _SPHINGO = range(12, 27), range(28, 45), range(30, 45)
_CHOLINE = _CATIONS, (_CL, _LESS_METHYL)
_ACIDIC = (_LESS_H,), _CATIONS
_NEUTRAL = (_NA, _K), (_AMMONIUM,)
_CERAMIDE = (_DRY, _NA, _K, _LESS_H, _CL), (_H,)
_CLASSES = (
    _LipidClass("PC {}", "C8H16NO8P", 2, _TWO, *_CHOLINE),
    _LipidClass("PC O-{}", "C8H18NO7P", 2, _TWO, (), (*_CATIONS, _CL, _LESS_METHYL)),
    _LipidClass("LPC {}", "C8H18NO7P", 1, _ONE, *_CHOLINE),
    _LipidClass("SM {};O2", "C5H13N2O6P", 1, _SPHINGO, *_CHOLINE),
    _LipidClass("PE {}", "C5H10NO8P", 2, _TWO, *_ACIDIC),
    _LipidClass("PE O-{}", "C5H12NO7P", 2, _TWO, *_ACIDIC),
    _LipidClass("LPE {}", "C5H12NO7P", 1, _ONE, *_ACIDIC),
    _LipidClass("PS {}", "C6H10NO10P", 2, _TWO, *_ACIDIC),
    _LipidClass("LPS {}", "C6H12NO9P", 1, _ONE, *_ACIDIC),
    _LipidClass("PI {}", "C9H15O13P", 2, _TWO, *_ACIDIC),
    _LipidClass("LPI {}", "C9H17O12P", 1, _ONE, *_ACIDIC),
    _LipidClass("PG {}", "C6H11O10P", 2, _TWO, *_ACIDIC),
    _LipidClass("LPG {}", "C6H13O9P", 1, _ONE, *_ACIDIC),
    _LipidClass("PA {}", "C3H5O8P", 2, _TWO, (_LESS_H, _NA, _K), ()),
    _LipidClass("LPA {}", "C3H7O7P", 1, _ONE, *_ACIDIC),
    _LipidClass("CL {}", "C9H14O17P2", 4, range(64, 81), (_LESS_H,), ()),
    _LipidClass("Cer {};O2", "HNO3", 1, _SPHINGO, *_CERAMIDE),
    _LipidClass("CerP {};O2", "H2NO6P", 1, _SPHINGO, (_LESS_H,), ()),
    _LipidClass("HexCer {};O2", "C6H11NO8", 1, _SPHINGO, *_CERAMIDE),
    _LipidClass("HexCer {};O3", "C6H11NO9", 1, _SPHINGO, *_CERAMIDE),
    _LipidClass("Hex2Cer {};O2", "C12H21NO13", 1, _SPHINGO, (), (_NA, _K, _LESS_H)),
    _LipidClass("SHexCer {};O2", "C6H11NO11S", 1, _SPHINGO, (_LESS_H,), ()),
    _LipidClass("SHexCer {};O3", "C6H11NO12S", 1, _SPHINGO, (_LESS_H,), ()),
    _LipidClass("DG {}", "C3H4O5", 2, _TWO, (_DRY, _NA, _K), (_AMMONIUM,)),
    _LipidClass("TG {}", "C3H2O6", 3, range(42, 63), *_NEUTRAL),
    _LipidClass("CE {}", "C27H44O2", 1, _ONE, *_NEUTRAL),
    _LipidClass("CAR {}", "C7H13NO4", 1, range(2, 23), (_H,), (_NA, _K)),
    _LipidClass("FA {}", "O2", 1, _ONE, (_LESS_H,), ()),
)


@cache
def built_in(polarity: str) -> pd.DataFrame:
    """Return an `Entry` in each row, for the lipids and the matrices. Do not change it."""
    entries = pd.DataFrame([*_lipids(), *_matrix_ions(polarity)])
    return entries[_has_polarity(entries["charge"], polarity)]


def own_ions(molecules: pd.DataFrame, polarity: str) -> pd.DataFrame:
    """Return the entries for a table with ``name``, ``formula``, ``mass``, ``mz``, ``adduct``."""
    common = (*_CATIONS, _AMMONIUM, "[M+2H]2+", _LESS_H, _CL, "[M-2H]2-")
    entries, sign = [], 1 if polarity == "positive" else -1
    rows = molecules[["name", "formula", "mass", "mz", "adduct"]].itertuples(index=False)
    for done, (name, formula, mass, mz, given) in enumerate(rows):
        if done % 1000 == 0:
            progress.report("Working out masses", done, len(molecules))
        atoms, charge = parse_formula(formula) if formula else ({}, 0)
        mass = mass_of(atoms) if formula else mass
        if np.isnan(mass):
            charge = parse_adduct(given).charge if given else sign
            entries.append(Entry(name, "", given, mz, charge, OWN, 1.0))
            continue
        adducts = [*common, given] if given else [*common]
        if charge:
            adducts = [f"[M]{abs(charge) if abs(charge) > 1 else ''}{'+-'[charge < 0]}"]
        elif sum(atoms.get(s, 0) for s in ("H", "2H", "N", "P", "F", "Cl", "Br", "I", "Na")) % 2:
            adducts.append("[M]+")  # a cation such as choline, which tables list without its sign
        for text in dict.fromkeys(adducts):
            adduct = parse_adduct(text)
            if adduct.charge * sign > 0 and (not atoms or min(adduct.ion(atoms).values()) >= 0):
                entries.append(Entry(name, formula, text, adduct.mz(mass), adduct.charge, OWN, 1.0))
    table = pd.DataFrame(entries, columns=list(Entry._fields))
    return table[_has_polarity(table["charge"], polarity)]


def _has_polarity(charges: pd.Series, polarity: str) -> pd.Series:
    return (charges > 0) == (polarity == "positive")


def _lipids() -> Iterator[Entry]:
    for lipid in _CLASSES:
        rest, is_sphingo = parse_formula(lipid.rest)[0], ";" in lipid.pattern
        for carbons in lipid.carbons:
            # Long chains hold the most double bonds: six in 22 carbons, and hardly any in 14.
            most = 3 if is_sphingo else min((carbons - 10 * lipid.chains) // 2, 6 * lipid.chains)
            for bonds in range(max(most, 1) + 1):
                chains = {"C": carbons, "H": 2 * (carbons - bonds)}
                atoms = rest | {symbol: rest.get(symbol, 0) + n for symbol, n in chains.items()}
                name, mass = lipid.pattern.format(f"{carbons}:{bonds}"), mass_of(atoms)
                formula = hill_formula(atoms)
                usual = _RARE ** (carbons % 2 * 1.5 + (bonds > 3 + 2 * lipid.chains))
                for text in (*lipid.adducts, *lipid.rare_adducts):
                    adduct, weight = parse_adduct(text), 1 if text in lipid.adducts else _RARE
                    ion = adduct.mz(mass), adduct.charge
                    yield Entry(name, formula, text, *ion, LIPID, usual * weight)
    sterol = "C27H46O"
    mz = parse_adduct(_DRY).mz(mass_of(parse_formula(sterol)[0]))
    yield Entry("ST 27:1;O", sterol, _DRY, mz, 1, LIPID, 1.0)


def _matrix_ions(polarity: str) -> Iterator[Entry]:
    for name, formula in MATRICES.items():
        mass = mass_of(parse_formula(formula)[0])
        for text in dict.fromkeys(_clusters(name, 1 if polarity == "positive" else -1)):
            adduct = parse_adduct(text)
            yield Entry(name, formula, text, adduct.mz(mass), adduct.charge, MATRIX, 1.0)


def _clusters(matrix: str, charge: int) -> Iterator[str]:
    """Yield the adducts of a matrix. Acids form salts, and DHB condenses with loss of water."""
    sign = "+-"[charge < 0]
    is_acid = matrix in ("DHB", "CHCA", "sinapinic acid")
    for copies in range(1, 8 if is_acid else 4):
        most_water = copies if matrix == "DHB" else int(is_acid and copies < 3)
        for water, sodium, potassium in product(range(most_water + 1), range(9), range(9)):
            metals = sodium + potassium
            most = copies + 2 if matrix == "CHCA" and not water else 1 + is_acid
            if metals <= most - (charge < 0):
                terms = {"H2O": -water, "H": charge - metals, "Na": sodium, "K": potassium}
                text = "".join(_term(count, atoms) for atoms, count in terms.items() if count)
                yield f"[{copies if copies > 1 else ''}M{text}]{sign}"
    yield f"[M]{sign}"
    if charge > 0 and is_acid:
        yield from ("[M-CO2+H]+", "[2M-CO2+H]+")
    elif is_acid:
        yield from ("[M-CO2-H]-", "[2M-CO2-H]-")
    elif charge < 0:
        yield from (_CL, "[M+HCl+Cl]-") if matrix == "NEDC" else ("[2M-3H]-", "[2M-5H]-")


def _term(count: int, atoms: str) -> str:
    return f"{'+-'[count < 0]}{abs(count) if abs(count) > 1 else ''}{atoms}"
