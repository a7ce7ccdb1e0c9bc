"""The mean spectra of the regions, one below another, on an axis without its empty stretches."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from napari_onmf.core.axis import axis_title
from napari_onmf.core.representation import representation_of_axis
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.figures.maps import draw_key, region_title
from napari_onmf.exports.figures.sheet import GAP, LINE, QUIET, Area, Sheet, width_of

_HEIGHT, _LOWEST, _INDENT = 14.0, 8.0, 15.0
_NARROWEST = 80.0  # of two columns of plots
_PALEST = 0.68
_COLUMNS = 3000  # a longer spectrum is drawn as the highest and the lowest value in each
_VISIBLE = 0.005  # of a spectrum's highest value: a lower one is thinner than the line
_EMPTY, _MOST_BREAKS, _FEW_PEAKS = 0.15, 3, 8  # the share of the axis from which it is broken
_BREAK, _SHORTEST, _TICK = 3.0, 10.0, 11.0  # mm: a break, a stretch, and from tick to tick

Marks = Sequence[tuple[float, str]]


class BrokenAxis:
    """Stretches of the spectral axis, laid side by side at one scale over ``width`` millimetres."""

    def __init__(self, shown: np.ndarray, whole: np.ndarray, width: float) -> None:
        """Keep the positions ``shown``, and as much of the ``whole`` axis as is near them."""
        least = _EMPTY * float(np.ptp(whole)) if len(shown) >= _FEW_PEAKS else math.inf
        shown = np.unique(shown if len(shown) else whole)
        first = whole.min() if shown[0] - whole.min() < least else shown[0]
        last = whole.max() if whole.max() - shown[-1] < least else shown[-1]
        gaps = np.diff(shown)
        n_breaks = min(int((gaps > least).sum()), _MOST_BREAKS, int(width // 30))
        cuts = np.sort(np.argsort(-gaps)[:n_breaks])
        ends = np.column_stack([[first, *shown[cuts + 1]], [*shown[cuts], last]]).astype(float)
        lengths, room = np.ptp(ends, axis=1), width - _BREAK * n_breaks
        margins = np.maximum(0.02 * lengths.sum(), (_SHORTEST / room * lengths.sum() - lengths) / 2)
        margins = np.minimum(margins if margins.any() else margins + 1, least / 2.5 or 1)
        self.ends = ends + np.outer(margins, [-1, 1])
        lengths = np.ptp(self.ends, axis=1)
        self.scale, self.width = room / lengths.sum(), width
        stops = np.cumsum(lengths * self.scale + _BREAK) - _BREAK
        self.places = np.column_stack([stops - lengths * self.scale, stops])

    def place(self, positions: np.ndarray | float) -> np.ndarray:
        """Return the millimetres from the left at which positions lie."""
        return np.asarray(np.interp(positions, self.ends.ravel(), self.places.ravel()))

    def ticks(self) -> list[float]:
        """Return round positions, at least one in each stretch and none next to a break."""
        locator = MaxNLocator(max(int(self.width / _TICK), 2), steps=[1, 2, 5, 10])
        step = np.diff(locator.tick_values(0, self.width / self.scale))[0]
        margin = 2 / self.scale if len(self.ends) > 1 else 0
        ticks: list[float] = []
        for low, high in self.ends:
            own = np.arange(math.ceil((low + margin) / step), (high - margin) // step + 1) * step
            digits = 1 - math.ceil(math.log10((high - low) / 2))
            ticks += own.tolist() or [round((low + high) / 2, digits)]
        return ticks


def draw_spectra(
    sheet: Sheet, result: Segmentation, marks: Mapping[int, Marks], signal: str = "intensity"
) -> None:
    """Add a plot for each region that has pixels, with a text at each of its ``marks``."""
    order = np.argsort(result.axis, kind="stable")
    numbers = np.setdiff1d(result.labels, 0).tolist()
    axis, spectra = result.axis[order], result.mean_spectra[np.subtract(numbers, 1)][:, order]
    mean = result.mean_spectra.mean(axis=0)
    as_sticks = representation_of_axis(result.axis, result.axis_kind, lambda: mean) == "centroid"
    is_crowded = sheet.zoom < 0.6 and len(numbers) > 3 and sheet.width >= 2 * _NARROWEST
    n_columns = 2 if is_crowded else 1
    pitch, n_rows = sheet.width / n_columns, math.ceil(len(numbers) / n_columns)
    height = max(_HEIGHT * sheet.zoom, _LOWEST)
    visible = (np.abs(spectra) > _VISIBLE * np.abs(spectra).max(axis=1, keepdims=True)).any(axis=0)
    marked = [position for own in marks.values() for position, _ in own]
    broken = BrokenAxis(np.union1d(axis[visible], marked), axis, pitch - _INDENT - GAP)
    top, step = sheet.top, LINE + height + 1.5
    after_letter = sheet.letter(0, top)
    for at, (number, spectrum) in enumerate(zip(numbers, spectra, strict=True)):
        column, row = divmod(at, n_rows)
        box = Area(column * pitch + _INDENT, top + row * step + LINE, broken.width, height)
        title, color = region_title(number, result.names[number - 1]), result.colors[number - 1]
        draw_key(sheet, box.left, box.top - LINE, title, color, box.width)
        is_last = row == n_rows - 1 or at == len(numbers) - 1
        lines = partial(_paint_lines, broken, axis, spectrum, as_sticks, _on_white(color))
        texts = partial(_paint_marks, broken, axis, spectrum, marks.get(number, ()), height)
        sheet.plot(box, partial(_paint, [lines, partial(_paint_axis, broken, is_last), texts]))
        if is_last:
            named = axis_title(result.axis_kind, result.axis_unit)
            sheet.text(box.left + box.width / 2, box.top + height + LINE + 1, named, ha="center")
    left = after_letter if n_rows * step < 30 else 0
    sheet.text(left, top + (n_rows * step - LINE) / 2, f"mean {signal}", rotation=90, va="center")
    sheet.top = top + n_rows * step + 2 * LINE + GAP


def trace(axis: np.ndarray, spectrum: np.ndarray, as_sticks: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of a line that loses no peak. NaN lifts the pen."""
    columns = ((axis - axis[0]) / (np.ptp(axis) or 1) * _COLUMNS).astype(int)
    starts = np.unique(columns, return_index=True)[1]
    places, highs = axis[starts], np.maximum.reduceat(spectrum, starts)
    lows = np.zeros(len(starts)) if as_sticks else np.minimum.reduceat(spectrum, starts)
    steps = np.diff(places, append=places[-1])
    is_gap = as_sticks | (steps > 5 * np.median(steps))  # such as a band that was left out
    heights = np.column_stack([lows, highs, np.where(is_gap, np.nan, highs)])
    return np.repeat(places, 3), heights.ravel()


