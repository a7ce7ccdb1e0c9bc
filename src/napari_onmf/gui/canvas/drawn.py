"""The parts that are drawn as vectors: shapes and landmarks."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes

from napari_onmf.core.convert import layer_to_world
from napari_onmf.core.labelling import class_column, hex_color
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.parts import Part, plane_transform, shown_stain_matrix
from napari_onmf.gui.canvas.views import shown_warp
from napari_onmf.study.drawing import Drawing, Shape
from napari_onmf.study.layout import moved, stain_to_grid
from napari_onmf.study.section import Landmarks

_RED = "#ff1f3d"


class DrawingPart(Part):
    """A Shapes layer, which goes wherever the image that it was drawn on goes."""

    _to_world: np.ndarray

    @property
    def role(self) -> str:  # type: ignore[override]
        """Which image it belongs to."""
        return "stain drawing" if self.drawing.on_stain else "grid drawing"

    @property
    def drawing(self) -> Drawing:
        """The drawing as the study has it now."""
        return next((d for d in self.section.drawings if d.key == self.key), self.shown)

    def attach(self, layer: Layer, value: Drawing) -> None:
        super().attach(layer, value)
        self._to_world, self._warped_by = self.transform()["affine"], self._warping()

    def _warping(self) -> Alignment | None:
        """Return the alignment, if the shapes are shown warped with their stain."""
        warped = self.drawing.on_stain and shown_warp(self.section, self.display) is not None
        return self.section.alignment if warped else None

    def title(self) -> str:
        return self.drawing.name

    def transform(self) -> dict[str, Any]:
        on_stain = self.drawing.on_stain
        to_grid = shown_stain_matrix(self.section, self.display) if on_stain else np.eye(3)
        return plane_transform(self.section, to_grid)

    def place(self, transform: dict[str, Any]) -> None:
        """Move it by as much as its image has moved, since napari may have made it in any frame."""
        move = np.eye(self.layer.ndim + 1)
        move[-3:, -3:] = transform["affine"] @ np.linalg.inv(self._to_world)
        self._to_world = transform["affine"]
        if not np.allclose(move, np.eye(len(move))):
            self.layer.affine = move @ self.layer.affine.affine_matrix

    def describe(self, value: Drawing) -> LayerData:
        image = self.section.stain if value.on_stain and self.section.stain else self.section
        options = {
            "name": value.name,
            "ndim": 2,
            "face_color": "transparent",
            "edge_width": max(image.shape[-2:]) / 200,
            "features": {"class": np.array([shape.name for shape in value.shapes], object)},
            "feature_defaults": {"class": ""},
            "text": {"string": "{class}", "size": 9, "color": "white"},
            **self.transform(),
        }
        if value.shapes:
            options["shape_type"] = [shape.kind for shape in value.shapes]
            options["edge_color"] = [shape.color for shape in value.shapes]
        corners = [shape.points for shape in value.shapes]
        if (warped_by := self._warping()) is not None:
            corners = [
                moved(warped_by.to_grid(c), np.linalg.inv(warped_by.matrix)) for c in corners
            ]
        return corners or None, options, "shapes"

    def write(self, value: Drawing) -> bool:
        same = value.shapes is self.shown.shapes and self._warping() is self._warped_by
        self.shown = value
        return same

    def read(self) -> None:
        shapes = read_shapes(self.layer, self._to_world, self._warped_by)
        if not _same_shapes(shapes, self.shown.shapes):
            self.shown = replace(self.drawing, shapes=shapes)
            self._store("draw", self.shown)

    def rename(self, name: str) -> None:
        self._store("rename", replace(self.drawing, name=name))

    def remove(self) -> None:
        self._store("edit")

    def _store(self, title: str, *drawing: Drawing) -> None:
        each = (drawing if d.key == self.key else [d] for d in self.section.drawings)
        self.study.update(self.section, title, drawings=tuple(d for some in each for d in some))


class LandmarksPart(Part):
    """One Points layer, in the grid's pixels. Those below the grid are on the stain."""

    role = "landmarks"

    def transform(self) -> dict[str, Any]:
        return plane_transform(self.section, np.eye(3))

    def describe(self, value: Landmarks) -> LayerData:
        points = np.vstack([value.cube, moved(value.stain, self._stain_to_grid())])
        options = {
            "name": self.title(),
            "ndim": 2,
            "size": max(self.section.shape[-2:]) / 40,
            "face_color": _RED,
            "border_color": "white",
            "border_width": 0.15,
            "features": {"pair": self._numbers(points)},
            "text": {"string": "pair", "color": _RED, "anchor": "upper_left", "size": 12},
            **self.transform(),
        }
        return points, options, "points"

    def write(self, value: Landmarks) -> bool:
        return _same_points(value, self.shown)

    def read(self) -> None:
        points = np.asarray(self.layer.data, float)
        on_stain = self._on_stain(points)
        stain = moved(points[on_stain], np.linalg.inv(self._stain_to_grid()))
        if not _same_points(found := Landmarks(stain, points[~on_stain]), self.shown):
            self.shown = found
            self.layer.features = {"pair": self._numbers(points)}
            self.study.update(self.section, "place a landmark", landmarks=found)

    def _stain_to_grid(self) -> np.ndarray:
        return stain_to_grid(self.section, apart=True)

    def _on_stain(self, points: np.ndarray) -> np.ndarray:
        return points[:, 0] > self.section.shape[-2] - 0.5

    def _numbers(self, points: np.ndarray) -> np.ndarray:
        on_stain = self._on_stain(points)
        return np.where(on_stain, np.cumsum(on_stain), np.cumsum(~on_stain))


def read_shapes(
    layer: Shapes, image_to_world: np.ndarray, warped_by: Alignment | None = None
) -> tuple[Shape, ...]:
    """Return the finished shapes of a layer, in the pixels of an image that may be shown warped."""
    to_image = np.linalg.solve(image_to_world, layer_to_world(layer, [-2, -1]))

    def placed(points: np.ndarray) -> np.ndarray:
        points = moved(points[:, -2:], to_image)
        return points if warped_by is None else warped_by.to_stain(moved(points, warped_by.matrix))

    faces, edges = ([hex_color(255 * c) for c in x] for x in (layer.face_color, layer.edge_color))
    colors = faces if len(set(faces)) > 1 else edges
    column = class_column(layer)
    names = (
        [""] * len(faces) if column is None else layer.features[column].astype(object).fillna("")
    )
    return tuple(
        Shape(kind, placed(points), str(name), color)
        for kind, points, name, color in zip(
            layer.shape_type, layer.data, names, colors, strict=False
        )
        if len(points) >= (3 if kind == "polygon" else 2)
    )


def _same_shapes(first: tuple[Shape, ...], second: tuple[Shape, ...]) -> bool:
    labels = [[(s.kind, s.name, s.color.lower()) for s in shapes] for shapes in (first, second)]
    points = [[shape.points for shape in shapes] for shapes in (first, second)]
    return labels[0] == labels[1] and _same_points(*points)


def _same_points(first: Any, second: Any) -> bool:
    pairs = zip(first, second, strict=True)  # napari holds corners in single precision
    return all(a.shape == b.shape and np.allclose(a, b, atol=1e-2) for a, b in pairs)
