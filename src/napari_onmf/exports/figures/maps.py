"""Maps of regions and of ions, with their legend, colour bars and scale bars."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_rgba_array
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.sheet import GAP, INK, LINE, QUIET, Area, Sheet, width_of, wrap

_TALLEST = 0.75  # of the sheet's width, for a map
_SMALL_SHEET = 110.0  # on a narrower one, a map may be taller than that
_SWATCH = 2.4
_BAR = LINE + 2.0  # the height of a scale bar or a colour bar with its text
_NARROWEST_ION, _WIDEST_TITLE = 21.0, 36.0  # a longer title is cut, where room is short
_BRIGHTEST = 99.5  # the percentile at which colours end, so that a hot spot does not darken all
_MOST_VECTOR_EDGES = 20_000  # a speckled map's outlines are drawn as a picture


class IonImage(NamedTuple):
    """An image on the scene's plane, the values at which its colours end, and its titles."""

    image: np.ndarray
    limits: tuple[float, float]
    unit: str
    title: str
    remarks: tuple[str, ...] = ()


def draw_maps(
    sheet: Sheet,
    scene: Scene,
    kinds: Sequence[str],
    backdrop: np.ndarray | None = None,
    legend: bool = True,
) -> None:
    """Add maps side by side: "regions", "stain", or "outlines" on the stain or a ``backdrop``."""
    count = len(kinds)
    tallest = _TALLEST * max(sheet.width, _SMALL_SHEET)
    width = sheet.zoom * min(_cell(sheet.width, count), tallest / scene.aspect)
    width = max(width, min(_NARROWEST_ION / max(scene.aspect, 1), _cell(sheet.width, count)))
    top = sheet.top + LINE + 0.5 if sheet.lettered else sheet.top
    for place, kind in enumerate(kinds):
        box = Area(place * (width + GAP), top, width, width * scene.aspect)
        sheet.letter(box.left, sheet.top)
        dots = sheet.dots(box.height), sheet.dots(box.width)
        sheet.plot(box, partial(_paint_map, scene, kind, dots, backdrop))
    end, bottom = count * (width + GAP) - GAP, top + width * scene.aspect
    _scale_bar(sheet, scene, width, end, bottom)
    sheet.top = bottom + _BAR
    if legend and set(kinds) != {"stain"}:
        _draw_legend(sheet, scene, end + 2 * GAP, top)
    sheet.top += GAP


def _paint_map(
    scene: Scene, kind: str, dots: tuple[int, int], backdrop: np.ndarray | None, axes: Axes
) -> None:
    """Draw the regions with their numbers, so that colour is not all that tells them apart."""
    assert scene.result is not None
    labels = scene.cut(scene.result.labels)
    colors = to_rgba_array(["none", *scene.result.colors])
    if kind == "regions":
        _show(axes, scene, colors[labels])
    elif scene.stain is not None:
        _show(axes, scene, scene.stain_picture(*dots))
    elif backdrop is not None:
        _show(axes, scene, colormaps["gray"](Normalize(*limits_of(backdrop))(backdrop)))
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        progress.checkpoint()
        if box is None or kind == "stain":
            continue
        inside, corner = np.pad(labels[box] == number, 1), (box[0].start - 1, box[1].start - 1)
        if kind == "outlines":
            _outline(axes, inside, corner, colors[number])
        depth = ndimage.distance_transform_edt(inside)
        row, col = np.add(np.unravel_index(depth.argmax(), depth.shape), corner)
        disc = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": colors[number], "lw": 0.8}
        axes.text(col, row, str(number), ha="center", va="center_baseline", size=6, bbox=disc)


def _draw_legend(sheet: Sheet, scene: Scene, spare: float, top: float) -> None:
    """Name each region on the plane: from ``spare`` on beside the maps, or else below them."""
    assert scene.result is not None
    keys = [
        (region_title(number, scene.result.names[number - 1]), scene.result.colors[number - 1])
        for number in np.setdiff1d(scene.cut(scene.result.labels), 0).tolist()
    ]
    widths = [_SWATCH + 1 + width_of(title) for title, _ in keys]
    if spare + max(widths, default=0) <= sheet.width and top + len(keys) * LINE <= sheet.top:
        for line, key in enumerate(keys):
            draw_key(sheet, spare, top + line * LINE, *key)
        return
    left = 0.0
    for key, width in zip(keys, widths, strict=True):
        if left and left + width > sheet.width:
            left, sheet.top = 0.0, sheet.top + LINE
        left += draw_key(sheet, left, sheet.top, *key) + 2 * GAP
    sheet.top += LINE


