"""Sections by the dozen: from a sample sheet, or cut from one file."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.annotation import Annotation
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.io.annotations.truth import read_truth
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.sample_sheet import Sample
from napari_onmf.stats.groups.splitting import split_sections
from napari_onmf.study.links import FileLink
from napari_onmf.study.section import Section


class SampleOpener:
    """Opens rows of a sheet. A file that several rows name is read, and cut up, once."""

    def __init__(
        self,
        open_cube: Callable[[Path], Cube] = read_cube,
        open_labels: Callable[[Path, Cube], Annotation] = read_truth,
    ) -> None:
        self._open_cube, self._open_labels = open_cube, open_labels
        self._cubes: dict[Path, Cube] = {}
        self._pieces: dict[tuple[Path, Path | None], dict[str, Cube]] = {}

    def open(self, sample: Sample) -> Section:
        """Return a row as a section. Its stain is among the ``missing``, to be opened if needed."""
        if sample.file not in self._cubes:
            self._cubes[sample.file] = self._open_cube(sample.file)
        cube = self._cubes[sample.file]
        mask = None if sample.mask is None else self._open_labels(sample.mask, cube).labels != 0
        if sample.piece:
            cube, mask = self._piece(sample, cube, mask), None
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

    def _piece(self, sample: Sample, cube: Cube, mask: np.ndarray | None) -> Cube:
        key = sample.file, sample.mask
        if key not in self._pieces:
            self._pieces[key] = {p.name.split()[-1]: p for p in split_sections(cube, mask)}
        if sample.piece not in (pieces := self._pieces[key]):
            raise InputError(
                f"{sample.file.name} has no piece {sample.piece}. It has {', '.join(pieces)}."
            )
        return pieces[sample.piece]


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
    return sections, notes


def pieces_of(section: Section, min_pixels: int | None = None) -> list[Section]:
    """Return the connected pieces of a section, or of its mask. They are one batch."""
    whole, pieces = section.require_cube(), []
    for cube in split_sections(whole, section.mask, min_pixels=min_pixels):
        fields = {"group": section.group, "subject": section.subject}
        piece = Section(name=cube.name, shape=cube.mask.shape, geometry=cube.geometry, cube=cube)
        pieces.append(replace(piece, batch=section.batch or section.name, **fields))  # type: ignore[arg-type]
    return pieces
