"""The text header of an ENVI file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.io.limits import check_header
from napari_onmf.io.text.decoding import peek_text, read_text

_ENTRY = re.compile(r"^([^=\n]{1,200})=[ \t]*+(?:\s*+\{([^}]*+)(\}?)|(.*))", re.M)


@dataclass(frozen=True)
class EnviHeader:
    """The entries of the header called ``name``, with keys in lower case and no braces."""

    name: str
    entries: dict[str, str]

    def items(self, key: str) -> list[str]:
        """Return the items of a list, which is empty if the header lacks it."""
        text = self.entries.get(key, "")
        items = text.split(",") if "," in text else text.split()
        return [item.strip() for item in items if item.strip()]

    def numbers(self, key: str) -> np.ndarray:
        """Return a list of numbers, which is empty if the header lacks it or it holds text."""
        try:
            return np.array(" ".join(self.items(key)).split(), float)
        except ValueError:
            return np.empty(0)

    def count(self, key: str, default: int | None = None) -> int:
        """Return an entry that must be a whole number, and must be there if it has no default."""
        text = self.entries.get(key, "").split(";")[0].strip()
        if not text and default is not None:
            return default
        if not re.fullmatch(r"\+?[0-9]{1,18}(\.0{1,2}|\.0{4,})?", text):
            found = f"gives '{text[:40]}' for" if text else "lacks"
            raise InputError(
                f"{self.name} {found} '{key}', which must be a whole number. Mend the header, or "
                "export the file again."
            )
        return int(text.split(".")[0])


def is_envi_header(path: Path) -> bool:
    """Return whether the file starts like an ENVI header, unlike other programs' .hdr files."""
    return peek_text(path, 1024).lstrip().upper().startswith("ENVI")


def read_header(path: Path) -> EnviHeader:
    """Parse an ENVI header."""
    if not is_envi_header(path):
        raise InputError(
            f"{path.name} is not an ENVI header: it does not start with 'ENVI', so it is another "
            "program's. Export the cube in ENVI format."
        )
    check_header(path.name, path.stat().st_size)
    text = re.sub(r"(?m)^[ \t]*+;[^}\n]*$", "", read_text(path)[0])
    entries: dict[str, str] = {}
    for entry in _ENTRY.finditer(text):
        key = " ".join(entry[1].lower().replace("_", " ").split())
        if entry[2] is not None and not entry[3]:
            raise InputError(
                f"The list '{key}' in {path.name} has no closing brace, so the header is cut "
                "short. Copy or export it again."
            )
        entries[key] = (entry[4] if entry[2] is None else entry[2]).strip()
    return EnviHeader(path.name, entries)
