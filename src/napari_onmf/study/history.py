"""Undo and redo, by snapshots. Parts are replaced and never changed, so a snapshot is cheap."""

from dataclasses import dataclass, replace
from typing import Any

from napari_onmf.core.recipe import Recipe
from napari_onmf.study.section import Section

MOST_STEPS = 50


@dataclass(frozen=True)
class Snapshot:
    """A study at one moment, with the ``title`` of the step that led away from it."""

    title: str
    sections: dict[Section, dict[str, Any]]
    recipe: Recipe
    revision: object


class History:
    """The moments before the present one, and those that were undone."""

    def __init__(self) -> None:
        self.past: list[Snapshot] = []
        self.future: list[Snapshot] = []

    def record(self, before: Snapshot) -> None:
        """Note a new step."""
        self.past = [*self.past, before][-MOST_STEPS:]
        self.future = []

    def travel(self, present: Snapshot, back: bool) -> Snapshot | None:
        """Trade the present for the moment before or after it, if there is one."""
        source, target = (self.past, self.future) if back else (self.future, self.past)
        if not source:
            return None
        moment = source.pop()
        target.append(replace(present, title=moment.title))
        return moment
