"""One section of a study, and the parts that belong to it."""

from collections.abc import Mapping
from dataclasses import FrozenInstanceError, dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple, TypeAlias
from uuid import uuid4

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.axis import Polarity
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.stain import Stain
from napari_onmf.segmentation.section_fit import fits_badly
from napari_onmf.study.drawing import Drawing
from napari_onmf.study.links import FileLink
from napari_onmf.study.outline import Outline


def new_key() -> str:
    """Return a name that nothing else has."""
    return uuid4().hex


@dataclass(frozen=True, eq=False)
class Run:
    """A result as a section holds it.

    Attributes
    ----------
    result : Segmentation
        The regions.
    name : str
        What the user calls it. Empty for the default.
    kept : bool
        Whether the next run leaves it be, as it does one that was edited or named.
    painted : numpy.ndarray or None
        The labels with brush strokes that ``result`` has not been fitted to yet.
    tree : Outline or None
        The tree that the regions are a cut of, until they are edited otherwise.
    locked : frozenset of int
        The regions that strokes, edits and runs leave as they are.
    group : str
        The same for sections that were segmented together, and so share their regions.
    key : str
        Stays the same through edits, and when a run takes the place of the last.
    edition : str
        Changes with every edit.
    """

    result: Segmentation
    name: str = ""
    kept: bool = False
    painted: np.ndarray | None = None
    group: str = field(default_factory=new_key)
    key: str = field(default_factory=new_key)
    edition: str = field(default_factory=new_key)
    tree: Outline | None = None
    locked: frozenset[int] = frozenset()

    @property
    def labels(self) -> np.ndarray:
        """The labels, with every brush stroke."""
        return self.result.labels if self.painted is None else self.painted

    def sparing_locked(self, labels: np.ndarray) -> np.ndarray:
        """Return edited labels without their changes to the locked regions."""
        touched = np.isin(self.labels, [*self.locked]) | np.isin(labels, [*self.locked])
        return np.where(touched, self.labels, labels)

    def edited(self, tree: Outline | None = None, **fields: Any) -> "Run":
        """Return the run after an edit by the user, with the tree that it still is a cut of."""
        return replace(self, kept=True, edition=new_key(), tree=tree, **fields)


class Landmarks(NamedTuple):
    """The same places on the stain and on the cube, each (n, 2) in its image's own pixels."""

    stain: np.ndarray
    cube: np.ndarray


