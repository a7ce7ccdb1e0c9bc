"""A stained image, and small copies of it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.convert import is_layer
from napari_onmf.core.errors import InputError
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.core.stains.planes import scaling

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
    fingerprint : str
        Of the file's content when it was opened, by which a saved study knows it again.
    scene : int or None
        Its number, if the file holds several.
    """

    levels: list[Any]
    pixel_size: tuple[float, float] | None = None
    path: Path | None = None
    fingerprint: str = ""
    scene: int | None = None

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
        levels = list(value.data) if value.multiscale else [value.data]
        if known is None and (path := value.source.path) and os.path.isfile(path):
            known = Stain(levels, path=Path(path), fingerprint=content_fingerprint(path))
        value = replace(known, levels=levels) if known else Stain(levels)
    elif not isinstance(value, Stain):
        value = Stain(list(value) if isinstance(value, list) else [value])
    shape = tuple(getattr(value.levels[0], "shape", ())) if value.levels else ()
    if len(shape) < 2 or shape[2:] not in ((), (3,), (4,)) or min(shape[:2]) < 2:
        raise InputError(
            f"A stain must be one grey, RGB or RGBA picture, but this has shape {shape}."
        )
    return value


def thumbnail(
    stain: Stain, size: int = _THUMBNAIL, window: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a small (rows, cols, colours) copy, and the matrix from its pixels to the stain's.

    Its longer side has from ``size`` to twice as many pixels, if the stain has. ``window`` holds
    the lowest and the highest (row, col) of the part to read.
    """
    box = np.array([(0, 0), stain.shape] if window is None else window).clip(0, stain.shape)
    for level in reversed(stain.levels):
        shrink = np.divide(stain.shape, level.shape[:2])
        first = np.minimum(box[0] // shrink, np.subtract(level.shape[:2], 2)).astype(int)
        height, width = np.maximum(np.round(box[1] / shrink).astype(int) - first, 2)
        if max(height, width) >= size:
            break
    factor = max(min(max(height, width) // size, min(height, width) // 2), 1)
    rows, cols = height // factor, width // factor
    step = max(_STRIP_PIXELS // (width * factor), 1)
    strips = []
    for top in range(0, rows, step):
        progress.report("Reading the stain", top, rows)
        start, stop = first[0] + top * factor, first[0] + min(top + step, rows) * factor
        strip = np.asarray(level[start:stop, first[1] : first[1] + cols * factor])
        lines = strip.reshape(len(strip) // factor, factor, -1).mean(axis=1, dtype=np.float32)
        strips.append(np.einsum("rcfk->rck", lines.reshape(len(lines), cols, factor, -1)) / factor)
    small = np.nan_to_num(np.concatenate(strips, dtype=np.float32), posinf=0, neginf=0)
    if small.shape[-1] == 4:  # what is transparent is glass
        small, opacity = small[..., :3], small[..., 3:] / (small[..., 3].max() or 1)
        small = opacity * small + (1 - opacity) * small.max()
    return small, scaling(factor * shrink, first * shrink)
