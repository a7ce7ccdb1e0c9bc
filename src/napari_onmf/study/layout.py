"""Where sections and their stains lie in the viewer: side by side, or many in a grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_onmf.core.geometry import Geometry, as_tuples
from napari_onmf.core.stains.planes import moved
from napari_onmf.study.section import Section

_GAP = 0.08  # between neighbours, as a share of their size
_GAPS = (0.25, 0.1)  # as shares of a cell: above it for the name, and beside it
_CANVAS = 1.5  # its width over its height


def plane_to_world(geometry: Geometry, ndim: int) -> np.ndarray:
    """Return the 3 x 3 matrix from a grid's rows and columns to the viewer."""
    return geometry.to_world(ndim)[-3:, -3:]


def bounds(shape: Sequence[int], to_world: np.ndarray) -> np.ndarray:
    """Return the least and the greatest (y, x) that an image of this shape covers."""
    corners = moved(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * shape[-2:] - 0.5, to_world)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def grid_bounds(section: Section) -> np.ndarray:
    """Return the `bounds` of a section's grid."""
    return bounds(section.shape, plane_to_world(section.geometry, len(section.shape)))


def overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two `bounds` share any area."""
    return bool((np.maximum(first[0], second[0]) < np.minimum(first[1], second[1])).all())


def free_place(new: Section, others: Sequence[Section]) -> Geometry:
    """Return a section's geometry, moved to the right of the others if it would lie on one."""
    own, taken = grid_bounds(new), [grid_bounds(other) for other in others]
    if not any(overlap(own, box) for box in taken):
        return new.geometry
    size, last = own[1] - own[0], max(taken, key=lambda box: box[1, 1])
    # Where one is in micrometres and the other in pixels, only their heights can be made alike.
    comparable = (new.geometry.pixel_size is None) == (others[0].geometry.pixel_size is None)
    zoom = 1.0 if comparable else (last[1, 0] - last[0, 0]) / size[0]
    corner = last[0, 0], last[1, 1] + _GAP * max(zoom * size[1], last[1, 1] - last[0, 1])
    ndim = len(new.shape)
    move = np.diag([1.0] * (ndim - 2) + [zoom, zoom, 1.0])
    move[-3:-1, -1] = corner - zoom * own[0]
    affine = move @ new.geometry.layer_transform(ndim)["affine"]
    return replace(new.geometry, affine=as_tuples(affine))


def stain_below(picture: Sequence[int], grid: Sequence[int], geometry: Geometry) -> np.ndarray:
    """Return the matrix that fits a picture into a grid's own size, just below that grid."""
    spacing = np.abs(geometry.layer_transform(len(grid))["scale"][-2:])
    zoom = (np.multiply(grid[-2:], spacing) / picture[:2]).min() / spacing
    matrix = np.diag([*zoom, 1.0])
    matrix[:2, 2] = (zoom - 1) / 2 + [np.ceil(grid[-2] * (1 + _GAP / 2)), 0]
    return matrix


def stain_to_grid(section: Section, apart: bool = False) -> np.ndarray:
    """Return where a stain is shown: as it is registered, or else below the section."""
    if section.alignment is not None and not apart:
        return section.alignment.matrix
    picture = section.shape[-2:] if section.stain is None else section.stain.shape
    return stain_below(picture, section.shape, section.geometry)


def pixel_at(
    position: Sequence[float], shape: tuple[int, ...], geometry: Geometry
) -> tuple[int, ...] | None:
    """Return the pixel of a grid at a position in the viewer, or None."""
    ndim = len(shape)
    if len(position) < ndim:
        return None
    index = np.linalg.solve(geometry.to_world(ndim), [*position[-ndim:], 1])[:-1]
    pixel = tuple(np.floor(index + 0.5).astype(int).tolist())
    return pixel if all(0 <= i < size for i, size in zip(pixel, shape, strict=True)) else None


def in_a_grid(sections: Sequence[Section]) -> list[Geometry]:
    """Return a place for each section, such that they fill a canvas as well as they can."""
    boxes = np.array([grid_bounds(section) for section in sections])
    sizes, zooms = boxes[:, 1] - boxes[:, 0], np.ones(len(sections))
    sized = np.array([section.geometry.pixel_size is not None for section in sections])
    if sized.any():  # those in pixels would be specks beside those in micrometres
        zooms[~sized] = np.median(sizes[sized, 0]) / sizes[~sized, 0]
    cell = (sizes * zooms[:, None]).max(axis=0) * np.add(1, _GAPS)
    groups: dict[str, list[int]] = {}
    for number, section in enumerate(sections):
        groups.setdefault(section.group, []).append(number)

    def lines(width: int) -> list[list[int]]:
        return [own[at : at + width] for own in groups.values() for at in range(0, len(own), width)]

    def extent(width: int) -> float:
        return max(len(lines(width)) * cell[0] * _CANVAS, width * cell[1])

    places = {}
    for row, line in enumerate(lines(min(range(len(sections), 0, -1), key=extent))):
        for col, number in enumerate(line):
            geometry, ndim = sections[number].geometry, len(sections[number].shape)
            move = np.diag([1.0] * (ndim - 2) + [zooms[number]] * 2 + [1.0])
            move[-3:-1, -1] = cell * (row, col) - zooms[number] * boxes[number, 0]
            affine = move @ geometry.layer_transform(ndim)["affine"]
            places[number] = replace(geometry, affine=as_tuples(affine))
    return [places[number] for number in range(len(sections))]