def draw_key(
    sheet: Sheet, left: float, top: float, title: str, color: str, room: float = math.inf
) -> float:
    """Draw a swatch and its title, and return their width."""
    sheet.patch(Area(left, top + 0.45, _SWATCH, _SWATCH), color)
    indent = _SWATCH + 1
    return indent + sheet.text(left + indent, top, title, min(room, sheet.width - left) - indent)


def region_title(number: int, name: str) -> str:
    """Return a region's name with the number that it has on the map."""
    return name if name == f"Cluster {number}" else f"{number}  {name}"


class IonGroup(NamedTuple):
    """Images that stay together, under the title and the colour of a region if they have one."""

    images: Sequence[IonImage]
    key: tuple[str, str] | None = None


def draw_ions(
    sheet: Sheet, scene: Scene, groups: Sequence[IonGroup], columns: int, lettered: bool = True
) -> None:
    """Add ion images, each with its colour bar, in ``columns`` or as many more as fit the zoom.

    Each group has a letter if it is ``lettered``, and otherwise they have one together.
    """
    images = [image for group in groups for image in group.images]
    size = max([1, *(len(group.images) for group in groups)])
    indent = 4.0 if sheet.lettered and lettered and not groups[0].key else 0.0
    titles = [width_of(image.title) + indent for image in images]
    least = min(max([_NARROWEST_ION, *titles]), _WIDEST_TITLE)
    # These are many, so they give way sooner than maps and spectra do.
    zoom, widest = sheet.zoom**2, _TALLEST * sheet.width / scene.aspect
    wanted = max(zoom * min(_cell(sheet.width, columns), widest), least)
    fitting = max(int((sheet.width + GAP) / (wanted + GAP) + 1e-6), columns)
    size = math.ceil(size / math.ceil(size / fitting))  # of a group's rows
    abreast = math.ceil(len(groups) / math.ceil(len(groups) / (fitting // size)))
    pitch = (sheet.width + GAP) / max(abreast * size, columns)
    width = min(max(zoom * widest, least / max(scene.aspect, 1)), pitch - GAP)
    if not lettered and sheet.letter(0, sheet.top):
        sheet.top += LINE + 0.5
    for first in range(0, len(groups), abreast):
        row = [
            group._replace(images=[_wrapped(image, pitch - GAP) for image in group.images])
            for group in groups[first : first + abreast]
        ]
        top = sheet.top
        n_lines = max((1 + len(each.remarks) for g in row for each in g.images), default=1)
        step = n_lines * LINE + 0.3 + width * scene.aspect + _BAR + GAP / 2
        for place, group in enumerate(row):
            left, below = place * size * pitch, top
            indent = sheet.letter(left, top) if lettered else 0.0
            if group.key:
                draw_key(sheet, left + indent, top, *group.key, size * pitch - GAP - indent)
                below, indent = top + LINE + 0.5, 0.0
            if not group.images:
                sheet.text(left, below, "No marker.", color=QUIET)
            for at, image in enumerate(group.images):
                box = Area(left + at % size * pitch, below + at // size * step, pitch - GAP, 0)
                _draw_ion(sheet, scene, image, box, indent, n_lines, width)
            height = math.ceil(len(group.images) / size) * step or LINE + GAP
            sheet.top = max(sheet.top, below + height)
    if images:
        sheet.top -= GAP / 2
        bar = _scale_bar(sheet, scene, width, sheet.width, sheet.top)
        if any(remark.endswith(" ?") for image in images for remark in image.remarks):
            unconfirmed = "? candidate by mass, not confirmed"
            sheet.text(0, sheet.top + 1.9, unconfirmed, sheet.width - bar - GAP, color=QUIET)
        sheet.top += _BAR + GAP


def _wrapped(ion: IonImage, room: float) -> IonImage:
    """Break the remarks into lines, since a name that is cut short may read as another."""
    return ion._replace(remarks=tuple(line for text in ion.remarks for line in wrap(text, room)))


def _draw_ion(
    sheet: Sheet, scene: Scene, ion: IonImage, cell: Area, indent: float, n_lines: int, width: float
) -> None:
    sheet.text(cell.left + indent, cell.top, ion.title, cell.width - indent)
    for line, remark in enumerate(ion.remarks, 1):
        sheet.text(cell.left, cell.top + line * LINE, remark, cell.width, color=QUIET)
    box = Area(cell.left, cell.top + n_lines * LINE + 0.3, width, width * scene.aspect)
    dots, (low, high) = (sheet.dots(box.height), sheet.dots(box.width)), ion.limits

    def paint(axes: Axes) -> None:
        if scene.under_ions:
            _show(axes, scene, scene.stain_picture(*dots))
        _show(axes, scene, scene.colormap((ion.image - low) / (high - low)))

    def paint_bar(axes: Axes) -> None:
        axes.imshow(scene.colormap(np.linspace(0, 1, 256)[None]), aspect="auto")
        axes.set_axis_off()

    sheet.plot(box, paint)
    ends = f"{low:g}", f"{high:g} {ion.unit}".strip()
    length = min(max(min(width, 40), sum(map(width_of, ends)) + 1.5), cell.width)
    bar = Area(cell.left, box.top + box.height + 0.7, length, 1.2)
    sheet.plot(bar, paint_bar)
    taken = sheet.text(bar.left, bar.top + 1.2, ends[0])
    sheet.text(bar.left + length, bar.top + 1.2, ends[1], length - taken - 0.5, ha="right")


def _cell(width: float, columns: int) -> float:
    return (width + GAP) / columns - GAP


def _show(axes: Axes, scene: Scene, picture: np.ndarray) -> None:
    extent = -0.5, scene.grid[1] - 0.5, scene.grid[0] - 0.5, -0.5
    # Each measured pixel stays a square of one colour. A PDF viewer would blur a small picture.
    axes.imshow(
        (255 * picture).round().astype(np.uint8),
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.set_axis_off()


def _outline(axes: Axes, inside: np.ndarray, corner: tuple[int, int], color: np.ndarray) -> None:
    """Draw a region's edge a little inside it, so that both sides of a border show."""
    rows, cols = (np.arange(size) + start for size, start in zip(inside.shape, corner, strict=True))
    lines = axes.contour(cols, rows, inside.astype(float), [0.8], colors=[color], linewidths=0.5)
    # An orange line would vanish on a brown stain.
    lines.set_path_effects([patheffects.withStroke(linewidth=0.8, foreground=(0, 0, 0, 0.5))])
    if np.count_nonzero(np.diff(inside)) > _MOST_VECTOR_EDGES:
        lines.set_rasterized(True)


def limits_of(image: np.ndarray) -> tuple[float, float]:
    """Return round ends for the colours: from 0, unless all values lie far above it."""
    values = image[image > 0]
    if not values.size:
        return 0.0, 1.0
    low, high = (
        np.percentile(image[np.isfinite(image)], 100 - _BRIGHTEST),
        np.percentile(values, _BRIGHTEST),
    )
    ends = float(f"{low:.3g}"), float(f"{high:.3g}")
    return ends if high / 3 < ends[0] < ends[1] else (0.0, float(f"{high:.2g}"))


def _scale_bar(sheet: Sheet, scene: Scene, width: float, right: float, top: float) -> float:
    """Draw a bar of a round length for maps of this width, and return the room that it takes."""
    whole = scene.grid[1] * (scene.pixel_size[1] if scene.pixel_size else 1)
    power = 10 ** np.floor(np.log10(whole / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= whole / 4 * (1 + 1e-9))
    if scene.pixel_size is None:
        text = "1 pixel" if length == 1 else f"{length:g} pixels"
    else:
        unit, factor = ("m", 1e6) if length >= 1e6 else ("mm", 1e3) if length >= 1e3 else ("µm", 1)
        text = f"{length / factor:g} {unit}"
    bar, right = width * length / whole, max(right, width_of(text))
    sheet.patch(Area(right - bar, top + 1, bar, 0.6), INK)
    return max(bar, sheet.text(right, top + 1.9, text, ha="right"))
