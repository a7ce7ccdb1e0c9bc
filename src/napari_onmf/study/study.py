"""The Study: what the workbench, the console and the study file all work on."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.convert import as_cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, load_result, require_result
from napari_onmf.core.stains.stain import as_stain
from napari_onmf.io.annotations.truth import read_truth
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.sample_sheet import SHEET_SUFFIXES
from napari_onmf.io.stains.read import read_stain
from napari_onmf.registration import register as registration
from napari_onmf.segmentation.sections import segment_together
from napari_onmf.segmentation.segment import segment
from napari_onmf.segmentation.tissue import detect_tissue
from napari_onmf.segmentation.transfer import apply_result
from napari_onmf.study.branching import Branching
from napari_onmf.study.groups import Cohort
from napari_onmf.study.hints import Guide, painted_numbers
from napari_onmf.study.ions import Ion, ion_image
from napari_onmf.study.layout import free_place
from napari_onmf.study.links import reopen
from napari_onmf.study.record import SectionRef
from napari_onmf.study.regions import shared_group
from napari_onmf.study.section import Landmarks, Run, Section
from napari_onmf.study.study_file import Contents, read_study, write_study

FilePath: TypeAlias = str | os.PathLike[str]


class Study(Cohort, Branching):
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

    def __init__(self) -> None:
        super().__init__()
        self.view: dict[str, Any] = {}
        self.path: Path | None = None
        self.notes: list[str] = []

    def add_section(self, data: Any, name: str | None = None, **options: Any) -> Section:
        """Add a cube, to the right of the others if it would lie on one.

        Parameters
        ----------
        data : Cube, Image layer, path or array
            The spectra. A `Segmentation` makes a section that waits for its cube.
        name : str, optional
            By default the cube's. A number is added to a name that is taken.
        **options
            The arguments of `read_cube`; for an array or a layer, ``channel_axis``.
        """
        if isinstance(data, Segmentation):
            name = name or str(data.source.get("name", "cube"))
            section = Section(name=name, shape=data.labels.shape, geometry=data.geometry)
        else:
            cube = read_cube(data, **options) if _is_path(data) else as_cube(data, **options)
            shape, geometry = cube.mask.shape, cube.geometry
            section = Section(name=name or cube.name, shape=shape, geometry=geometry, cube=cube)
        with self.step("open a section"):
            others, self.sections = self.sections, (*self.sections, section)
            self.update(section, name=section.name, geometry=free_place(section, others))
            if isinstance(data, Segmentation):
                self.add_result(data, section)
        return section

    def remove_section(self, section: SectionRef = None) -> None:
        """Take a section out of the study, with all that lies on it."""
        section = self[section]
        with self.step("remove a section"):
            self.sections = tuple(other for other in self.sections if other is not section)

    def locate(self, path: FilePath, section: SectionRef = None, part: str = "cube") -> None:
        """Say where the missing ``"cube"`` or ``"stain"`` is. Others are looked for beside it."""
        section, path = self[section], Path(path).expanduser().absolute()
        if (link := section.missing.get(part)) is None:
            raise InputError(f"'{section.name}' is not missing its {part}.")
        found = link.open_cube(path, vouched_for=True) if part == "cube" else link.open_stain(path)
        self.update(section, f"locate a {part}", **{part: found})
        self._reopen([path.parent])

    def set_mask(self, mask: Any, section: SectionRef = None) -> None:
        """Restrict the next runs to where an array, a file or a layer is not 0. None lifts that."""
        section = self[section]
        if mask is not None:
            mask = self._annotation(mask, section).labels != 0
        self.update(section, "set the mask", mask=mask)

    def detect_tissue(self, section: SectionRef = None) -> None:
        """Make the tissue that `detect_tissue` finds the section's mask."""
        section = self[section]
        self.update(section, "detect the tissue", mask=detect_tissue(section.require_cube()))

    def set_truth(self, truth: Any, section: SectionRef = None, **options: Any) -> None:
        """Give a section its ground truth: an array, a layer, what `read_truth` takes, or None."""
        section, titles = self[section], {}
        if truth is not None:
            truth = self._annotation(truth, section, **options)
            titles = {"truth": truth.files[0].stem} if len(truth.files) == 1 else {}
        titles |= {part: title for part, title in section.titles.items() if part != "truth"}
        self.update(section, "set the ground truth", truth=truth, titles=titles)

    def set_stain(self, stain: Any, section: SectionRef = None) -> None:
        """Give a section a stain (a file, an array or a layer), or None. It is not aligned yet."""
        section = self[section]
        titles = {part: title for part, title in section.titles.items() if part != "stain"}
        if stain is not None:
            stain = read_stain(stain) if _is_path(stain) else as_stain(stain)
            titles |= {"stain": stain.path.stem} if stain.path else {}
        parts: dict[str, Any] = {"stain": stain, "titles": titles}
        # A result may have brought an alignment without its picture.
        known = section.alignment and section.alignment.stain_shape
        if section.stain is not None or stain is None or known != stain.shape:
            missing = {part: link for part, link in section.missing.items() if part != "stain"}
            parts |= {"alignment": None, "landmarks": None, "missing": missing}
            parts["drawings"] = tuple(d.off_the_stain(section.alignment) for d in section.drawings)
        self.update(section, "set the stain", **parts)

    def align_stain(
        self, section: SectionRef = None, *, near: Any = None, bend: bool = True
    ) -> registration.Alignment:
        """Align the stain automatically and judge the result, as `align_stain` does."""
        section = self[section]
        cube, stain = section.require_cube(), section.require_stain()
        found = registration.align_stain(cube, stain, mask=section.mask, near=near, bend=bend)
        return self.set_alignment(found, section)

    def align_landmarks(
        self,
        stain_points: Any,
        cube_points: Any,
        section: SectionRef = None,
        *,
        model: str = "similarity",
    ) -> registration.Alignment:
        """Align the stain by pairs of points, as `align_landmarks` does, and keep the points."""
        section = self[section]
        section.require_stain()
        size = section.geometry.pixel_size
        found = registration.align_landmarks(
            stain_points, cube_points, model=model, pixel_size=size
        )
        with self.step("align the stain"):
            pairs = Landmarks(np.array(stain_points, float), np.array(cube_points, float))
            self.update(section, landmarks=pairs)
            return self.set_alignment(found, section)

    def set_alignment(self, alignment: Any, section: SectionRef = None) -> registration.Alignment:
        """Lay the stain on the cube by an `Alignment`, or by the 3 x 3 matrix of one."""
        section = self[section]
        if not isinstance(alignment, registration.Alignment):
            alignment = registration.Alignment.from_dict({"matrix": alignment})
        section.require_stain()
        self.update(section, "align the stain", alignment=alignment)
        assert section.alignment is not None
        return section.alignment

    def segment(
        self,
        n_clusters: int | None = None,
        method: str = "auto",
        smoothing: float = 1.0,
        *,
        sections: Iterable[SectionRef] | None = None,
        recipe: Recipe | None = None,
        batch_correction: bool = True,
        guided: bool = True,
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
            As for `segment_together`, with the sections' own batches.
        guided : bool
            Whether to use the sections' hints. If not, they stay with the result that they guided.

        Returns
        -------
        list of Segmentation
            One for each section.
        """
        if "hints" in settings:
            raise InputError("A study keeps the hints with its sections. Give them to set_hints.")
        chosen, before = self._chosen(sections), (self.recipe, self.settings)
        guide = Guide(chosen if guided else [], n_clusters)
        run: dict[str, Any] = {"n_clusters": n_clusters, "method": method, "smoothing": smoothing}
        run |= settings
        results = _run_on(chosen, guide, recipe or self.recipe, batch_correction, **run)
        with self.step("segment"):
            self._remember(before, run, results[chosen[0]])
            for section in () if guided else chosen:
                self._spare_strokes(section)
            return self._take_run(results, guide)

    def follow_hints(
        self,
        *,
        sections: Iterable[SectionRef] | None = None,
        batch_correction: bool = True,
        **settings: Any,
    ) -> None:
        """Segment again with as many regions as there are now, as a part of the last stroke.

        Undo takes both back at once. Nothing changes if another stroke is made meanwhile. The
        arguments are those of `segment`.
        """
        chosen, before = self._chosen(sections), (self.recipe, self.settings)
        if not (ahead := [section.result for section in chosen if not section.follows_hints]):
            return
        known = max((result.n_clusters for result in ahead if result), default=0)
        count = known + sum(number > known for number in painted_numbers(chosen))
        guide, run = Guide(chosen, count), settings | {"n_clusters": max(count, 2)}
        results = _run_on(chosen, guide, self.recipe, batch_correction, **run)
        with self.step(None):
            if guide.is_current and not all(section.follows_hints for section in chosen):
                self._remember(before, run, results[chosen[0]])
                for section in chosen:
                    self._release_guided(section)
                self._take_run(results, guide)

    def apply_result(
        self,
        result: Segmentation | FilePath,
        section: SectionRef = None,
        *,
        leave_unlike: bool = False,
        batch_correction: bool = True,
    ) -> Segmentation:
        """Give a section the regions of another result or a ``.onmf`` file: `apply_result`."""
        section = self[section]
        saved = result if isinstance(result, Segmentation) else load_result(result)
        applied = apply_result(
            saved,
            section.require_cube(),
            mask=section.mask,
            leave_unlike=leave_unlike,
            batch_correction=batch_correction,
        )
        with self.step("apply a result"):
            self._spare_strokes(section)
            self._push(section, Run(applied))
        return section.require_run().result

    def add_result(self, result: Segmentation, section: SectionRef = None, name: str = "") -> None:
        """Add a finished result to a section as it is. No run will replace it."""
        section = self[section]
        require_result(result)
        if result.labels.shape != section.shape:
            raise InputError(
                f"The result has the grid {result.labels.shape}, but '{section.name}' has "
                f"{section.shape}. To carry its regions over, use apply_result."
            )
        with self.step("add a result"):
            run = Run(result, name, kept=True, group=shared_group(result, section, self.sections))
            parts: dict[str, Any] = {"runs": (*section.runs, run)}
            if result.alignment is not None and section.alignment is None:
                brought = registration.Alignment.from_dict(result.alignment)
                if section.stain is None or brought.stain_shape in (None, section.stain.shape):
                    parts["alignment"] = brought
            self.update(section, **parts)

    def choose_result(self, index: int, section: SectionRef = None) -> None:
        """Take one of a section's ``runs`` in hand again, in every section that shares it."""
        section = self[section]
        if not -len(section.runs) <= index < len(section.runs):
            raise InputError(f"'{section.name}' has {len(section.runs)} results: none is {index}.")
        with self.step("choose a result"):
            for other, run in self.sharing(section.runs[index]).items():
                self.update(other, runs=(*(r for r in other.runs if r is not run), run))

    def ion_image(
        self,
        position: float,
        tolerance: float = 0.0,
        section: SectionRef = None,
        *,
        normalized: bool = False,
    ) -> np.ndarray:
        """Return the image of an ion or band. A position that no channel is near is refused.

        With ``normalized``, the values are those that the regions and their markers come from.
        """
        section = self[section]
        recipe = self.recipe if section.result is None else section.result.recipe
        ion = Ion(position, tolerance)
        return ion_image(section.require_cube(), ion, recipe if normalized else None)

    def save(self, path: FilePath | None = None) -> None:
        """Write the study to a ``.onmf-study`` file, by default the one that it came from.

        A file that exists is replaced only when the new one is complete, and never if it is one of
        the study's cubes, stains or annotations.
        """
        if path is None and self.path is None:
            raise InputError("The study has no file yet. Give a path that ends in .onmf-study.")
        target = Path(path or self.path or "").expanduser().absolute()
        with self.lock:
            sections = [replace(section) for section in self.sections]
            contents = Contents(sections, self.recipe, dict(self.settings), dict(self.view))
            revision = self.revision
        self.notes = write_study(contents, target)
        self.path, self.saved_revision = target, revision
        self.changed.emit()

    def _annotation(self, value: Any, section: Section, **options: Any) -> Annotation:
        listed = isinstance(value, list | tuple) and all(map(_is_path, value))
        if listed or _is_path(value):
            grid = section.cube or section.require_run().result
            return read_truth(value, grid, alignment=section.alignment, **options)
        placed = on_grid(value, section.shape, section.geometry)
        described = value if isinstance(value, Annotation) else placed
        return replace(described, labels=np.array(placed.labels))

    def _remember(self, before: tuple[Any, Any], run: dict[str, Any], result: Segmentation) -> None:
        if before == (self.recipe, self.settings):  # or they were set anew meanwhile
            used = result.recipe.forget()
            self.recipe = self.recipe if used == self.recipe else used
            kept = {k: run[k] for k in run if k not in ("progress", "normalization")}
            self.settings = kept | {"n_clusters": result.n_clusters}

    def _reopen(self, folders: list[Path]) -> None:
        self.notes = []
        for section in self.sections:
            for part, link in section.missing.items():
                try:
                    self.update(section, None, **{part: reopen(part, link, folders)})
                except InputError as error:
                    self.notes.append(f"The {part} of '{section.name}' is missing. {error}")

    def __repr__(self) -> str:
        return f"<Study: {', '.join(section.name for section in self.sections) or 'empty'}>"


def load_study(path: FilePath) -> Study:
    """Open a saved study, with the cubes and stains that it names.

    A file is looked for by its way from the study's folder, where it was, and beside the study.
    One that is not found costs nothing else: ``notes`` names it, and `Study.locate` takes it.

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
        return study
    contents = read_study(path)
    with study.step(None):
        study.sections, study.recipe = tuple(contents.sections), contents.recipe
        study.settings, study.view, study.path = contents.settings, contents.view, path
        for section in study.sections:
            study.update(section, name=section.name)
    study._reopen([path.parent])
    return study


def _run_on(
    sections: list[Section], guide: Guide, recipe: Recipe, batch_correction: bool, **run: Any
) -> dict[Section, Segmentation]:
    cubes, hints = [section.require_cube() for section in sections], guide.images
    masks = [section.mask for section in sections]
    if len(cubes) == 1:
        results = [segment(cubes[0], mask=masks[0], hints=hints and hints[0], recipe=recipe, **run)]
    else:
        results = segment_together(
            cubes,
            masks=masks if any(mask is not None for mask in masks) else None,
            hints=hints,
            recipe=recipe,
            batch_correction=batch_correction,
            batches=[section.batch for section in sections],
            method_settings={"batches": run.pop("batches")} if "batches" in run else {},
            **run,
        )
    return dict(zip(sections, results, strict=True))


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)
