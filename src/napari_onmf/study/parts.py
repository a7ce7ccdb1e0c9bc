"""A study's sections, and what lies on each: its mask, its ground truth and its stain."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.modality import Modality
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.stain import as_stain
from napari_onmf.io.inputs import open_cube, open_labels, open_stain
from napari_onmf.registration import register as registration
from napari_onmf.segmentation import tissue
from napari_onmf.segmentation.overview import overview as overview_of
from napari_onmf.study import ions
from napari_onmf.study.layout import free_place
from napari_onmf.study.section import Landmarks, Section, SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


def add_section(study: Study, data: Any, name: str | None = None, **options: Any) -> Section:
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
    name = "" if name is None else str(name)
    if isinstance(data, Segmentation):
        name = name or str(data.source.get("name", "cube"))
        section = Section(name=name, shape=data.labels.shape, geometry=data.geometry)
    else:
        cube = open_cube(data, **options)
        shape, geometry = cube.mask.shape, cube.geometry
        section = Section(name=name or cube.name, shape=shape, geometry=geometry, cube=cube)
    with study.step("open a section"):
        others, study.sections = study.sections, (*study.sections, section)
        study.update(section, name=section.name, geometry=free_place(section, others))
        if isinstance(data, Segmentation):
            study.add_result(data, section)
    return section


def remove_section(study: Study, section: SectionRef = None) -> None:
    """Take a section out of the study, with all that lies on it."""
    section = study[section]
    with study.step("remove a section"):
        study.sections = tuple(other for other in study.sections if other is not section)


def set_mask(study: Study, mask: Any, section: SectionRef = None) -> None:
    """Restrict the next runs to where an array, a file or a layer is not 0. None lifts that."""
    section = study[section]
    if mask is not None:
        mask = annotation_on(section, mask).labels != 0
    study.update(section, "set the mask", mask=mask)


def detect_tissue(study: Study, section: SectionRef | list[SectionRef] = None) -> None:
    """Make the tissue that `detect_tissue` finds the mask of a section, or of each in a list.

    By default, every section that has its spectra is masked, in one step.
    """
    masks = {each: tissue.detect_tissue(each.require_cube()) for each in _several(study, section)}
    with study.step("detect the tissue"):
        for each, mask in masks.items():
            study.update(each, mask=mask)


def overview(study: Study, sections: list[SectionRef] | None = None) -> list[np.ndarray]:
    """Return `overview` of these sections or of all, within their masks and in shared colours."""
    chosen = _several(study, sections)
    cubes, masks = [each.require_cube() for each in chosen], [each.mask for each in chosen]
    masked = any(mask is not None for mask in masks)
    return overview_of(cubes, masks if masked else None, recipe=study.recipe)


def _several(study: Study, given: SectionRef | list[SectionRef]) -> list[Section]:
    if given is None:
        return [section for section in study if section.cube is not None] or [study[0]]
    return [study[each] for each in (given if isinstance(given, list | tuple) else [given])]


def set_truth(study: Study, truth: Any, section: SectionRef = None, **options: Any) -> None:
    """Give a section its ground truth: an array, a layer, what `read_truth` takes, or None."""
    section, titles = study[section], {}
    if truth is not None:
        truth = annotation_on(section, truth, **options)
        titles = {"truth": truth.files[0].stem} if len(truth.files) == 1 else {}
    titles |= {part: title for part, title in section.titles.items() if part != "truth"}
    study.update(section, "set the ground truth", truth=truth, titles=titles)


def set_stain(
    study: Study, stain: Any, section: SectionRef = None, *, scene: int | None = None
) -> None:
    """Give a section a stain (a file, an array or a layer), or None. It is not registered yet.

    ``scene`` chooses among the scans of a slide, as in `read_stain`.
    """
    section = study[section]
    titles = {part: title for part, title in section.titles.items() if part != "stain"}
    if stain is not None:
        stain = as_stain(open_stain(stain, scene))
        titles |= {"stain": stain.path.stem} if stain.path else {}
    parts: dict[str, Any] = {"stain": stain, "titles": titles}
    # A result may have brought a registration without its picture.
    known = section.alignment
    if section.stain or not (known and stain and known.is_of(stain)):
        missing = {part: link for part, link in section.missing.items() if part != "stain"}
        parts |= {"alignment": None, "landmarks": None, "missing": missing}
        parts["drawings"] = tuple(d.off_the_stain(section.alignment) for d in section.drawings)
    study.update(section, "set the stain", **parts)


def align_stain(
    study: Study, section: SectionRef = None, *, near: Any = None, bend: bool = True
) -> registration.Alignment:
    """Register the stain automatically and give a verdict, as `align_stain` does."""
    section = study[section]
    cube, stain = section.require_cube(), section.require_stain()
    found = registration.align_stain(cube, stain, mask=section.mask, near=near, bend=bend)
    return study.set_alignment(found, section)


def align_landmarks(
    study: Study,
    stain_points: Any,
    cube_points: Any,
    section: SectionRef = None,
    *,
    model: str = "similarity",
) -> registration.Alignment:
    """Register the stain by pairs of points, as `align_landmarks` does, and keep the points."""
    section = study[section]
    section.require_stain()
    size = section.geometry.pixel_size
    found = registration.align_landmarks(stain_points, cube_points, model=model, pixel_size=size)
    with study.step("register the stain"):
        pairs = Landmarks(np.array(stain_points, float), np.array(cube_points, float))
        study.update(section, landmarks=pairs)
        return study.set_alignment(found, section)


def set_alignment(
    study: Study, alignment: Any, section: SectionRef = None
) -> registration.Alignment:
    """Lay the stain on the cube by an `Alignment`, or by the 3 x 3 matrix of one."""
    section = study[section]
    if not isinstance(alignment, registration.Alignment):
        alignment = registration.Alignment.from_dict({"matrix": alignment})
    section.require_stain()
    study.update(section, "register the stain", alignment=alignment)
    assert section.alignment is not None
    return section.alignment


def ion_image(
    study: Study,
    position: float,
    tolerance: float = 0.0,
    section: SectionRef = None,
    *,
    normalized: bool = False,
) -> np.ndarray:
    """Return the image of an ion or band. A position that no channel is near is refused.

    With ``normalized``, the values are those that the regions and their markers come from.
    """
    section = study[section]
    recipe = study.recipe if section.result is None else section.result.recipe
    ion = ions.Ion(position, tolerance)
    return ions.ion_image(section.require_cube(), ion, recipe if normalized else None)


def annotation_on(section: Section, value: Any, lines: bool = False, **options: Any) -> Annotation:
    """Return an array, a layer or what `read_truth` takes as classes on a section's grid."""
    value = open_labels(
        value, section.cube or section.result, alignment=section.alignment, **options
    )
    placed = on_grid(value, section.shape, section.geometry, lines=lines)
    described = value if isinstance(value, Annotation) else placed
    names = {number: str(name) for number, name in described.names.items()}
    return replace(described, labels=np.array(placed.labels), names=names)


def describe(
    study: Study,
    section: SectionRef = None,
    *,
    modality: Modality | None = None,
    unit: str | None = None,
    pixel_size: float | tuple[float, ...] | None = None,
) -> None:
    """Set a section's modality, the unit of its axis or its pixel size, as `Cube.described` does.

    Its results take the unit and the pixel size. The modality acts from the next run on.
    """
    with study.step("describe a section"):
        section = study[section]
        cube = section.require_cube().described(modality=modality, unit=unit, pixel_size=pixel_size)
        geometry = section.geometry
        if cube.pixel_size != geometry.pixel_size:  # its place was in the former units
            moved = replace(section, geometry=replace(cube.geometry, translate=None, affine=None))
            geometry = free_place(moved, [other for other in study if other is not section])
        axis: dict[str, Any] = {"axis_kind": cube.axis_kind, "axis_unit": cube.axis_unit}
        runs = tuple(
            run
            if (run.result.axis_kind, run.result.axis_unit) == tuple(axis.values())
            else replace(run, result=replace(run.result, **axis))
            for run in section.runs
        )
        study.update(section, cube=cube, geometry=geometry, runs=runs)
