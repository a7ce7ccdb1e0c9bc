"""Saving a study, opening it again, and finding the files that it names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakSet

from napari_onmf.core.atomic import FilePath
from napari_onmf.core.diagnostics import note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.archive import archive_signature
from napari_onmf.study.links import LINKED_PARTS, FileLink, reopen
from napari_onmf.study.section import Section, SectionRef
from napari_onmf.study.study_file import Contents, read_study, write_study

if TYPE_CHECKING:
    from napari_onmf.study.study import Study

Links = dict[str, dict[Section, FileLink]]


class OnDisk:
    """A study's file as the study last read or wrote it: its signature, and its sections."""

    def __init__(self, signature: str = "", sections: Iterable[Section] = ()) -> None:
        self.signature, self.sections = signature, WeakSet(sections)
        self.is_empty = not self.sections


def save(study: Study, path: FilePath | None = None, *, overwrite: bool = False) -> None:
    """Write the study to a ``.onmf-study`` file, by default the one that it came from.

    A file that exists is replaced only by one that is complete and can be opened again, and never
    if it is one of the study's cubes, stains or annotations.

    Parameters
    ----------
    path : path-like, optional
        The file.
    overwrite : bool
        Whether to replace the study's own file even if another window or program has changed it.
    """
    if path is None and study.path is None:
        raise InputError("The study has no file yet. Give a path that ends in .onmf-study.")
    target, written = Path(path or study.path or "").expanduser().absolute(), ""

    def last_look(complete: Path) -> None:
        nonlocal written
        written = archive_signature(complete)
        if not overwrite and was_changed_elsewhere(study, target):
            raise InputError(
                f"{target.name} has been changed by another window or program since this study "
                "read it. Nothing was replaced. Save under another name, to keep both."
            )

    with study.lock:
        contents, sections, edition = contents_of(study), study.sections, study.edition
    study.notes = write_study(contents, target, last_look)
    study.path, study.on_disk, study.saved_revision = target, OnDisk(written, sections), edition
    study.changed.emit()


def was_changed_elsewhere(study: Study, path: Path) -> bool:
    """Return whether a path is the study's own file, and no longer as the study left it."""
    known = study.on_disk.signature
    try:
        own = bool(known) and study.path is not None and os.path.samefile(path, study.path)
        return own and archive_signature(path) != known
    except OSError:  # what is gone cannot be lost
        return False


def own_file(study: Study) -> Path | None:
    """Return the study's file, unless all the sections in that are gone: then it is another."""
    is_other = not study.on_disk.is_empty and study.on_disk.sections.isdisjoint(study.sections)
    return None if is_other else study.path


def contents_of(study: Study) -> Contents:
    """Return what a file would hold of the study now. Later changes do not reach it."""
    with study.lock:
        sections = [replace(section) for section in study.sections]
        settings, view, choices = map(dict, (study.settings, study.view, study.choices))
        return Contents(sections, study.recipe, settings, view, choices)


def fill_from_file(study: Study, path: Path) -> Contents:
    """Give an empty study what a file holds, with the cubes and stains that can be found."""
    # Taken first: if the file changes meanwhile, the next save is refused rather than allowed.
    signature = archive_signature(path)
    contents = read_study(path)
    with study.step(None):
        study.insert(contents.sections)
        study.recipe, study.choices = contents.recipe, contents.choices
        study.settings, study.view = contents.settings, contents.view
        study.notes = _find_missing(study, path.parent, _links(study))
        study.notes += _find_chosen_files(study, path.parent)
    study.path, study.on_disk = path, OnDisk(signature, study.sections)
    return contents


def locate(study: Study, path: FilePath, section: SectionRef = None, part: str = "cube") -> None:
    """Say where the missing ``"cube"`` or ``"stain"`` is. Others are looked for around it.

    The file may be a converted copy, of the same shape. ``notes`` then warns that its content
    differs. The file of another section is refused.
    """
    section, path = study[section], Path(path).expanduser().absolute()
    if (link := section.missing.get(part)) is None:
        raise InputError(f"'{section.name}' is not missing its {part}.")
    found, links, notes = link.open(part, path, vouched_for=True), _links(study), []
    if link.fingerprint not in ("", found.fingerprint):
        for other, known in links[part].items():
            if known.fingerprint == found.fingerprint:
                raise InputError(f"{path} is the {part} of another section, '{other.name}'.")
        message = (
            f"{path.name} does not hold the bytes that the {part} of '{section.name}' had. Unless "
            "it is a converted copy, what was made from it no longer applies."
        )
        notes = [warning("other_content", message)]
    study.update(section, f"locate a {part}", **{part: found})
    study.notes = [*notes, *_find_missing(study, path.parent, links)]


def _find_missing(study: Study, folder: Path, links: Links) -> list[str]:
    """Open each missing cube and stain that can be found, and return a warning for the others."""
    notes: list[str] = []
    for part, known in links.items():
        for section in (each for each in study.sections if part in each.missing):
            try:
                found = reopen(part, known[section], folder, known.values())
                study.update(section, None, **{part: found})
            except InputError as error:
                message = f"The {part} of '{section.name}' is not open. {error}"
                notes.append(warning("missing_file", message))
    return notes


def _find_chosen_files(study: Study, folder: Path) -> list[str]:
    """Look for the files among the ``choices``. A table may have been edited, unlike a cube."""
    notes: list[str] = []
    for key, link in study.choices.items():
        if not isinstance(link, FileLink):
            continue
        found = []
        for path in link.candidates(folder):
            with suppress(InputError):
                found.append(FileLink.to_file(path))
        same = [each for each in found if each.fingerprint == link.fingerprint]
        edited = [each for each in found if Path(each.path) in link.candidates(None)]
        study.choices = {**study.choices, key: (same or edited or [link])[0]}
        if edited and not same:
            message = f"The file of {key}, {link.name}, has changed since the study was saved."
            notes.append(note("changed_file", message))
        elif not same:
            message = f"The file of {key}, {link.path}, was not found. Choose it again."
            notes.append(warning("missing_file", message))
    return notes


def _links(study: Study) -> Links:
    return {part: {s: link for s in study if (link := s.link(part))} for part in LINKED_PARTS}
