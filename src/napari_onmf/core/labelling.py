"""Bring anything that labels pixels onto a grid, with its names and colours."""

import os
from typing import Any, TypeVar

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.convert import as_label_image, geometry_of_layer, is_layer
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.results.segmentation import Segmentation

T = TypeVar("T")

CLASS_FEATURES = ("class", "classification", "name", "label")


def attached(value: Any, kind: type[T]) -> T | None:
    """Return ``value`` if it is a ``kind``, else the one in a layer's metadata, else None."""
    candidates = value.metadata.values() if is_layer(value) else [value]
    return next((candidate for candidate in candidates if isinstance(candidate, kind)), None)


def own_grid(value: Any) -> tuple[Annotation, Geometry | None]:
    """Return labels as they stand, and where they lie if they know that."""
    if not is_layer(value):
        image = whole_numbers(getattr(value, "labels", value))
        return _described(value, image), getattr(value, "geometry", None)
    if hasattr(value, "shape_type"):
        raise InputError(f"'{value.name}' has no pixels of its own. Convert it to a Labels layer.")
    image = whole_numbers(value.data[0] if value.multiscale else value.data)
    result = attached(value, Segmentation)
    known = result.geometry if result else None
    geometry = geometry_of_layer(value, list(range(value.ndim)), known)
    return _described(value, image), geometry


def on_grid(
    value: Any, shape: tuple[int, ...], geometry: Geometry | None, lines: bool = False
) -> Annotation:
    """Return labels on another grid. Where its placement is unknown, pixels go by their index."""
    if not is_layer(value):
        image = as_label_image(own_grid(value)[0], shape, Geometry())
        return _described(value, image)
    if hasattr(value, "shape_type"):
        geometry = geometry or geometry_of_layer(value, [value.ndim - 2, value.ndim - 1])
        return _classes_of_shapes(value, as_label_image(value, shape, geometry, lines))
    placed = own_grid(value)[0] if geometry is None else value
    return _described(value, whole_numbers(as_label_image(placed, shape, geometry or Geometry())))


def whole_numbers(values: Any) -> np.ndarray:
    """Return labels as integers, refusing fractions, negative numbers and text."""
    if isinstance(values, str | os.PathLike):
        raise InputError(f"{values} is a path, not labels. Open it with read_truth first.")
    image = np.asarray(values.filled(0) if isinstance(values, np.ma.MaskedArray) else values)
    if image.dtype.kind == "f":
        image = np.where(np.isnan(image), 0, image)
        if not (np.abs(image) < 2**53).all() or (image % 1).any():
            raise InputError(
                "Labels must be whole numbers, but these hold fractions or infinity. "
                "Give one class number for each pixel, not intensities or abundances."
            )
    elif image.dtype.kind not in "biu":
        raise InputError(f"Labels must be whole numbers, not values of type {image.dtype}.")
    if image.size and image.min() == -1 and image.max() > 0 and image.all():  # beside 0, ambiguous
        image = image.clip(0)
    if image.size and image.min() < 0:
        raise InputError("Labels cannot be negative. Number them from 1, with 0 for unlabelled.")
    return image if image.dtype.kind in "iu" else image.astype(np.int64)


def hex_color(channels: Any) -> str:
    """Return red, green and blue from 0 to 255 as ``#rrggbb``."""
    return "#" + "".join(f"{round(float(channel)):02x}" for channel in channels[:3])


def _described(value: Any, image: np.ndarray) -> Annotation:
    names: dict[int, str] = {}
    colors: dict[int, str] = {}
    if annotation := attached(value, Annotation):
        names, colors = annotation.names, annotation.colors
    elif result := attached(value, Segmentation):
        names, colors = dict(enumerate(result.names, 1)), dict(enumerate(result.colors, 1))
    if hasattr(value, "get_color") and not value.show_selected_label:
        shown = {int(k): value.get_color(int(k)) for k in np.unique(image) if k}
        colors = colors | {k: hex_color(255 * rgba) for k, rgba in shown.items() if rgba[3]}
    return Annotation(image, names, colors)


def _classes_of_shapes(layer: Any, image: np.ndarray) -> Annotation:
    """Group shapes by a feature that names their class, else by colour if they have several."""
    faces = [hex_color(255 * rgba) for rgba in layer.face_color]
    edges = [hex_color(255 * rgba) for rgba in layer.edge_color]
    colors = next((found for found in (faces, edges) if len(set(found)) > 1), None)
    feature = class_column(layer)
    keys: list[Any] = colors or list(range(len(faces)))
    if feature is not None:
        keys = [str(name) for name in layer.features[feature]]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys), 1)}
    classes = [numbers[key] for key in keys]
    return Annotation(
        np.array([0, *classes], np.int32)[image],
        {} if feature is None else {number: key for key, number in numbers.items()},
        dict(zip(classes, colors or (), strict=False)),
    )


def fullest_plane(image: np.ndarray) -> int:
    """Return the plane of a stack with the most pixels that are not zero, and 0 for a section."""
    return int(np.count_nonzero(image.reshape(-1, *image.shape[-2:]), axis=(1, 2)).argmax())


def class_column(layer: Any) -> Any:
    """Return the feature that names the classes of a layer's shapes, or None."""
    columns = {str(column).lower(): column for column in layer.features}
    return next((columns[name] for name in CLASS_FEATURES if name in columns), None)
