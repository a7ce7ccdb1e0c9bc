"""Segmenting a study's sections, and which of their results is the active one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_onmf.core.atomic import FilePath
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.io.inputs import open_result
from napari_onmf.registration import register as registration
from napari_onmf.segmentation import transfer
from napari_onmf.segmentation.batch_correction.correction import is_blank
from napari_onmf.segmentation.sections import segment_together
from napari_onmf.segmentation.segment import segment as segment_cube
from napari_onmf.study.hints import Guide
from napari_onmf.study.locks import Locks
from napari_onmf.study.outline import Outline
from napari_onmf.study.regions import inherit, shared_group
from napari_onmf.study.section import Run, Section, SectionRef, new_key

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


def segment(
    study: Study,
    n_clusters: int | None = None,
    method: str = "auto",
    smoothing: float = 1.0,
    *,
    sections: Iterable[SectionRef] | None = None,
    recipe: Recipe | None = None,
    batch_correction: bool = True,
    batches: Sequence[Any] | int | None = None,
    guided: bool = True,
    keep_locked: bool = True,
    **settings: Any,
) -> list[Segmentation]:
    """Find one set of regions in the sections, each within its mask, guided by the strokes.

    The regions take the place of the last run's, unless those were edited or named. A region
    that is still the same keeps its colour and its name.

    Parameters
    ----------
    n_clusters, method, smoothing, **settings
        As for `segment`.
    sections : iterable, optional
        Which to segment together. By default, all.
    recipe : Recipe, optional
        By default, the study's.
    batch_correction : bool
        As for `segment_together`.
    batches : sequence, optional
        A name for each of the sections, which they keep. By default, those that they have.
        A number is the setting of the method ``spring``.
    guided : bool
        Whether to use the sections' hints. If not, they stay with the result that they guided.
    keep_locked : bool
        Whether locked regions stay as they are, as the last of the ``n_clusters``.

    Returns
    -------
    list of Segmentation
        One for each section.
    """
    if "hints" in settings:
        raise InputError("A study keeps the hints with its sections. Give them to set_hints.")
    chosen, before = chosen_sections(study, sections), (study.recipe, study.settings)
    locks = Locks(chosen if keep_locked else [])
    guide = Guide(chosen if guided else [], locks.left_of(n_clusters), locks.numbers)
    run: dict[str, Any] = {"n_clusters": n_clusters, "method": method, "smoothing": smoothing}
    run |= settings
    names = [section.batch for section in chosen]
    if isinstance(batches, int | np.integer):
        run["batches"] = batches
    elif batches is not None:
        if np.shape(batches) != (len(chosen),):
            raise InputError(f"Give batches= as a list of {len(chosen)}: a name or None a section.")
        names = ["" if is_blank(name) else str(name).strip() for name in batches]
    results = run_on(chosen, guide, locks, recipe or study.recipe, batch_correction, names, **run)
    with study.step("segment"):
        if not isinstance(batches, int | np.integer | None):
            for section, name in zip(chosen, names, strict=True):
                study.update(section, batch=name)
        remember_settings(study, before, run, results[chosen[0]])
        for section in () if guided else chosen:
            spare_strokes(study, section)
        return take_run(study, results, guide, locks=locks)


def apply_result(
    study: Study,
    result: Segmentation | FilePath,
    section: SectionRef = None,
    *,
    leave_unlike: bool = False,
    batch_correction: bool = True,
) -> Segmentation:
    """Give a section the regions of another result or a ``.onmf`` file: `apply_result`."""
    section = study[section]
    applied = transfer.apply_result(
        result,
        section.require_cube(),
        mask=section.mask,
        leave_unlike=leave_unlike,
        batch_correction=batch_correction,
    )
    with study.step("apply a result"):
        spare_strokes(study, section)
        push_run(study, section, Run(applied))
    return section.require_run().result


def add_result(
    study: Study, result: Segmentation | FilePath, section: SectionRef = None, name: str = ""
) -> None:
    """Add a finished result, or a ``.onmf`` file, to a section as it is. No run will replace it."""
    section, result = study[section], open_result(result)
    if result.labels.shape != section.shape:
        raise InputError(
            f"The result has the grid {result.labels.shape}, but '{section.name}' has "
            f"{section.shape}. To carry its regions over, use apply_result."
        )
    with study.step("add a result"):
        run = Run(
            result, str(name or ""), kept=True, group=shared_group(result, section, study.sections)
        )
        parts: dict[str, Any] = {"runs": (*section.runs, run)}
        if result.alignment is not None and section.alignment is None:
            brought = registration.Alignment.from_dict(result.alignment)
            if section.stain is None or brought.stain_shape in (None, section.stain.shape):
                parts["alignment"] = brought
        study.update(section, **parts)


def choose_result(study: Study, index: int, section: SectionRef = None) -> None:
    """Make one of a section's ``runs`` active again, in every section that shares it."""
    section = study[section]
    if not -len(section.runs) <= index < len(section.runs):
        raise InputError(f"'{section.name}' has {len(section.runs)} results: none is {index}.")
    with study.step("choose a result"):
        for other, run in study.sharing(section.runs[index]).items():
            study.update(other, runs=(*(r for r in other.runs if r is not run), run))


