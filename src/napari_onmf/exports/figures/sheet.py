"""A figure that is filled from the top down, in millimetres, and grows as it is."""

import io
import math
import re
import threading
from collections.abc import Callable
from functools import lru_cache
from string import ascii_lowercase
from typing import Any, NamedTuple

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError

LINE, GAP = 3.4, 3.0  # the height of a line of text, and the space between panels
INK, QUIET = "#1d2329", "#58626d"

_INCH, _POINTS, _MARGIN = 25.4, 7, 2.0
_LETTER_POINTS = 9
_ZOOMS = [0.92**step for step in range(28)]
_MOST_PIXELS = 120_000_000
_STYLE = {
    "font.size": _POINTS,
    "text.color": INK,
    "text.parse_math": False,  # a region may be called "$5 or $10"
    "text.hinting": "no_hinting",  # or a line would not have the width that was measured
    "svg.fonttype": "none",
    "svg.hashsalt": "napari-onmf",
    "pdf.fonttype": 42,  # TrueType, which journals ask for and drawing programs can edit
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    **{f"{axis}tick.major.{k}": v for axis in "xy" for k, v in (("width", 0.5), ("size", 2))},
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_style_lock = threading.Lock()  # matplotlib has one set of settings for all threads


class Area(NamedTuple):
    """A rectangle on a sheet."""

    left: float
    top: float
    width: float
    height: float


class Sheet:
    """A layout. Places are measured from the top left corner, inside the margin.

    Nothing is painted until the layout is accepted, so several can be tried at little cost.

    Attributes
    ----------
    width : float
        What there is room for.
    top : float
        Where the next row begins. Whoever draws one moves this on.
    dpi : float
        The resolution of the pictures.
    zoom : float
        The size of maps and plots, as a share of their full size. Text keeps its size.
    lettered : bool
        Whether panels get letters.
    """

    def __init__(self, width: float, dpi: float, zoom: float = 1.0) -> None:
        self.width, self.top, self.dpi, self.zoom = width - 2 * _MARGIN, 0.0, dpi, zoom
        self.lettered, self._n_letters = False, 0
        self._plots: list[tuple[Area, Callable[[Axes], object]]] = []
        self._texts: list[tuple[float, float, str, dict[str, Any]]] = []
        self._patches: list[tuple[Area, str]] = []

    @property
    def height(self) -> float:
        """That of the whole figure so far."""
        return self.top + 2 * _MARGIN

    def plot(self, box: Area, paint: Callable[[Axes], object]) -> None:
        """Add a plot, which ``paint`` fills."""
        self._plots.append((box, paint))

    def text(self, left: float, top: float, text: str, room: float = 1e9, **options: Any) -> float:
        """Add a line, cut short if it is wider than ``room``, and return its width."""
        text = whole = _UNPRINTABLE.sub(" ", text)
        while (width := width_of(text, options.get("weight"))) > room and len(text) > 2:
            text = whole[: min(len(text) - 2, int(len(text) * room / width))].rstrip() + "…"
        self._texts.append((left, top + 0.75 * LINE, text, options))
        return width

    def letter(self, left: float, top: float) -> float:
        """Start a panel with the next letter, and return the room that this takes in its line."""
        if not self.lettered:
            return 0.0
        turn, place = divmod(self._n_letters, len(ascii_lowercase))
        self._n_letters += 1
        letter = ascii_lowercase[place] * (turn + 1)
        return 1.3 * self.text(left, top, letter, weight="bold", size=_LETTER_POINTS) + 1.5

    def patch(self, box: Area, color: str) -> None:
        """Add a filled rectangle."""
        self._patches.append((box, color))

    def dots(self, length: float) -> int:
        """Return the number of a picture's pixels along a length."""
        return max(round(length / _INCH * self.dpi), 2)

    def paint(self) -> Figure:
        """Return the figure."""
        width, height = self.width + 2 * _MARGIN, self.height
        if self.dots(width) * self.dots(height) > _MOST_PIXELS:
            raise InputError(
                f"The figure would have {self.dots(width):,} x {self.dots(height):,} pixels. "
                "Lower the resolution, or show less."
            )
        figure = Figure((width / _INCH, height / _INCH), self.dpi)
        shares = (
            Affine2D().translate(_MARGIN, _MARGIN).scale(1 / width, -1 / height).translate(0, 1)
        )
        for done, (box, paint) in enumerate(self._plots):
            progress.report("Drawing the figure", done, len(self._plots))
            left, bottom = shares.transform((box.left, box.top + box.height))
            paint(figure.add_axes((left, bottom, box.width / width, box.height / height)))
        millimetres = shares + figure.transFigure
        for left, top, text, options in self._texts:
            figure.text(left, top, text, transform=millimetres, **options)
        for box, color in self._patches:
            options = {"color": color, "linewidth": 0, "transform": millimetres}
            figure.add_artist(Rectangle(box[:2], box.width, box.height, **options))
        return figure


@lru_cache(4096)
def width_of(text: str, weight: str | None = None) -> float:
    """Return the width of a line."""
    font = FontProperties(family="DejaVu Sans", size=_POINTS, weight=weight or "normal")
    text = _UNPRINTABLE.sub(" ", text)
    return text_to_path.get_text_width_height_descent(text, font, False)[0] * _INCH / 72


def wrap(text: str, room: float) -> list[str]:
    """Break a text at its spaces into lines that fit. A lone sign stays with its word."""
    lines: list[str] = []
    for word in re.split(r" (?=\S\S)", text):
        if lines and width_of(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def render(
    draw: Callable[[Sheet], object], suffix: str, width: float, dpi: float, most: float = math.inf
) -> tuple[bytes, float]:
    """Return the file of a sheet that ``draw`` fills, and its height.

    Pictures shrink until the height is ``most`` or less, if that can be reached. The user's own
    matplotlib style has no part in it.
    """
    content, tried = io.BytesIO(), []
    with _style_lock, style.context(["default", _STYLE]):
        for zoom in _ZOOMS:
            tried.append(sheet := Sheet(width, dpi, zoom))
            draw(sheet)
            if sheet.height <= most:
                break
        else:  # tiny pictures are no use in a figure that is too tall anyway
            lowest = min(each.height for each in tried)
            sheet = next(each for each in tried if each.height < 1.2 * lowest)
        sheet.paint().savefig(content, format=suffix.lstrip("."), dpi=dpi)
    return content.getvalue(), sheet.height
