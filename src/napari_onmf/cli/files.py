"""Which files the command reads, and what it calls the ones that it writes."""

import glob
import os
from collections import Counter
from collections.abc import Container, Iterable
from itertools import count
from pathlib import Path

from napari_onmf.core.names import shortened
from napari_onmf.exports.pixel_data import require_anndata
from napari_onmf.exports.write import EXPORTS
from napari_onmf.io.cubes.registry import ENVI_DATA_SUFFIXES, bare_name
from napari_onmf.io.cubes.tables.scils import possible_spectra

_HEADERS = {".ibd": ".imzML", ".t2m": ".hdr"} | dict.fromkeys(ENVI_DATA_SUFFIXES, ".hdr")


def expand(patterns: Iterable[str]) -> list[Path]:
    """Return each file once, with wildcards expanded, since Windows shells do not do that."""
    found: dict[str, Path] = {}
    for pattern in map(os.path.expanduser, patterns):
        matches = [] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        for name in matches or [pattern]:
            found.setdefault(os.path.realpath(name), Path(name))
    return _one_of_each_pair(list(found.values()))


def _one_of_each_pair(paths: list[Path]) -> list[Path]:
    """Leave out one half of a pair whose other half is there too, as after ``folder/*``."""
    listed = {str(path).lower() for path in paths}

    def has_header(path: Path) -> bool:
        ending = _HEADERS.get(path.suffix.lower())
        names = (f"{base}{ending}".lower() for base in (path, path.parent / path.stem))
        return ending is not None and not listed.isdisjoint(names)

    def has_spectra(path: Path) -> bool:
        names = [str(other).lower() for other in possible_spectra(path)]
        return bool(names) and listed.issuperset(names)

    return [path for path in paths if not has_header(path) and not has_spectra(path)]


def result_names(paths: list[Path]) -> list[str]:
    """Return a name for each file's results. No two are alike, even where case does not count."""
    names = [shortened(bare_name(path)) for path in paths]
    uses = Counter(name.casefold() for name in names)
    taken = {name for name, number in uses.items() if number == 1}
    for place, path in enumerate(paths):
        if uses[names[place].casefold()] > 1:
            names[place] = unused(f"{path.resolve().parent.name}-{names[place]}", taken)
            taken.add(names[place].casefold())
    return names


def unused(name: str, taken: Container[str]) -> str:
    """Return ``name``, or ``name-2`` and so on, whichever is not in ``taken`` once case-folded."""
    name = shortened(name)
    candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(candidate for candidate in candidates if candidate.casefold() not in taken)


def export_endings(kinds: list[str]) -> dict[str, str]:
    """Return how the file of the ``"result"`` ends, and that of each kind of export."""
    if {"anndata", "spatialdata"} & set(kinds):
        require_anndata()
    endings = {"result": ".onmf"}
    for kind in kinds:
        suffix = EXPORTS[kind].suffixes[0]
        endings[kind] = {".csv": f"-{kind}", ".tif": "-labels", ".png": "-labels"}.get(suffix, "")
        endings[kind] += suffix
    return endings
