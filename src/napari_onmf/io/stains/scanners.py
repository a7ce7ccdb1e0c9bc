"""Slides that are no plain TIFF, through the optional package fastslide."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.stain import Stain
from napari_onmf.core.stains.tiles import on_demand
from napari_onmf.io.stains.channels import composite

SCANNERS = {".czi": "Zeiss", ".mrxs": "3DHISTECH", ".dcm": "DICOM", ".bif": "Ventana"}
UNREAD = {".vsi": "Olympus", ".isyntax": "Philips", ".nd2": "Nikon", ".lif": "Leica"}


def refusal(path: Path, why: str) -> InputError:
    """Return the error that says what to export in a slide's place."""
    maker = (SCANNERS | UNREAD).get(path.suffix.lower(), "Ventana")
    return InputError(
        f"{path.name} is a {maker} slide, {why} Open it in QuPath, and export it as OME-TIFF."
    )


def read_scan(path: Path) -> Stain:
    """Open a slide's largest scene, at its middle plane of focus."""
    try:
        import fastslide
    except ImportError:
        raise refusal(path, "which is read only after 'pip install fastslide'.") from None
    try:
        slide = fastslide.FastSlide.from_file_path(str(path))
        corner = slide.read_region((0, 0), slide.level_count - 1, (1, 1))
    except (RuntimeError, ValueError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise refusal(path, f"but cannot be read ({reason}).") from error
    first = _pixels(corner)
    levels = [
        on_demand((rows, cols, first.shape[2]), first.dtype, partial(_tile, slide, level), 1024)
        for level, (cols, rows) in enumerate(slide.level_dimensions)
    ]
    if path.suffix.lower() == ".mrxs":  # its frame is the whole glass, most of it never scanned
        start, size = np.array(slide.bounds)[:, ::-1]
        boxes = [np.round(np.array([start, start + size]) / k) for k in slide.level_downsamples]
        levels = [x[*map(slice, *box.astype(int))] for x, box in zip(levels, boxes, strict=True)]
    if first.shape[2] == 1:
        levels = [level[..., 0] for level in levels]
    elif corner.format.name.upper() not in ("RGB", "RGBA"):
        levels = composite(levels)
    across, down = slide.mpp
    return Stain(levels, (down, across) if min(down, across) > 0 else None, path)


def _tile(slide: Any, level: int, rows: slice, cols: slice) -> np.ndarray:
    size = cols.stop - cols.start, rows.stop - rows.start
    return _pixels(slide.read_region((cols.start, rows.start), level, size, z=slide.z_count // 2))


def _pixels(image: Any) -> np.ndarray:
    return np.array(image.to_interleaved().numpy()).reshape(image.height, image.width, -1)
