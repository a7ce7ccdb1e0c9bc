"""The ions that a mass is matched against: lipids, small molecules and matrix clusters."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import pandas as pd

from napari_onmf.molecules import small_molecules
from napari_onmf.molecules.adducts import charge_text, parse_adduct
from napari_onmf.molecules.formulas import hill_formula, mass_of, parse_formula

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
LIPID, METABOLITE, FRAGMENT, MATRIX, OWN = "lipid", "metabolite", "fragment", "matrix", "own"

_H, _NA, _K, _AMMONIUM, _DRY = "[M+H]+", "[M+Na]+", "[M+K]+", "[M+NH4]+", "[M+H-H2O]+"
_LESS_H, _CL, _LESS_METHYL, _LESS_WATER = "[M-H]-", "[M+Cl]-", "[M-CH3]-", "[M-H-H2O]-"
_CATIONS, _SALTS = (_H, _NA, _K), ("[M+2Na-H]+", "[M+2K-H]+")
_ANION_SALTS = "[M+Na-2H]-", "[M+K-2H]-"
_RARE = 0.4  # the weight of an odd chain, an unusual adduct or a crowd of double bonds

ANY_PARENT = (_H, _LESS_H)
"""A fragment of one of these can come from any ion of its molecule. Others keep their metal."""


class Entry(NamedTuple):
    """One ion.

    Attributes
    ----------
    usual : float
        From 0 to 1: how common it is in tissue. It settles the order of isomers.
    parent : str
        For an in-source fragment, the adduct that it comes from.
    is_stated : bool
        Whether the user listed this very ion, and not only its molecule.
    """

    name: str
    formula: str
    adduct: str
    mz: float
    charge: int
    kind: str
    usual: float = 1.0
    parent: str = ""
    is_stated: bool = False


class _LipidClass(NamedTuple):
    """A class, by the formula that is left when its chains' CH2 groups are taken away."""

    pattern: str
    rest: str
    chains: int
    carbons: range
    adducts: tuple[str, ...]
    rare_adducts: tuple[str, ...]
    losses: tuple[tuple[str, str], ...] = ()  # an adduct, and what it loses in the source