def _paint(painters: list[partial[None]], axes: Axes) -> None:
    for painter in painters:
        painter(axes)


def _paint_lines(
    broken: BrokenAxis,
    axis: np.ndarray,
    spectrum: np.ndarray,
    as_sticks: bool,
    color: np.ndarray,
    axes: Axes,
) -> None:
    for low, high in broken.ends:
        if (within := (axis >= low) & (axis <= high)).any():
            points = trace(broken.place(axis[within]), spectrum[within], as_sticks)
            axes.plot(*points, color=color, lw=0.7, solid_capstyle="butt")
    axes.set(xlim=(0, broken.width), ylim=(min(spectrum.min(), 0), 1.4 * spectrum.max() or 1))
    axes.yaxis.set_major_locator(MaxNLocator(2))
    axes.yaxis.set_major_formatter("{x:.5g}")


def _paint_axis(broken: BrokenAxis, labelled: bool, axes: Axes) -> None:
    ticks = broken.ticks()
    axes.set_xticks(broken.place(np.array(ticks)), [f"{tick:.8g}" for tick in ticks])
    axes.tick_params(labelbottom=labelled, pad=1.5)
    axes.spines["bottom"].set_visible(False)
    style: dict[str, Any] = {
        "transform": axes.get_xaxis_transform(),
        "color": "black",
        "clip_on": False,
    }
    for stretch in broken.places:
        axes.plot(stretch, [0, 0], lw=0.5, **style)
    for before, after in pairwise(broken.places):
        axes.plot([before[1], after[0]], [0, 0], ls="", marker=(2, 0, -25), ms=5, mew=0.5, **style)


def _on_white(color: str) -> np.ndarray:
    """Darken a pale colour, so that a thin line of it can be seen."""
    channels = np.array(to_rgb(color))
    return channels * min(_PALEST / (channels @ (0.21, 0.72, 0.07) + 1e-9), 1)


def _paint_marks(
    broken: BrokenAxis,
    axis: np.ndarray,
    spectrum: np.ndarray,
    marks: Marks,
    height: float,
    axes: Axes,
) -> None:
    """Point at as many of the marks as fit along the top of the plot, with no lines crossing."""
    spans = np.array([width_of(text) for _, text in marks])
    n_kept = np.count_nonzero(np.cumsum(spans) <= broken.width)
    if not (kept := sorted(range(n_kept), key=lambda k: marks[k][0])):
        return
    # Less the room that the texts before it take, each text's place must not fall.
    before = np.cumsum(spans[kept]) - spans[kept] / 2
    peaks = broken.place(np.array([marks[k][0] for k in kept]))
    places = (
        isotonic_regression(peaks - before).x.clip(0, broken.width - spans[kept].sum()) + before
    )
    on_top, (low, high), line = axes.get_xaxis_transform(), axes.get_ylim(), 1 - 1.7 / height
    for (position, text), peak, place in zip((marks[k] for k in kept), peaks, places, strict=True):
        tip = (spectrum[np.abs(axis - position).argmin()] - low) / (high - low)
        ends = [peak, peak, place], [tip + 0.02, 0.73, line - 0.02]
        axes.plot(*ends, transform=on_top, color=QUIET, lw=0.3, linestyle=":")
        axes.text(place, line, text, transform=on_top, ha="center", size=6, color=QUIET)
