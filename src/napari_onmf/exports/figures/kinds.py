"""What can be asked of a figure. This is apart so that a form need not import matplotlib."""

import os
from pathlib import Path

from napari_onmf.core.errors import InputError
from napari_onmf.methods.base import Parameter

PANELS = {
    "regions": "Map of the regions",
    "stain": "Stain",
    "outlines": "Outlines on the stain",
    "ions": "{Channels} on show",
    "best_markers": "Each region's best marker",
    "markers": "Each region's top markers",
    "spectra": "The regions' spectra",
}
"""The title of each panel, with the blanks of a `Vocabulary`."""

FIGURES = ("regions", "ions", "markers", "spectra", "overview")
SUFFIXES = (".pdf", ".svg", ".png")
COLORMAP = "magma"  # as on the canvas

TOP = Parameter("top", int, 3, "How many markers to show for each region.", 1, 20)
WIDTH = Parameter(
    "width_mm", float, 180.0, "A journal's column has about 85, its page 180.", 50, 1200
)
HEIGHT = Parameter("height_mm", float, None, "Panels shrink until they fit in this.", 30, 2000)
DPI = Parameter("dpi", float, 300.0, "Dots per inch, of a PNG or of the pictures in it.", 20, 2400)


def page_height(width_mm: float) -> float:
    """Return the height of a journal's page, or of a poster with its proportions."""
    return max(240.0, width_mm * 4 / 3)


def figure_suffix(path: str | os.PathLike[str]) -> str:
    """Return the ending of a figure's name in lower case, or refuse one that cannot be written."""
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"A figure's name must end in {', '.join(SUFFIXES)}: {Path(path).name}.")
    return suffix
