"""The regions in the XML of ImageScope, HALO, ASAP and flexImaging."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.annotations.regions import Region, ellipse, rectangle, ring
from napari_onmf.io.text.cells import to_number
from napari_onmf.io.text.decoding import read_text

# ImageScope numbers the kinds of region, and the others name them.
_BOXED = {"1": rectangle, "rectangle": rectangle, "2": ellipse, "ellipse": ellipse}
_POLYGONS = ("", "0", "polygon", "spline")
_BARE_AMPERSAND = re.compile(r"&(?!#?\w{1,8};)")  # flexImaging writes names as they were typed


def read_region_xml(path: Path) -> tuple[list[Region], list[str]]:
    """Return the regions of any of these files, and what was assumed."""
    text, assumed = read_text(path)
    notes = list(assumed)
    if "<!ENTITY" in text:
        raise InputError(f"{path.name} declares XML entities, which are not read. Export it again.")
    try:
        root = ElementTree.fromstring(_BARE_AMPERSAND.sub("&amp;", text).strip())
        if root.tag.lower() == "asap_annotations":
            return [_asap(each) for each in _all(root, "annotation")], notes
        if root.tag.lower() == "annotations" and not _all(root, "ndpviewstate"):
            return [region for layer in _all(root, "annotation") for region in _layer(layer)], notes
        if root.tag.lower() == "imagingsequence":
            return _sequence(root, notes), notes
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path.name} is malformed ({error}). Save the regions again.") from error
    raise InputError(
        f"{path.name} is XML of another program than ImageScope, HALO, ASAP or flexImaging. Export "
        "the regions as GeoJSON, or as an image of labels."
    )


def _layer(layer: Element) -> list[Region]:
    """Return the regions of a layer, less those that were drawn with the negative pen."""
    outlines = [(region, _outline(region)) for region in _all(layer, "region")]
    negative = [pair for pair in outlines if _get(pair[0], "negativeroa").lower() in ("1", "true")]
    cuts = [corners for _, found in negative for corners in found]
    color = None
    if (packed := _get(layer, "linecolor")).isdecimal():  # Windows puts red in the lowest byte
        color = "#" + (int(packed[:10]) & 0xFFFFFF).to_bytes(3, "little").hex()
    name, number = _get(layer, "name"), f"Layer {_get(layer, 'id')}".strip()
    skipped = {region for region, _ in negative}
    return [
        Region(
            [found] if found else [], name or _get(region, "text") or number, color=color, cuts=cuts
        )
        for region, found in outlines
        if region not in skipped
    ]


def _outline(region: Element) -> list[np.ndarray]:
    """Return the ring of a region, or none for an arrow or a ruler."""
    vertices = [vertex for tag in ("vertex", "v", "coordinate") for vertex in _all(region, tag)]
    points = [[to_number(_get(vertex, axis)) for axis in "xy"] for vertex in vertices]
    kind = _get(region, "type").lower()
    if kind in _BOXED and len(points) > 1:
        return [_BOXED[kind](ring(points))]
    return [ring(points)] if kind in _POLYGONS and len(points) > 2 else []


def _asap(annotation: Element) -> Region:
    found, group = _outline(annotation), _get(annotation, "partofgroup")
    name = _get(annotation, "name") or None
    return Region([found] if found else [], None if group in ("", "None") else group, name)


def _sequence(root: Element, notes: list[str]) -> list[Region]:
    """Return the regions of interest, or the measured areas if there are none."""
    marked, areas = _all(root, "roi"), _all(root, "area")
    if marked and areas:
        notes.append(
            note(
                "regions_of_interest",
                "The regions of interest were taken, and not the areas of measurement.",
            )
        )
    regions = []
    for area in marked or areas:
        points = [list(map(float, (point.text or "").split(","))) for point in _all(area, "point")]
        if len(points) == 2 and _get(area, "type") == "0":
            polygons = [[rectangle(ring(points))]]
        else:
            polygons = [[ring(points)]] if len(points) > 2 else []
        color = _get(area, "spectrumcolor").lower()
        shown = color if re.fullmatch(r"#[0-9a-f]{6}", color) else None
        regions.append(Region(polygons, own_name=_get(area, "name") or None, color=shown))
    return regions


def _all(parent: Element, tag: str) -> list[Element]:
    return [element for element in parent.iter() if element.tag.lower() == tag]


def _get(element: Element, name: str) -> str:
    return next((value for key, value in element.items() if key.lower() == name), "").strip()
