"""Draw outlined regions on a cube's grid, whichever program they were drawn in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.annotation import Annotation
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import subdivided, zoom_of

_CROSSINGS = 2**22  # of edges with lines of pixels, worked on at a time


@dataclass(frozen=True)
class Region:
    """One object of an annotation file. A point or a line has no polygons."""

    polygons: list[list[np.ndarray]]  # rings of (row, col) pixel corners: outline, then holes
    class_name: str | None = None
    own_name: str | None = None
    color: str | None = None
    is_annotation: bool = True
    plane: int = 0
    cuts: Sequence[np.ndarray] = ()  # rings that are taken out, and may reach beyond the outline


def ring(points: Any) -> np.ndarray:
    """Return (x, y) points as (row, col) corners, or raise `ValueError`."""
    corners = np.array(points, float)
    if corners.ndim != 2 or corners.shape[1] < 2 or not (np.abs(corners) < 1e12).all():
        raise ValueError("a corner is not a pair of finite numbers")
    return corners[:, [1, 0]]


def rectangle(corners: np.ndarray) -> np.ndarray:
    """Return the ring of the box around some corners."""
    (top, left), (bottom, right) = corners.min(axis=0), corners.max(axis=0)
    return np.array([(top, left), (top, right), (bottom, right), (bottom, left)])


def ellipse(corners: np.ndarray) -> np.ndarray:
    """Return the ring of the ellipse that fills the box around some corners."""
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    circle = np.column_stack([np.sin(angles), np.cos(angles)])
    return corners.min(axis=0) + (circle + 1) * np.ptp(corners, axis=0) / 2


def off_the_map(
    regions: list[Region], to_map: np.ndarray, grid: tuple[int, ...]
) -> list[Region] | None:
    """Return regions in the grid's pixels, or None if their numbers are not those of its map."""
    inverse = np.linalg.inv(to_map)

    def in_pixels(corners: np.ndarray) -> np.ndarray:
        return (corners[:, ::-1] @ inverse[:2, :2].T + inverse[:2, 2])[:, ::-1]

    moved = [
        replace(each, polygons=[list(map(in_pixels, rings)) for rings in each.polygons])
        for each in regions
    ]
    middles = np.array([rings[0].mean(axis=0) for each in moved for rings in each.polygons])
    on_grid = len(middles) and ((middles >= 0) & (middles <= grid[-2:])).all(axis=1).any()
    return moved if on_grid else None


def draw_regions(
    path: Path, regions: list[Region], shape: tuple[int, ...], alignment: Alignment | None
) -> Annotation:
    """Give each pixel the class of the smallest region that holds its centre.

    Parameters
    ----------
    path : pathlib.Path
        The file, for messages.
    regions : list of Region
        What it holds.
    shape : tuple of int
        The cube's grid.
    alignment : Alignment or None
        How the annotated image lies on the grid. Without one, it must be the grid itself.

    Returns
    -------
    Annotation
    """
    shapes, notes = _chosen(regions)
    if not shapes:
        raise InputError(f"{path.name} holds no polygons. Annotate areas, not points or lines.")
    if alignment is None:
        _check_inside(shapes, shape, path)
        notes.append(
            note(
                "cube_pixels_assumed",
                "No stain is registered, so the coordinates were taken as the cube's pixels.",
            )
        )
        alignment = Alignment(np.eye(3))
    notes += alignment.diagnostics

    titles = [s.class_name or s.own_name or f"Annotation {k}" for k, s in enumerate(shapes, 1)]
    numbers = {title: number for number, title in enumerate(dict.fromkeys(titles), 1)}
    parts = [
        (numbers[title], drawn.plane if len(shape) == 3 else 0, rings, drawn.cuts)
        for title, drawn in zip(titles, shapes, strict=True)
        for rings in drawn.polygons
    ]
    parts.sort(key=lambda part: -max(map(_area, part[2])))
    labels = np.zeros(shape, np.int32)
    planes = labels.reshape(-1, *shape[-2:])
    for done, (number, plane, rings, cuts) in enumerate(parts):
        progress.report("Drawing annotations", done, len(parts))
        if not 0 <= plane < len(planes):
            raise InputError(f"{path.name} annotates plane {plane}, which the cube does not have.")
        rings = [_on_grid(corners, alignment) for corners in rings]
        window = _window(rings, shape[-2:])
        inside = _inside(rings, window)
        for cut in cuts:
            inside &= ~_inside([_on_grid(cut, alignment)], window)
        planes[plane][window][inside] = number

    drawn_numbers = set(np.unique(labels).tolist())
    if drawn_numbers == {0}:
        raise InputError(
            f"No annotation of {path.name} covers a pixel of the cube. Check that they were drawn "
            "on the stain that is registered, at its full resolution."
        )
    if missing := [title for title, number in numbers.items() if number not in drawn_numbers]:
        notes.append(
            note(
                "classes_off_cube",
                f"These classes cover no pixel of the cube: {', '.join(missing[:10])}.",
            )
        )
    colors = {numbers[t]: s.color for t, s in zip(titles, shapes, strict=True) if s.color}
    return Annotation(labels, {k: title for title, k in numbers.items()}, colors, tuple(notes))


