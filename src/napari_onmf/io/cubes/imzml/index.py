"""Stream through an imzML file, noting where each spectrum lies.

A program writes every spectrum with the same markup, and only the numbers differ. So one spectrum
is parsed tag by tag and turned into a regular expression, which then takes the numbers out of
the others in one step each. A spectrum that does not match is parsed in its turn.
"""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.disk_cache import entry_key, remembered
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.imzml import markup
from napari_onmf.io.cubes.imzml.markup import FIELDS, CvTerm, Encoding, Header
from napari_onmf.io.limits import check_header
from napari_onmf.io.text.decoding import wide_encoding

_CHUNK_BYTES = 2**20
_MAX_TEMPLATES = 32
_MAX_TEMPLATE_CHARACTERS = 2**15
_START = re.compile(r"<(?:\w+:)?spectrum[\s>]")
_END = re.compile(r"</(?:\w+:)?spectrum\s*>")
_LIST_END = re.compile(r"</(?:\w+:)?(spectrumList|run|mzML)\s*>")
_MEANINGFUL = {"accession", "name", "ref", "cvRef", "unitCvRef", "unitAccession", "unitName"}


@dataclass(frozen=True)
class Index:
    """The header, each of `FIELDS` for every spectrum (NaN if absent), and the two encodings."""

    header: Header
    fields: dict[str, np.ndarray]
    encodings: dict[str, Encoding]


def read_index(path: Path) -> Index:
    """Return the index of an imzML file, from the disk cache if it is there."""
    kept = remembered(entry_key("index", [path]), lambda: _flattened(_scan(path)))
    groups = {name: [CvTerm(*term) for term in terms] for name, terms in kept["groups"].items()}
    header = Header(groups, [CvTerm(*term) for term in kept["terms"]])
    encodings = {
        role: Encoding(tuple(each[0]), each[1]) for role, each in kept["encodings"].items()
    }
    return Index(header, {name: kept[name] for name in FIELDS}, encodings)


def _flattened(index: Index) -> dict[str, Any]:
    header = {"groups": index.header.groups, "terms": index.header.terms}
    return index.fields | header | {"encodings": index.encodings}


def _scan(path: Path) -> Index:
    """Index an imzML file in one pass and in little memory."""
    scanner = None
    text = ""
    for chunk in _chunks(path):
        text += chunk
        if scanner is None:
            if "<!ENTITY" in text:
                raise InputError(
                    f"{path.name} declares XML entities, which imzML has no use for and which can "
                    "exhaust memory. Export it again."
                )
            if first := _START.search(text):
                scanner = _Scanner(path.name, markup.parse_header(text[: first.start()]))
        if scanner is not None:
            text = scanner.scan(text)
            if _LIST_END.search(text):
                return scanner.finish(text)
        check_header(path.name, len(text))
    if scanner is None:
        raise InputError(
            f"{path.name} lists no spectra: it is cut short, or not imzML. Copy or export it again."
        )
    raise InputError(
        f"{path.name} is cut short: it ends after {scanner.count:,} spectra, with their list "
        "still open. Copy or export it again."
    )


def _chunks(path: Path) -> Iterator[str]:
    """Yield the text without its comments. Every term that is needed is ASCII."""
    size = path.stat().st_size
    with path.open("rb") as file:
        raw = file.read(_CHUNK_BYTES)
        decoder = codecs.getincrementaldecoder(wide_encoding(raw) or "latin-1")("replace")
        held = ""
        while raw:
            progress.report(f"Indexing {path.name}", file.tell() >> 10, size >> 10)
            text, held = held + decoder.decode(raw), ""
            raw = file.read(_CHUNK_BYTES)
            if raw and (cut := text.rfind("<", -3)) >= 0:  # perhaps the start of a comment
                text, held = text[:cut], text[cut:]
            if "!" in text:
                text, opened = _without_comments(text)
                held = opened + held
                check_header(path.name, len(held))
            yield text


