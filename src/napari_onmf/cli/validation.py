"""Try each section of a sheet by itself, so that a bad one cannot stop the joint run."""

from typing import Any

from napari_onmf.cli.journal import Journal, digest, files_digest
from napari_onmf.cli.messages import explain
from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.io.sample_sheet import Sample
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.sections import Joint
from napari_onmf.spectra.recalibration.correction import ions_of
from napari_onmf.study.section import Section
from napari_onmf.study.sheets import SampleOpener


def validate_sections(
    samples: list[Sample], reading: dict[str, Any], recipe: Recipe, journal: Journal
) -> tuple[list[Section], dict[str, str], str]:
    """Open the sections, and read each one through unless an earlier run has.

    Returns
    -------
    list of Section
        Those that can be segmented together.
    dict
        What is wrong with each of the others, by its name.
    str
        A `digest` of all about the first that their regions depend on.
    """
    opener = SampleOpener(**reading)
    states: dict[Section, str] = {}
    errors = {}
    for done, sample in enumerate(samples):
        try:
            with progress.one_step(f"Checking {sample.name}", done, len(samples)):
                section = opener.open(sample)
                files = files_digest(*section.require_cube().files, sample.mask)
                state = digest(files, sample.name, sample.core)
                if not journal.is_done(f"check {sample.name}", state):
                    with journal.doing(f"check {sample.name}", state):
                        _read_through(section, recipe, len(samples))
            states[section] = state
        except Exception as error:
            errors[sample.name] = explain(error)
    if journal.is_done("regions", inputs := _inputs(states)):
        return list(states), errors, inputs
    for section, problem in _misfits(list(states), recipe).items():
        errors[section.name] = problem
        del states[section]
    return list(states), errors, _inputs(states)


def _inputs(states: dict[Section, str]) -> str:
    return digest([(state, section.batch) for section, state in states.items()])


def _read_through(section: Section, recipe: Recipe, count: int) -> None:
    cube = section.require_cube()
    if cube.mask.ndim != 2:
        raise InputError("It is a 3D stack, and only 2D sections can be segmented together.")
    select_pixels(cube, recipe, section.mask)
    _let_go(section, recipe, count)


def _let_go(section: Section, recipe: Recipe, count: int) -> None:
    """Keep the tables of centroided sections from adding up in memory."""
    if (ions := ions_of(section.require_cube(), recipe)) is not None:
        ions.source.keep_within(1 / (2 * count))


def _misfits(sections: list[Section], recipe: Recipe) -> dict[Section, str]:
    """Return the sections whose channels cannot be matched with those of most others."""
    best: dict[Section, str] | None = None
    for lead in sections:
        if best is not None and (lead not in best or 2 * len(best) < len(sections)):
            continue
        problems = {}
        for done, section in enumerate(sections):
            try:
                with progress.one_step("Matching the channels", done, len(sections)):
                    _let_go(section, recipe, len(sections))
                    Joint.of([lead.require_cube(), section.require_cube()], recipe)
            except InputError as error:
                problems[section] = f"It does not go with '{lead.name}'. {error}"
        best = problems if best is None or len(problems) < len(best) else best
    return best or {}
