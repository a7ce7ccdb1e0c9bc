"""Sections by the dozen: from a sample sheet, or cut from one file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.io.inputs import open_cube, open_mask
from napari_onmf.io.sample_sheet import Sample
from napari_onmf.stats.groups.splitting import (
    naming_warnings,
    on_core,
    split_sections,
    uncertain_name,
)
from napari_onmf.study.links import FileLink
from napari_onmf.study.section import Section


class SampleOpener:
    """Opens rows of a sheet. A file that several rows name is read, and cut up, once."""

    def __init__(self, **read_options: Any) -> None:
        self._read_options = read_options
        self._cubes: dict[Path, Cube] = {}
        self._cores: dict[tuple[Path, Path | None], dict[str, Cube]] = {}

    def open(self, sample: Sample) -> Section:
        """Return a row as a section. Its stain is among the ``missing``, to be opened if needed."""
        if sample.file not in self._cubes:
            self._cubes[sample.file] = open_cube(sample.file, **self._read_options)
        cube = self._cubes[sample.file]
        mask = None if sample.mask is None else open_mask(sample.mask, cube).labels != 0
        if sample.core:
            cube, mask = self._core(sample, cube, mask), None
        stain = {} if sample.stain is None else {"stain": FileLink(os.fspath(sample.stain), ())}
        return Section(
            name=sample.name,
            shape=cube.mask.shape,
            geometry=cube.geometry,
            cube=replace(cube, name=sample.name),
            mask=mask,
            missing=stain,
            group=sample.group,
            batch=sample.batch,
            subject=sample.subject,
        )

    def _core(self, sample: Sample, cube: Cube, mask: np.ndarray | None) -> Cube:
        key = sample.file, sample.mask
        if key not in self._cores:
            self._cores[key] = {c.name.split()[-1]: c for c in split_sections(cube, mask)}
        if sample.core not in (cores := self._cores[key]):
            raise InputError(
                f"{sample.file.name} has no core {sample.core}. It has {', '.join(cores)}."
            )
        if problem := uncertain_name(cores[sample.core]):
            raise InputError(
                f"{problem.message} To use it, give this row a mask of that core, and no core name."
            )
        return cores[sample.core]


def open_samples(samples: list[Sample]) -> tuple[list[Section], list[str]]:
    """Return the sections that can be opened, and a note on each that cannot."""
    opener, sections, notes = SampleOpener(), [], []
    for done, sample in enumerate(samples):
        progress.report("Opening the sections", done, len(samples))
        try:
            sections.append(opener.open(sample))
        except (InputError, OSError) as error:
            notes.append(f"'{sample.name}' was left out. {error}")
    if not sections:
        raise InputError(f"None of the sheet's sections can be opened. {notes[0]}")
    uncertain = (each for section in sections for each in naming_warnings(section.require_cube()))
    return sections, [*dict.fromkeys(uncertain), *notes]


def cores_of(section: Section, min_pixels: int | None = None) -> list[Section]:
    """Return the cores of a section, or of its mask. They are one batch."""
    cores, truth = [], section.truth
    for cube in split_sections(section.require_cube(), section.mask, min_pixels=min_pixels):
        own = truth and replace(truth, labels=on_core(truth.labels, section.require_cube(), cube))
        core = Section(
            name=f"{cube.name}?" if uncertain_name(cube) else cube.name,
            shape=cube.mask.shape,
            geometry=cube.geometry,
            cube=cube,
            truth=own if own and own.labels.any() else None,
            group=section.group,
            batch=section.batch or section.name,
            subject=section.subject,
        )
        cores.append(core)
    return cores