def chosen_sections(study: Study, sections: Iterable[SectionRef] | None) -> list[Section]:
    """Return the sections that an argument names. None names all."""
    if isinstance(sections, str | int | Section):  # a name would be taken letter by letter
        sections = [sections]
    chosen = list(dict.fromkeys(study.sections if sections is None else map(study.get, sections)))
    if not chosen:
        raise InputError("There is no section to segment. Open a cube, or tick one.")
    return chosen


def run_on(
    sections: list[Section],
    guide: Guide,
    locks: Locks,
    recipe: Recipe,
    batch_correction: bool,
    batch_names: list[str] | None = None,
    **run: Any,
) -> dict[Section, Segmentation]:
    """Segment sections together, and change nothing."""
    cubes, hints = [section.require_cube() for section in sections], guide.images
    masks = [locks.mask_of(section) for section in sections]
    run["n_clusters"] = locks.left_of(run["n_clusters"])
    if len(cubes) == 1:
        results = [
            segment_cube(cubes[0], mask=masks[0], hints=hints and hints[0], recipe=recipe, **run)
        ]
    else:
        results = segment_together(
            cubes,
            masks=masks if any(mask is not None for mask in masks) else None,
            hints=hints,
            recipe=recipe,
            batch_correction=batch_correction,
            batches=batch_names or [section.batch for section in sections],
            method_settings={"batches": run.pop("batches")} if "batches" in run else {},
            **run,
        )
    return locks.added_to(dict(zip(sections, results, strict=True)))


def remember_settings(
    study: Study, before: tuple[Any, Any], run: dict[str, Any], result: Segmentation
) -> None:
    """Keep a run's recipe and settings for the next."""
    if before == (study.recipe, study.settings):  # or they were set anew meanwhile
        used = result.recipe.forget()
        study.recipe = study.recipe if used == study.recipe else used
        kept = {k: run[k] for k in run if k not in ("progress", "normalization")}
        study.settings = kept | {"n_clusters": result.n_clusters}


def take_run(
    study: Study,
    results: dict[Section, Segmentation],
    guide: Guide,
    tree: Outline | None = None,
    locks: Locks | None = None,
) -> list[Segmentation]:
    """Make results that share their regions the active run of their sections."""
    first, group, locks = next(iter(results.values())), new_key(), locks or Locks()
    locks.require_unchanged()
    labels = [result.labels for result in results.values()]
    names, colors = inherit(labels, first.n_clusters, [section.run for section in results])
    names, colors = guide.restyled(names, colors)
    parts = {section: guide.parts_after(section, own) for section, own in results.items()}
    for section, result in results.items():
        run = Run(replace(result, names=[*names], colors=[*colors]), group=group, tree=tree)
        run = replace(run, locked=locks.after(first.n_clusters))
        push_run(study, section, run, **parts[section])
    return [section.require_run().result for section in results]


def push_run(study: Study, section: Section, run: Run, **parts: Any) -> None:
    """Make a run the active one, in the place of the last if the user has not kept that."""
    # A guided run that was put aside is all that is left of its strokes.
    unneeded = (old for old in section.runs if old is section.run or old.result.hints is None)
    loose = [old for old in unneeded if not old.kept and (run.locked or not old.locked)][-1:]
    run = replace(run, key=loose[0].key) if loose else run
    study.update(section, runs=(*(old for old in section.runs if old not in loose), run), **parts)


def spare_strokes(study: Study, section: Section) -> None:
    """Keep a guided run that another kind is about to replace, since it holds the strokes."""
    runs = {} if section.run is None else study.sharing(section.run)
    if any(s.hints is not None and run.result.hints is not None for s, run in runs.items()):
        for other, run in runs.items():
            study.update_run(other, replace(run, kept=True))


def is_unchanged(study: Study, runs: dict[Section, Run]) -> bool:
    """Return whether runs that share their regions have not been edited since they were read."""
    now = study.sharing(next(iter(runs.values())))
    return [run.edition for run in now.values()] == [run.edition for run in runs.values()]


def require_unchanged(study: Study, runs: dict[Section, Run]) -> None:
    """Raise `InputError` if the runs were edited while something was computed from them."""
    if not is_unchanged(study, runs):
        raise InputError("The regions changed meanwhile, so nothing was done. Try again.")
