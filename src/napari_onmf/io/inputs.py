"""The one loader of arguments that may be paths.

A reader is imported when it is needed, so that a call with arrays does not wait for it.
"""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.convert import as_cube, is_layer
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.names import listed
from napari_onmf.core.results.segmentation import Segmentation, load_result
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.stain import Stain, as_stain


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
    if not isinstance(result, Segmentation):
        raise InputError("result must be a Segmentation, or the path of a .onmf file.")
    return result


def open_labels(labels: Any, data: Any = None, **options: Any) -> Any:
    """Return the saved result at a path, or the labels in files as `read_truth` reads them."""
    named = labels if isinstance(labels, list | tuple) else [labels]
    if not all(isinstance(each, str | os.PathLike) for each in named):
        return labels
    if len(named) == 1 and os.fspath(named[0]).lower().endswith(".onmf"):
        return load_result(named[0])
    from napari_onmf.io.annotations.truth import read_truth

    return read_truth(labels, data, **options)


def labels_on(labels: Any, cube: Cube, lines: bool = False) -> Annotation:
    """Return a result, an annotation, a layer, an array or a file as classes on a cube's grid."""
    return on_grid(open_labels(labels, cube), cube.mask.shape, cube.geometry, lines)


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
    return labels_on(hints, open_cube(data, channel_axis), lines=True)


def open_stain(stain: Any, scene: int | None = None) -> Any:
    """Return the picture in the file that ``stain`` names."""
    if not isinstance(stain, str | os.PathLike):
        return stain
    from napari_onmf.io.stains.read import read_stain

    return read_stain(stain, scene=scene)


def open_registered_stain(alignment: Alignment, stain: Any = None) -> Stain:
    """Return the picture that was registered: as given, or from the file that is named there."""
    from napari_onmf.io.stains.read import reopen_stain

    if (found := alignment.stain if stain is None else stain) is None:
        raise InputError("The registration names no file. Give the picture as stain.")
    if isinstance(found, str | os.PathLike):
        found = reopen_stain(Path(found).expanduser(), alignment.stain_shape, alignment.stain_scene)
    found = as_stain(found)
    if alignment.stain_shape not in (None, found.shape):
        raise InputError(
            f"The registration is that of a stain of {alignment.stain_shape} pixels, but this one "
            f"has another size, {found.shape}. Give the picture that was registered."
        )
    if stain is None and alignment.stain_fingerprint not in (None, found.fingerprint):
        raise InputError(f"{alignment.stain} has changed since it was registered.")
    return found
