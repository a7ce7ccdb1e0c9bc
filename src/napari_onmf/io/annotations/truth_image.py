"""Classes from a picture: numbers, a palette, one colour for each class, or a binary mask."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from napari_onmf.core import progress
from napari_onmf.core.annotation import Annotation
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import hex_color, whole_numbers
from napari_onmf.io.limits import check_grid

MAX_CLASSES = 1000
ZERO_IS_A_CLASS = "Since -1 marks what is unlabelled, 0 was taken for a class, with the number {}."

_BLACK, _WHITE = 0x000000, 0xFFFFFF
_RARE = 0.002  # share of the pixels below which a colour may be a soft edge
_BLEND_DISTANCE = 12  # in RGB, from the line between two classes' colours


def read_png(path: Path) -> Annotation:
    """Read the classes of a PNG, BMP or GIF file."""
    with Image.open(path, formats=("PNG", "BMP", "GIF")) as image:
        if image.mode in ("1", "L", "I", "I;16"):
            return from_numbers(np.asarray(image))
        rgba = np.asarray(image.convert("RGBA"))
        if image.mode != "P":
            return _from_colors(rgba)
        indices = np.asarray(image)
        # A palette's indices are class numbers only if 0 is the background. In a palette that an
        # encoder made to save space, they are in any order.
        background = _packed(rgba) == _BLACK
        if not background.any():
            background = _packed(rgba) == _WHITE
        if (background != (indices == 0)).any():
            return _from_colors(rgba)
        return _with_palette(indices, np.reshape(image.getpalette() or [], (-1, 3)))


def read_tiff(path: Path) -> Annotation:
    """Read the classes of a TIFF file, which may be a stack."""
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        check_grid(
            path.name, [n for a, n in zip(series.axes, series.shape, strict=True) if a != "S"]
        )
        values, page = series.asarray(), series.keyframe
        if page.photometric == tifffile.PHOTOMETRIC.RGB and values.dtype == np.uint8:
            return _from_colors(np.moveaxis(values, series.axes.index("S"), -1))
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            return _with_palette(values, page.colormap.T >> (8 if page.colormap.max() > 255 else 0))
        return from_numbers(values)


def from_numbers(values: np.ndarray) -> Annotation:
    """Take numbers as classes, but for a black and white mask, which becomes class 1."""
    if values.dtype.kind in "if" and (values == -1).any():
        return _without_minus_one(values)
    labels = whole_numbers(values)
    reaches_white = labels.ndim == 2 and labels.dtype == np.uint8 and labels.max(initial=0) == 255
    if not reaches_white or not np.isin(_solid_colors(labels), (0, 255)).all():
        return Annotation(labels)
    grey = np.count_nonzero(labels % 255)
    notes = (
        note("blended_pixels", f"{grey:,} grey pixels went to the nearer of black and white."),
    )
    return Annotation((labels > 127).astype(np.uint8), notes=notes if grey else ())


def _without_minus_one(values: np.ndarray) -> Annotation:
    """Take -1 for unlabelled. A file that marks it so counts its classes from 0, if it has a 0."""
    labels = whole_numbers(np.where(values == -1, 0, values)).astype(np.int64)
    if not (values == 0).any():
        return Annotation(labels, notes=("Pixels of -1 are unlabelled.",))
    number = int(labels.max()) + 1
    labels[values == 0] = number
    return Annotation(labels, {number: "0"}, notes=(ZERO_IS_A_CLASS.format(number),))


def _with_palette(indices: np.ndarray, palette: np.ndarray) -> Annotation:
    used = [k for k in np.unique(indices).tolist() if 0 < k < len(palette)]
    if not np.ptp(palette[used], axis=1).any():
        return from_numbers(indices)
    return Annotation(indices, colors={k: hex_color(palette[k]) for k in used})


def _packed(picture: np.ndarray) -> np.ndarray:
    """Return each pixel's colour as 0xRRGGBB, with black for what is transparent."""
    packed = picture[..., :3].astype(np.int32) @ np.array([2**16, 2**8, 1], np.int32)
    return packed * (picture[..., 3] > 0) if picture.shape[-1] == 4 else packed


def _from_colors(picture: np.ndarray) -> Annotation:
    packed = _packed(picture)
    if not (packed % 0x010101).any():
        return from_numbers((packed & 0xFF).astype(np.uint8))
    colors, index = np.unique(packed, return_inverse=True)
    solid = _solid_colors(packed)
    if len(colors) > 20 * MAX_CLASSES or not 0 < len(solid) <= 255:
        raise InputError(
            f"The picture has {len(colors):,} colours: it is a photograph or lossily compressed. "
            "Save the annotation as a PNG with one flat colour for each class."
        )
    packed, before = _without_blends(colors, solid)[index].reshape(packed.shape), packed
    notes = []
    if blended := np.count_nonzero(packed != before):
        notes.append(
            note(
                "blended_pixels", f"{blended:,} pixels of blended colour went to the nearest class."
            )
        )
    colors, index, sizes = np.unique(packed, return_inverse=True, return_counts=True)
    background = _BLACK if _BLACK in colors else _WHITE
    if background in colors:
        which = "Black or transparent" if background == _BLACK else "White"
        notes.append(note("unlabelled_color", f"{which} pixels are unlabelled."))
    order = [k for k in np.argsort(-sizes, kind="stable") if colors[k] != background]
    numbers = np.zeros(len(colors), np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    shown = {number: f"#{colors[k]:06x}" for number, k in enumerate(order, 1)}
    return Annotation(numbers[index].reshape(packed.shape), colors=shown, notes=tuple(notes))


def _solid_colors(image: np.ndarray) -> np.ndarray:
    """Return the values that are common, or fill a block of two by two pixels somewhere."""
    values, sizes = np.unique(image, return_counts=True)
    corner = image[..., 1:, 1:]
    flat = corner == image[..., :-1, :-1]
    flat &= (corner == image[..., 1:, :-1]) & (corner == image[..., :-1, 1:])
    return np.union1d(values[sizes >= _RARE * image.size], corner[flat])


def _without_blends(colors: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """Replace each colour that lies between two solid ones by the nearer of the two."""
    points, anchors = ((v[:, None] >> np.array([16, 8, 0]) & 0xFF) * 1.0 for v in (colors, solid))
    nearest, best = colors.copy(), np.full(len(colors), float(_BLEND_DISTANCE**2))
    for k, anchor in enumerate(anchors):
        progress.report("Reading colours", k, len(anchors))
        offsets, lines = points - anchor, anchors - anchor
        along, lengths = offsets @ lines.T, (lines**2).sum(axis=1)
        share = (along / lengths.clip(1)).clip(0, 0.5)
        misses = (offsets**2).sum(axis=1) + (share * (share * lengths - 2 * along)).min(axis=1)
        nearest[misses < best], best = solid[k], np.minimum(misses, best)
    return np.where(np.isin(colors, solid), colors, nearest)
