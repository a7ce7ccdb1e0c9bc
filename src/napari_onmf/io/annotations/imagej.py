"""The regions that ImageJ saves: one .roi file, or a zipped set of them."""

import re
import zipfile
from pathlib import Path

import numpy as np
from roifile import ROI_TYPE, ImagejRoi

from napari_onmf.core.errors import InputError
from napari_onmf.io.annotations.regions import Region, ellipse, rectangle, ring
from napari_onmf.io.limits import check_header, check_inflation

_OUTLINED = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)


def read_imagej(path: Path) -> tuple[list[Region], list[str]]:
    """Return a region for each ROI, and no notes."""
    found = [(name, ImagejRoi.frombytes(raw)) for name, raw in _members(path)]
    names = [roi.name or name for name, roi in found]
    known = set(names)
    regions = []
    for name, (_, roi) in zip(names, found, strict=True):
        # The ROI Manager tells equal names apart by -1, -2 and so on.
        base = re.sub(r"-\d{1,3}$", "", name)
        rings, plane = _rings(roi), max((roi.z_position or roi.position) - 1, 0)
        own_name = base if base in known else name
        regions.append(Region([rings] if rings else [], own_name=own_name, plane=plane))
    return regions, []


def _members(path: Path) -> list[tuple[str, bytes]]:
    if path.suffix.lower() == ".roi":
        check_header(path.name, path.stat().st_size)
        return [(path.stem, path.read_bytes())]
    with zipfile.ZipFile(path) as archive:
        members = [
            member
            for member in archive.infolist()
            if member.filename.lower().endswith(".roi") and "__MACOSX" not in member.filename
        ]
        if not members:
            raise InputError(f"{path.name} holds no ImageJ regions. Unpack it, and open its files.")
        check_inflation(path.name, sum(member.file_size for member in members), path.stat().st_size)
        return [(Path(member.filename).stem, archive.read(member)) for member in members]


def _rings(roi: ImagejRoi) -> list[np.ndarray]:
    if roi.multi_coordinates is not None:  # several outlines, some of which may be holes
        return [ring(points) for points in roi.coordinates(multi=True) if len(points) > 2]
    if roi.roitype in _OUTLINED:
        return [ring(roi.coordinates())] if roi.n_coordinates > 2 else []
    if roi.roitype not in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        return []
    box = [(roi.left, roi.top), (roi.right, roi.bottom)]
    fine = [(roi.xd, roi.yd), (roi.xd + roi.widthd, roi.yd + roi.heightd)]
    corners = ring(fine if roi.subpixelrect else box)
    return [(rectangle if roi.roitype == ROI_TYPE.RECT else ellipse)(corners)]
