"""Saving a study, opening it again, and finding the files that it names."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_onmf.core.atomic import FilePath
from napari_onmf.core.errors import InputError
from napari_onmf.study.links import reopen
from napari_onmf.study.section import SectionRef
from napari_onmf.study.study_file import Contents, write_study

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


def save(study: Study, path: FilePath | None = None) -> None:
    """Write the study to a ``.onmf-study`` file, by default the one that it came from.

    A file that exists is replaced only when the new one is complete, and never if it is one of
    the study's cubes, stains or annotations.
    """
    if path is None and study.path is None:
        raise InputError("The study has no file yet. Give a path that ends in .onmf-study.")
    target = Path(path or study.path or "").expanduser().absolute()
    with study.lock:
        sections = [replace(section) for section in study.sections]
        contents = Contents(
            sections, study.recipe, dict(study.settings), dict(study.view), dict(study.choices)
        )
        edition = study.edition
    study.notes = write_study(contents, target)
    study.path, study.saved_revision = target, edition
    study.changed.emit()


def locate(study: Study, path: FilePath, section: SectionRef = None, part: str = "cube") -> None:
    """Say where the missing ``"cube"`` or ``"stain"`` is. Others are looked for beside it."""
    section, path = study[section], Path(path).expanduser().absolute()
    if (link := section.missing.get(part)) is None:
        raise InputError(f"'{section.name}' is not missing its {part}.")
    found = link.open_cube(path, vouched_for=True) if part == "cube" else link.open_stain(path)
    study.update(section, f"locate a {part}", **{part: found})
    find_missing(study, [path.parent])


def find_missing(study: Study, folders: list[Path]) -> None:
    """Look for every missing cube and stain, and note those that are not found."""
    study.notes = []
    for section in study.sections:
        for part, link in section.missing.items():
            try:
                study.update(section, None, **{part: reopen(part, link, folders)})
            except InputError as error:
                study.notes.append(f"The {part} of '{section.name}' is missing. {error}")
