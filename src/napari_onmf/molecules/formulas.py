"""Formulas and adducts: their masses and isotope patterns, from molmass."""

import re
from collections import Counter
from functools import cache, lru_cache
from typing import Any, NamedTuple

import molmass
import numpy as np

_ADDUCT = re.compile(r"\[(\d*)M((?:[+-]\d*[A-Z][A-Za-z0-9]*)*)\](\d?)([+-])")
_TERM = re.compile(r"([+-])(\d*)([A-Z][A-Za-z0-9]*)")

Atoms = dict[str, int]


class Adduct(NamedTuple):
    """How an ion comes from a molecule: its copies, the atoms gained or lost, and the charge."""

    copies: int
    atoms: Atoms
    charge: int

    def mz(self, mass: float) -> float:
        """Return the m/z of this ion of a neutral molecule."""
        whole = self.copies * mass + mass_of(self.atoms) - self.charge * molmass.ELECTRON.mass
        return whole / abs(self.charge)

    def ion(self, molecule: Atoms) -> Atoms:
        """Return the atoms of the ion. A count is negative if the molecule cannot lose as many."""
        atoms = Counter({symbol: self.copies * count for symbol, count in molecule.items()})
        atoms.update(self.atoms)
        return dict(atoms)


@lru_cache(2**16)
def parse_formula(text: str) -> tuple[Atoms, int]:
    """Return the atoms and the charge of a sum formula, or raise `ValueError`."""
    # molmass would read some misprints as peptides, abbreviations or sums.
    plain: Any = {
        f"parse_{kind}": False for kind in ("groups", "oligos", "fractions", "arithmetic")
    }
    try:
        formula = molmass.Formula(text, allow_empty=False, **plain)
        items = formula.composition().items()
        return {symbol: item.count for symbol, item in items if symbol != "e-"}, formula.charge
    except molmass.FormulaError as error:
        raise ValueError(f"{text!r} is no sum formula") from error


@cache
def parse_adduct(text: str) -> Adduct:
    """Return the adduct that is written like ``[M+H-H2O]+``, ``[2M+Na]+`` or ``[M-2H]2-``."""
    found = _ADDUCT.fullmatch(text)
    if found is None:
        raise ValueError(f"{text!r} is no adduct")
    atoms: Counter[str] = Counter()
    for sign, times, formula in _TERM.findall(found[2]):
        factor = int(sign + (times or "1"))
        atoms.update({symbol: factor * n for symbol, n in parse_formula(formula)[0].items()})
    return Adduct(int(found[1] or 1), dict(atoms), int(found[4] + (found[3] or "1")))


def mass_of(atoms: Atoms) -> float:
    """Return the monoisotopic mass."""
    return sum(count * _atom_mass(symbol) for symbol, count in atoms.items())


def hill_formula(atoms: Atoms) -> str:
    """Return the sum formula of an organic molecule: carbon, hydrogen, then by the alphabet."""
    order = sorted(atoms, key=lambda symbol: (symbol != "C", symbol != "H", symbol))
    return "".join(f"{s}{atoms[s] if atoms[s] > 1 else ''}" for s in order if atoms[s])


def isotope_ratios(atoms: Atoms) -> np.ndarray:
    """Return the heights of the first and the second isotope, over the monoisotopic peak's."""
    pattern = np.array([1.0, 0.0, 0.0])
    for symbol, count in atoms.items():
        if count > 0:
            pattern = np.convolve(pattern, _pattern(symbol, count))[:3]
    return pattern[1:]


@cache
def _atom_mass(symbol: str) -> float:
    return molmass.Formula(f"[{symbol}]" if symbol[0].isdigit() else symbol).monoisotopic_mass


@lru_cache(4096)
def _pattern(symbol: str, count: int) -> np.ndarray:
    if symbol[0].isdigit():  # a label, which is one isotope only
        return np.ones(1)
    formula = molmass.Formula(f"{symbol}{count}")
    spectrum, first = formula.spectrum(min_fraction=1e-12), formula.nominal_mass
    shares = np.array(
        [spectrum[n].fraction if n in spectrum else 0 for n in range(first, first + 3)]
    )
    return shares / shares[0] if shares[0] else np.ones(1)
