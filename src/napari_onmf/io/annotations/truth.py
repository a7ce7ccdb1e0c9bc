"""Read ground truth from a file of any supported form, onto a cube's grid."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.core.annotation import Annotation
from napari_onmf.core.atomic import FilePath, protect
from napari_onmf.core.convert import as_cube
from napari_onmf.core.diagnostics import Diagnostic, diagnostics_of, note
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.labelling import own_grid
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import lattice
from napari_onmf.io.annotations.geojson import read_geojson
from napari_onmf.io.annotations.imagej import read_imagej
from napari_onmf.io.annotations.region_xml import read_region_xml
from napari_onmf.io.annotations.regions import draw_regions, off_the_map
from napari_onmf.io.annotations.truth_array import (
    ARRAY_SUFFIXES,
    list_variables,
    named_like_truth,
    read_array,
)
from napari_onmf.io.annotations.truth_image import MAX_CLASSES, read_png, read_tiff
from napari_onmf.io.annotations.truth_table import read_points
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.limits import reading
from napari_onmf.io.signatures import content_suffix

_PICTURES, _TIFFS = (".png", ".bmp", ".gif"), (".tif", ".tiff")
_TABLES = (".csv", ".tsv", ".txt", ".tabular")
_OUTLINES = {
    ".geojson": read_geojson,
    ".json": read_geojson,
    ".xml": read_region_xml,
    ".annotations": read_region_xml,
    ".mis": read_region_xml,
    ".roi": read_imagej,
    ".zip": read_imagej,
}
TRUTH_SUFFIXES = (*_PICTURES, *_TIFFS, *ARRAY_SUFFIXES, *_TABLES, *_OUTLINES, ".gz")


def read_truth(
    paths: FilePath | Iterable[FilePath],
    cube: Any = None,
    *,
    alignment: Alignment | dict[str, Any] | None = None,
    variable: str | None = None,
) -> Annotation:
    """Read ground truth, with the names and colours of its classes.

    Parameters
    ----------
    paths : path or iterable of paths
        A label or colour image, a NumPy, MATLAB or HDF5 file, a table of x, y and class, or
        regions from QuPath, ImageScope, HALO, ASAP, flexImaging or ImageJ. Of several files, such
        as one mask for each class, the classes are numbered in order, and the smaller class wins
        where two overlap.
    cube : Cube, Image layer, Segmentation, path or array, optional
        What was annotated. Tables and regions need it, and images are checked against its grid.
    alignment : Alignment or dict, optional
        For annotations that were drawn on a stain. By default, that of a Segmentation.
    variable : str, optional
        Which array to read, in a file that holds several.

    Returns
    -------
    Annotation
        Its ``notes`` say what was assumed or left out.

    Raises
    ------
    InputError
        If a file cannot be read or does not fit the grid. It is never stretched to fit.
    """
    listed = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else list(paths)
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise InputError("read_truth takes paths. Give an array or a layer to compare as it is.")
    files = [Path(path).expanduser() for path in listed]
    if not files:
        raise InputError("No file of ground truth was given.")
    grid, geometry = _grid_of(cube)
    if alignment is None and isinstance(cube, Segmentation):
        alignment = cube.alignment
    if isinstance(alignment, dict):
        alignment = Alignment.from_dict(alignment)
    parts = []
    for done, path in enumerate(files):
        progress.report("Reading ground truth", done, len(files))
        with reading(path, "ground truth"):
            part = _read(path, grid, geometry, alignment, variable)
            parts.append(_named(path, _fitted(path, part, grid, alignment), len(files) > 1))
    truth = parts[0] if len(parts) == 1 else _combined(files, parts)
    if not truth.labels.any():
        raise InputError(f"{files[0].name} labels no pixel of the cube. Number classes from 1.")
    protect(files, "the ground truth or mask")
    return replace(truth, files=tuple(path.absolute() for path in files))


def _suffix(path: FilePath) -> str:
    """Return a file's ending: of a gzipped text, the one before ``.gz``."""
    inner = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return inner if inner in (*_TABLES, ".geojson", ".json", ".xml") else Path(path).suffix.lower()


def has_truth(path: FilePath) -> bool:
    """Return whether a cube's file also holds its ground truth, without reading the cube."""
    path = Path(path)
    if path.suffix.lower() not in ARRAY_SUFFIXES[1:]:
        return False
    try:
        with reading(path, "ground truth"):
            return bool(named_like_truth(list_variables(path)))
    except InputError:
        return False


def _grid_of(cube: Any) -> tuple[tuple[int, ...] | None, Geometry]:
    if cube is None:
        return None, Geometry()
    if isinstance(cube, Segmentation) or hasattr(cube, "selected_label"):
        clusters, geometry = own_grid(cube)
        return clusters.labels.shape, geometry or Geometry()
    cube = read_cube(cube) if isinstance(cube, str | os.PathLike) else as_cube(cube)
    return cube.mask.shape, cube.geometry


