"""Maps of regions and of ions, with their legend, colour bars and scale bars."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.sheet import GAP, INK, LINE, QUIET, Sheet

_TALLEST = 0.75  # of the sheet's width, for a map
_SWATCH = 2.4
_BRIGHTEST = 99.5  # the percentile at which colours end, so that a hot spot does not darken all
_MOST_VECTOR_EDGES = 20_000  # a speckled map's outlines are drawn as a picture


class IonPanel(NamedTuple):
    """An image on the scene's plane (NaN where nothing is known), and the lines above it."""

    image: np.ndarray
    title: str
    remarks: tuple[str, ...] = ()


def draw_regions(
    sheet: Sheet, scene: Scene, filled: Sequence[bool], backdrop: np.ndarray | None = None
) -> None:
    """Add maps side by side, and their legend.

    A map that is not ``filled`` has outlines on the stain, or else on a ``backdrop`` in grey.
    """
    width, height = _map_size(sheet, scene, len(filled))
    for place, each in enumerate(filled):
        _draw_map(sheet, scene, place * (width + GAP), width, each, backdrop)
    sheet.top += height + LINE + 2.5
    _draw_legend(sheet, scene)


def _draw_map(
    sheet: Sheet, scene: Scene, left: float, width: float, filled: bool, backdrop: np.ndarray | None
) -> None:
    """Draw the regions with their numbers, so that colour is not all that tells them apart."""
    assert scene.result is not None
    labels, height = scene.cut(scene.result.labels), width * scene.aspect
    colors = to_rgba_array(["none", *scene.result.colors])
    axes = _map_axes(sheet, scene, left, sheet.top, width)
    if filled:
        _show(axes, scene, colors[labels])
    elif scene.stain is not None:  # it is not tinted, since its colours are what is looked at
        _show(axes, scene, scene.stain_picture(sheet.dots(height), sheet.dots(width)))
    elif backdrop is not None:
        _show(axes, scene, colormaps["gray"](Normalize(*_limits(backdrop))(backdrop)))
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        progress.checkpoint()
        if box is None:
            continue
        inside, corner = np.pad(labels[box] == number, 1), (box[0].start - 1, box[1].start - 1)
        if not filled:
            _outline(axes, inside, corner, colors[number])
        depth = ndimage.distance_transform_edt(inside)
        row, col = np.add(np.unravel_index(depth.argmax(), depth.shape), corner)
        disc = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": colors[number], "lw": 0.8}
        axes.text(col, row, str(number), ha="center", va="center_baseline", size=6, bbox=disc)
    _scale_bar(sheet, scene, left, sheet.top + height, width)


def _draw_legend(sheet: Sheet, scene: Scene) -> None:
    """Add the number, the colour and the name of each region on the plane, in flowing lines."""
    assert scene.result is not None
    left = 0.0
    for number in np.setdiff1d(scene.cut(scene.result.labels), 0).tolist():
        title = region_title(number, scene.result.names[number - 1])
        if left and left + _SWATCH + 1 + sheet.width_of(title) > sheet.width:
            left, sheet.top = 0.0, sheet.top + LINE
        left += draw_key(sheet, left, title, scene.result.colors[number - 1]) + 2 * GAP
    sheet.top += LINE + GAP


def draw_key(sheet: Sheet, left: float, title: str, color: str, weight: str = "normal") -> float:
    """Draw a swatch and its title at the top, and return their width."""
    sheet.patch(left, sheet.top + 0.45, _SWATCH, _SWATCH, color)
    indent = _SWATCH + 1
    return indent + sheet.text(
        left + indent, sheet.top, title, sheet.width - left - indent, weight=weight
    )


def region_title(number: int, name: str) -> str:
    """Return a region's name with the number that it has on the map."""
    return name if name == f"Cluster {number}" else f"{number}  {name}"


