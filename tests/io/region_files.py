"""Write the same two regions as several programs do."""

import gzip
import json

import numpy as np
from roifile import ROI_TYPE, ImagejRoi, roiwrite

BOX, CORNER = [(1, 1), (5, 1), (5, 4), (1, 4)], [(6, 0), (9, 0), (9, 6), (8, 6), (8, 2), (6, 2)]
LABELS = np.zeros((7, 10), int)
LABELS[1:4, 1:5], LABELS[:2, 6:9], LABELS[:6, 8] = 1, 2, 2


def feature(points, **properties):
    geometry = {"type": "Polygon", "coordinates": [[*points, points[0]]]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def write_geojson(folder, features=None):
    features = features or [feature(BOX, name="fat", childObjects=[feature(CORNER, name="vein")])]
    (folder / "a.geojson").write_text(json.dumps(features))
    return folder / "a.geojson"


def write_gzipped(folder):
    (folder / "a.json.GZ").write_bytes(gzip.compress(write_geojson(folder).read_bytes()))
    return folder / "a.json.GZ"


def write_imagescope(folder):
    def region(points, kind=0, negative=0):
        vertices = "".join(f'<Vertex X="{x}" Y="{y}"/>' for x, y in points)
        start = f'<Region Type="{kind}" NegativeROA="{negative}">'
        return f"{start}<Vertices>{vertices}</Vertices></Region>"

    # The negative region reaches into the other layer, which it must leave alone.
    vein = region([(6, 0), (9, 6)], 1) + region([(3, 2), (8, 7)], 1, 1) + region(BOX[:2], 4)
    (folder / "a.xml").write_text(
        f'<?xml version="1.0" encoding="UTF-16"?>\n<Annotations><Annotation Name="fat" '
        f'LineColor="33023">{region(BOX)}</Annotation><Annotation Name="vein">{vein}</Annotation>'
        "</Annotations>",
        "utf-16",
    )
    return folder / "a.xml"


def write_fleximaging(folder):
    def corners(points):
        return "".join(f"<Point>{x},{y}</Point>" for x, y in points)

    areas = "".join(
        f'<Area Type="{kind}" Name="{name}">{corners(points)}</Area>'
        for kind, name, points in [(0, "fat", BOX[::-2]), (3, "vein", CORNER)]
    )
    (folder / "a.mis").write_text(
        f"<ImagingSequence><Comment>H&E</Comment>{areas}</ImagingSequence>"
    )
    return folder / "a.mis"


def write_imagej(folder):
    halves = [
        ImagejRoi(roitype=ROI_TYPE.RECT, left=left, top=1, right=left + 2, bottom=4, name=name)
        for name, left in [("fat", 1), ("fat-1", 3)]
    ]
    roiwrite(folder / "RoiSet.zip", [*halves, ImagejRoi.frompoints(CORNER, name="vein")], mode="w")
    return folder / "RoiSet.zip"


WRITERS = [write_geojson, write_gzipped, write_imagescope, write_fleximaging, write_imagej]
