"""A stained image, and the outline of the tissue in it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_onmf import progress
from napari_onmf.cube.convert import is_layer
from napari_onmf.errors import InputError

_THUMBNAIL = 400  # pixels along the longer side, at least
_STRIP_PIXELS = 2**23


@dataclass(frozen=True, eq=False, repr=False)
class Stain:
    """A picture of a stained section. Get one from `read_stain`.

    Attributes
    ----------
    levels : list of array-like
        The picture, then any smaller copies: (rows, cols), or with RGB or RGBA last. Those of a
        large TIFF are read on demand.
    pixel_size : tuple of float or None
        Micrometres between the rows and between the columns of the first level, where known.
    path : pathlib.Path or None
        The file.
    """

    levels: list[Any]
    pixel_size: tuple[float, float] | None = None
    path: Path | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it was read from. No writer replaces them."""
        return (self.path,) if self.path else ()

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns at full resolution."""
        return tuple(self.levels[0].shape[:2])

    @property
    def rgb(self) -> bool:
        """Whether the last axis holds colours."""
        return len(self.levels[0].shape) == 3

    def __repr__(self) -> str:
        return f"<Stain: {self.shape[0]} x {self.shape[1]}, {len(self.levels)} level(s)>"


def as_stain(value: Any) -> Stain:
    """Return an array, a list of levels or an Image layer as a Stain, without reading it."""
    if isinstance(value, str | os.PathLike):
        raise InputError(f"Open the stain first, with read_stain({os.fspath(value)!r}).")
    if is_layer(value):
        known = next((v for v in value.metadata.values() if isinstance(v, Stain)), None)
        path = known.path if known else value.source.path
        levels = list(value.data) if value.multiscale else [value.data]
        value = Stain(levels, path=Path(path) if path else None)
    elif not isinstance(value, Stain):
        value = Stain(list(value) if isinstance(value, list) else [value])
    shape = tuple(getattr(value.levels[0], "shape", ())) if value.levels else ()
    if len(shape) < 2 or shape[2:] not in ((), (3,), (4,)) or min(shape[:2]) < 2:
        raise InputError(
            f"A stain must be one grey, RGB or RGBA picture, but this has shape {shape}."
        )
    return value


def thumbnail(stain: Stain) -> tuple[np.ndarray, np.ndarray]:
    """Return a small (rows, cols, colours) copy, and the matrix from its pixels to the stain's."""
    large_enough = [level for level in stain.levels if max(level.shape[:2]) >= _THUMBNAIL]
    level = large_enough[-1] if large_enough else stain.levels[0]
    height, width = level.shape[:2]
    factor = max(min(max(height, width) // _THUMBNAIL, min(height, width) // 2), 1)
    rows, cols = height // factor, width // factor
    step = max(_STRIP_PIXELS // (width * factor), 1)
    strips = []
    for top in range(0, rows, step):
        progress.report("Reading the stain", top, rows)
        strip = np.asarray(level[top * factor : min(top + step, rows) * factor, : cols * factor])
        lines = strip.reshape(len(strip) // factor, factor, -1).mean(axis=1, dtype=np.float32)
        strips.append(lines.reshape(len(lines), cols, factor, -1).mean(axis=2))
    small = np.nan_to_num(np.concatenate(strips), posinf=0, neginf=0)
    if small.shape[-1] == 4:  # what is transparent is glass
        small, opacity = small[..., :3], small[..., 3:] / (small[..., 3].max() or 1)
        small = opacity * small + (1 - opacity) * small.max()
    zoom = factor * np.divide(stain.shape, (height, width))
    to_stain = np.diag([*zoom, 1.0])
    to_stain[:2, 2] = (zoom - 1) / 2
    return small, to_stain


def tissue_outlines(small: np.ndarray) -> list[np.ndarray]:
    """Return candidates for the filled tissue mask of a thumbnail, from strong stain to faint.

    One threshold does not do: a dark chromogen on a pale counterstain has two steps, and only
    the comparison with the cube shows which of them is the edge of the tissue.
    """
    low, high = np.percentile(small, [0.1, 99.9])
    light = ((small - low) / (high - low or 1)).clip(0, 1)
    rim = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]]).max(axis=-1)
    fluorescent = np.median(rim) < 0.15
    depth = light.max(axis=-1) if fluorescent else 1 - light.min(axis=-1)
    depth = ndimage.median_filter(depth, 3)
    outlines: list[np.ndarray] = []
    below = depth.ravel()
    for _ in range(4):
        if below.min() == below.max():
            break
        threshold = threshold_otsu(below)
        below = below[below <= threshold]
        outline = solid(depth > threshold, closing=2)
        if 0.002 < outline.mean() < 0.97:
            outlines.append(outline)
    if not outlines:
        raise InputError("No tissue stands out from the glass in the stain. Align by landmarks.")
    return outlines


def solid(mask: np.ndarray, closing: int) -> np.ndarray:
    """Close cracks and holes, and drop threads and pieces under a tenth of the largest."""
    margin = 2 * closing
    padded = ndimage.binary_closing(np.pad(mask, margin, mode="edge"), iterations=closing)
    filled = ndimage.binary_fill_holes(padded[margin:-margin, margin:-margin])
    pieces, _ = ndimage.label(ndimage.binary_opening(filled, iterations=closing))
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes > sizes.max() / 10)[pieces]
