"""The outlines of a label image as GeoJSON: valid polygons that run along the pixels' edges."""

import re
import warnings
from collections import defaultdict
from typing import Any

import numpy as np
from skimage.measure import label as label_components

from napari_onmf.core import progress
from napari_onmf.core.georeference import UNNAMED_CRS
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import subdivided
from napari_onmf.exports.result_tables import unique_names

# Going clockwise round a pixel, in (row, col): each side's direction, and the corner it starts at.
_FORWARD = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
_START = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])

Polygon = list[np.ndarray]
"""Closed rings of (row, col) pixel corners: the outer one, then the holes."""


def to_geojson(result: Segmentation) -> dict[str, Any]:
    """Return a feature for each cluster: in the pixels of a registered stain, or else on the map.

    With neither, the coordinates are the cube's pixels.
    """
    alignment = Alignment.from_dict(result.alignment or {"matrix": np.eye(3)})
    to_map = None if result.alignment else result.geometry.to_map()
    # GeoJSON wants outer rings anticlockwise, which a mirrored stain or a map would turn round.
    winding = -1 if alignment.mirrored or (to_map is not None and np.linalg.det(to_map) < 0) else 1

    def coordinates(ring: np.ndarray) -> list:
        if to_map is not None:
            return (ring[::winding, ::-1] @ to_map[:2, :2].T + to_map[:2, 2]).round(10).tolist()
        if alignment.bend is not None:  # at every pixel's corner, so that neighbours still meet
            ring = subdivided(ring, 1)
        moved = alignment.to_stain(ring - 0.5) + 0.5
        return moved[::winding, ::-1].round(4).tolist()

    # QuPath reads "a: b" as a class b within a, and has one colour for each name.
    names = unique_names([re.sub(r"\s*[:\r\n]+\s*", " - ", name).strip() for name in result.names])
    features = []
    planes = result.labels.reshape(-1, *result.labels.shape[-2:])
    for z, plane in enumerate(planes):
        for cluster, polygons in sorted(trace_regions(plane).items()):
            rings = []
            for done, polygon in enumerate(polygons):
                progress.report("Placing outlines", done, len(polygons))
                rings.append([coordinates(ring) for ring in polygon])
            geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": rings}
            if len(rings) == 1:  # QuPath 0.5 refuses the whole file for a MultiPolygon of one
                geometry = {"type": "Polygon", "coordinates": rings[0]}
            if len(planes) > 1:
                geometry["plane"] = {"c": -1, "z": z, "t": 0}
            classification = {
                "name": names[cluster - 1],
                "color": list(bytes.fromhex(result.colors[cluster - 1][1:])),
            }
            properties: dict[str, Any] = {
                "objectType": "annotation",
                "classification": classification,
            }
            if to_map is not None:  # a GIS shows flat properties as the columns of a table
                name, color = result.names[cluster - 1], result.colors[cluster - 1]
                properties = {"cluster": cluster, "class": name, "color": color}
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    place = None if to_map is None else result.geometry.georeference
    named = {} if place is None else _crs_member(place.crs)
    return {"type": "FeatureCollection", **named, "features": features}


def _crs_member(crs: str) -> dict[str, Any]:
    """Name a reference system as GDAL does. Without a name, GeoJSON is in degrees of WGS 84."""
    if crs == "EPSG:4326":
        return {}
    if not crs:
        warnings.warn(UNNAMED_CRS, stacklevel=4)
        return {"crs": None}
    name = f"urn:ogc:def:crs:EPSG::{crs[5:]}" if crs.startswith("EPSG:") else crs
    return {"crs": {"type": "name", "properties": {"name": name}}}


def trace_regions(labels: np.ndarray) -> dict[int, list[Polygon]]:
    """Return, for each label but 0, a polygon for each patch of pixels that share edges."""
    padded = np.pad(labels, 1)
    patches = label_components(padded, connectivity=1).ravel()
    width = padded.shape[1]
    sides, following = _boundary_sides(patches, width)
    pixels, directions = np.divmod(sides, 4)
    corners = np.column_stack(np.divmod(pixels, width)) - 1 + _START[directions]
    turns = np.zeros(len(sides), bool)
    turns[following] = directions[following] != directions

    # A patch's first side is the top of its first pixel, so its outer ring is met before its holes.
    polygons: dict[int, Polygon] = {}
    regions = defaultdict(list)
    successor, is_turn, seen = following.tolist(), turns.tolist(), bytearray(len(sides))
    for first in range(len(sides)):
        if first % 20_000 == 0:
            progress.report("Tracing outlines", first, len(sides))
        ring, side = [], first
        while not seen[side]:
            seen[side] = True
            if is_turn[side]:
                ring.append(side)
            side = successor[side]
        if ring:
            patch = int(patches[pixels[first]])
            if patch not in polygons:
                polygons[patch] = []
                regions[int(padded.flat[pixels[first]])].append(polygons[patch])
            polygons[patch].append(corners[[*ring, ring[0]]])
    return dict(regions)


def _boundary_sides(patches: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sides on a patch's boundary, as 4 * pixel + direction, and each one's next."""
    forward = _FORWARD @ (width, 1)
    outward = np.roll(forward, 1)
    inside = np.flatnonzero(patches)
    which, direction = np.nonzero(patches[inside[:, None] + outward] != patches[inside, None])
    pixel = inside[which]
    ahead = pixel + forward[direction]
    diagonal = ahead + outward[direction]
    # Where a patch meets itself at a corner, crossing over makes a hole that touches the outer
    # ring. That is valid, and a ring that touches itself is not.
    following = np.select(
        [patches[diagonal] == patches[pixel], patches[ahead] == patches[pixel]],
        [4 * diagonal + (direction - 1) % 4, 4 * ahead + direction],
        4 * pixel + (direction + 1) % 4,
    )
    sides = 4 * pixel + direction
    return sides, np.searchsorted(sides, following)
