"""The part of a study that edits regions, in every section that shares them."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.segmentation import editing as refine
from napari_onmf.stats.scores.agreement import compare
from napari_onmf.study.record import SectionRef
from napari_onmf.study.regions import edit_together
from napari_onmf.study.section import Run, Section
from napari_onmf.study.steering import Steered


class Editing(Steered):
    """Names, colours, merges, splits and retouches of the regions in hand."""

    def rename(self, cluster: int, name: str, section: SectionRef = None) -> None:
        """Name a region, in every section that shares it."""
        if self._rename_added(cluster, name, self[section]):
            return
        self._edit("rename", section, lambda whole, _: refine.rename_cluster(whole, cluster, name))

    def recolor(self, colors: Mapping[int, str], section: SectionRef = None) -> None:
        """Give regions, by their numbers, colours of the form ``#rrggbb``."""

        def recolored(whole: Segmentation, _: Any) -> Segmentation:
            for cluster, color in colors.items():
                if cluster not in range(1, whole.n_clusters + 1):
                    raise InputError(f"There is no cluster {cluster}.")
                if not re.fullmatch(r"#[0-9a-fA-F]{6}", str(color)):
                    raise InputError(f"{color!r} is not a colour of the form #rrggbb.")
            return replace(whole, colors=[colors.get(k, c) for k, c in enumerate(whole.colors, 1)])

        self._edit("recolour", section, recolored)

    def match_colors(self, section: SectionRef = None) -> None:
        """Give each region the colour of the class of the ground truth that it is paired with."""
        section = self[section]
        if section.truth is None:
            raise InputError(f"Give '{section.name}' a ground truth first.")
        colors = compare(self.result(section), section.truth).colors
        self.recolor({k: color for k, color in colors.items() if k}, section)

    def merge(self, clusters: Iterable[int], section: SectionRef = None) -> None:
        """Join regions, as `merge_clusters` does, in every section that shares them."""
        self._require_followed(self[section])
        self._edit("merge", section, lambda whole, _: refine.merge_clusters(whole, clusters))

    def split(self, cluster: int, n_parts: int = 2, section: SectionRef = None) -> None:
        """Segment inside a region, as `split_cluster` does, over every section that shares it."""

        def parted(whole: Segmentation, cube: Cube | None) -> Segmentation:
            return refine.split_cluster(whole, cube, cluster, n_parts)

        self._require_followed(self[section])
        self._edit("split", section, parted, needs_spectra=True)

    def paint(self, labels: Any, section: SectionRef = None) -> None:
        """Take over labels that were edited by hand, as `relabel` does."""
        section = self[section]
        painted = on_grid(labels, section.shape, section.geometry).labels
        runs = self.sharing(section.require_run())
        strokes = runs | {section: runs[section].edited(painted=painted)}
        self._swap("paint", runs, edit_together(strokes, lambda whole, _: whole))

    def result(self, section: SectionRef = None) -> Segmentation:
        """Return a section's regions, once they have been fitted to any new brush strokes."""
        section = self[section]
        runs = self.sharing(section.require_run())
        if all(run.painted is None for run in runs.values()):
            return runs[section].result
        fitted = dict(zip(runs, edit_together(runs, lambda whole, _: whole), strict=True))
        with self.step(None):  # it is part of the stroke, and nothing to undo by itself
            if self._unchanged(runs):
                for other, run in runs.items():
                    self.update_run(
                        other, replace(run, result=fitted[other], painted=None, tree=None)
                    )
        return fitted[section]

    def _edit(
        self,
        title: str,
        section: SectionRef,
        edit: Callable[[Segmentation, Cube | None], Segmentation],
        needs_spectra: bool = False,
    ) -> None:
        runs = self.sharing(self[section].require_run())
        self._swap(title, runs, edit_together(runs, edit, needs_spectra))

    def _swap(self, title: str, runs: dict[Section, Run], results: list[Segmentation]) -> None:
        with self.step(title):
            self._require_unchanged(runs)
            pairs = list(zip(runs.items(), results, strict=True))
            nested = all(np.array_equal(run.labels, result.labels) for (_, run), result in pairs)
            for (section, run), result in pairs:
                tree = run.tree if nested else None
                self.update_run(section, run.edited(result=result, painted=None, tree=tree))
