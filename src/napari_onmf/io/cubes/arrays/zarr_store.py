"""Zarr folders: a bare array, a group of arrays as xarray writes it, or OME-Zarr."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.spectral_axis import axis_from_labels, kind_named
from napari_onmf.io.cubes.variables import (
    MANY_CHANNELS,
    Variable,
    cube_from_variables,
    micrometres,
    spectral_axes,
)
from napari_onmf.io.limits import check_header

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
    """Return whether an array says that it is spectral. Other images are napari's."""
    variables = _list_variables(path)
    for found in variables.values():
        if len(found.shape) in (3, 4):
            sizes = dict(zip(map(str.lower, found.dimensions), found.shape, strict=False))
            many = any(sizes.get(name, 0) >= MANY_CHANNELS for name in ("c", "channel", "band"))
            if many or any(map(kind_named, sizes)) or spectral_axes(variables, found):
                return True
    return False


class _Squeezed:
    """An array without the leading axes of length 1 that OME-Zarr gives every image."""

    def __init__(self, array: Any, kept: tuple[int, ...]) -> None:
        self._array = array
        self._kept = kept
        self.shape = tuple(array.shape[axis] for axis in kept)
        self.chunks = tuple(array.chunks[axis] for axis in kept)
        self.dtype = array.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        parts = dict(zip(self._kept, index, strict=True))
        return self._array[tuple(parts.get(axis, 0) for axis in range(self._array.ndim))]


def _open_array(folder: Path, kept: tuple[int, ...]) -> _Squeezed:
    return _Squeezed(zarr.open_array(folder, mode="r"), kept)


def _is_node(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA)


def _list_variables(
    folder: Path, parts: tuple[str, ...] = (), inherited: Mapping[str, Any] | None = None
) -> dict[str, Variable]:
    for name in _METADATA:
        if (folder / name).is_file():
            check_header(name, (folder / name).stat().st_size)
    node = zarr.open(folder, mode="r")
    attributes: dict[str, Any] = dict(node.attrs)
    if isinstance(node, zarr.Array):
        if node.dtype.kind not in "buif":
            return {}
        names = getattr(node.metadata, "dimension_names", None)
        names = tuple(name or "" for name in names or attributes.get("_ARRAY_DIMENSIONS", ()))
        attributes = {**(inherited or {}), **attributes} if node.ndim > 2 else attributes
        opener = partial(_open_array, folder.resolve(), tuple(range(node.ndim)))
        return {
            "/".join(parts) or folder.stem: Variable(node.shape, opener, True, names, attributes)
        }
    ome = attributes.get("ome", attributes)
    if isinstance(ome, dict) and ome.get("multiscales"):
        return {"/".join(parts) or folder.stem: _ome_image(folder, ome)}
    variables: dict[str, Variable] = {}
    for child in sorted(folder.iterdir()) if len(parts) < _MAX_DEPTH else ():
        if _is_node(child):
            variables |= _list_variables(child, (*parts, child.name), attributes)
    return variables


def _ome_image(folder: Path, ome: dict[str, Any]) -> Variable:
    """Describe the full resolution of an OME-Zarr image."""
    pyramid = ome["multiscales"][0]
    level = pyramid["datasets"][0]
    location = (folder / level["path"]).resolve()
    if not location.is_relative_to(folder.resolve()):
        raise InputError(f"{folder.name} points to data outside itself, which is not followed.")
    shape = zarr.open_array(location, mode="r").shape
    axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes") or "tczyx"]
    kept = tuple(axis for axis, size in enumerate(shape) if size > 1 or axis >= len(shape) - 2)
    attributes: dict[str, Any] = {}
    for transform in level.get("coordinateTransformations", ()):
        if "scale" in transform:
            attributes["pixel_size"] = [
                micrometres(transform["scale"][axis], axes[axis].get("unit", ""))
                for axis in kept
                if axes[axis]["name"] in "zyx"
            ]
    labels = [str(channel.get("label")) for channel in ome.get("omero", {}).get("channels", ())]
    if len(labels) > 4 and (axis := axis_from_labels(labels)) and axis.kind != "channel":
        name = axis.kind.replace("/", "")
        attributes |= {name: axis.values, f"{name}_units": axis.unit}
    names = tuple(axes[axis]["name"] for axis in kept)
    opener = partial(_open_array, location, kept)
    return Variable(tuple(shape[axis] for axis in kept), opener, True, names, attributes)
