"""The state of a study, and the one way to change it: in steps that can be undone."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, TypeAlias

from psygnal import Signal

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.study.history import History, Snapshot
from napari_onmf.study.section import Run, Section, with_consequences

SectionRef: TypeAlias = Section | str | int | None

NO_CUBE = "Open a cube first: drop its file on napari, or use File > Open Sample."


class Record:
    """Sections and settings with their history. `Study` adds what can be done to them."""

    changed = Signal()

    def __init__(self) -> None:
        self.sections: tuple[Section, ...] = ()
        self.recipe = Recipe()
        self.settings: dict[str, Any] = {}
        self.history = History()
        self.revision = self.saved_revision = object()
        self.lock = threading.RLock()
        self._in_step = False

    @property
    def modified(self) -> bool:
        """Whether it has changed since it was saved or loaded."""
        return self.revision is not self.saved_revision

    @property
    def has_unsaved_work(self) -> bool:
        """Whether giving it up would lose more than opening its files again brings back."""
        return self.modified and any(section.has_work for section in self.sections)

    def get(self, section: SectionRef = None) -> Section:
        """Return the section of this name or index, or the only one. ``study[...]`` does too."""
        sections = self.sections
        if not sections:
            raise InputError(NO_CUBE)
        for index, known in enumerate(sections):
            if section in (known, known.name, index, index - len(sections)):
                return known
        if section is None and len(sections) == 1:
            return sections[0]
        problem = "Say which section is meant" if section is None else f"{section!r} is no section"
        raise InputError(f"{problem}. The study has {', '.join(repr(s.name) for s in sections)}.")

    __getitem__ = get

    def __iter__(self) -> Iterator[Section]:
        return iter(self.sections)

    def sharing(self, run: Run) -> dict[Section, Run]:
        """Return the runs that have the same regions as this one, by their sections."""
        return {s: own for s in self.sections for own in s.runs if own.group == run.group}

    @contextmanager
    def step(self, title: str | None) -> Iterator[None]:
        """Make the changes in the block one step to undo, or none of them if it fails.

        A step without a title is not recorded. One within another is part of that.
        """
        with self.lock:
            if self._in_step:
                yield
                return
            progress.checkpoint()  # work that has been cancelled changes nothing
            before, self._in_step = self._snapshot(title or ""), True
            try:
                yield
            except BaseException:
                self._restore(before)
                raise
            finally:
                self._in_step = False
            if title is not None:
                self.history.record(before)
                self.revision = object()
        self.changed.emit()

    def update(self, section: SectionRef, title: str | None = "edit", /, **parts: Any) -> None:
        """Replace parts of a section as they are given, and whatever follows from them."""
        with self.step(title):
            section = self.get(section)
            if "name" in parts:
                parts["name"] = self._free_name(parts["name"], section)
            vars(section).update(with_consequences(section, parts))

    def update_run(self, section: Section, run: Run, title: str = "edit") -> None:
        """Put a run in the place of the one with its key."""
        with self.step(title):
            self.update(section, runs=tuple(run if r.key == run.key else r for r in section.runs))

    def set_recipe(self, recipe: Recipe) -> None:
        """Set the preprocessing of the next runs."""
        if not isinstance(recipe, Recipe):
            raise InputError("recipe must be a Recipe, such as Recipe(transform='sqrt').")
        if recipe != self.recipe:
            with self.step("change the preprocessing"):
                self.recipe = recipe

    def undo(self) -> str | None:
        """Take back the last step, and return what it was, or None if there is none."""
        return self._travel(back=True)

    def redo(self) -> str | None:
        """Do the last step that was undone again, and return what it was."""
        return self._travel(back=False)

    def _travel(self, back: bool) -> str | None:
        with self.lock:
            moment = self.history.travel(self._snapshot(""), back)
            if moment is None:
                return None
            self._restore(moment)
        self.changed.emit()
        return moment.title

    def _snapshot(self, title: str) -> Snapshot:
        sections = {section: dict(vars(section)) for section in self.sections}
        return Snapshot(title, sections, self.recipe, self.revision)

    def _restore(self, moment: Snapshot) -> None:
        for section, parts in moment.sections.items():
            vars(section).update(parts)
        self.sections = tuple(moment.sections)
        self.recipe, self.revision = moment.recipe, moment.revision

    def _free_name(self, name: str, section: Section) -> str:
        taken = {other.name for other in self.sections if other is not section}
        numbered = (name if number == 1 else f"{name} {number}" for number in count(1))
        return next(free for free in numbered if free not in taken)
