"""Zarr folders: a bare array, a group of arrays as xarray writes it, or OME-Zarr."""

import math
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.dimensions import spectral_axes
from napari_onmf.io.cubes.spectral_axis import kind_named
from napari_onmf.io.cubes.variable import Variable, as_texts, with_texts
from napari_onmf.io.cubes.variables import MANY_CHANNELS, could_be_cube, cube_from_variables
from napari_onmf.io.limits import MAX_TEXT_BYTES, check_header
from napari_onmf.io.units import micrometres

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_MAX_DEPTH = 4


def read(path: Path, variable: str | None = None, channel_axis: int | None = None) -> Cube:
    """Open the cube in a Zarr folder."""
    if not _is_node(path):
        raise InputError(f"{path.name} is not a Zarr folder. If it is zipped, unpack it first.")
    return cube_from_variables(path, _list_variables(path), variable, channel_axis)


def recognises(path: Path) -> bool:
    """Return whether this is a Zarr folder."""
    return _is_node(path)


def claims(path: Path) -> bool:
    """Return whether it holds a cube, unless it is one image that says nothing of spectra."""
    variables = _list_variables(path)
    is_one_image = list(variables) == [path.stem]  # which napari can open itself
    for found in variables.values():
        if could_be_cube(found):
            sizes = dict(zip(map(str.lower, found.dimensions), found.shape, strict=False))
            many = any(sizes.get(name, 0) >= MANY_CHANNELS for name in ("c", "channel", "band"))
            # The channels of any micrograph have names, so those alone do not count.
            axes = spectral_axes(variables, found).values()
            spectral = any(axis.kind != "channel" or not axis.names for axis in axes)
            if many or spectral or any(map(kind_named, sizes)) or not is_one_image:
                return True
    return False


def missing_chunks(folder: Path) -> list[str]:
    """Return a note if some of an array's chunks have no file."""
    array = zarr.open_array(folder, mode="r")
    steps = array.shards or array.chunks
    wanted = math.prod(-(-size // step) for size, step in zip(array.shape, steps, strict=True))
    names = (name for _, _, found in os.walk(folder) for name in found)
    missing = wanted - sum(name.lstrip("c.")[:1].isdigit() for name in names)
    if missing <= 0:
        return []
    return [
        note(
            "chunks_missing",
            f"{missing:,} of the {wanted:,} chunks of the Zarr array are missing, and are read as "
            f"{array.fill_value or 0}. Zarr leaves out chunks that are empty; if these should not "
            "be, copy the folder again.",
        )
    ]


def _open_array(folder: Path) -> Any:
    return zarr.open_array(folder, mode="r")


def _is_node(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA)


def _list_variables(folder: Path) -> dict[str, Variable]:
    return with_texts(dict(_walk(folder, (), {})))


def _walk(
    folder: Path, parts: tuple[str, ...], inherited: Mapping[str, Any]
) -> Iterator[tuple[str, Variable | list[str]]]:
    """Yield each array of numbers or list of text by its name."""
    for name in _METADATA:
        if (folder / name).is_file():
            check_header(name, (folder / name).stat().st_size)
    node = zarr.open(folder, mode="r")
    name = "/".join(parts) or folder.stem
    attributes: dict[str, Any] = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if isinstance(node, zarr.Array) and node.dtype.kind in "buif":
        names = getattr(node.metadata, "dimension_names", None)
        names = tuple(name or "" for name in names or attributes.get("_ARRAY_DIMENSIONS", ()))
        attributes = {**inherited, **attributes} if node.ndim > 2 else attributes
        opener = partial(_open_array, folder.resolve())
        notes = partial(missing_chunks, folder)
        yield name, Variable(node.shape, opener, True, names, attributes, notes=notes)
    elif isinstance(node, zarr.Array):
        if node.ndim == 1 and node.dtype.kind in "OSTU" and node.nbytes <= MAX_TEXT_BYTES:
            yield name, as_texts(node[:])
    elif isinstance(ome, dict) and ome.get("multiscales"):
        yield name, _ome_image(folder, ome)
    elif len(parts) < _MAX_DEPTH:
        for child in filter(_is_node, sorted(folder.iterdir())):
            yield from _walk(child, (*parts, child.name), {**inherited, **attributes})


def _ome_image(folder: Path, ome: dict[str, Any]) -> Variable:
    """Describe the full resolution of an OME-Zarr image."""
    pyramid = ome["multiscales"][0]
    level = pyramid["datasets"][0]
    location = (folder / level["path"]).resolve()
    if not location.is_relative_to(folder.resolve()):
        raise InputError(f"{folder.name} points to data outside itself, which is not followed.")
    shape = zarr.open_array(location, mode="r").shape
    axes, transforms = _ome_axes(pyramid, level, len(shape))
    names = ["c" if axis.get("type") == "channel" else axis["name"] for axis in axes]
    kept = tuple(n for n, size in enumerate(shape) if size > 1 or names[n].lower() in ("x", "y"))
    scales = [step["scale"] for step in transforms if len(step.get("scale", ())) == len(shape)]
    spacing = tuple(
        micrometres(math.prod(scale[n] for scale in scales), axes[n].get("unit"))
        if scales
        else None
        for n in range(len(shape))
    )
    channels = ome.get("omero", {}).get("channels", ())
    return Variable(
        shape,
        partial(_open_array, location),
        lazy=True,
        dimensions=tuple(names),
        attributes={"channel_names": [str(channel.get("label", "")) for channel in channels]},
        spacing=spacing,
        notes=partial(missing_chunks, location),
    ).squeezed(kept)


def _ome_axes(
    pyramid: dict[str, Any], level: dict[str, Any], ndim: int
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return the axes of a level, and the transforms that lead from its indices to them."""
    transforms = level.get("coordinateTransformations", [])
    if systems := pyramid.get("coordinateSystems"):  # from version 0.6
        output = transforms[0].get("output") if transforms else None
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((system for system in systems if system.get("name") == name), systems[0])[
            "axes"
        ]
    else:
        axes = pyramid.get("axes") or {3: "cyx", 4: "czyx"}.get(ndim, "tczyx"[-ndim:])
        transforms = transforms + pyramid.get("coordinateTransformations", [])
    steps = [step for each in transforms for step in each.get("transformations", [each])]
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes], steps
