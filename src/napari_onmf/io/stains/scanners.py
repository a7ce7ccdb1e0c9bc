"""Slides that are no plain TIFF, through the optional package fastslide."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.stain import Stain
from napari_onmf.core.stains.tiles import on_demand
from napari_onmf.io.limits import reading
from napari_onmf.io.stains.channels import StainChannel, as_picture

SCANNERS = {".czi": "Zeiss", ".mrxs": "3DHISTECH", ".dcm": "DICOM", ".bif": "Ventana"}
UNREAD = {".vsi": "Olympus", ".isyntax": "Philips", ".nd2": "Nikon", ".lif": "Leica"}


def refusal(path: Path, why: str) -> InputError:
    """Return the error that says what to export in a slide's place."""
    maker = (SCANNERS | UNREAD).get(path.suffix.lower(), "Ventana")
    return InputError(
        f"{path.name} is a {maker} slide, {why} Open it in QuPath, and export it as OME-TIFF."
    )


def choose_scene(path: Path, scenes: dict[int, tuple[int, int]], scene: int | None) -> int:
    """Return the number of the scene that was asked for, or else of the largest."""
    if scene is None:
        return max(scenes, key=lambda number: math.prod(scenes[number]))
    if scene not in list(scenes):
        listed = ", ".join(f"{number} ({r} x {c} pixels)" for number, (r, c) in scenes.items())
        raise InputError(f"{path.name} has no scene {scene!r}. It has {listed}.")
    return int(scene)


def scan_scenes(path: Path) -> dict[int, tuple[int, int]]:
    """Return the rows and columns of each scene."""
    with _opened(path) as slide:
        return _scenes(slide)


def read_scan(path: Path, scene: int | None = None) -> Stain:
    """Open one of the `scan_scenes`, by default the largest, at its middle plane of focus."""
    with _opened(path) as slide:
        scenes = _scenes(slide)
        number = choose_scene(path, scenes, scene)
        scan = slide.images[number] if len(scenes) > 1 else slide
        corner = scan.read_region((0, 0), scan.level_count - 1, (1, 1))
    first = _pixels(corner)
    tile = partial(_tile, path, slide, scan)
    levels = [
        on_demand((rows, cols, first.shape[2]), first.dtype, partial(tile, n), 1024)
        for n, (cols, rows) in enumerate(scan.level_dimensions)
    ]
    if path.suffix.lower() == ".mrxs":  # its frame is the whole glass, most of it never scanned
        start, size = np.array(slide.bounds)[:, ::-1]
        boxes = [np.round(np.array([start, start + size]) / k) for k in slide.level_downsamples]
        levels = [x[*map(slice, *box.astype(int))] for x, box in zip(levels, boxes, strict=True)]
    if first.shape[2] == 1:
        levels = [level[..., 0] for level in levels]
    elif corner.format.name.upper() not in ("RGB", "RGBA"):
        levels = as_picture(levels, [_channel(each) for each in scan.channel_metadata])
    across, down = scan.mpp
    size = (down, across) if min(down, across) > 0 else None
    return Stain(levels, size, path, scene=number if len(scenes) > 1 else None)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield the slide, which stays open for its tiles, and explain what goes wrong."""
    try:
        import fastslide
    except ImportError:
        raise refusal(path, "which is read only after 'pip install fastslide'.") from None
    try:
        yield fastslide.FastSlide.from_file_path(str(path))
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise refusal(path, f"but cannot be read ({reason}).") from error


def _scenes(slide: Any) -> dict[int, tuple[int, int]]:
    scans = list(slide.images) if slide.num_images > 1 else [slide]
    return {number: tuple(scan.dimensions[::-1]) for number, scan in enumerate(scans)}


def _channel(metadata: dict[str, Any]) -> StainChannel:
    color = tuple(part / 255 for part in metadata.get("color", ()))
    return StainChannel(metadata.get("name", ""), color if any(color) else None)


def _tile(path: Path, slide: Any, scan: Any, level: int, rows: slice, cols: slice) -> np.ndarray:
    """Read a tile. ``slide`` is held because its scenes can be read only while it lives."""
    size = cols.stop - cols.start, rows.stop - rows.start
    with reading(path, "a slide"):
        return _pixels(scan.read_region((cols.start, rows.start), level, size, z=scan.z_count // 2))


def _pixels(image: Any) -> np.ndarray:
    return np.array(image.to_interleaved().numpy()).reshape(image.height, image.width, -1)