def _without_comments(text: str) -> tuple[str, str]:
    """Return the text outside comments, and the comment that is still open at its end."""
    kept, position = [], 0
    while (start := text.find("<!--", position)) >= 0:
        kept.append(text[position:start])
        position = text.find("-->", start) + 3
        if position < 3:
            return "".join(kept), text[start:]
    return "".join(kept) + text[position:], ""


class _Template:
    """The markup of one spectrum with its values left open."""

    def __init__(self, text: str, fields: dict[str, CvTerm]) -> None:
        wanted = {term.start: name for name, term in fields.items() if term.start >= 0}
        self.constants = {name: term.value for name, term in fields.items() if term.start < 0}
        self.names = [wanted[start] for start in sorted(wanted)]
        parts, position = [r"\s*"], 0
        for tag in markup.TAG.finditer(text):
            for attribute in markup.ATTRIBUTE.finditer(text, *tag.span(3)):
                if attribute[2] and attribute[1] not in _MEANINGFUL:
                    start, end = attribute.span(3)
                    gap = f"[^{attribute[2]}]*+"
                    parts += re.escape(text[position:start]), f"({gap})" if start in wanted else gap
                    position = end
        self.match = re.compile("".join(parts) + re.escape(text[position:])).match


class _Scanner:
    def __init__(self, name: str, header: Header) -> None:
        self.count = 0
        self._name = name
        self._header = header
        self._templates: list[_Template] = []
        self._tables: list[np.ndarray] = []
        self._encodings: dict[str, Encoding] = {}

    def scan(self, text: str) -> str:
        """Note the complete spectra in ``text``, and return what follows them."""
        position = 0
        while True:
            reached = position
            for template in self._templates:
                rows = []
                while found := template.match(text, position):
                    rows.append(found.groups())
                    position = found.end()
                if rows:
                    self._add(template.names, rows, template.constants)
            if position == reached:
                start = _START.search(text, position)
                end = start and _END.search(text, start.end())
                if not start or not end:
                    return text[position:]
                if _END.search(text, position, start.start()):
                    raise self._damaged()
                self._parse(text[start.start() : end.end()])
                position = end.end()

    def finish(self, rest: str) -> Index:
        """Return the index, given the text after the last spectrum."""
        if _START.search(rest) or _END.search(rest):
            raise self._damaged()
        table = np.concatenate(self._tables)
        return Index(self._header, dict(zip(FIELDS, table.T, strict=True)), self._encodings)

    def _parse(self, spectrum: str) -> None:
        if _START.search(spectrum, 1):
            raise self._damaged()
        fields, encodings = markup.parse_spectrum(spectrum, self._header)
        for role, encoding in encodings.items():
            if self._encodings.setdefault(role, encoding) != encoding:
                raise InputError(
                    f"Spectrum {self.count + 1:,} of {self._name} has another data type or "
                    "compression than those before it. Export the file again with one of each."
                )
        self._add(list(fields), [[term.value for term in fields.values()]], {})
        known = any(template.match(spectrum) for template in self._templates)
        room = len(self._templates) < _MAX_TEMPLATES and len(spectrum) < _MAX_TEMPLATE_CHARACTERS
        if room and not known:
            self._templates.append(_Template(spectrum, fields))

    def _add(
        self, names: list[str], rows: Sequence[Sequence[str]], constants: dict[str, str]
    ) -> None:
        table = np.full((len(rows), len(FIELDS)), np.nan)
        columns = [FIELDS.index(name) for name in names]
        try:
            table[:, columns] = np.array(rows, float)
        except ValueError:
            table[:, columns] = [[markup.to_float(value) for value in row] for row in rows]
        for name, value in constants.items():
            table[:, FIELDS.index(name)] = markup.to_float(value)
        self._tables.append(table)
        self.count += len(rows)

    def _damaged(self) -> InputError:
        return InputError(
            f"The XML of {self._name} is damaged at spectrum {self.count + 1:,}. Copy or export "
            "it again."
        )
