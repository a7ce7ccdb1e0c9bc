"""Draw QuPath's GeoJSON annotations on a cube's grid."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf import progress
from napari_onmf.analysis.alignment.registration import Alignment
from napari_onmf.analysis.labelling import hex_color
from napari_onmf.cube.annotation import Annotation
from napari_onmf.errors import InputError
from napari_onmf.io.text.decoding import read_text

_CROSSINGS = 2**22  # of edges with lines of pixels, worked on at a time


@dataclass(frozen=True)
class _Shape:
    polygons: list[list[np.ndarray]]  # rings of (row, col) pixel corners: outline, then holes
    class_name: str | None
    own_name: str | None
    color: str | None
    is_annotation: bool
    plane: int


def read_geojson(path: Path, shape: tuple[int, ...], alignment: Alignment | None) -> Annotation:
    """Give each pixel the class of the smallest annotation that holds its centre.

    Parameters
    ----------
    path : pathlib.Path
        A FeatureCollection, a list of features or one feature.
    shape : tuple of int
        The cube's grid.
    alignment : Alignment or None
        How the annotated image lies on the grid. Without one, it must be the grid itself.

    Returns
    -------
    Annotation
    """
    text, assumed = read_text(path)
    try:
        shapes, notes = _chosen([_parse(feature) for feature in _features(json.loads(text))])
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{path.name} is not valid GeoJSON ({error}). Export the annotations again."
        ) from error
    if not shapes:
        raise InputError(f"{path.name} holds no polygons. Annotate areas, not points or lines.")
    if alignment is None:
        _check_inside(shapes, shape, path)
        notes.append("No stain is aligned, so the coordinates were taken as the cube's pixels.")
        alignment = Alignment(np.eye(3))

    titles = [s.class_name or s.own_name or f"Annotation {k}" for k, s in enumerate(shapes, 1)]
    numbers = {title: number for number, title in enumerate(dict.fromkeys(titles), 1)}
    parts = [
        (numbers[title], drawn.plane if len(shape) == 3 else 0, rings)
        for title, drawn in zip(titles, shapes, strict=True)
        for rings in drawn.polygons
    ]
    labels = np.zeros(shape, np.int32)
    planes = labels.reshape(-1, *shape[-2:])
    for done, (number, plane, rings) in enumerate(sorted(parts, key=lambda p: -_area(p[2][0]))):
        progress.report("Drawing annotations", done, len(parts))
        if not 0 <= plane < len(planes):
            raise InputError(f"{path.name} annotates plane {plane}, which the cube does not have.")
        _fill(planes[plane], [alignment.to_grid(ring - 0.5) for ring in rings], number)

    drawn_numbers = set(np.unique(labels).tolist())
    if drawn_numbers == {0}:
        raise InputError(
            f"No annotation of {path.name} covers a pixel of the cube. Check that they were drawn "
            "on the stain that is aligned, at its full resolution."
        )
    if missing := [title for title, number in numbers.items() if number not in drawn_numbers]:
        notes.append(f"These classes cover no pixel of the cube: {', '.join(missing[:10])}.")
    colors = {numbers[t]: s.color for t, s in zip(titles, shapes, strict=True) if s.color}
    return Annotation(
        labels, {k: title for title, k in numbers.items()}, colors, (*assumed, *notes)
    )


def _features(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    return document["features"] if document["type"] == "FeatureCollection" else [document]


def _parse(feature: dict[str, Any]) -> _Shape:
    geometry = feature.get("geometry", feature) or {}
    properties = feature.get("properties") or {}
    classification = properties.get("classification") or {}
    if isinstance(classification, str):
        classification = {"name": classification}
    name = classification.get("name") or ": ".join(classification.get("names", ()))
    # Before version 0.3, QuPath gave the kind of object as the feature's id.
    kind = properties.get("objectType") or properties.get("object_type") or feature.get("id")
    return _Shape(
        list(_polygons(geometry)),
        str(name) or None,
        str(properties.get("name") or "") or None,
        _color(classification) or _color(properties),
        not any(word in str(kind).lower() for word in ("cell", "detection", "tile", "tma")),
        int((geometry.get("plane") or {}).get("z", 0)),
    )


def _polygons(geometry: dict[str, Any]) -> Iterator[list[np.ndarray]]:
    kind = geometry.get("type")
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            rings = [np.array(ring, float)[:, [1, 0]] for ring in polygon if ring]
            if not all(ring.ndim == 2 and (np.abs(ring) < 1e12).all() for ring in rings):
                raise ValueError("a corner is not a pair of finite numbers")
            if rings:
                yield rings


def _color(properties: dict[str, Any]) -> str | None:
    color = properties.get("color", properties.get("colorRGB"))
    if isinstance(color, int):  # Java's packed, signed ARGB
        return f"#{color & 0xFFFFFF:06x}"
    return hex_color(np.clip(color, 0, 255)) if isinstance(color, list) and color[2:] else None


def _chosen(shapes: list[_Shape]) -> tuple[list[_Shape], list[str]]:
    """Leave out what marks no region, and the lesser kinds of object where there are better."""
    notes = []
    areas = [shape for shape in shapes if shape.polygons]
    annotations = [shape for shape in areas if shape.is_annotation] or areas
    classified = [shape for shape in annotations if shape.class_name] or annotations
    for before, after, what in (
        (shapes, areas, "Points and lines"),
        (areas, annotations, "Cells and other detections"),
        (annotations, classified, "Annotations without a class"),
    ):
        if len(after) < len(before):
            notes.append(f"{what} were left out ({len(before) - len(after):,}).")
    return classified, notes


def _check_inside(shapes: list[_Shape], grid: tuple[int, ...], path: Path) -> None:
    corners = np.concatenate([rings[0] for shape in shapes for rings in shape.polygons])
    reach = corners.max(axis=0)
    if (reach > np.add(grid[-2:], 1)).any():
        raise InputError(
            f"{path.name} reaches x = {reach[1]:.0f}, y = {reach[0]:.0f}, beyond the cube's "
            f"{grid[-1]} x {grid[-2]} pixels, so it was drawn on another image. Align that stain "
            "with the cube first, and give the alignment."
        )


def _area(ring: np.ndarray) -> float:
    rows, cols = (ring - ring[0]).T
    return abs(rows @ np.roll(cols, 1) - cols @ np.roll(rows, 1)) / 2


def _fill(image: np.ndarray, rings: list[np.ndarray], number: int) -> None:
    """Fill by the even-odd rule. A centre on an edge goes to one side, so neighbours tile."""
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    (top, left), (bottom, right) = (
        np.ceil(corner).clip(0, image.shape).astype(int)
        for corner in (starts.min(0), starts.max(0))
    )
    flips = np.zeros((bottom - top, right - left + 1), bool)
    step = max(_CROSSINGS // len(starts), 1)
    for first in range(top, bottom, step):
        progress.checkpoint()
        lines = np.arange(first, min(first + step, bottom))[:, None]
        line, edge = np.nonzero((starts[:, 0] <= lines) != (ends[:, 0] <= lines))
        (y0, x0), (y1, x1), y = starts[edge].T, ends[edge].T, line + first
        x = np.ceil(x0 + (y - y0) * (x1 - x0) / (y1 - y0)).clip(left, right).astype(int)
        np.logical_xor.at(flips, (y - top, x - left), True)
    image[top:bottom, left:right][np.logical_xor.accumulate(flips, axis=1)[:, :-1]] = number