@dataclass(eq=False, repr=False, kw_only=True)
class Section:
    """A cube and all that lies on it. Its `Study` keeps it up to date; change it through that.

    Attributes
    ----------
    name : str
        Its name, which no other section of the study has.
    shape : tuple of int
        The grid.
    geometry : Geometry
        Where the grid lies in the viewer.
    cube : Cube or None
        The spectra. None while their file is missing.
    mask : numpy.ndarray or None
        True at the pixels to segment.
    stain : Stain or None
        A picture of the stained section.
    alignment : Alignment or None
        How the stain lies on the grid.
    landmarks : Landmarks or None
        The points that were clicked to register it.
    truth : Annotation or None
        Classes to score the regions against.
    hints : Annotation or None
        The strokes that guide a run, with the names of regions that no run has had yet.
    drawings : tuple of Drawing
        Shapes that were drawn on the cube or on the stain.
    runs : tuple of Run
        Its results. The last is the active one.
    images : mapping
        Ion images that the user has kept, by name.
    titles : mapping
        The names of the ``"stain"``, the ``"truth"`` and the ``"mask"``, where they have one.
    group, batch, subject : str
        What it is compared as, when it was measured, and whom it is from. Empty if not named.
    polarity : {"positive", "negative"} or None
        The charge of its ions as the user gave it, which comes before what the file says.
    missing : mapping
        Where the ``"cube"`` or the ``"stain"`` was, if it could not be opened.
    """

    name: str
    shape: tuple[int, ...]
    geometry: Geometry
    cube: Cube | None = None
    mask: np.ndarray | None = None
    stain: Stain | None = None
    alignment: Alignment | None = None
    landmarks: Landmarks | None = None
    truth: Annotation | None = None
    hints: Annotation | None = None
    drawings: tuple[Drawing, ...] = ()
    runs: tuple[Run, ...] = ()
    images: Mapping[str, np.ndarray] = field(default_factory=dict)
    titles: Mapping[str, str] = field(default_factory=dict)
    group: str = ""
    batch: str = ""
    subject: str = ""
    polarity: Polarity | None = None
    missing: Mapping[str, FileLink] = field(default_factory=dict)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):  # the study would not know of it, and so neither save nor undo it
            raise FrozenInstanceError(
                f"Change a section through its study: study.update(section, {name}=...)."
            )
        super().__setattr__(name, value)

    def parts(self) -> dict[str, Any]:
        """Return its fields by name."""
        return dict(vars(self))

    def take(self, parts: Mapping[str, Any]) -> None:
        """Replace fields. Only its study does, within a step."""
        for name, value in parts.items():
            super().__setattr__(name, value)

    @property
    def run(self) -> Run | None:
        """The active run."""
        return self.runs[-1] if self.runs else None

    @property
    def result(self) -> Segmentation | None:
        """The active regions."""
        return self.runs[-1].result if self.runs else None

    @property
    def poor_fit(self) -> str:
        """The warning that it fits the regions badly which it shares with others, or nothing."""
        return fits_badly(self.result.diagnostics) if self.result else ""

    @property
    def flagged_name(self) -> str:
        """Its name, behind a warning sign if it fits badly."""
        return f"⚠ {self.name}" if self.poor_fit else self.name

    @property
    def has_work(self) -> bool:
        """Whether it holds more than opening its files again would bring back."""
        made = self.mask, self.alignment, self.landmarks, self.hints
        typed = self.group or self.batch or self.subject or self.polarity
        painted = self.truth and not self.truth.files and self.cube and self.cube.path
        held = self.runs or self.drawings or self.images or typed or painted
        return bool(held) or any(x is not None for x in made)

    @property
    def follows_hints(self) -> bool:
        """Whether the active regions were found with just the strokes that it has now."""
        strokes, result = 0 if self.hints is None else self.hints.labels, self.result
        if result is None:
            return not np.any(strokes)
        counted = result.labels > 0
        if result.parameters.get("masked"):  # the mask may have been widened since
            counted |= self.wanted
        return np.array_equal(strokes * counted, strokes_in(result))

    @property
    def wanted(self) -> np.ndarray:
        """True at the measured pixels within the mask."""
        measured = np.zeros(self.shape, bool) if self.cube is None else self.cube.mask
        return measured if self.mask is None else measured & self.mask

    def link(self, part: str) -> FileLink | None:
        """Return what is known of the file of its ``"cube"`` or ``"stain"``, open or missing."""
        opened = getattr(self, part)
        return self.missing.get(part) if opened is None else FileLink.to(opened)

    def require_cube(self) -> Cube:
        """Return the cube, or raise `InputError` with what to do."""
        if self.cube is None:
            raise InputError(f"This needs the spectra of '{self.name}'. Open or locate its file.")
        return self.cube

    def require_run(self) -> Run:
        """Return the active run, or raise `InputError` with what to do."""
        if self.run is None:
            raise InputError(f"Segment '{self.name}' first, or open a saved result.")
        return self.run

    def require_stain(self) -> Stain:
        """Return the stain, or raise `InputError` with what to do."""
        if self.stain is None:
            raise InputError(f"Open a stained image of '{self.name}' first.")
        return self.stain

    def __repr__(self) -> str:
        parts = ("cube", "mask", "stain", "alignment", "truth", "result")
        held = ", ".join(part for part in parts if getattr(self, part) is not None)
        return f"<Section {self.name!r}: {held}>"


