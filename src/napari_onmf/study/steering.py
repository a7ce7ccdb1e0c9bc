"""The user's strokes, and the runs that they guide."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.segmentation.local_strokes import follow_strokes
from napari_onmf.study.hints import (
    Guide,
    companions,
    held,
    hints_left,
    painted_numbers,
    region_styles,
    with_strokes,
)
from napari_onmf.study.locks import Locks
from napari_onmf.study.parts import annotation_on
from napari_onmf.study.regions import edit_together, spare_colors
from napari_onmf.study.runs import (
    chosen_sections,
    is_unchanged,
    remember_settings,
    run_on,
    take_run,
)
from napari_onmf.study.section import Section, SectionRef, strokes_in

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
        New strokes in or for a locked region are dropped.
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
    strokes = given.labels
    if section.run is not None and (locked := [*section.run.locked]):
        refused = np.isin(section.run.labels, locked) | np.isin(strokes, locked)
        strokes = np.where(refused, with_strokes(section).labels, strokes)
    strokes = held(strokes, section, study.sections) if hold else strokes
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
    refit: bool = False,
    sections: Iterable[SectionRef] | None = None,
    batch_correction: bool = True,
    **settings: Any,
) -> None:
    """Bring the regions in step with the strokes, as a part of the last stroke.

    On a map, each new stroke moves pixels into its own region, and nothing else changes. Undo takes
    the stroke and its effect back at once. Nothing changes if another stroke is made meanwhile.

    Parameters
    ----------
    refit : bool
        Segment everything again from all strokes, with as many regions as there are now. This is
        also done while a painted section has no map.
    sections, batch_correction, **settings
        As for `segment`. Only a fit of everything uses the last two.
    """
    chosen = chosen_sections(study, sections)
    behind = [section for section in chosen if not section.follows_hints]
    if behind and (refit or not all(section.run for section in behind)):
        _refit(study, chosen, batch_correction, settings)
    else:
        for section in behind:
            if not section.follows_hints:  # it may share its regions with an earlier one
                _follow_locally(study, section)


def _refit(
    study: Study, chosen: list[Section], batch_correction: bool, settings: dict[str, Any]
) -> None:
    before, locks = (study.recipe, study.settings), Locks(chosen)
    behind = [section.result for section in chosen if not section.follows_hints]
    known = max((result.n_clusters for result in behind if result), default=0)
    count = known + sum(number > known for number in painted_numbers(chosen))
    guide = Guide(chosen, locks.left_of(count), locks.numbers)
    run: dict[str, Any] = {"n_clusters": max(count, 2)}
    results = run_on(chosen, guide, locks, study.recipe, batch_correction, **settings | run)
    with study.step(None):
        if guide.is_current and not all(section.follows_hints for section in chosen):
            remember_settings(study, before, settings | run, results[chosen[0]])
            for section in chosen:
                _release_guided(study, section)
            take_run(study, results, guide, locks=locks)


def _follow_locally(study: Study, section: Section) -> None:
    study.result(section)  # which fits any retouches
    run = section.require_run()
    runs, styles = study.sharing(run), region_styles(section, study.sections)
    taken = {other: other.hints for other in runs if other.run is runs[other]}
    # A section that shows another result has put these strokes aside with this one.
    strokes = [
        with_strokes(other).labels * (other.wanted | (own.labels > 0))
        if other in taken
        else strokes_in(own.result)
        for other, own in runs.items()
    ]

    def followed(whole: Segmentation, cube: Cube, drawn: np.ndarray, wanted: np.ndarray) -> Any:
        whole = follow_strokes(whole, cube, drawn, run.locked, wanted)
        named = styles[: whole.n_clusters]
        names, colors = [name for name, _ in named], [color for _, color in named]
        return replace(
            whole,
            names=names + whole.names[len(named) :],
            colors=colors + whole.colors[len(named) :],
        )

    results = edit_together(runs, followed, True, [strokes, [other.wanted for other in runs]])
    pairs = list(zip(runs.items(), results, strict=True))
    moved = any(not np.array_equal(own.labels, result.labels) for (_, own), result in pairs)
    with study.step(None):
        if not is_unchanged(study, runs) or any(s.hints is not taken[s] for s in taken):
            return
        for (other, own), result in pairs:
            own = own.edited(result=result) if moved else replace(own, result=result)
            parts = {"hints": hints_left(other, result)} if other in taken else {}
            study.update(
                other, runs=tuple(own if r.key == own.key else r for r in other.runs), **parts
            )
        if results[0].n_clusters != run.result.n_clusters:
            study.settings = study.settings | {"n_clusters": results[0].n_clusters}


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
    if not named and run.painted is None and edits <= {"rename", "merge", "lock"}:
        study.update_run(section, replace(run, kept=False))
