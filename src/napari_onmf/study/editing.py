"""Names, colours, merges, splits and retouches of regions, in every section that shares them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.segmentation import editing as refine
from napari_onmf.stats.scores.agreement import compare
from napari_onmf.study.locks import require_unlocked
from napari_onmf.study.parts import annotation_on
from napari_onmf.study.regions import edit_together, spare_colors
from napari_onmf.study.runs import is_unchanged, require_unchanged
from napari_onmf.study.section import Run, Section, SectionRef
from napari_onmf.study.steering import rename_added, require_followed

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


def rename(study: Study, cluster: int, name: str, section: SectionRef = None) -> None:
    """Name a region, in every section that shares it."""
    if rename_added(study, cluster, name, study[section]):
        return
    _restyle(study, "rename", section, lambda own: refine.rename_cluster(own, cluster, name))


def recolor(study: Study, colors: Mapping[int, str], section: SectionRef = None) -> None:
    """Give regions, by their numbers, colours of the form ``#rrggbb``."""

    def recolored(whole: Segmentation) -> Segmentation:
        for cluster, color in colors.items():
            if cluster not in range(1, whole.n_clusters + 1):
                raise InputError(f"There is no cluster {cluster}.")
            if not re.fullmatch(r"#[0-9a-fA-F]{6}", str(color)):
                raise InputError(f"{color!r} is not a colour of the form #rrggbb.")
        return replace(whole, colors=[colors.get(k, c) for k, c in enumerate(whole.colors, 1)])

    _restyle(study, "recolour", section, recolored)


def match_colors(study: Study, section: SectionRef = None) -> None:
    """Give each region the colour of the class of the ground truth that it is paired with."""
    section = study[section]
    if section.truth is None:
        raise InputError(f"Give '{section.name}' a ground truth first.")
    regions = study.result(section)
    colors = {k: color for k, color in compare(regions, section.truth).colors.items() if k}
    spare = spare_colors([*regions.colors, *colors.values()])
    for k, color in enumerate(regions.colors, 1):
        if k not in colors and color in colors.values():  # a region that only other sections have
            colors[k] = next(spare)
    study.recolor(colors, section)


def merge(study: Study, clusters: Iterable[int], section: SectionRef = None) -> None:
    """Join regions, as `merge_clusters` does, in every section that shares them."""
    require_followed(study, study[section])
    run = study[section].require_run()
    numbers = [*clusters] if isinstance(clusters, Iterable) else [clusters]
    require_unlocked(run, numbers)
    runs = study.sharing(run)
    results = edit_together(runs, lambda whole, _: refine.merge_clusters(whole, numbers))
    gone = sorted(set(numbers))[1:]
    locked = frozenset(k - sum(other < k for other in gone) for k in run.locked)
    _swap(study, "merge", runs, results, locked=locked)


def split(study: Study, cluster: int, n_parts: int = 2, section: SectionRef = None) -> None:
    """Segment inside a region, as `split_cluster` does, over every section that shares it."""

    def parted(whole: Segmentation, cube: Cube | None) -> Segmentation:
        return refine.split_cluster(whole, cube, cluster, n_parts)

    require_followed(study, study[section])
    run = study[section].require_run()
    require_unlocked(run, [cluster])
    runs = study.sharing(run)
    _swap(study, "split", runs, edit_together(runs, parted, needs_spectra=True))


def paint(study: Study, labels: Any, section: SectionRef = None) -> None:
    """Take over labels that were edited by hand, as `relabel` does. Locked regions stay."""
    section = study[section]
    painted = annotation_on(section, labels).labels
    runs = study.sharing(section.require_run())
    own = runs[section].result  # whose labels a script may have edited in place
    own = replace(own, labels=study.history.as_committed(own.labels))
    painted = replace(runs[section], result=own).sparing_locked(painted)
    strokes = runs | {section: runs[section].edited(result=own, painted=painted)}
    _swap(study, "paint", runs, edit_together(strokes, lambda whole, _: whole))


def result(study: Study, section: SectionRef = None) -> Segmentation:
    """Return a section's regions, once they have been fitted to any new brush strokes."""
    section = study[section]
    runs = study.sharing(section.require_run())
    if all(run.painted is None for run in runs.values()):
        return runs[section].result
    fitted = dict(zip(runs, edit_together(runs, lambda whole, _: whole), strict=True))
    with study.step(None, derived=True):  # it is part of the stroke
        if is_unchanged(study, runs):
            for other, run in runs.items():
                study.update_run(other, replace(run, result=fitted[other], painted=None, tree=None))
    return fitted[section]


def _restyle(
    study: Study, title: str, section: SectionRef, edit: Callable[[Segmentation], Segmentation]
) -> None:
    """Make an edit that moves no pixel, so that the results keep their arrays and undo is cheap."""
    study.result(section)
    with study.step(title):
        runs = study.sharing(study[section].require_run())
        _swap(study, title, runs, [edit(run.result) for run in runs.values()])


def _swap(
    study: Study, title: str, runs: dict[Section, Run], results: list[Segmentation], **fields: Any
) -> None:
    with study.step(title):
        require_unchanged(study, runs)
        pairs = list(zip(runs.items(), results, strict=True))
        nested = all(
            np.array_equal(study.history.as_committed(run.labels), result.labels)
            for (_, run), result in pairs
        )
        for (section, run), result in pairs:
            tree = run.tree if nested else None
            study.update_run(section, run.edited(result=result, painted=None, tree=tree, **fields))
