"""Putting right what a section's file said, or did not say, about its spectra."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from napari_onmf.core.modality import Modality
from napari_onmf.study.layout import free_place
from napari_onmf.study.section import SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study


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
