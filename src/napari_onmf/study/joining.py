"""Telling which section a file or a result belongs to, and as what."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.annotations.truth import TRUTH_SUFFIXES, read_truth
from napari_onmf.io.stains.read import read_stain
from napari_onmf.study.links import FileLink
from napari_onmf.study.section import Section

_MASK_WORDS = {"mask", "tissue", "roi"}
_MOST_COLORS = 64  # in a sample of an annotation; a photograph has more


class Joining(NamedTuple):
    """What a file is to a section. ``paths`` has, for a truth, the masks of its other classes."""

    section: Section
    role: Literal["stain", "mask", "truth"]
    paths: list[Path]


def section_of_result(result: Segmentation, sections: Sequence[Section]) -> Section | None:
    """Return the section that a result came from: by its grid, content, file and name."""
    best, found = 0, None
    for section in sections:
        cube = section.cube
        path = str(cube.path) if cube and cube.path else None
        own, wanted = section.link("cube"), result.source.get("fingerprint")
        if wanted and own and own.fingerprint not in ("", wanted):
            continue
        same_file = path is not None and path == result.source.get("path")
        shape = list(result.source.get("shape") or ())
        if section.shape != result.labels.shape or (
            cube and not same_file and [*cube.shape] != shape
        ):
            continue
        names = [section.name, *(run.result.source.get("name") for run in section.runs)]
        # Cubes from arrays are all called alike, so a number may have been added to the name.
        names.append(re.sub(r" \[?\d+\]?$", "", section.name))
        name = result.source.get("name")
        score = 2 * same_file + (name in names) + (name == section.name and path is not None)
        score += bool(wanted and own and own.fingerprint)
        if score and score >= best:
            best, found = score, section
    return found


def waiting_for(cube: Cube, sections: Sequence[Section]) -> Section | None:
    """Return a section whose missing cube this is: by its content, or in older files its name."""
    named = []
    for section in (each for each in sections if each.cube is None):
        link = section.missing.get("cube") or (section.result and source_link(section.result))
        if not link or link.shape != cube.shape:
            continue
        if link.fingerprint:
            same_array = link.options.get("variable") in (None, cube.read_options.get("variable"))
            if link.fingerprint == cube.fingerprint and same_array:
                return section
        elif cube.name == section.name or (cube.path and cube.path.name == link.name):
            named.append(section)
    return named[0] if len(named) == 1 else None


def source_link(result: Segmentation) -> FileLink:
    """Return what a result knows of its cube's file."""
    source = result.source
    path, fingerprint = (str(source.get(key) or "") for key in ("path", "fingerprint"))
    shape = tuple(source.get("shape", ()))
    return FileLink(path, shape, source.get("bytes"), fingerprint=fingerprint)


def join(path: Path, sections: Sequence[Section], chosen: Section | None) -> Joining | None:
    """Return what a stain, a mask or an annotation is to which section. None if it is neither.

    A file goes to a section whose grid it fits: first to one that it is named after, then to one
    in whose folder it lies, then to the chosen one.

    Raises
    ------
    InputError
        If it can only be an annotation, and fits no section.
    """
    likely = sorted(sections, key=lambda section: _closeness(path, section, chosen), reverse=True)
    if not likely:
        return None
    with suppress(InputError):
        picture = read_stain(path)
        if path.suffix.lower() not in TRUTH_SUFFIXES or not _has_few_colors(picture):
            # Of sections that it suits equally, one that has no stain yet comes before the chosen.
            best = max(likely, key=lambda s: (*_closeness(path, s, None), s.stain is None))
            return Joining(best, "stain", [path])
    refusal = None
    for section in likely if path.suffix.lower() in TRUTH_SUFFIXES else ():
        try:
            truth = read_truth(path, section.cube or section.result, alignment=section.alignment)
        except InputError as error:
            refusal = refusal or error
            continue
        if len(np.unique(truth.labels[truth.labels != 0])) > 1:
            return Joining(section, "truth", [path])
        words = _words(path.stem) - _words(section.name)
        if words and words <= _MASK_WORDS:
            return Joining(section, "mask", [path])
        known = section.truth
        one_each = known is not None and len(known.files) == len(known.names)
        earlier = [f for f in known.files if f != path] if known and one_each else []
        return Joining(section, "truth", [*earlier, path])
    if refusal is not None:
        raise refusal
    return None


def _has_few_colors(picture: Stain) -> bool:
    level = picture.levels[-1]
    step = max(level.shape[:2]) // 200 + 1
    sample = np.asarray(level[::step, ::step])
    colors = np.unique(sample.reshape(sample.shape[0] * sample.shape[1], -1), axis=0)
    return len(colors) <= _MOST_COLORS


def _closeness(path: Path, section: Section, chosen: Section | None) -> tuple[float, ...]:
    own = section.cube.path if section.cube else None
    words = _words(section.name)
    named = len(words) if words and words <= _words(f"{path.parent.name} {path.stem}") else 0
    nearby = own is not None and own.parent == path.absolute().parent
    return named, len(words & _words(path.stem) - {"section"}), nearby, section is chosen


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.casefold()))
