"""Locked regions, which strokes, edits and runs leave exactly as they are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.study.regions import edit_together
from napari_onmf.study.section import Run, Section, SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


def lock_regions(study: Study, clusters: int | Iterable[int], section: SectionRef = None) -> None:
    """Lock regions, in every section that shares them. They then neither lose nor gain a pixel."""
    _set_locks(study, "lock", clusters, section, True)


def unlock_regions(study: Study, clusters: int | Iterable[int], section: SectionRef = None) -> None:
    """Let locked regions change again."""
    _set_locks(study, "unlock", clusters, section, False)


def _set_locks(
    study: Study, title: str, clusters: int | Iterable[int], section: SectionRef, on: bool
) -> None:
    result = study.result(section)
    numbers = [*clusters] if isinstance(clusters, Iterable) else [clusters]
    for number in numbers:
        if number not in range(1, result.n_clusters + 1):
            raise InputError(f"There is no region {number!r}: use 1 to {result.n_clusters}.")
    with study.step(title):
        given = frozenset(map(int, numbers))
        for other, run in study.sharing(study[section].require_run()).items():
            locked = run.locked | given if on else run.locked - given
            study.update_run(other, run.edited(run.tree, locked=locked))


def require_unlocked(run: Run, clusters: Iterable[int]) -> None:
    """Raise `InputError` if an edit would change a locked region."""
    if locked := sorted(k for k in run.locked if k in clusters):
        raise InputError(f"'{run.result.names[locked[0] - 1]}' is locked. Unlock it first.")


class Locks:
    """The locked regions of some sections, which a run goes round. They become its last regions.

    Attributes
    ----------
    numbers : list of int
        Their numbers before the run.
    """

    def __init__(self, sections: Sequence[Section] = ()) -> None:
        self._sections = sections
        self._runs = {s: s.run for s in sections if s.run is not None and s.run.locked}
        lead = next(iter(self._runs.values()), None)
        self.numbers = sorted(lead.locked) if lead else []
        for section in sections if lead else ():
            # It would seem to have none of that tissue.
            if section.run is None or (lead and section.run.group != lead.group):
                raise InputError(
                    f"A locked region cannot spread to '{section.name}', which was not segmented "
                    "with it. Unlock the regions, or leave that section out."
                )

    def left_of(self, n_clusters: int | None) -> int | None:
        """Return how many of these regions are still to be found."""
        if n_clusters is None or not self.numbers:
            return n_clusters
        if n_clusters <= len(self.numbers):
            raise InputError(
                f"The locked regions are {len(self.numbers)} of the {n_clusters} asked for. Ask "
                "for more regions, or unlock some."
            )
        return n_clusters - len(self.numbers)

    def mask_of(self, section: Section) -> np.ndarray | None:
        """Return a section's mask without the locked regions."""
        if section not in self._runs:
            return section.mask
        free = ~np.isin(self._runs[section].labels, self.numbers)
        return free if section.mask is None else free & section.mask

    def added_to(self, results: dict[Section, Segmentation]) -> dict[Section, Segmentation]:
        """Return the results of a run on the other pixels, with the locked regions put back."""
        if not self.numbers:
            return results
        first, runs = next(iter(results.values())), {}
        renumbered = np.zeros(256, np.int32)
        renumbered[self.numbers] = sorted(self.after(first.n_clusters + len(self.numbers)))
        for section, result in results.items():
            own = renumbered[self._runs[section].labels]
            runs[section] = Run(result, painted=result.labels + own)
        record = {
            "edits": [{"edit": "lock", "regions": len(self.numbers)}],
            "masked": any(section.mask is not None for section in results),
        }
        whole = edit_together(runs, lambda own, _: replace(own, parameters=own.parameters | record))
        return dict(zip(results, whole, strict=True))

    def after(self, n_clusters: int) -> frozenset[int]:
        """Return their numbers among so many regions, once they have been put back."""
        return frozenset(range(n_clusters - len(self.numbers) + 1, n_clusters + 1))

    def require_unchanged(self) -> None:
        """Raise `InputError` if a region was locked or unlocked while the run went on."""
        if Locks(self._sections).numbers != self.numbers:
            raise InputError("The locks changed during the run, so nothing was done. Run again.")
