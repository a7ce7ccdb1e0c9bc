"""The one loader of arguments that may be paths.

A reader is imported when it is needed, so that a call with arrays does not wait for it.
"""

import os
from collections import Counter
from dataclasses import replace
from typing import Any

from napari_onmf.core.convert import as_cube, is_layer
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.names import listed
from napari_onmf.core.results.segmentation import Segmentation, load_result, require_result


def open_cube(data: Any, channel_axis: int | None = None, **options: Any) -> Cube:
    """Return a Cube, a layer, an array or the file at a path as a Cube. A file takes options."""
    if not isinstance(data, str | os.PathLike):
        return as_cube(data, channel_axis, **options)
    from napari_onmf.io.cubes.read import read_cube

    return read_cube(data, channel_axis=channel_axis, **options)


def open_result(result: Any) -> Segmentation:
    """Return a Segmentation, or the one in the file at a path."""
    if isinstance(result, str | os.PathLike):
        return load_result(result)
    require_result(result)
    return result


def open_labels(labels: Any, data: Any, **options: Any) -> Any:
    """Return the labels in a file, or in a list of files, as `read_truth` does."""
    named = labels if isinstance(labels, list | tuple) else [labels]
    if not all(isinstance(each, str | os.PathLike) for each in named):
        return labels
    from napari_onmf.io.annotations.truth import read_truth

    return read_truth(labels, data, **options)


def open_mask(mask: Any, data: Any, channel_axis: int | None = None) -> Any:
    """Return the labels in the file that ``mask`` names, on the grid of ``data``."""
    if not isinstance(mask, str | os.PathLike):
        return mask
    cube = open_cube(data, channel_axis)
    try:
        return open_labels(mask, cube)
    except AmbiguousInputError as error:  # the argument that it names would go to the cube
        raise InputError(
            f"{os.path.basename(mask)} holds several arrays that could be the labels "
            f"({listed(list(error.choices))}). Save the right one in a file of its own."
        ) from error


def open_sections(sections: Any, masks: Any, channel_axis: int | None = None) -> tuple[Any, Any]:
    """Return a list of sections, and that of their masks, with the paths in both opened.

    Sections of one name, as arrays are, are named by their place, so that a message can say which.
    """
    sections = [open_cube(section, channel_axis) for section in sections]
    uses = Counter(cube.name for cube in sections)
    for place, cube in enumerate(sections):
        if uses[cube.name] > 1:
            stem = "section" if cube.name == "cube" else cube.name
            sections[place] = replace(cube, name=f"{stem} {place + 1}")
    if isinstance(masks, list | tuple) and len(masks) == len(sections):
        masks = [open_mask(*pair, channel_axis) for pair in zip(masks, sections, strict=True)]
    return sections, masks


def open_hints(hints: Any, data: Any, channel_axis: int | None = None) -> Any:
    """Return the strokes of a file or a layer on the grid of ``data``, with their names."""
    if not (isinstance(hints, str | os.PathLike) or is_layer(hints)):
        return hints
    cube = open_cube(data, channel_axis)
    return on_grid(open_mask(hints, cube), cube.mask.shape, cube.geometry, lines=True)


def open_stain(stain: Any, scene: int | None = None) -> Any:
    """Return the picture in the file that ``stain`` names."""
    if not isinstance(stain, str | os.PathLike):
        return stain
    from napari_onmf.io.stains.read import read_stain

    return read_stain(stain, scene=scene)