_ONE, _TWO, _SPHINGO, _GANGLIO = range(12, 27), range(28, 45), range(30, 45), range(34, 43)
# Choline lipids lose trimethylamine or their head group, which leaves the formula of a PA or a DG.
_CHOLINE_LOSSES = (*product((_NA, _K), ["C3H9N"]), *product(_CATIONS, ["C5H14NO4P"]))
_CHOLINE_LOSSES += ((_LESS_H, "C3H9N"), (_LESS_H, "C5H11N"))
_CHOLINE = _CATIONS, (_CL, _LESS_METHYL), _CHOLINE_LOSSES
_ETHER_CHOLINE = (), (*_CATIONS, _CL, _LESS_METHYL), _CHOLINE_LOSSES
_ACIDIC = (_LESS_H,), (*_CATIONS, *_SALTS)
_ETHANOLAMINE = *_ACIDIC, ((_NA, "C2H5N"), (_K, "C2H5N"), (_H, "C2H8NO4P"))
_SERINE = *_ACIDIC, ((_LESS_H, "C3H5NO2"), (_H, "C3H8NO6P"))
_INOSITOL = *_ACIDIC, ((_LESS_H, "C6H10O5"),)
_ANIONIC = (_LESS_H,), _SALTS
_POLYANIONIC = (_LESS_H,), _ANION_SALTS
_NEUTRAL = (_NA, _K), (_AMMONIUM,)
_FATTY_ACID_LOSSES = tuple(product([_H], ("C16H32O2", "C18H34O2", "C18H32O2")))
_CERAMIDE = (_DRY, _NA, _K, _LESS_H, _CL), (_H,)
_HEXOSYL = *_CERAMIDE, ((_H, "C6H12O6"), (_LESS_H, "C6H10O5"))
_POLYSIALO = (_LESS_H, *_ANION_SALTS), (_LESS_WATER,), ((_LESS_H, "C11H17NO8"),)
_CLASSES = (
    _LipidClass("PC {}", "C8H16NO8P", 2, _TWO, *_CHOLINE),
    _LipidClass("PC O-{}", "C8H18NO7P", 2, _TWO, *_ETHER_CHOLINE),
    _LipidClass("LPC {}", "C8H18NO7P", 1, _ONE, *_CHOLINE),
    _LipidClass("SM {};O2", "C5H13N2O6P", 1, _SPHINGO, *_CHOLINE),
    _LipidClass("PE {}", "C5H10NO8P", 2, _TWO, *_ETHANOLAMINE),
    _LipidClass("PE O-{}", "C5H12NO7P", 2, _TWO, *_ETHANOLAMINE),
    _LipidClass("LPE {}", "C5H12NO7P", 1, _ONE, *_ETHANOLAMINE),
    _LipidClass("PS {}", "C6H10NO10P", 2, _TWO, *_SERINE),
    _LipidClass("LPS {}", "C6H12NO9P", 1, _ONE, *_SERINE),
    _LipidClass("PI {}", "C9H15O13P", 2, _TWO, *_INOSITOL),
    _LipidClass("LPI {}", "C9H17O12P", 1, _ONE, *_INOSITOL),
    _LipidClass("PIP {}", "C9H16O16P2", 2, range(32, 41), *_POLYANIONIC),
    _LipidClass("PIP2 {}", "C9H17O19P3", 2, range(32, 41), *_POLYANIONIC),
    _LipidClass("PG {}", "C6H11O10P", 2, _TWO, *_ACIDIC),
    _LipidClass("LPG {}", "C6H13O9P", 1, _ONE, *_ACIDIC),
    _LipidClass("PA {}", "C3H5O8P", 2, _TWO, (_LESS_H,), (_NA, _K, *_SALTS)),
    _LipidClass("LPA {}", "C3H7O7P", 1, _ONE, *_ACIDIC),
    _LipidClass("CL {}", "C9H14O17P2", 4, range(64, 81), *_POLYANIONIC),
    _LipidClass("Cer {};O2", "HNO3", 1, _SPHINGO, *_CERAMIDE),
    _LipidClass("CerP {};O2", "H2NO6P", 1, _SPHINGO, (_LESS_H,), ()),
    _LipidClass("HexCer {};O2", "C6H11NO8", 1, _SPHINGO, *_HEXOSYL),
    _LipidClass("HexCer {};O3", "C6H11NO9", 1, _SPHINGO, *_HEXOSYL),
    _LipidClass("Hex2Cer {};O2", "C12H21NO13", 1, _SPHINGO, (), (_NA, _K, _LESS_H)),
    _LipidClass("SHexCer {};O2", "C6H11NO11S", 1, _SPHINGO, *_ANIONIC),
    _LipidClass("SHexCer {};O3", "C6H11NO12S", 1, _SPHINGO, *_ANIONIC),
    _LipidClass("GM3 {};O2", "C23H38N2O21", 1, _GANGLIO, *_ANIONIC),
    _LipidClass("GM2 {};O2", "C31H51N3O26", 1, _GANGLIO, *_ANIONIC),
    _LipidClass("GM1 {};O2", "C37H61N3O31", 1, _GANGLIO, *_ANIONIC),
    _LipidClass("GD3 {};O2", "C34H55N3O29", 1, _GANGLIO, *_POLYSIALO),
    _LipidClass("GD2 {};O2", "C42H68N4O34", 1, _GANGLIO, *_POLYSIALO),
    _LipidClass("GD1 {};O2", "C48H78N4O39", 1, _GANGLIO, *_POLYSIALO),
    _LipidClass("GT1 {};O2", "C59H95N5O47", 1, _GANGLIO, *_POLYSIALO),
    _LipidClass("DG {}", "C3H4O5", 2, _TWO, (_DRY, _NA, _K), (_AMMONIUM,)),
    _LipidClass("TG {}", "C3H2O6", 3, range(42, 63), *_NEUTRAL, _FATTY_ACID_LOSSES),
    _LipidClass("CE {}", "C27H44O2", 1, _ONE, *_NEUTRAL),
    _LipidClass("CAR {}", "C7H13NO4", 1, range(2, 23), (_H,), (_NA, _K)),
    _LipidClass("FA {}", "O2", 1, _ONE, *_ANIONIC),
)
# Molecules, their kind, their usual adducts and their rare ones.
_SMALL = (
    (small_molecules.AMINO_ACIDS_AND_BASES, METABOLITE, (_H, _LESS_H), (_NA, _K, *_SALTS, _CL)),
    (small_molecules.ACIDS, METABOLITE, (_LESS_H,), (*_ANION_SALTS, _H)),
    (small_molecules.AMINES, METABOLITE, _CATIONS, ()),
    (small_molecules.SUGARS, METABOLITE, (_NA, _K, _CL), (_LESS_H,)),
    (small_molecules.CATIONS, METABOLITE, ("[M]+",), ()),
    ({"heme b": small_molecules.CATIONS["heme b"]}, METABOLITE, (_LESS_H,), (_H,)),
    (small_molecules.STEROL_ACIDS, LIPID, (_LESS_H,), (_NA, _K, *_SALTS)),
    ({"ST 27:1;O": "C27H46O"}, LIPID, (_DRY,), ()),
)


@cache
def built_in(polarity: str) -> pd.DataFrame:
    """Return an `Entry` in each row, for every built-in ion. Do not change it."""
    sign = 1 if polarity == "positive" else -1
    entries = pd.DataFrame([*_lipids(), *_small_molecules(), *_matrix_ions(sign)])
    return entries[entries["charge"] * sign > 0]


