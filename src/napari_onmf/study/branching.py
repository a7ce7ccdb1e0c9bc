"""Regions from a `RegionTree`, whose other cuts then need no pass over the spectra."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.methods.auto.hierarchy import OTHER_SPECTRA, grow, grow_below
from napari_onmf.segmentation.tree import RegionTree, region_tree, tree_of
from napari_onmf.study.hints import Guide
from napari_onmf.study.locks import require_unlocked
from napari_onmf.study.outline import Fork, Outline
from napari_onmf.study.runs import chosen_sections, require_unchanged, spare_strokes, take_run
from napari_onmf.study.section import Run, Section, SectionRef, new_key
from napari_onmf.study.steering import require_followed

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


def grow_tree(
    study: Study,
    max_clusters: int = 16,
    *,
    sections: Iterable[SectionRef] | None = None,
    **options: Any,
) -> RegionTree:
    """Find nested regions in the sections, and make the best level active.

    Strokes play no part. ``options`` are those of `region_tree`, such as ``smoothing``.
    """
    chosen = sorted(chosen_sections(study, sections), key=study.sections.index)
    masks = [section.mask for section in chosen]
    batches = tuple(section.batch for section in chosen)
    data, mask, options = _arguments(chosen, masks, batches, {"recipe": study.recipe, **options})
    tree = region_tree(data, max_clusters, mask=mask, **options)
    leaves = tree.nodes(tree.levels[0] if tree.levels else tree.max_clusters)
    outline = Outline(
        _forks(tree), tuple(tree.levels), tuple(leaves), batches=batches, grown=(tree, chosen)
    )
    results = _opened(outline, leaves)
    with study.step("grow a tree"):
        for section in chosen:
            spare_strokes(study, section)
        take_run(study, results, Guide([], None), outline)
        study.settings = study.settings | {"n_clusters": len(leaves)}
    return tree


def open_region(study: Study, cluster: int, section: SectionRef = None) -> None:
    """Replace a region of a tree by its two parts."""
    outline = _outline(study, section)
    node = dict(enumerate(outline.leaves, 1)).get(cluster)
    if node is None or node not in outline.forks:
        raise InputError(f"The tree has no parts of region {cluster}. Split it instead.")
    _move(study, "open a region", study[section], lambda _: outline.toggled(node))


def close_regions(study: Study, clusters: Iterable[int], section: SectionRef = None) -> None:
    """Replace regions of a tree by the smallest branch that holds them all."""
    outline, wanted = _outline(study, section), set(clusters)
    above = [n for n, _ in outline.walk() if wanted <= set(outline.numbers(n))]
    if len(wanted) < 2 or len(above) < 2:
        raise InputError("Give two or more regions that are parts of one branch of the tree.")
    _move(study, "close a region", study[section], lambda _: outline.toggled(above[-1]))


def cut_tree(study: Study, n_clusters: int, section: SectionRef = None) -> None:
    """Make another level of the tree active."""
    _move(study, "cut the tree", study[section], lambda tree: tree.nodes(n_clusters))


def _outline(study: Study, section: SectionRef) -> Outline:
    if (outline := study[section].require_run().tree) is None:
        raise InputError("These regions are no cut of a tree. Grow one first.")
    return outline


def _move(study: Study, title: str, section: Section, choose: Callable[[RegionTree], Any]) -> None:
    require_followed(study, section)
    outline, run = _outline(study, section), section.require_run()
    runs = study.sharing(run)
    outline = outline if outline.grown else _grown_again(runs, outline)
    assert outline.grown is not None
    leaves = outline.grown[0].in_order(choose(outline.grown[0]))
    require_unlocked(run, [k for k, node in enumerate(outline.leaves, 1) if node not in leaves])
    locked = frozenset(leaves.index(outline.leaves[k - 1]) + 1 for k in run.locked)
    outline = outline.moved(run.result, leaves)
    results = _opened(outline, leaves)
    with study.step(title):
        require_unchanged(study, runs)
        for other, own in runs.items():
            result = outline.styled(results[other])
            moved = replace(own, result=result, tree=outline, locked=locked, edition=new_key())
            study.update_run(other, moved)
        study.settings = study.settings | {"n_clusters": len(leaves)}


def _arguments(
    sections: list[Section], masks: list[Any], batches: Iterable[str], options: dict[str, Any]
) -> tuple[Any, Any, dict[str, Any]]:
    """Return the data, the mask and the options of a tree of one section or of several."""
    cubes = [section.require_cube() for section in sections]
    if len(cubes) == 1:
        return cubes[0], masks[0], {k: v for k, v in options.items() if k != "batch_correction"}
    return cubes, masks, options | {"batches": [*batches]}


def _forks(tree: RegionTree) -> dict[int, Fork]:
    return {s.parent: Fork(s.children, float(s.support), s.marker) for s in tree.splits}


def _opened(outline: Outline, leaves: Iterable[int]) -> dict[Section, Any]:
    assert outline.grown is not None
    tree, sections = outline.grown
    results = tree.open(leaves)
    return dict(zip(sections, results if len(sections) > 1 else [results], strict=True))


def _grown_again(runs: dict[Section, Run], outline: Outline) -> Outline:
    """Return the outline of a saved study with its tree, of which the file holds only one cut."""
    results, count = [run.result for run in runs.values()], len(outline.forks) + 1
    names = ("smoothing", "random_state", "exact", "batch_correction")
    given = {name: value for name, value in results[0].parameters.items() if name in names}
    masks = [result.labels > 0 if result.parameters.get("masked") else None for result in results]
    batches = outline.batches if len(outline.batches) == len(runs) else [s.batch for s in runs]
    data, mask, options = _arguments([*runs], masks, batches, given | {"recipe": results[0].recipe})
    tree = tree_of(data, mask, count, grow, options)
    again = replace(outline, grown=(tree, [*runs]))
    if {s.parent: s.children for s in tree.splits} == {
        node: fork.children for node, fork in outline.forks.items()
    }:
        cut = _opened(again, outline.leaves)
        if all(np.array_equal(cut[section].labels, run.labels) for section, run in runs.items()):
            return again

    # Another release grew it. The saved cut and all above it stay; what lies below is found anew.
    born: dict[int, int] = {0: 0}
    parents: list[int] = []
    for node, fork in sorted(outline.forks.items(), key=lambda item: item[1].children):
        parents.append(born[node])
        born |= zip(fork.children, (born[node], len(parents)), strict=True)
    numbers = np.array([0, *(born[node] for node in outline.leaves)], np.int32)
    labels = numbers[np.concatenate([result.labels[result.labels > 0] for result in results])]
    tree = tree_of(data, mask, count, partial(grow_below, labels=labels, parents=parents), options)
    cut = _opened(replace(outline, grown=(tree, [*runs])), outline.leaves)
    now, then = next(iter(cut.values())).mean_spectra, results[0].mean_spectra
    if now.shape != then.shape or np.abs(now - then).max() > 0.02 * then.max():
        raise InputError(OTHER_SPECTRA)
    kept = {node: outline.names[node] for node, _ in outline.walk() if node in outline.names}
    return replace(outline, forks=_forks(tree), names=kept, grown=(tree, [*runs]))
