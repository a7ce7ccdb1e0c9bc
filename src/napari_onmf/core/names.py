"""Names that users type: when two are the same, and how one becomes the name of a file."""

import re
import unicodedata
from collections.abc import Sequence

_MOST_BYTES = 230  # file systems allow 255, and endings are added
_MOST_LISTED = 6
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", re.IGNORECASE)  # on Windows


def tidy_name(name: object) -> str:
    """Return a name in one Unicode form, with plain single spaces and nothing invisible."""
    visible = re.sub("[\u200b\u2060\ufeff\u00ad]", "", str(name))
    return " ".join(unicodedata.normalize("NFC", visible).split())


def name_key(name: object) -> str:
    """Return what is alike in names that differ only in letter case, spacing or Unicode form."""
    return unicodedata.normalize("NFKC", tidy_name(name)).casefold()


def file_name(name: str) -> str:
    """Return a name as that of a file on any system. It can lead to no other folder."""
    plain = re.sub(r'[\x00-\x1f/\\:*?"<>|]+|\.{2,}', "_", name)
    short = shortened(plain).strip(" ._~") or "unnamed"
    return f"_{short}" if _DEVICES.match(short) else short


def shortened(name: str) -> str:
    """Return as much of a name as fits in that of a file. A letter may take four bytes."""
    while len(name.encode("utf-8", "replace")) > _MOST_BYTES:
        name = name[: min(len(name) - 1, _MOST_BYTES)]
    return name


def listed(names: Sequence[object]) -> str:
    """Return the first few of some names for a sentence, and how many more there are."""
    shown, more = ", ".join(map(str, names[:_MOST_LISTED])), len(names) - _MOST_LISTED
    return f"{shown} and {more} more" if more > 0 else shown
