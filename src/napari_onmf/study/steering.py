"""The user's strokes, and the runs that they guide."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from napari_onmf.core.errors import InputError
from napari_onmf.study.hints import (
    Guide,
    companions,
    held,
    painted_numbers,
    region_styles,
    with_strokes,
)
from napari_onmf.study.parts import annotation_on
from napari_onmf.study.regions import spare_colors
from napari_onmf.study.runs import chosen_sections, remember_settings, run_on, take_run
from napari_onmf.study.section import Section, SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study

_MOST_REGIONS = 255


def add_region(study: Study, name: str = "", section: SectionRef = None) -> int:
    """Add a region that is yet to be painted, and return the number to paint it with."""
    with study.step("add a region"):
        section = study[section]
        styles, hints = region_styles(section, study.sections), with_strokes(section)
        if (number := len(styles) + 1) > _MOST_REGIONS:
            raise InputError(f"There can be at most {_MOST_REGIONS} regions.")
        names = hints.names | {number: str(name).strip() or f"Cluster {number}"}
        colors = hints.colors | {number: next(spare_colors([color for _, color in styles]))}
        study.update(section, hints=replace(hints, names=names, colors=colors))
    return number


def set_hints(study: Study, hints: Any, section: SectionRef = None, *, hold: bool = False) -> None:
    """Give a section the strokes that guide the next runs.

    Parameters
    ----------
    hints : array, Annotation, Labels layer, Shapes layer, path or None
        The number of a region at each painted pixel, and 0 elsewhere. Names are kept.
    hold : bool
        Whether a region's first stroke adds to the region, though it lies outside. A dot is
        then painted in the region's middle, as it is in the workbench.
    """
    section = study[section]
    if hints is None:
        study.update(section, "erase the strokes", hints=None)
        return
    given = annotation_on(section, hints, lines=True)
    if given.labels.max() > _MOST_REGIONS:
        raise InputError(f"Strokes are numbered up to {_MOST_REGIONS}, and 0 is unpainted.")
    strokes = held(given.labels, section, study.sections) if hold else given.labels
    with study.step("paint a stroke"):
        own = with_strokes(section, strokes)
        colors = own.colors | {k: given.colors[k] for k in given.names if k in given.colors}
        study.update(section, hints=replace(own, names=own.names | given.names, colors=colors))


def clear_hints(study: Study) -> None:
    """Erase the strokes of every section."""
    with study.step("erase the strokes"):
        for section in study.sections:
            study.update(section, hints=None)


def follow_hints(
    study: Study,
    *,
    sections: Iterable[SectionRef] | None = None,
    batch_correction: bool = True,
    **settings: Any,
) -> None:
    """Segment again with as many regions as there are now, as a part of the last stroke.

    Undo takes both back at once. Nothing changes if another stroke is made meanwhile. The
    arguments are those of `segment`.
    """
    chosen, before = chosen_sections(study, sections), (study.recipe, study.settings)
    if not (ahead := [section.result for section in chosen if not section.follows_hints]):
        return
    known = max((result.n_clusters for result in ahead if result), default=0)
    count = known + sum(number > known for number in painted_numbers(chosen))
    guide, run = Guide(chosen, count), settings | {"n_clusters": max(count, 2)}
    results = run_on(chosen, guide, study.recipe, batch_correction, **run)
    with study.step(None):
        if guide.is_current and not all(section.follows_hints for section in chosen):
            remember_settings(study, before, run, results[chosen[0]])
            for section in chosen:
                _release_guided(study, section)
            take_run(study, results, guide)


def rename_added(study: Study, number: int, name: str, section: Section) -> bool:
    """Rename a region that no run has had yet, and return whether it is one."""
    for other in companions(section, study.sections):
        if (hints := other.hints) is not None and number in hints.names:
            names = hints.names | {number: str(name).strip() or hints.names[number]}
            study.update(other, "rename", hints=replace(hints, names=names))
            return True
    return False


def require_followed(study: Study, section: Section) -> None:
    """Raise `InputError` while there are strokes that the regions do not follow yet."""
    if not all(other.follows_hints for other in companions(section, study.sections)):
        raise InputError("The regions have yet to follow the last strokes. Run first.")


def _release_guided(study: Study, section: Section) -> None:
    """Let the active run be replaced if the strokes say all that its edits did."""
    if (run := section.run) is None or run.result.hints is None:
        return
    edits = {edit["edit"] for edit in run.result.parameters.get("edits", ())}
    named = any(shared.name for shared in study.sharing(run).values())
    if not named and run.painted is None and edits <= {"rename", "merge"}:
        study.update_run(section, replace(run, kept=False))