def _on_grid(corners: np.ndarray, alignment: Alignment) -> np.ndarray:
    if alignment.bend is not None:
        corners = subdivided(corners, 2 / zoom_of(alignment.matrix))
    return alignment.to_grid(corners - 0.5)


def _chosen(shapes: list[Region]) -> tuple[list[Region], list[str]]:
    """Leave out what marks no region, and the lesser kinds of object where there are better."""
    notes: list[str] = []
    areas = [shape for shape in shapes if shape.polygons]
    annotations = [shape for shape in areas if shape.is_annotation] or areas
    classified = [shape for shape in annotations if shape.class_name] or annotations
    for before, after, what in (
        (shapes, areas, "Points and lines"),
        (areas, annotations, "Cells and other detections"),
        (annotations, classified, "Annotations without a class"),
    ):
        if len(after) < len(before):
            notes.append(
                note("objects_left_out", f"{what} were left out ({len(before) - len(after):,}).")
            )
    return classified, notes


def _check_inside(shapes: list[Region], grid: tuple[int, ...], path: Path) -> None:
    corners = np.concatenate([rings[0] for shape in shapes for rings in shape.polygons])
    reach = corners.max(axis=0)
    if (reach > np.add(grid[-2:], 1)).any():
        raise InputError(
            f"{path.name} reaches x = {reach[1]:.0f}, y = {reach[0]:.0f}, beyond the cube's "
            f"{grid[-1]} x {grid[-2]} pixels, so it was drawn on another image. Register that "
            "stain with the cube first, and give the alignment."
        )


def _area(corners: np.ndarray) -> float:
    rows, cols = (corners - corners[0]).T
    return abs(rows @ np.roll(cols, 1) - cols @ np.roll(rows, 1)) / 2


def _window(rings: list[np.ndarray], shape: tuple[int, ...]) -> tuple[slice, ...]:
    corners = np.concatenate(rings)
    ends = np.ceil([corners.min(axis=0), corners.max(axis=0)]).clip(0, shape).astype(int)
    return tuple(map(slice, *ends))


def _inside(rings: list[np.ndarray], window: tuple[slice, ...]) -> np.ndarray:
    """Fill by the even-odd rule. A centre on an edge goes to one side, so neighbours tile."""
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(corners, -1, axis=0) for corners in rings])
    (top, bottom), (left, right) = ((part.start, part.stop) for part in window)
    flips = np.zeros((bottom - top, right - left + 1), bool)
    step = max(_CROSSINGS // len(starts), 1)
    for first in range(top, bottom, step):
        progress.checkpoint()
        lines = np.arange(first, min(first + step, bottom))[:, None]
        line, edge = np.nonzero((starts[:, 0] <= lines) != (ends[:, 0] <= lines))
        (y0, x0), (y1, x1), y = starts[edge].T, ends[edge].T, line + first
        x = np.ceil(x0 + (y - y0) * (x1 - x0) / (y1 - y0)).clip(left, right).astype(int)
        np.logical_xor.at(flips, (y - top, x - left), True)
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1]
