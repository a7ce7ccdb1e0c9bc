"""Plots of a study's quantities: boxes, a heat map, and profiles across a border."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from napari_onmf.exports.figures.sheet import GAP, INK, LINE, QUIET, Area, Sheet, width_of, wrap

MOST_PANELS = 24

_AREA = ["section", "kind", "cluster"]
_NUMBERS, _TICKS = 10.0, 5.0  # millimetres for the numbers beside a plot, and below it
_NARROWEST, _PLOT_HEIGHT, _LOWEST = 26.0, 26.0, 9.0
_BOX_WIDTH = 2.6
_LONGEST_NAME = 32.0
_MOST_NAMED_ROWS = 60


def draw_boxes(sheet: Sheet, table: pd.DataFrame) -> None:
    """Draw a panel for each feature of `Study.quantify`, with a box for each area."""
    areas = _areas(table)
    _legend(sheet, areas)
    features = table.groupby("feature", sort=False)
    sections = areas.groupby("section", sort=False)["place"].mean()

    def paint(title: str, axes: Axes, width: float) -> None:
        rows = features.get_group(title).merge(areas[[*_AREA, "place"]]).dropna(subset="median")
        places = rows["place"].to_numpy(float)
        axes.vlines(places, rows["p5"], rows["p95"], color=INK, linewidth=0.5, zorder=0)
        style: dict[str, Any] = {"color": [*rows["color"]], "edgecolor": INK, "linewidth": 0.4}
        axes.bar(places, rows["q3"] - rows["q1"], 0.75, rows["q1"], **style)
        axes.hlines(rows["median"], places - 0.375, places + 0.375, color=INK, linewidth=0.9)
        axes.set_xlim(-0.7, areas["place"].max() + 0.7)
        axes.use_sticky_edges = False
        if len(sections) > 1:
            names = [_cut(str(name), width / len(sections)) for name in sections.index]
            axes.set_xticks(sections, names)
            axes.tick_params(axis="x", length=0)
        else:
            axes.set_xticks(areas["place"], areas["mark"])
        if rows.empty:
            axes.set_yticks([])
            axes.text(0.5, 0.5, "no value", color=QUIET, ha="center", transform=axes.transAxes)

    marks = areas["mark"][areas["kind"] != "section"] if len(sections) == 1 else []
    each = max([_BOX_WIDTH, *(width_of(mark) + 0.5 for mark in marks)])
    narrowest = max(_NARROWEST, _NUMBERS + each * (areas["place"].max() + 1))
    _panels(sheet, [*table["feature"].unique()], narrowest, paint)
    shown = "Median, quartiles, 5th and 95th percentiles of the pixels"
    _footnote(sheet, f"{shown}; {_normalization(table)}.", len(features))


def draw_heat_map(sheet: Sheet, table: pd.DataFrame) -> None:
    """Draw each feature's mean in each area, on a scale from zero to its highest."""
    areas, titles = _areas(table), [*table["feature"].unique()]
    _legend(sheet, areas)
    placed = table.merge(areas[[*_AREA, "place"]])
    means = placed.pivot(index="feature", columns="place", values="mean")
    means = means.reindex(index=titles, columns=range(areas["place"].max() + 1))
    # Zero stays on the scale, or a feature that hardly differs would look as if it did.
    shares = means.div(means.abs().max(axis=1), axis=0)
    is_signed = bool((shares < 0).any(axis=None))
    scale = Normalize(-1 if is_signed else 0, 1)
    colors = ScalarMappable(scale, "RdBu_r" if is_signed else "viridis")
    sections = areas.groupby("section", sort=False)["place"].agg(["min", "size"])
    top = sheet.top + LINE * (2 if len(sections) > 1 else 1)
    tall = max(1.4 * LINE * min(len(titles), _MOST_NAMED_ROWS) * sheet.zoom, _LOWEST)
    left = min(max(map(width_of, titles)), 1.5 * _LONGEST_NAME) + 2
    cell = min((sheet.width - left - 20) / means.shape[1], 12.0)

    def paint(axes: Axes) -> None:
        axes.imshow(shares, colors.get_cmap(), scale, aspect="auto", interpolation="none")
        axes.set_axis_off()

    def paint_bar(axes: Axes) -> None:
        Colorbar(axes, colors, ticks=[0, 1]).set_ticklabels(["0", "highest"])

    sheet.plot(Area(left, top, cell * means.shape[1], tall), paint)
    sheet.plot(Area(left + cell * means.shape[1] + 3, top, 2.5, min(tall, 25)), paint_bar)
    step = math.ceil(0.7 * LINE * len(titles) / tall)
    for number, title in list(enumerate(titles))[::step]:
        middle = top + tall * (number + 0.5) / len(titles) - LINE / 2
        sheet.text(left - 1, middle, title, left - 1, ha="right")
    for place, color in areas[["place", "color"]].to_numpy():
        sheet.patch(Area(left + cell * (place + 0.05), top - LINE, 0.9 * cell, 0.7 * LINE), color)
    for name, first, count in sections.itertuples() if len(sections) > 1 else ():
        sheet.text(left + cell * first, sheet.top, _cut(str(name), cell * count))
    sheet.top = top + tall + GAP / 2
    _footnote(sheet, f"Each feature's mean, over its highest; {_normalization(table)}.")


