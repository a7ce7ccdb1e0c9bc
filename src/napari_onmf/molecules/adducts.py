"""Adducts, read by rule from the many ways in which people write them."""

import re
import unicodedata
from collections import Counter
from functools import cache
from typing import NamedTuple

import molmass

from napari_onmf.molecules.formulas import Atoms, hill_formula, mass_of, parse_formula

_TERM = re.compile(r"([+-])(\d*)([A-Za-z(][A-Za-z0-9()]*)")
_BODY = rf"(?P<copies>\d*)M(?P<terms>(?:{_TERM.pattern})*?)"
_CHARGE = r"(?P<charge>\d?[+-]|[+-]\d|\++|-+|)"
_SPELLINGS = (
    re.compile(rf"(?:\[|\(){_BODY}(?:\]|\))\(?{_CHARGE}\)?"),
    re.compile(rf"{_BODY}\({_CHARGE}\)"),
    re.compile(rf"\[?{_BODY}(?P<charge>[+-]?)\]?"),  # here a digit would be part of a formula
)
_ABBREVIATIONS = {
    "acn": "C2H3N", "mecn": "C2H3N", "meoh": "CH4O", "etoh": "C2H6O", "ipa": "C3H8O",
    "isoprop": "C3H8O", "dmso": "C2H6OS", "tma": "C3H9N", "me": "CH3",
    "hac": "C2H4O2", "hoac": "C2H4O2", "acoh": "C2H4O2",
    "oac": "C2H3O2", "aco": "C2H3O2", "acetate": "C2H3O2", "formate": "CHO2",
    "fa": "CH2O2", "ac": "C2H4O2", "aa": "C2H4O2", "tfa": "C2HF3O2",
}  # fmt: skip
_ACID_OR_ANION = ("fa", "ac", "aa", "tfa")  # [M+FA]- is written for [M+FA-H]-
# What a term adds to the charge, by its formula. Any other is neutral.
_CHARGES = {
    **dict.fromkeys(("H", "Li", "Na", "K", "Rb", "Cs", "Ag", "H4N", "CH3"), 1),
    **dict.fromkeys(("Mg", "Ca", "Zn", "Ba"), 2),
    **dict.fromkeys(("F", "Cl", "Br", "I", "HO", "NO3", "CHO2", "C2H3O2", "C2F3O2"), -1),
}


class Adduct(NamedTuple):
    """How an ion comes from a molecule: its copies, the atoms gained or lost, and the charge."""

    text: str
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

    def changed(self, terms: str) -> "Adduct":
        """Return the same ion after neutral gains and losses, such as ``"-H2O"``."""
        body, charge = self.text.split("]")
        return parse_adduct(f"{body}{terms}]{charge}")


@cache
def parse_adduct(text: str) -> Adduct:
    """Return the adduct of ``[M+H-H2O]+``, ``[M-2H]2-``, ``M+FA-H`` or ``+Na``.

    A charge that is not written follows from the terms. Anything else raises `ValueError`.
    """
    plain = re.sub(r"[\s'.•·∙*]", "", unicodedata.normalize("NFKC", text))
    plain = re.sub("[\u2010-\u2015\u2212]", "-", plain)
    if not re.match(r"[\[(]?\d*M(?![a-z])", plain):
        plain = f"M{plain}" if plain.startswith(("+", "-")) else f"M+{plain}"
    found = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    if found is None or len(plain) > 100 or not re.search("[A-Za-z]", text):
        raise ValueError(f"{text!r} is no adduct")
    atoms: Counter[str] = Counter()
    terms, implied, acids = found["terms"], 0, 0
    for sign, times, word in _TERM.findall(terms):
        factor = int(sign + (times or "1"))
        part = {} if word == "e" else parse_formula(_ABBREVIATIONS.get(word.lower(), word))[0]
        atoms.update({symbol: factor * count for symbol, count in part.items()})
        implied += factor * _charge_of(part)
        if factor > 0 and word.lower() in _ACID_OR_ANION:
            acids += 1
    charge = parse_charge(found["charge"]) or implied
    if acids and not implied and charge <= 0:
        return parse_adduct(f"[{found['copies']}M{terms}-H]{found['charge']}")
    copies = int(found["copies"] or 1)
    if not charge or not copies:
        raise ValueError(f"{text!r} has no charge")
    written = f"[{copies if copies > 1 else ''}M{terms}]{charge_text(charge)}"
    return Adduct(written, copies, dict(atoms), charge)


def as_adduct(text: str) -> str:
    """Return an adduct in its standard spelling, and nothing for what is not understood."""
    try:
        return parse_adduct(text).text
    except ValueError:
        return ""


def parse_charge(text: str) -> int:
    """Return the charge that is written ``2-``, ``-2``, ``--`` or ``-2.0``, and 0 for none."""
    found = re.fullmatch(r"([+-]*)(\d?)(?:\.0*)?([+-]*)", text.replace("\u2212", "-"))
    if found is None:
        return 0
    signs = found[1] + found[3]
    return int(found[2] or len(signs)) * (-1 if "-" in signs else 1)


def charge_text(charge: int) -> str:
    """Return a charge as it follows an adduct's bracket."""
    return f"{abs(charge) if abs(charge) > 1 else ''}{'-' if charge < 0 else '+'}"


def _charge_of(atoms: Atoms) -> int:
    if not atoms:  # an electron
        return -1
    if len(atoms) == 1 and "H" not in atoms:  # Na2 is two ions, but H2 is a molecule
        ((symbol, count),) = atoms.items()
        return count * _CHARGES.get(symbol, 0)
    return _CHARGES.get(hill_formula(atoms), 0)
