"""Pick the few terms that are needed out of imzML's markup.

Tags are matched as text and not through an XML parser. So no entity is ever expanded, and a stray
``&`` or a wrongly declared encoding in metadata cannot block a file.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from napari_onmf.io.units import micrometres

TAG = re.compile(r"""<(/?)(?:\w++:)?(\w++)((?:[^<>"']++|"[^"<]*+"|'[^'<]*+')*+)>""")
ATTRIBUTE = re.compile(r"""([\w:]++)\s*+(?:=\s*+(["'])(.*?)\2)?""", re.S)

FIELDS = (
    *("x", "y", "z", "depth", "polarity", "level", "precursor"),
    *("mz", "mz_length", "mz_bytes", "values", "values_length", "values_bytes"),
)
"""The numbers kept for each spectrum: its place and kind, and both arrays' offset and sizes."""

POLARITIES = {"MS:1000130": "1", "MS:1000129": "-1"}

_VALUES = {
    "IMS:1000050": "x",
    "IMS:1000051": "y",
    "IMS:1000052": "z",
    "3DPositionZ": "depth",
    "MS:1000511": "level",
    "MS:1000744": "precursor",
}
# Terms that say something by being there.
_FLAGS = {accession: ("polarity", sign) for accession, sign in POLARITIES.items()} | {
    "MS:1000579": ("level", "1"),
    "MS:1000580": ("level", "2"),
}
_EXTENTS = {"IMS:1000102": "", "IMS:1000103": "_length", "IMS:1000104": "_bytes"}
_ROLES = {"MS:1000514": "mz", "MS:1000515": "values"}
_MOBILITY = re.compile(r"MS:100(2477|2816|2893|300[678]|315[3-6])|.*(mobility|drift time).*")
_TYPES = {
    "MS:1000521": "<f4",
    "MS:1000523": "<f8",
    "MS:1000520": "<f2",
    "MS:1000519": "<i4",
    "MS:1000522": "<i8",
    "IMS:1000141": "<i4",
    "IMS:1000142": "<i8",
    "IMS:1100000": "<i1",
    "IMS:1100001": "<i2",
}
_BY_NAME = {
    "position x": "IMS:1000050",
    "position y": "IMS:1000051",
    "position z": "IMS:1000052",
    "3dpositionz": "3DPositionZ",
    "positive scan": "MS:1000130",
    "negative scan": "MS:1000129",
    "ms level": "MS:1000511",
    "external offset": "IMS:1000102",
    "external array length": "IMS:1000103",
    "external encoded length": "IMS:1000104",
    "m/z array": "MS:1000514",
    "intensity array": "MS:1000515",
    "pixel size x": "IMS:1000046",
    "pixel size (x)": "IMS:1000046",
    "pixel size y": "IMS:1000047",
}
_MICROMETRES_BY_NAME = {"nano": 1e-3, "micr": 1.0, "mill": 1e3, "cent": 1e4, "mete": 1e6}
_MICROMETRES = {"UO:0000018": 1e-3, "UO:0000016": 1e3, "UO:0000015": 1e4, "UO:0000008": 1e6}


class CvTerm(NamedTuple):
    """A ``cvParam``. ``start`` is where its value stands in the text, or -1 in a shared group."""

    accession: str
    name: str
    value: str
    start: int
    attributes: dict[str, str]


class Encoding(NamedTuple):
    """The types that an array is said to have, the likeliest first, and its compression."""

    types: tuple[str, ...]
    compression: str


@dataclass
class Header:
    """What the part before the spectra says."""

    groups: dict[str, list[CvTerm]] = field(default_factory=dict)
    terms: list[CvTerm] = field(default_factory=list)

    def values(self, accession: str) -> list[str]:
        """Return the value of each term with this accession."""
        return [term.value for term in self.terms if term.accession == accession]

    def lengths(self, accession: str) -> list[float]:
        """Return the usable lengths with this accession, in micrometres."""
        terms = [term for term in self.terms if term.accession == accession]
        lengths = [to_float(term.value.replace(",", ".")) * length_unit(term) for term in terms]
        return [length for length in lengths if 0 < length < math.inf]


def length_unit(term: CvTerm) -> float:
    """Return a term's unit in micrometres. Its name is more often right than its accession."""
    name = term.attributes.get("unitName", "")
    unit = micrometres(1, name) or _MICROMETRES_BY_NAME.get(name[:4].lower())
    return unit or _MICROMETRES.get(term.attributes.get("unitAccession", ""), 1.0)


def parse_header(text: str) -> Header:
    """Collect the terms and the shared groups of terms that stand before the spectra."""
    header = Header()
    group: list[CvTerm] = []
    for closing, tag, attributes, _ in _tags(text):
        if tag == "referenceableParamGroup":
            group = [] if closing else header.groups.setdefault(attributes.get("id", ""), [])
        elif tag == "cvParam" and not closing:
            header.terms.append(_term(attributes, -1))
            group.append(header.terms[-1])
    return header


def parse_spectrum(text: str, header: Header) -> tuple[dict[str, CvTerm], dict[str, Encoding]]:
    """Return the terms that give a spectrum's `FIELDS`, and the encodings of its arrays."""
    outer: list[CvTerm] = []
    arrays: list[list[CvTerm]] = []
    terms = outer
    for closing, tag, attributes, start in _tags(text):
        if tag == "binaryDataArray":
            terms = outer if closing else []
            arrays += [] if closing else [terms]
        elif tag == "referenceableParamGroupRef" and not closing:
            terms += header.groups.get(attributes.get("ref", ""), [])
        elif tag in ("cvParam", "userParam") and not closing:
            terms.append(_term(attributes, start))
    flags = [_FLAGS[term.accession] for term in outer if term.accession in _FLAGS]
    fields = {name: CvTerm("", name, value, -1, {}) for name, value in flags}
    fields |= {_VALUES[term.accession]: term for term in outer if term.accession in _VALUES}
    roles = [next((_ROLES[t.accession] for t in a if t.accession in _ROLES), "") for a in arrays]
    if roles == ["", ""]:
        roles = ["mz", "values"]
    encodings: dict[str, Encoding] = {}
    if any(_MOBILITY.fullmatch(word) for a in arrays for t in a for word in (t.accession, t.name)):
        encodings["mobility"] = Encoding((), "")  # it is not read, so only its presence counts
    for role, array in zip(roles, arrays, strict=True):
        if role and role not in encodings:
            fields |= {role + _EXTENTS[t.accession]: t for t in array if t.accession in _EXTENTS}
            encodings[role] = _encoding(array)
    return fields, encodings


def to_float(text: str) -> float:
    """Convert a value, giving NaN for ``NA`` and anything else that is not a number."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _tags(text: str) -> Iterator[tuple[bool, str, dict[str, str], int]]:
    for tag in TAG.finditer(text):
        found = {match[1]: match for match in ATTRIBUTE.finditer(text, *tag.span(3)) if match[2]}
        start = found["value"].start(3) if "value" in found else -1
        yield bool(tag[1]), tag[2], {name: match[3] for name, match in found.items()}, start


def _term(attributes: dict[str, str], start: int) -> CvTerm:
    name = attributes.get("name", "").strip().lower()
    accession = attributes.get("accession", "").strip().upper()
    if accession not in _BY_NAME.values():
        accession = _BY_NAME.get(name, accession)
    return CvTerm(accession, name, attributes.get("value", ""), start, attributes)


def _encoding(terms: list[CvTerm]) -> Encoding:
    types, compression = [], ""
    for term in terms:
        if named := re.fullmatch(r"(16|32|64)[- ]?bit (f|i)(loat|nteger)", term.name):
            types.append(f"<{named[2]}{int(named[1]) // 8}")
        if term.accession in _TYPES:
            types.append(_TYPES[term.accession])
        if term.accession == "MS:1000574" or term.name == "zlib compression":
            compression = compression or "zlib"
        elif "compression" in term.name and term.accession != "MS:1000576":
            compression = compression if term.name == "no compression" else term.name
    return Encoding(tuple(dict.fromkeys(types)), compression)