def draw_profiles(
    sheet: Sheet, profiles: Mapping[str, pd.DataFrame], caption: str, color: str
) -> None:
    """Draw each feature's `Study.border_profile`, with the inside of the region shaded."""

    def paint(title: str, axes: Axes, width: float) -> None:
        profile, distances = profiles[title], profiles[title]["distance"]
        axes.axvspan(distances.min(), 0, color=color, alpha=0.25, linewidth=0)
        axes.fill_between(distances, profile["q1"], profile["q3"], color=QUIET, alpha=0.3, lw=0)
        axes.plot(distances, profile["median"], color=INK, linewidth=0.9)
        axes.xaxis.set_major_locator(MaxNLocator(max(int(width / 11), 2)))

    _panels(sheet, [*profiles], 1.3 * _NARROWEST, paint)
    _footnote(sheet, caption, len(profiles))


def _areas(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each area, with its ``place`` along a plot and its short ``mark``."""
    areas = table.drop_duplicates(_AREA)[[*_AREA, "name", "color"]].reset_index(drop=True)
    gaps = (areas["section"] != areas["section"].shift()).cumsum() - 1
    marks = [
        "all" if kind == "section" else str(k) if kind == "region" else f"{kind[0]}{k}"
        for kind, k in areas[["kind", "cluster"]].to_numpy()
    ]
    return areas.assign(place=np.arange(len(areas)) + gaps, mark=marks)


def _legend(sheet: Sheet, areas: pd.DataFrame) -> None:
    left = 0.0
    for mark, name, color in areas[["mark", "name", "color"]].drop_duplicates().to_numpy():
        text = name if name.endswith(f" {mark}") or mark == "all" else f"{mark}: {name}"
        if left and left + LINE + min(width_of(text), _LONGEST_NAME) > sheet.width:
            left, sheet.top = 0.0, sheet.top + LINE
        sheet.patch(Area(left, sheet.top + 0.6, 2.2, 2.2), color)
        left += LINE + sheet.text(left + 3, sheet.top, text, _LONGEST_NAME) + 2
    sheet.top += LINE + GAP / 2


def _panels(
    sheet: Sheet, titles: Sequence[str], narrowest: float, paint: Callable[[str, Axes, float], None]
) -> None:
    """Lay out a plot under each title. ``paint`` is given that, the plot and its width."""
    titles = titles[:MOST_PANELS]
    rows = math.ceil(len(titles) / max(sheet.width // narrowest, 1))
    columns = math.ceil(len(titles) / rows)
    across, around = min(sheet.width / columns, 3 * narrowest), LINE + _TICKS
    down = max(_PLOT_HEIGHT * (1.6 if rows == 1 else 1) * sheet.zoom, _LOWEST)

    def paint_panel(title: str, axes: Axes) -> None:
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter(lambda value, _: _number(value))
        paint(title, axes, across - _NUMBERS - 1)

    for number, title in enumerate(titles):
        left, top = across * (number % columns), sheet.top + (down + around) * (number // columns)
        sheet.text(left + 2, top, title, across - 3, weight="bold")
        box = Area(left + _NUMBERS, top + LINE + 1, across - _NUMBERS - 1, down - 1)
        sheet.plot(box, partial(paint_panel, title))
    sheet.top += rows * (down + around)


def _number(value: float) -> str:
    """Write a tick in few characters, and in full: an offset above the axis is overlooked."""
    return f"{value:.5g}".replace("e+0", "e").replace("e-0", "e-")


def _cut(text: str, room: float) -> str:
    """Shorten a name from the front, since those of a study's sections differ at the end."""
    whole = text
    while width_of(text) > room and len(text) > 3:
        text = "…" + whole[2 - len(text) :]
    return text


def _normalization(table: pd.DataFrame) -> str:
    divided = table["normalization"][table["position"].notna()].unique()
    return str(divided[0]) if len(divided) else "as measured"


def _footnote(sheet: Sheet, text: str, n_panels: int = 0) -> None:
    if n_panels > MOST_PANELS:
        text = f"The first {MOST_PANELS} of {n_panels:,} features. {text}"
    for line in wrap(text, sheet.width):
        sheet.text(0, sheet.top, line, color=QUIET)
        sheet.top += LINE
