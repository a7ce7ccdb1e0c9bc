"""The regions of a GeoJSON file, as QuPath and table libraries write it."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import hex_color
from napari_onmf.io.annotations.regions import Region, ring
from napari_onmf.io.text.cells import title_key
from napari_onmf.io.text.decoding import read_text

_CLASS_KEYS = (
    "classification", "classificationname", "class", "classname", "pathclass", "label",
    "labelname", "category", "annotation",
)  # fmt: skip
_NO_CLASS = ("", "-1", "none", "null", "nan", "unclassified", "unlabelled", "unlabeled")
_QUOTED = r"""(?:"((?:[^"\\]|\\.)*+)"|'((?:[^'\\]|\\.)*+)')"""
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)


def read_geojson(path: Path) -> tuple[list[Region], list[str]]:
    """Return the objects of a FeatureCollection, a list or one feature, and what was assumed."""
    text, notes = read_text(path)
    try:
        return [_parse(feature) for feature in _features(json.loads(text))], list(notes)
    except RecursionError as error:
        raise InputError(
            f"{path.name} nests its objects deeper than the limit of about 1,000 brackets. Export "
            "the annotations as a flat FeatureCollection."
        ) from error
    except _MALFORMED as error:
        raise InputError(
            f"{path.name} is not valid GeoJSON ({error}). Export the annotations again."
        ) from error


def _features(item: Any) -> Iterator[dict[str, Any]]:
    """Yield each feature, then those that it holds."""
    if isinstance(item, list):
        children = item
    elif item["type"] == "FeatureCollection":
        children = item["features"]
    else:
        yield item
        holders = item, item.get("properties") or {}
        found = (holder.get(key) for holder in holders for key in ("childObjects", "children"))
        children = [each for each in found if isinstance(each, list | dict) and _are_features(each)]
    for child in children:
        yield from _features(child)


def _are_features(children: list[Any] | dict[str, Any]) -> bool:
    listed = children if isinstance(children, list) else [children]
    return all(isinstance(child, dict) and "type" in child for child in listed)


def _parse(feature: dict[str, Any]) -> Region:
    geometry = feature.get("geometry", feature) or {}
    properties = _by_key(feature.get("properties") or {})
    classes = (_as_class(properties[key]) for key in _CLASS_KEYS if key in properties)
    name, color = next((found for found in classes if found[0]), (None, None))
    # Before version 0.3, QuPath gave the kind of object as the feature's id.
    kind = properties.get("objecttype") or feature.get("id")
    return Region(
        list(_polygons(geometry)),
        name,
        str(properties.get("name") or "") or None,
        color or _color(properties),
        not any(word in str(kind).lower() for word in ("cell", "detection", "tile", "tma")),
        int((geometry.get("plane") or {}).get("z", 0)),
    )


def _by_key(properties: dict[str, Any]) -> dict[str, Any]:
    return {title_key(key): value for key, value in properties.items()}


def _as_class(value: Any) -> tuple[str | None, str | None]:
    """Return the name and the colour in an object, in one that was printed, or in a plain value."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        try:
            value = json.loads(value)
        except ValueError:
            value = _printed_dict(value)
    color = None
    if isinstance(value, dict):
        value = _by_key(value)
        value, color = value.get("name") or value.get("names"), _color(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    name = (": ".join(map(str, value)) if isinstance(value, list) else str(value)).strip()
    return (None if name.lower() in _NO_CLASS else name), color


def _printed_dict(text: str) -> dict[str, Any]:
    """Pick the entries out of a Python dict's repr, which may hold calls and is never evaluated."""
    text = re.sub(r"\b(np|numpy)\.\w+|\barray|dtype=\w+", "", text[:10_000])
    entry = r"""["'](names?|color|colorRGB)["']\s*:[\s(]*+(\[[^\]]*|""" + _QUOTED + r"|[-\d, ]*)"
    found: dict[str, Any] = {}
    for key, value, *_ in re.findall(entry, text):
        words = [re.sub(r"\\(.)", r"\1", a or b) for a, b in re.findall(_QUOTED, value)]
        numbers = [int(number) for number in re.findall(r"-?\d{1,10}", value)]
        items = words or numbers
        found[key] = items[0] if len(items) == 1 else items
    return found


def _polygons(geometry: dict[str, Any]) -> Iterator[list[np.ndarray]]:
    kind = geometry.get("type")
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            if rings := [ring(points) for points in polygon if points]:
                yield rings


def _color(properties: dict[str, Any]) -> str | None:
    color = properties.get("color", properties.get("colorrgb"))
    if isinstance(color, int):  # Java's packed, signed ARGB
        return f"#{color & 0xFFFFFF:06x}"
    if isinstance(color, str):
        return color.lower() if re.fullmatch(r"#[0-9a-fA-F]{6}", color) else None
    return (
        hex_color(np.array(color, float).clip(0, 255))
        if isinstance(color, list) and color[2:]
        else None
    )
