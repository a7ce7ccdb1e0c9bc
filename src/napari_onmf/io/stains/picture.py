"""Stains in PNG, JPEG and BMP."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.stain import Stain
from napari_onmf.core.stains.tiles import halved

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")

_EAGER_BYTES = 2**26  # a larger BMP stays in its file
_SMALLEST_LEVEL = 2048  # pixels along a side; a view that skips pixels is noisy, so it stays large


def read_picture(path: Path) -> Stain:
    """Open a picture by its content, whatever its suffix."""
    if path.stat().st_size > _EAGER_BYTES and (mapped := _mapped_bmp(path)) is not None:
        return Stain([mapped, *halved(mapped, _SMALLEST_LEVEL)], path=path)
    try:
        with Image.open(path, formats=("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP")) as image:
            as_stored = image.mode in ("L", "I", "I;16", "F", "RGB", "RGBA")
            return Stain([np.asarray(image if as_stored else image.convert("RGBA"))], path=path)
    except Image.DecompressionBombError as error:
        raise InputError(f"{path.name} is too large. Save it as a pyramidal TIFF.") from error


def _mapped_bmp(path: Path) -> Any:
    """Return a BMP's pixels without reading them, or None unless they are plain grey or colour."""
    try:
        with BmpImagePlugin.BmpImageFile(path) as image:
            (width, height), (decoder, _, offset, layout) = image.size, image.tile[0]
    except SyntaxError:  # Pillow's word for another format
        return None
    if decoder != "raw" or not isinstance(layout, tuple):
        return None
    order, stride, direction = layout
    if (depth := {"L": 1, "BGR": 3, "BGRX": 4}.get(order)) is None:
        return None
    lines = np.memmap(path, np.uint8, "r", offset, (height, stride))
    pixels = lines[::direction, : width * depth].reshape(height, width, depth)
    return pixels[..., 0] if depth == 1 else pixels[..., 2::-1]
