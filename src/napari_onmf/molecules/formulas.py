"""Sum formulas: their masses and isotope patterns, from molmass."""

from functools import cache, lru_cache
from typing import Any

import molmass
import numpy as np

Atoms = dict[str, int]

_LONGEST_FORMULA, _MOST_ATOMS = 200, 5000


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


def as_formula(text: str) -> str:
    """Return the formula if it is one. Polymers and rests, such as ``(C2H4)nR``, are not."""
    text = "".join(text.split())
    try:
        atoms = parse_formula(text)[0] if len(text) <= _LONGEST_FORMULA else {}
    except ValueError:
        return ""
    return text if 0 < sum(atoms.values()) <= _MOST_ATOMS else ""


def mass_of(atoms: Atoms) -> float:
    """Return the monoisotopic mass."""
    return sum(count * _atom(symbol).monoisotopic_mass for symbol, count in atoms.items())


def average_mass(atoms: Atoms) -> float:
    """Return the molecular weight."""
    return sum(count * _atom(symbol).mass for symbol, count in atoms.items())


def is_radical(atoms: Atoms) -> bool:
    """Return whether the neutral atoms have an odd number of electrons."""
    elements = ((molmass.ELEMENTS[s.lstrip("0123456789")], count) for s, count in atoms.items())
    return sum(element.number * count for element, count in elements) % 2 == 1


def hill_formula(atoms: Atoms) -> str:
    """Return the sum formula of an organic molecule: carbon, hydrogen, then by the alphabet."""
    order = sorted(atoms, key=lambda symbol: (symbol != "C", symbol != "H", symbol))
    return "".join(f"{_written(s)}{atoms[s] if atoms[s] > 1 else ''}" for s in order if atoms[s])


def isotope_ratios(atoms: Atoms) -> np.ndarray:
    """Return the heights of the first and the second isotope, over the monoisotopic peak's."""
    pattern = np.array([1.0, 0.0, 0.0])
    for symbol, count in atoms.items():
        if count > 0:
            pattern = np.convolve(pattern, _pattern(symbol, count))[:3]
    return pattern[1:]


@cache
def _atom(symbol: str) -> molmass.Formula:
    return molmass.Formula(_written(symbol))


def _written(symbol: str) -> str:
    return f"[{symbol}]" if symbol[0].isdigit() else symbol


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