def _lipids() -> Iterator[Entry]:
    for lipid in _CLASSES:
        rest, is_sphingo = parse_formula(lipid.rest)[0], ";" in lipid.pattern
        weights = dict.fromkeys(lipid.adducts, 1.0) | dict.fromkeys(lipid.rare_adducts, _RARE)
        weights |= {text: _RARE**2 for text in _SALTS if text in weights}
        ions = [(parse_adduct(text), LIPID, weight, "") for text, weight in weights.items()]
        for parent, loss in lipid.losses:
            ions.append((parse_adduct(parent).changed(f"-{loss}"), FRAGMENT, 1.0, parent))
        for carbons in lipid.carbons:
            # Long chains hold the most double bonds: six in 22 carbons, and hardly any in 14.
            most = 3 if is_sphingo else min((carbons - 10 * lipid.chains) // 2, 6 * lipid.chains)
            for bonds in range(max(most, 1) + 1):
                chains = {"C": carbons, "H": 2 * (carbons - bonds)}
                atoms = rest | {symbol: rest.get(symbol, 0) + n for symbol, n in chains.items()}
                name, mass = lipid.pattern.format(f"{carbons}:{bonds}"), mass_of(atoms)
                formula = hill_formula(atoms)
                usual = _RARE ** (carbons % 2 * 1.5 + (bonds > 3 + 2 * lipid.chains))
                for adduct, kind, weight, parent in ions:
                    ion = adduct.text, adduct.mz(mass), adduct.charge
                    yield Entry(name, formula, *ion, kind, usual * weight, parent)


def _small_molecules() -> Iterator[Entry]:
    for molecules, kind, adducts, rare_adducts in _SMALL:
        for (name, formula), text in product(molecules.items(), (*adducts, *rare_adducts)):
            yield _entry(name, formula, text, kind, 1.0 if text in adducts else _RARE)


def _matrix_ions(charge: int) -> Iterator[Entry]:
    for name, formula in MATRICES.items():
        common = list(_clusters(name, charge))
        for text in dict.fromkeys([*common, *_rare_clusters(name, charge)]):
            yield _entry(name, formula, text, MATRIX, 1.0 if text in common else _RARE)


def _entry(name: str, formula: str, text: str, kind: str, usual: float) -> Entry:
    adduct = parse_adduct(text)
    mz = adduct.mz(mass_of(parse_formula(formula)[0]))
    return Entry(name, formula, adduct.text, mz, adduct.charge, kind, usual)


def _clusters(matrix: str, charge: int) -> Iterator[str]:
    """Yield the adducts of a matrix. Acids form salts, and DHB condenses with loss of water."""
    is_acid = matrix in ("DHB", "CHCA", "sinapinic acid")
    for copies in range(1, 8 if is_acid else 4):
        most_water = copies if matrix == "DHB" else int(is_acid and copies < 3)
        for water in range(most_water + 1):
            most = copies + 2 if matrix == "CHCA" and not water else 1 + is_acid
            yield from _salts(copies, water, most, charge)
    yield _cluster(1, charge)
    if is_acid:
        yield from (_cluster(copies, charge, CO2=-1, H=charge) for copies in (1, 2))
    elif charge < 0:
        yield from (_CL, "[M+HCl+Cl]-") if matrix == "NEDC" else ("[2M-3H]-", "[2M-5H]-")


def _rare_clusters(matrix: str, charge: int) -> Iterator[str]:
    """Yield more. The aromatic amines couple, with loss of hydrogen and of ammonia."""
    if matrix == "DHB":
        for copies in range(2, 6):
            yield from _salts(copies, 0, copies + 1, charge)
            yield from _salts(copies, 1, copies, charge)
        for copies in range(1, 8):
            for water in range(max(copies - 2, 0), copies + 1):
                if charge > 0:
                    yield _cluster(copies, charge, H2O=-water, NH4=1)
                elif water < copies:
                    yield _cluster(copies, charge, H2O=-water, CO2=-1, H=-1)
    if matrix in ("DAN", "9-AA"):
        for copies in range(1, 5 if matrix == "DAN" else 4):
            for ammonia, hydrogen in product((0, 1), range(-3 * copies - 1, max(charge, 0) + 1)):
                yield _cluster(copies, charge, NH3=-ammonia, H=hydrogen)
        for copies, acid in product((1, 2), (0, 1)):
            carrier = {"H": 1} if charge > 0 else {"Cl": 1}
            yield _cluster(copies, charge, HCl=acid, **carrier)


def _salts(copies: int, water: int, most: int, charge: int) -> Iterator[str]:
    """Yield clusters with up to ``most`` metals, or one less in an anion."""
    for sodium, potassium in product(range(9), range(9)):
        if (metals := sodium + potassium) <= most - (charge < 0):
            yield _cluster(copies, charge, H2O=-water, H=charge - metals, Na=sodium, K=potassium)


def _cluster(copies: int, charge: int, **counts: int) -> str:
    terms = "".join(
        f"{'-' if count < 0 else '+'}{abs(count) if abs(count) > 1 else ''}{atoms}"
        for atoms, count in counts.items()
        if count
    )
    return f"[{copies if copies > 1 else ''}M{terms}]{charge_text(charge)}"
