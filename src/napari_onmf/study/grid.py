"""Many sections in a grid in the viewer, with each group on rows of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_onmf.core.geometry import Geometry, as_tuples
from napari_onmf.study.layout import grid_bounds
from napari_onmf.study.section import Section

_GAPS = (0.25, 0.1)  # as shares of a cell: above it for the name, and beside it
_CANVAS = 1.5  # its width over its height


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
