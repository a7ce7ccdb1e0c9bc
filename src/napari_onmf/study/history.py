"""Undo and redo, by snapshots. Parts are replaced and never changed, so a snapshot is cheap.

Scripts do edit label images in place, though. The history keeps a copy of each as it was
committed, and puts that copy in the place of one that has changed.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_onmf.core.recipe import Recipe
from napari_onmf.study.section import Section

MOST_STEPS = 50
MOST_BYTES = 2**28
"""What the steps before the last may hold, beyond what the study itself does."""

Parts = dict[str, Any]
Copies = dict[int, tuple[np.ndarray, np.ndarray]]
"""Label images by their ``id``, each with a copy."""


@dataclass(frozen=True)
class Snapshot:
    """A study at one moment, with the ``title`` of the step that led away from it."""

    title: str | None
    sections: dict[Section, Parts]
    recipe: Recipe
    choices: Mapping[str, Any]
    revision: object
    edition: object
    copies: Copies = field(default_factory=dict)

    def is_same(self, other: "Snapshot") -> bool:
        """Return whether no part was replaced between the two."""
        if [*self.sections] != [*other.sections] or self.choices is not other.choices:
            return False
        pairs = zip(self.sections.values(), other.sections.values(), strict=True)
        return self.recipe is other.recipe and all(a[k] is b[k] for a, b in pairs for k in a)


class History:
    """The moments before the present one, and those that were undone."""

    def __init__(self) -> None:
        self.past: list[Snapshot] = []
        self.future: list[Snapshot] = []
        self._copies: Copies = {}

    def commit(self, before: Snapshot, sections: Iterable[Section]) -> None:
        """Note the step from ``before`` to these sections. One without a title joins the last."""
        present, before = [s.parts() for s in sections], replace(before, copies=self._copies)
        self._copy_labels(present)
        if before.title is not None:
            self.past, self.future = [*self.past, before][-MOST_STEPS:], []
            self._forget_oldest(present)

    def travel(self, present: Snapshot, back: bool) -> Snapshot | None:
        """Trade the present for the moment before or after it, if there is one."""
        source, target = (self.past, self.future) if back else (self.future, self.past)
        if not source:
            return None
        moment = source.pop()
        self._copy_labels(present.sections.values())
        target.append(replace(present, title=moment.title, copies=self._copies))
        self._copies = moment.copies
        sections = {s: _with_labels(own, self.as_committed) for s, own in moment.sections.items()}
        self._copy_labels(sections.values())
        return replace(moment, sections=sections)

    def as_committed(self, labels: np.ndarray) -> np.ndarray:
        """Return a label image of the study as the last step left it: itself, if it is so still."""
        _, copy = self._copies.get(id(labels), (None, labels))
        return labels if np.array_equal(labels, copy) else copy.copy()

    def _copy_labels(self, sections: Iterable[Parts]) -> None:
        copies: Copies = {}

        def note(labels: np.ndarray) -> np.ndarray:
            known = self._copies.get(id(labels))
            copies[id(labels)] = (
                known if known and np.array_equal(*known) else (labels, labels.copy())
            )
            return labels

        for parts in sections:
            _with_labels(parts, note)
        self._copies = copies

    def _forget_oldest(self, present: list[Parts]) -> None:
        seen = {id(array) for array in _arrays(present, self._copies)}
        held = 0
        for age, moment in enumerate(reversed(self.past)):
            own = {id(a): a.nbytes for a in _arrays(moment.sections.values(), moment.copies)}
            held += sum(own[key] for key in own.keys() - seen)
            seen.update(own)
            if age and held > MOST_BYTES:
                self.past = self.past[-age:]
                return


def _with_labels(parts: Parts, change: Callable[[np.ndarray], np.ndarray]) -> Parts:
    """Return a section's parts with each label image passed through a function."""

    def changed(holder: Any, name: str, new: Any) -> Any:
        return holder if new is getattr(holder, name) else replace(holder, **{name: new})

    def relabelled(holder: Any) -> Any:
        return holder and changed(holder, "labels", change(holder.labels))

    runs = tuple(changed(run, "result", relabelled(run.result)) for run in parts["runs"])
    return parts | {
        "mask": None if parts["mask"] is None else change(parts["mask"]),
        "truth": relabelled(parts["truth"]),
        "hints": relabelled(parts["hints"]),
        "runs": parts["runs"] if runs == parts["runs"] else runs,
    }


def _arrays(sections: Iterable[Parts], copies: Copies) -> Iterator[np.ndarray]:
    """Yield the arrays that grow with a section's grid, or those that they are views of."""
    found: list[Any] = [array for pair in copies.values() for array in pair]
    for parts in sections:
        found += parts["images"].values()
        for run in parts["runs"]:
            found += [run.painted, *vars(run.result).values()]
    for array in found:
        if isinstance(array, np.ndarray):
            yield array.base if isinstance(array.base, np.ndarray) else array