SectionRef: TypeAlias = Section | str | int | None


def strokes_in(result: Segmentation) -> np.ndarray:
    """Return the strokes that guided a result, which are blank for one that had none."""
    return ((result.labels > 0) * (0 if result.hints is None else result.hints)).astype(np.uint8)


def with_consequences(section: Section, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``changes`` with what follows from them, so that a section's parts never disagree."""
    fields = dict(changes)
    new = replace(section, **fields)
    if new.cube is not None and (new.cube.name, new.cube.geometry) != (new.name, new.geometry):
        fields["cube"] = replace(new.cube, name=new.name, geometry=new.geometry)
    if found := {part for part in new.missing if getattr(new, part) is not None}:
        fields["missing"] = {part: new.missing[part] for part in new.missing.keys() - found}
    if new.alignment is not None and new.stain is not None:
        named = new.alignment.of_stain(new.stain)
        if named is not new.alignment:
            fields["alignment"], new = named, replace(new, alignment=named)
    if fields.keys() & {"runs", "alignment", "geometry"}:
        fields["runs"] = tuple(_in_step(run, new) for run in new.runs)
    was, now = (each.result and each.result.labels for each in (section, new))
    if "hints" not in changes and now is not was and section.follows_hints:
        # Strokes go with the result that they guided, through its edits and when it is put aside.
        fields["hints"] = _hints_with(new.result, section)
    if (hints := fields.get("hints", new.hints)) and new.result:
        fields["hints"] = _in_spare_colors(hints, new.result.colors)
    for role in ("truth", "mask"):
        drawing = next((drawing for drawing in new.drawings if drawing.role == role), None)
        if role in changes and drawing is not None:  # something else takes the drawing's place
            fields["drawings"] = tuple(
                replace(each, role=None) if each is drawing else each
                for each in fields.get("drawings", new.drawings)
            )
        elif drawing is not None and changes.keys() & {"drawings", "alignment"}:
            drawn = drawing.on_grid(new.shape, new.alignment)
            fields[role] = drawn if drawn is None or role == "truth" else drawn.labels != 0
        elif drawing is None and any(earlier.role == role for earlier in section.drawings):
            fields.setdefault(role, None)
    return fields


def _hints_with(result: Segmentation | None, section: Section) -> Annotation | None:
    """Return a result's strokes, with the section's unpainted regions numbered after its own."""
    strokes = np.zeros(section.shape, np.uint8) if result is None else strokes_in(result)
    old = section.hints or Annotation(strokes)
    known = section.result.n_clusters if section.result else 0
    shift = (result.n_clusters if result else 0) - known
    names = {k + shift: name for k, name in old.names.items() if k > known}
    colors = {k + shift: color for k, color in old.colors.items() if k > known}
    return Annotation(strokes, names, colors) if names or strokes.any() else None


def _in_spare_colors(hints: Annotation, taken: list[str]) -> Annotation:
    """Keep the regions that wait for a run from having the colour of one that exists."""
    spare = (c for c in map(cluster_color, count(1)) if c not in (*taken, *hints.colors.values()))
    new = {k: next(spare) for k, c in hints.colors.items() if k > len(taken) and c in taken}
    return replace(hints, colors=hints.colors | new) if new else hints


def _in_step(run: Run, section: Section) -> Run:
    """Give a result its placement and alignment, since it is saved and exported by itself."""
    alignment = None if section.alignment is None else section.alignment.to_dict()
    own, wanted, ndim = run.result.geometry, section.geometry, len(section.shape)
    placed = np.allclose(own.to_world(ndim), wanted.to_world(ndim), atol=0)
    if placed and (own.pixel_size, run.result.alignment) == (wanted.pixel_size, alignment):
        return run
    return replace(run, result=replace(run.result, geometry=section.geometry, alignment=alignment))