def _read(
    path: Path,
    grid: tuple[int, ...] | None,
    geometry: Geometry,
    alignment: Alignment | None,
    variable: str | None,
) -> Annotation:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    suffix = content_suffix(path) or _suffix(path)
    if suffix in _PICTURES:
        return read_png(path)
    if suffix in _TIFFS:
        return read_tiff(path)
    if suffix in ARRAY_SUFFIXES:
        return read_array(path, grid, variable)
    if suffix in (".jpg", ".jpeg"):
        raise InputError(f"{path.name} is a JPEG, which blurs classes. Export it as a PNG or TIFF.")
    if suffix not in (*_TABLES, *_OUTLINES):
        raise InputError(
            f"{path.name} is not in a format for ground truth: {', '.join(TRUTH_SUFFIXES)}."
        )
    if grid is None:
        raise InputError(f"{path.name} holds coordinates, so give the cube that they belong to.")
    if suffix in _TABLES:
        return read_points(path, grid, geometry)
    regions, assumed = _OUTLINES[suffix](path)
    to_map = geometry.to_map() if _OUTLINES[suffix] is read_geojson else None
    if to_map is not None and (moved := off_the_map(regions, to_map, grid)):
        regions, alignment = moved, Alignment(np.eye(3))
        assumed.append("The coordinates were taken as those of the cube's map.")
    drawn = draw_regions(path, regions, grid, alignment)
    return replace(drawn, notes=(*assumed, *drawn.notes))


def _fitted(
    path: Path, part: Annotation, grid: tuple[int, ...] | None, alignment: Alignment | None
) -> Annotation:
    """Return the labels on the grid: as they are, or carried over from the stain's pixels."""
    shape = part.labels.shape
    if grid is None or shape == grid:
        return part
    if part.labels.squeeze().shape == tuple(size for size in grid if size > 1):
        return replace(part, labels=part.labels.reshape(grid))
    if alignment is None or len(shape) != 2:
        remedy = "If it was drawn on a stain, register that stain and give the alignment."
        if shape == grid[::-1]:
            remedy = "Its rows and columns seem to be swapped: transpose it."
        elif len(shape) > len(grid) and grid in (shape[1:], shape[:-1]):
            remedy = "If it is a stack of masks, save each in a file of its own, and give them all."
        raise InputError(f"{path.name} has shape {shape}, but the cube's grid is {grid}. {remedy}")
    if alignment.stain_shape not in (None, shape):
        raise InputError(
            f"{path.name} has shape {shape}, which is neither the cube's {grid} nor the stain's "
            f"{alignment.stain_shape}. Export it at the stain's full resolution."
        )
    places = np.moveaxis(alignment.to_stain(lattice(grid[-2:])), -1, 0)
    labels = ndimage.map_coordinates(part.labels, places, order=0, mode="grid-constant")
    taken = f"{path.name} was taken to have the stain's pixels, and was carried onto the cube."
    notes = (*part.notes, taken, *alignment.diagnostics)
    return replace(part, labels=np.broadcast_to(labels, grid).copy(), notes=notes)


def _named(path: Path, part: Annotation, one_of_several: bool) -> Annotation:
    """Name a mask after its file, and so too the classes of a file that is one of several."""
    classes = [k for k in np.unique(part.labels).tolist() if k]
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"{path.name} has {len(classes):,} different values, above the limit of "
            f"{MAX_CLASSES:,} classes. Check that it holds classes, not intensities or cells."
        )
    if len(classes) == 1:
        return replace(part, names={classes[0]: path.stem} | part.names)
    names = {k: f"{path.stem} {k}" for k in classes if one_of_several}
    return replace(part, names=names | part.names)


def _combined(files: list[Path], parts: list[Annotation]) -> Annotation:
    shape = parts[0].labels.shape
    numbers: dict[str, int] = {}
    colors, regions, notes = {}, [], []
    for path, part in zip(files, parts, strict=True):
        if part.labels.shape != shape:
            raise InputError(
                f"{path.name} has shape {part.labels.shape}, but {files[0].name} has {shape}. "
                "Give masks of one size."
            )
        for each in diagnostics_of(part.notes):
            notes.append(Diagnostic(each.code, each.level, f"{path.name}: {each.message}"))
        if not part.labels.any():
            notes.append(note("empty_annotation", f"{path.name} is empty."))
        for k, size in zip(
            *np.unique(part.labels[part.labels > 0], return_counts=True), strict=True
        ):
            name = part.names[int(k)]
            if name == path.stem and [other.stem for other in files].count(name) > 1:
                name = f"{path.absolute().parent.name}/{name}"  # a folder for each class
            number = numbers.setdefault(name, len(numbers) + 1)
            regions.append((size, number, part.labels, k))
            if k in part.colors:
                colors[number] = part.colors[int(k)]
    labels, contested = np.zeros(shape, np.int32), np.zeros(shape, bool)
    for _, number, image, k in sorted(regions, key=lambda region: -region[0]):
        contested |= (image == k) & (labels != 0) & (labels != number)
        labels[image == k] = number
    if contested.any():
        notes.append(
            note(
                "classes_overlap",
                f"{contested.sum():,} pixels are in several classes, and went to the smallest.",
            )
        )
    if len(set(colors.values())) < len(colors):  # masks in one ink say nothing by their colour
        colors = {}
    return Annotation(labels, {k: name for name, k in numbers.items()}, colors, tuple(notes))
