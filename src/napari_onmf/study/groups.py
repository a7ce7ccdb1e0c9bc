"""Many sections: their groups, batches and subjects, and the comparison of the groups."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from napari_onmf.core.errors import InputError
from napari_onmf.core.names import tidy_name
from napari_onmf.exports.report.study import write_study_report
from napari_onmf.exports.report.study_tables import ReportEntry
from napari_onmf.io.sample_sheet import read_sample_sheet
from napari_onmf.stats import validation
from napari_onmf.stats.groups.comparison import GroupComparison, compare_measured
from napari_onmf.stats.groups.design import Design
from napari_onmf.stats.groups.measure import measure, measure_whole
from napari_onmf.study.layout import in_a_grid
from napari_onmf.study.links import reopen
from napari_onmf.study.section import Section, SectionRef
from napari_onmf.study.sheets import cores_of, open_samples

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


class StudyReport(NamedTuple):
    """The files of a report, and its comparison of the groups or why that was refused."""

    files: list[Path]
    comparison: GroupComparison | None
    refusal: str


def add_sheet(study: Study, path: str | os.PathLike[str]) -> list[str]:
    """Add the sections of a sample sheet, and lay all out in a grid.

    Returns
    -------
    list of str
        Notes on the sheet, and on each file that could not be opened and was left out.
    """
    sheet = read_sample_sheet(path)
    sections, notes = open_samples(sheet.samples)
    for place, section in enumerate(sections):
        if (link := section.missing.get("stain")) is not None:
            try:
                sections[place] = replace(section, stain=reopen("stain", link), missing={})
            except InputError as error:
                notes.append(f"The stain of '{section.name}' is missing. {error}")
    with study.step("open a sample sheet"):
        study.insert(sections)
        study.arrange()
    return notes + sheet.notes


def insert(study: Study, sections: Iterable[Section], instead_of: Section | None = None) -> None:
    """Add sections where they lie, at the end or in the place of one."""
    with study.step("add sections"):
        new, old = tuple(sections), study.sections
        at = len(old) if instead_of is None else old.index(study[instead_of])
        study.sections = (*old[:at], *new, *old[at + 1 :])
        for section in new:
            study.update(section, name=section.name)


def split_section(
    study: Study, section: SectionRef = None, *, min_pixels: int | None = None
) -> list[Section]:
    """Replace a section by the cores of its tissue, or of its mask: `split_sections`.

    They keep its group, its subject and their part of its annotation, and are one batch. Nothing
    else is carried over. A name that is uncertain ends in a question mark.
    """
    section = study[section]
    cores = cores_of(section, min_pixels)
    with study.step("split a section"):
        study.insert(cores, instead_of=section)
    return cores


def assign(
    study: Study,
    section: SectionRef = None,
    *,
    group: str | None = None,
    batch: str | None = None,
    subject: str | None = None,
) -> None:
    """Name a section's group, batch or subject. Empty text takes a name away."""
    given = {"group": group, "batch": batch, "subject": subject}
    names = {key: tidy_name(name) for key, name in given.items() if name is not None}
    study.update(section, f"name a {' and '.join(names) or 'group'}", **names)


def arrange(study: Study) -> None:
    """Lay the sections out in a grid, with each group on rows of its own."""
    with study.step("arrange the sections"):
        sections = study.sections or (study.get(),)
        for section, geometry in zip(sections, in_a_grid(sections), strict=True):
            study.update(section, geometry=geometry)


def compare_groups(
    study: Study,
    reference: str | None = None,
    *,
    normalization: str | float | None = None,
    join_regions: bool = True,
) -> GroupComparison:
    """Compare the groups in the whole tissue and in their shared regions: `compare_groups`.

    Sections that have no regions yet are compared as a whole, within their masks.

    Returns
    -------
    GroupComparison
        With the tables ``tissue``, ``ions`` and ``areas``, and ``diagnostics``.
    """
    sections = [section for section in study.sections if section.group]
    if not sections:
        raise InputError("Give the sections their groups first, or open a sample sheet.")
    design, cubes = _design(sections, reference), [s.require_cube() for s in sections]
    if not any(section.run for section in sections):
        masks = [section.mask for section in sections]
        whole = measure_whole(cubes, masks, study.recipe, normalization)
        return compare_measured(cubes, whole, (), design)
    results = [*map(study.result, sections)]
    measured = measure(cubes, results, normalization)
    return compare_measured(cubes, measured, results, design, join_regions)


def cross_validate(study: Study, *, batch_correction: bool = True) -> validation.CrossValidation:
    """Validate the classes of the sections' annotations, subject by subject: `cross_validate`."""
    if not (sections := [section for section in study.sections if section.truth]):
        raise InputError("Load or draw an annotation on the sections of several subjects first.")
    return validation.cross_validate(
        [section.require_cube() for section in sections],
        [section.truth for section in sections],
        [section.subject for section in sections],
        masks=[section.mask for section in sections],
        recipe=study.recipe,
        batch_correction=batch_correction,
    )


def write_report(
    study: Study,
    path: str | os.PathLike[str],
    reference: str | None = None,
    *,
    normalization: str | float | None = None,
    join_regions: bool = True,
    failed: Sequence[ReportEntry] = (),
    notes: Iterable[str] = (),
) -> StudyReport:
    """Write one HTML report on the segmented sections, with CSV tables beside it.

    Parameters
    ----------
    path : path-like
        The report. For ``liver.html``, the tables are ``liver-ions.csv`` and so on.
    reference : str, optional
        The group that the others are compared with.
    normalization, join_regions
        As for `compare_groups`.
    failed, notes
        Sections that are not in the study, and remarks, for the report to mention.
    """
    if not (sections := [section for section in study.sections if section.run]):
        raise InputError("Segment the sections first.")
    results, path = [*map(study.result, sections)], Path(path).expanduser()
    cubes = [section.require_cube() for section in sections]
    measured, comparison, refusal = measure(cubes, results, normalization), None, ""
    if len(({s.group for s in study.sections} | {e.group for e in failed}) - {""}) > 1:
        try:
            design = _design(sections, reference)
            comparison = compare_measured(cubes, measured, results, design, join_regions)
        except InputError as error:
            refusal = f"Warning: the groups were not compared. {error}"
    own = dict(zip(sections, results, strict=True))
    entries = [
        ReportEntry(
            s.name,
            s.group,
            s.batch,
            s.subject,
            own.get(s),
            "" if s in own else "It has no regions.",
        )
        for s in study.sections
    ]
    remarks = [*filter(None, [refusal]), *notes]
    files = write_study_report(path, [*entries, *failed], cubes, measured, comparison, remarks)
    return StudyReport(files, comparison, refusal)


def _design(sections: list[Section], reference: str | None) -> Design:
    columns = zip(*((s.name, s.group, s.subject, s.batch) for s in sections), strict=True)
    names, groups, subjects, batches = map(list, columns)
    return Design.of(names, groups, subjects, batches, reference)