def draw_ions(
    sheet: Sheet,
    scene: Scene,
    panels: Sequence[IonPanel],
    unit: str,
    columns: int,
    on_stain: bool = False,
) -> None:
    """Add rows of ion images, each with its own colour bar."""
    width, height = _map_size(sheet, scene, columns)
    pitch = (sheet.width + GAP) / columns
    colors = colormaps["viridis"](np.linspace(0, 1, 256))
    if on_stain:  # the stain is grey, and shows where there is little of the ion
        colors[:, 3] = np.linspace(0, 2, 256).clip(max=0.9)
    colormap = ListedColormap(colors)
    for first in range(0, len(panels), columns):
        progress.report("Drawing ion images", first, len(panels))
        row = panels[first : first + columns]
        top = sheet.top + LINE * (1 + max(len(panel.remarks) for panel in row)) + 0.3
        for place, panel in enumerate(row):
            left, (low, high) = place * pitch, _limits(panel.image)
            sheet.text(left, sheet.top, panel.title, pitch - GAP)
            for line, remark in enumerate(panel.remarks, 1):
                sheet.text(left, sheet.top + line * LINE, remark, pitch - GAP, color=QUIET)
            axes = _map_axes(sheet, scene, left, top, width)
            if on_stain:
                grey = scene.stain_picture(sheet.dots(height), sheet.dots(width)).mean(axis=-1)
                _show(axes, scene, colormaps["gray"](grey))
            _show(axes, scene, colormap((panel.image - low) / (high - low)))
            room = max(width, min(pitch - GAP, 42))
            _scale_bar(sheet, scene, left, top + height, width, room)
            _color_bar(
                sheet, colors, left, top + height, 0.62 * room, (f"{low:g}", f"{high:g}{unit}")
            )
        sheet.top = top + height + LINE + 2 + GAP


def _map_size(sheet: Sheet, scene: Scene, columns: int) -> tuple[float, float]:
    width = min((sheet.width + GAP) / columns - GAP, _TALLEST * sheet.width / scene.aspect)
    return width, width * scene.aspect


def _map_axes(sheet: Sheet, scene: Scene, left: float, top: float, width: float) -> Axes:
    axes = sheet.axes(left, top, width, width * scene.aspect)
    axes.set(xlim=(-0.5, scene.grid[1] - 0.5), ylim=(scene.grid[0] - 0.5, -0.5))
    axes.set_axis_off()
    return axes


def _show(axes: Axes, scene: Scene, picture: np.ndarray) -> None:
    extent = -0.5, scene.grid[1] - 0.5, scene.grid[0] - 0.5, -0.5
    # Each measured pixel stays a square of one colour. A PDF viewer would blur a small picture.
    axes.imshow(
        (255 * picture).round().astype(np.uint8),
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )


def _outline(axes: Axes, inside: np.ndarray, corner: tuple[int, int], color: np.ndarray) -> None:
    """Draw a region's edge a little inside it, so that both sides of a border show."""
    rows, cols = (np.arange(size) + start for size, start in zip(inside.shape, corner, strict=True))
    lines = axes.contour(cols, rows, inside.astype(float), [0.8], colors=[color], linewidths=0.6)
    if np.count_nonzero(np.diff(inside)) > _MOST_VECTOR_EDGES:
        lines.set_rasterized(True)


def _limits(image: np.ndarray) -> tuple[float, float]:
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


def _scale_bar(
    sheet: Sheet, scene: Scene, left: float, top: float, width: float, room: float = 0
) -> None:
    """Draw a bar of a round length under a map's right edge, where it hides nothing."""
    whole = scene.grid[1] * (scene.pixel_size[1] if scene.pixel_size else 1)
    power = 10 ** np.floor(np.log10(whole / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= whole / 4 * (1 + 1e-9))
    if scene.pixel_size is None:
        text = f"{length:g} pixel{'s' * int(length != 1)}"
    else:
        text = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    bar, right = width * length / whole, left + max(width, room, sheet.width_of(text))
    sheet.patch(right - bar, top + 1, bar, 0.6, INK)
    sheet.text(right, top + 1.9, text, ha="right")


def _color_bar(
    sheet: Sheet, colors: np.ndarray, left: float, top: float, width: float, ends: tuple[str, str]
) -> None:
    width = min(width, 40)
    axes = sheet.axes(left, top + 0.7, width, 1.2)
    axes.imshow(colors[None], aspect="auto", interpolation="nearest")
    axes.set_axis_off()
    sheet.text(left, top + 1.9, ends[0])
    sheet.text(left + width, top + 1.9, ends[1], ha="right")
