"""The Study: what the workbench, the console and the study file all work on.

This file holds its state, and the one way to change that: in steps that can be undone. What can be
done to a study is written as functions in the modules beside it, which the class lists as methods.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from psygnal import Signal

from napari_onmf.core import progress
from napari_onmf.core.atomic import FilePath
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe, check_recipe
from napari_onmf.core.results import tagged_json
from napari_onmf.io.sample_sheet import SHEET_SUFFIXES
from napari_onmf.study import (
    branching,
    editing,
    features,
    groups,
    locks,
    parts,
    quantities,
    quantity_plots,
    runs,
    saving,
    steering,
)
from napari_onmf.study.history import History, Snapshot
from napari_onmf.study.links import FileLink
from napari_onmf.study.section import Run, Section, SectionRef, with_consequences


class Study:
    """Sections, and all that has been made of them, with undo.

    Wherever a method takes a ``section``, give the `Section`, its name or its index. It can be
    left out while the study has only one. Methods may be called from any thread.

    Attributes
    ----------
    sections : tuple of Section
        In the order in which they were added. ``study[name]`` gives one.
    recipe : Recipe
        The preprocessing of the next run.
    settings : dict
        The other arguments of the last run, or of the next as the workbench shows them.
    features : list of Feature
        What `quantify` measures. See `add_features`.
    normalization : str or float
        What images and quantities are divided by. See `set_normalization`.
    choices : mapping
        Whatever else the user has set. See `set_choices`.
    view : dict
        What the workbench was showing.
    path : pathlib.Path or None
        The file that it was loaded from or last saved to.
    notes : list of str
        What the last `load_study` or `save` could not do.
    changed : psygnal.Signal
        Emitted after every change, in the thread that made it.

    Examples
    --------
    >>> study = onmf.Study()
    >>> study.add_section("liver.imzML")  # doctest: +SKIP
    >>> study.segment(6)  # doctest: +SKIP
    >>> study.save("liver.onmf-study")  # doctest: +SKIP
    """

    changed = Signal()

    add_section = parts.add_section
    remove_section = parts.remove_section
    describe = parts.describe
    set_mask = parts.set_mask
    detect_tissue = parts.detect_tissue
    overview = parts.overview
    set_truth = parts.set_truth
    set_stain = parts.set_stain
    align_stain = parts.align_stain
    align_landmarks = parts.align_landmarks
    set_alignment = parts.set_alignment
    ion_image = parts.ion_image

    segment = runs.segment
    apply_result = runs.apply_result
    add_result = runs.add_result
    choose_result = runs.choose_result

    add_region = steering.add_region
    set_hints = steering.set_hints
    clear_hints = steering.clear_hints
    follow_hints = steering.follow_hints

    rename = editing.rename
    recolor = editing.recolor
    match_colors = editing.match_colors
    merge = editing.merge
    split = editing.split
    paint = editing.paint
    result = editing.result
    lock_regions = locks.lock_regions
    unlock_regions = locks.unlock_regions

    grow_tree = branching.grow_tree
    open_region = branching.open_region
    close_regions = branching.close_regions
    cut_tree = branching.cut_tree

    add_sheet = groups.add_sheet
    insert = groups.insert
    split_section = groups.split_section
    assign = groups.assign
    arrange = groups.arrange
    compare_groups = groups.compare_groups
    cross_validate = groups.cross_validate
    write_report = groups.write_report

    set_features = features.set_features
    add_features = features.add_features
    set_normalization = features.set_normalization
    feature_image = features.feature_image
    normalization = property(features.normalization)
    features = property(features.features)

    quantify = quantities.quantify
    plot_quantities = quantity_plots.plot_quantities
    area_image = quantities.area_image
    border_profile = quantities.border_profile
    fit_error = quantities.fit_error
    quality_control = quantities.quality_control

    save = saving.save
    locate = saving.locate

    def __init__(self) -> None:
        self.sections: tuple[Section, ...] = ()
        self.recipe = Recipe()
        self.settings: dict[str, Any] = {}
        self.choices: Mapping[str, Any] = {}
        self.view: dict[str, Any] = {}
        self.path: Path | None = None
        self.on_disk = saving.OnDisk()
        self.notes: list[str] = []
        self.history = History()
        # A revision stands for a step that can be undone, an edition for any change at all.
        self.revision = self.edition = self.saved_revision = object()
        self.lock = threading.RLock()
        self._in_step = False

    @property
    def modified(self) -> bool:
        """Whether it has changed since it was saved or loaded."""
        return self.edition is not self.saved_revision

    @property
    def has_unsaved_work(self) -> bool:
        """Whether giving it up would lose more than opening its files again brings back."""
        is_set_up = self.path or self.choices or self.recipe != Recipe()
        return self.modified and any(section.has_work or is_set_up for section in self.sections)

    def get(self, section: SectionRef = None) -> Section:
        """Return the section of this name or index, or the only one. ``study[...]`` does too."""
        sections = self.sections
        if not sections:
            raise InputError(
                "Open a cube first: drop its file on napari, or use File > Open Sample."
            )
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
    def step(self, title: str | None, *, derived: bool = False) -> Iterator[None]:
        """Make the changes in the block one step to undo, or none of them if it fails.

        A step without a title is a part of the last. One within another is part of that. A
        ``derived`` one only works out what follows from the study, so it leaves nothing to save.
        """
        with self.lock:
            if self._in_step:
                yield
                return
            progress.checkpoint()  # work that has been cancelled changes nothing
            before, self._in_step = self._snapshot(title), True
            try:
                yield
            except BaseException:
                self._restore(before)
                raise
            finally:
                self._in_step = False
            if title is not None:
                self.revision = self.edition = object()
            elif not derived and not before.is_same(self._snapshot()):
                self.edition = object()
            self.history.commit(before, self.sections)
        self.changed.emit()

    def update(self, section: SectionRef, title: str | None = "edit", /, **changes: Any) -> None:
        """Replace parts of a section as they are given, and whatever follows from them."""
        with self.step(title):
            section = self.get(section)
            if "name" in changes:
                changes["name"] = self._free_name(changes["name"], section)
            section.take(with_consequences(section, changes))

    def update_run(self, section: Section, run: Run, title: str = "edit") -> None:
        """Put a run in the place of the one with its key."""
        with self.step(title):
            self.update(section, runs=tuple(run if r.key == run.key else r for r in section.runs))

    def set_recipe(self, recipe: Recipe) -> None:
        """Set the preprocessing of the next runs."""
        check_recipe(recipe)
        if recipe != self.recipe:
            with self.step("change the preprocessing"):
                self.recipe = recipe

    def set_choices(self, title: str | None = "change a setting", /, **choices: Any) -> None:
        """Keep values in ``choices``, as the study file gives them back: tuples become lists.

        They are numbers, text, small arrays, and lists and dicts of those. None removes one. A
        `pathlib.Path` is followed when the study's folder moves: read it with `chosen_file`.
        """
        new: dict[str, Any] = {}
        for key, value in choices.items():
            if isinstance(value, Path):
                new[key] = FileLink.to_file(value)
            else:
                new[key] = tagged_json.loads(tagged_json.dumps(value))
        with self.lock:
            if not all(_is_same(value, self.choices.get(key)) for key, value in new.items()):
                with self.step(title):
                    merged = {**self.choices, **new}
                    self.choices = {key: v for key, v in merged.items() if v is not None}

    def chosen_file(self, key: str) -> Path | None:
        """Return a file among the ``choices``, unless it was not found when the study opened."""
        link = self.choices.get(key)
        return Path(link.path) if isinstance(link, FileLink) and not link.base else None

    def undo(self) -> str | None:
        """Take back the last step, and return what it was, or None if there is none."""
        return self._travel(back=True)

    def redo(self) -> str | None:
        """Do the last step that was undone again, and return what it was."""
        return self._travel(back=False)

    def _travel(self, back: bool) -> str | None:
        with self.lock:
            moment = self.history.travel(self._snapshot(), back)
            if moment is None:
                return None
            self._restore(moment)
        self.changed.emit()
        return moment.title

    def _snapshot(self, title: str | None = None) -> Snapshot:
        sections = {section: section.parts() for section in self.sections}
        return Snapshot(title, sections, self.recipe, self.choices, self.revision, self.edition)

    def _restore(self, moment: Snapshot) -> None:
        for section, held in moment.sections.items():
            section.take(held)
        self.sections, self.recipe = tuple(moment.sections), moment.recipe
        self.choices, self.revision, self.edition = moment.choices, moment.revision, moment.edition

    def _free_name(self, name: str, section: Section) -> str:
        taken = {other.name for other in self.sections if other is not section}
        numbered = (str(name) if number == 1 else f"{name} {number}" for number in count(1))
        return next(free for free in numbered if free not in taken)

    def __repr__(self) -> str:
        return f"<Study: {', '.join(section.name for section in self.sections) or 'empty'}>"


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, FileLink) or isinstance(second, FileLink):
        return type(first) is type(second) and first == second
    return tagged_json.dumps(first) == tagged_json.dumps(second)


def load_study(path: FilePath) -> Study:
    """Open a saved study, with the cubes and stains that it names.

    Each must have the content that it had. It is looked for relative to the study, at its old
    path, and beside the study. If it is not found, the rest opens, ``notes`` names it, and
    `Study.locate` takes its new path.

    Parameters
    ----------
    path : path-like
        A ``.onmf-study`` file, or a sample sheet as docs/groups.md describes it.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or of a newer format version.
    """
    path = Path(path).expanduser().absolute()
    study = Study()
    if path.suffix.lower() in SHEET_SUFFIXES:
        with study.step(None):
            study.notes = study.add_sheet(path)
    else:
        saving.fill_from_file(study, path)
    study.saved_revision = study.edition
    return study
