"""Which files the command reads, and what it calls the ones that it writes."""

import glob
import os
from collections import Counter
from collections.abc import Container, Iterable
from itertools import count
from pathlib import Path


def expand(patterns: Iterable[str]) -> list[Path]:
    """Return each file once, with wildcards expanded, since Windows shells do not do that."""
    found: dict[str, Path] = {}
    for pattern in map(os.path.expanduser, patterns):
        matches = [] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        for name in matches or [pattern]:
            found.setdefault(os.path.realpath(name), Path(name))
    return list(found.values())


def bare_name(path: Path) -> str:
    """Return a file's name without its suffix, where ``.ome.tif`` counts as one suffix."""
    stem = path.absolute().stem
    return stem[:-4] if stem.lower().endswith(".ome") else stem


def result_names(paths: list[Path]) -> list[str]:
    """Return a name for each file's results. No two are alike, even where case does not count."""
    names = [bare_name(path) for path in paths]
    uses = Counter(name.casefold() for name in names)
    taken = {name for name, number in uses.items() if number == 1}
    for place, path in enumerate(paths):
        if uses[names[place].casefold()] > 1:
            names[place] = unused(f"{path.resolve().parent.name}-{names[place]}", taken)
            taken.add(names[place].casefold())
    return names


def unused(name: str, taken: Container[str]) -> str:
    """Return ``name``, or ``name-2`` and so on, whichever is not in ``taken`` once case-folded."""
    candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(candidate for candidate in candidates if candidate.casefold() not in taken)
