"""Shapes that the user has drawn, in the pixels of the image that they were drawn on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple
from uuid import uuid4

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.stains.alignment import Alignment

SHAPE_KINDS = ("polygon", "rectangle", "ellipse", "line", "path")


class Shape(NamedTuple):
    """One shape: its kind, its (n, 2) corners, its class (empty if unnamed) and its colour."""

    kind: str
    points: np.ndarray
    name: str
    color: str

    def outline(self) -> np.ndarray:
        """Return the polygon that it fills. An ellipse is stored as the corners of its box."""
        if self.kind != "ellipse":
            return self.points
        angle = np.linspace(0, 2 * np.pi, 180, endpoint=False)[:, None]
        first, second = (self.points[[1, 3]] - self.points[0]) / 2
        return self.points.mean(axis=0) + np.cos(angle) * first + np.sin(angle) * second


@dataclass(frozen=True, eq=False)
class Drawing:
    """The shapes of one layer.

    Attributes
    ----------
    name : str
        The layer's name.
    shapes : tuple of Shape
        From the bottom to the top.
    on_stain : bool
        Whether the corners are in the stain's pixels, and so go wherever it is registered.
    role : {"truth", "mask"} or None
        What the section uses it as.
    key : str
        Stays the same through edits.
    """

    name: str
    shapes: tuple[Shape, ...] = ()
    on_stain: bool = False
    role: Literal["truth", "mask"] | None = None
    key: str = field(default_factory=lambda: uuid4().hex)

    def off_the_stain(self, alignment: Alignment | None) -> "Drawing":
        """Return it in the grid's pixels if it can be placed there, for a stain that is leaving."""
        if not self.on_stain or alignment is None:
            return self
        shapes = (shape._replace(points=alignment.to_grid(shape.points)) for shape in self.shapes)
        return replace(self, shapes=tuple(shapes), on_stain=False)

    def on_grid(self, grid: tuple[int, ...], alignment: Alignment | None) -> Annotation | None:
        """Return the classes on a grid, or None while there are none or they cannot be placed.

        Shapes of one name are one class. Unnamed shapes go by colour if they have several, and
        are otherwise a class each.
        """
        image, names, colors = np.zeros(grid[-2:], np.int32), {}, {}
        for number, shape, pixels in self._filled(grid, alignment):
            image[pixels] = number
            names[number], colors[number] = shape.name or f"Class {number}", shape.color
        colors = colors if self._is_colored() else {}
        return Annotation(np.broadcast_to(image, grid).copy(), names, colors) if names else None

    def classes(
        self, grid: tuple[int, ...], alignment: Alignment | None
    ) -> list[tuple[str, str, np.ndarray]]:
        """Return the name, colour and whole image of each class, even where another covers it."""
        found: dict[int, tuple[str, str, np.ndarray]] = {}
        for number, shape, pixels in self._filled(grid, alignment):
            name = shape.name or f"{self.name} {number}"
            found.setdefault(number, (name, shape.color, np.zeros(grid, bool)))
            found[number][2][(..., *pixels)] = True
        return [*found.values()]

    def _areas(self) -> list[Shape]:
        return [shape for shape in self.shapes if shape.kind not in ("line", "path")]

    def _is_colored(self) -> bool:
        return len({shape.color for shape in self._areas()}) > 1

    def _filled(
        self, grid: tuple[int, ...], alignment: Alignment | None
    ) -> Iterator[tuple[int, Shape, tuple[np.ndarray, np.ndarray]]]:
        """Yield each shape that can be placed, with the number of its class and its pixels."""
        from skimage.draw import polygon

        if self.on_stain and alignment is None:
            return
        numbers, colored = dict[object, int](), self._is_colored()
        for place, shape in enumerate(self._areas()):
            key = shape.name or ((shape.color,) if colored else place)
            outline = shape.outline()
            if self.on_stain and alignment is not None:
                outline = alignment.to_grid(outline)
            pixels = polygon(outline[:, 0], outline[:, 1], grid[-2:])
            yield numbers.setdefault(key, len(numbers) + 1), shape, pixels
