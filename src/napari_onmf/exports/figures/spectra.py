"""The mean spectra of the regions, one below another."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from napari_onmf.core import progress
from napari_onmf.core.axis import axis_title
from napari_onmf.core.representation import representation_of_axis
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.figures.maps import draw_key, region_title
from napari_onmf.exports.figures.sheet import GAP, LINE, QUIET, Sheet

_HEIGHT, _INDENT = 14.0, 15.0
_PALEST = 0.68
_COLUMNS = 3000  # a longer spectrum is drawn as the highest and the lowest value in each


def draw_spectra(
    sheet: Sheet, result: Segmentation, marks: Mapping[int, Sequence[tuple[float, str]]]
) -> None:
    """Add a plot for each region that has pixels, with a text at each of its ``marks``."""
    order = np.argsort(result.axis, kind="stable")
    axis, top, width = result.axis[order], sheet.top, sheet.width - _INDENT - GAP
    mean = result.mean_spectra.mean(axis=0)
    as_sticks = representation_of_axis(result.axis, result.axis_kind, lambda: mean) == "centroid"
    margin = 0.02 * np.ptp(axis) or 1
    numbers = np.setdiff1d(result.labels, 0).tolist()
    for number in numbers:
        progress.checkpoint()
        spectrum, color = result.mean_spectra[number - 1, order], result.colors[number - 1]
        draw_key(sheet, _INDENT, region_title(number, result.names[number - 1]), color)
        axes = sheet.axes(_INDENT, sheet.top + LINE, width, _HEIGHT)
        axes.plot(
            *trace(axis, spectrum, as_sticks), color=_on_white(color), lw=0.7, solid_capstyle="butt"
        )
        axes.set(xlim=(axis[0] - margin, axis[-1] + margin), ylim=(0, 1.3 * spectrum.max() or 1))
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter("{x:.5g}")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.tick_params(labelbottom=number == numbers[-1], pad=1.5)
        _mark(sheet, axes, axis, spectrum, marks.get(number, ()), width)
        sheet.top += LINE + _HEIGHT + 1.5
    title = axis_title(result.axis_kind, result.axis_unit)
    middle = (top + sheet.top) / 2 - LINE / 2
    sheet.text(0, middle, "mean intensity", rotation=90, va="center")
    sheet.text(_INDENT + width / 2, sheet.top + LINE - 0.5, title, ha="center")
    sheet.top += 2 * LINE + GAP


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


def _on_white(color: str) -> np.ndarray:
    """Darken a pale colour, so that a thin line of it can be seen."""
    channels = np.array(to_rgb(color))
    return channels * min(_PALEST / (channels @ (0.21, 0.72, 0.07) + 1e-9), 1)


def _mark(
    sheet: Sheet,
    axes: Axes,
    axis: np.ndarray,
    spectrum: np.ndarray,
    marks: Sequence[tuple[float, str]],
    width: float,
) -> None:
    """Point at as many of the marks as fit along the top of the plot, with no lines crossing."""
    low, high = axes.get_xlim()
    spans = np.array([sheet.width_of(text) for _, text in marks]) * (high - low) / width
    kept = sorted(
        range(np.count_nonzero(np.cumsum(spans) <= high - low)), key=lambda k: marks[k][0]
    )
    if not kept:
        return
    # Less the room that the texts before it take, each text's place must not fall.
    before = np.cumsum(spans[kept]) - spans[kept] / 2
    wishes = np.array([marks[k][0] for k in kept]) - before
    places = isotonic_regression(wishes).x.clip(low, high - spans[kept].sum()) + before
    on_top = axes.get_xaxis_transform()
    for (position, text), place in zip((marks[k] for k in kept), places, strict=True):
        height = spectrum[np.abs(axis - position).argmin()] / axes.get_ylim()[1]
        ends = [position, position, place], [height + 0.02, 0.79, 0.85]
        axes.plot(*ends, transform=on_top, color=QUIET, lw=0.3, linestyle=":")
        axes.text(place, 0.87, text, transform=on_top, ha="center", size=6, color=QUIET)
