"""A figure that is filled from the top down, in millimetres, and grows as it is."""

import io
import re
import threading
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, ScaledTranslation

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError

LINE, GAP = 3.4, 3.0  # the height of a line of text, and the space between panels
INK, QUIET = "#1d2329", "#58626d"

_INCH, _POINTS, _MARGIN = 25.4, 7, 2.0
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


class Sheet:
    """Places are measured from the top left corner, inside the margin.

    Attributes
    ----------
    width : float
        What there is room for.
    top : float
        Where the next row begins. Whoever draws one moves this on.
    dpi : float
        The resolution of the pictures.
    """

    def __init__(self, width: float, dpi: float) -> None:
        self.figure, self.width, self.top, self.dpi = Figure(dpi=dpi), width - 2 * _MARGIN, 0.0, dpi
        self._boxes: dict[Axes, tuple[float, ...]] = {}
        inches = Affine2D().translate(_MARGIN, _MARGIN).scale(1 / _INCH, -1 / _INCH)
        whole: Any = self.figure.transFigure
        corner = ScaledTranslation(0, 1, whole)
        self._millimetres = inches + self.figure.dpi_scale_trans + corner

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add a plot."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        self._boxes[axes] = left, top, width, height
        return axes

    def text(self, left: float, top: float, text: str, room: float = 1e9, **options: Any) -> float:
        """Add a line, cut short if it is wider than ``room``, and return its width."""
        text = whole = _UNPRINTABLE.sub(" ", text)
        while (width := self.width_of(text, options.get("weight"))) > room and len(text) > 2:
            text = whole[: min(len(text) - 2, int(len(text) * room / width))].rstrip() + "…"
        self.figure.text(left, top + 0.75 * LINE, text, transform=self._millimetres, **options)
        return width

    def patch(self, left: float, top: float, width: float, height: float, color: str) -> None:
        """Add a filled rectangle."""
        options: dict[str, Any] = {"color": color, "linewidth": 0, "transform": self._millimetres}
        self.figure.add_artist(Rectangle((left, top), width, height, **options))

    def dots(self, length: float) -> int:
        """Return the number of a picture's pixels along a length."""
        return max(round(length / _INCH * self.dpi), 2)

    @staticmethod
    def width_of(text: str, weight: str | None = None) -> float:
        """Return the width of a line."""
        font = FontProperties(size=_POINTS, weight=weight)
        text = _UNPRINTABLE.sub(" ", text)
        return text_to_path.get_text_width_height_descent(text, font, False)[0] * _INCH / 72

    def _finish(self) -> None:
        width, height = self.width + 2 * _MARGIN, self.top + 2 * _MARGIN
        if self.dots(width) * self.dots(height) > _MOST_PIXELS:
            raise InputError(
                f"The figure would have {self.dots(width):,} x {self.dots(height):,} pixels. "
                "Lower the resolution, or show less."
            )
        self.figure.set_size_inches(width / _INCH, height / _INCH)
        for axes, (left, top, across, down) in self._boxes.items():
            corner = (left + _MARGIN) / width, 1 - (top + down + _MARGIN) / height
            axes.set_position((*corner, across / width, down / height))


def render(draw: Callable[[Sheet], object], suffix: str, width: float, dpi: float) -> bytes:
    """Return the file of a sheet that ``draw`` fills. The user's own style has no part in it."""
    content = io.BytesIO()
    with _style_lock, style.context(["default", _STYLE]):
        sheet = Sheet(width, dpi)
        draw(sheet)
        progress.report("Drawing the figure")
        sheet._finish()
        sheet.figure.savefig(content, format=suffix.lstrip("."), dpi=dpi)
    return content.getvalue()
