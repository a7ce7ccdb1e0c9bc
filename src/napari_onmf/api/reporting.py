"""Figures, and the report of a result."""

import os
from typing import Any

import pandas as pd

from napari_onmf.api.inputs import open_cube, open_stain
from napari_onmf.io.figures.write import save_figure as _save_figure
from napari_onmf.io.report.write import write_report as _write_report
from napari_onmf.pipeline.segmentation import Segmentation


def write_report(
    path: str | os.PathLike[str],
    result: Segmentation,
    data: Any = None,
    *,
    truth: Any = None,
    stain: Any = None,
    candidates: pd.DataFrame | None = None,
) -> None:
    """Write a report with the overlay, areas, spectra, markers, scores, settings and methods.

    Parameters
    ----------
    path : path-like
        The HTML file. One that exists is replaced only by a complete one.
    result : Segmentation
        What to report.
    data : Cube, Image layer, path or array, optional
        The cube that was segmented. Without it there are no markers and no ion images.
    truth : Annotation, layer, array or path, optional
        Ground truth to score against.
    stain : Stain, Image layer, array or path, optional
        The stain that the result is aligned with; by default the file that the alignment names.
    candidates : pandas.DataFrame, optional
        The table of `annotate`. By default it is made for a cube whose file gives the polarity.
    """
    data = open_cube(data)
    stain = open_stain(stain)
    _write_report(path, result, data, truth=truth, stain=stain, candidates=candidates)


def save_figure(
    path: str | os.PathLike[str],
    result: Segmentation | None,
    data: Any = None,
    kind: str | None = None,
    *,
    ions: Any = None,
    stain: Any = None,
    candidates: pd.DataFrame | None = None,
    top: int = 3,
    normalized: bool = True,
    plane: int | None = None,
    width_mm: float = 180.0,
    dpi: float = 300.0,
) -> None:
    """Write a figure for print, with its legend, colour bars and scale bars.

    Parameters
    ----------
    path : path-like
        A ``.png``, ``.svg`` or ``.pdf`` file. In the last two, text stays text.
    result : Segmentation or None
        The regions. Ions can be drawn without them.
    data : Cube, Image layer, path or array, optional
        The cube that was segmented, for ions and markers.
    kind : {"regions", "ions", "markers", "spectra", "overview"}, optional
        By default the regions, or the ions if some are named. The overview has the map, each
        region's best marker, and the spectra.
    ions : list, optional
        Positions on the axis, channel names, or (position, tolerance) pairs.
    stain : True, Stain, Image layer, array or path, optional
        Draw on the stain that the result is aligned with. True takes the alignment's own file.
    candidates : pandas.DataFrame, optional
        The table of `annotate`, or the rows of it that you trust. An ion's first row is written
        above its image with a question mark, unless its ``chance`` is above 0.2.
    top : int
        How many markers to show for each region.
    normalized : bool
        Whether ``ions`` are shown after the result's preprocessing, or else as they were measured.
    plane : int, optional
        Which plane of a stack to show; by default the fullest.
    width_mm : float
        The width. The height follows, and text is 7 points at any width.
    dpi : float
        The resolution of a PNG, and of the pictures within an SVG or a PDF.
    """
    data, stain = open_cube(data), open_stain(stain)
    _save_figure(
        path,
        result,
        data,
        kind,
        ions=ions,
        stain=stain,
        candidates=candidates,
        top=top,
        normalized=normalized,
        plane=plane,
        width_mm=width_mm,
        dpi=dpi,
    )
