"""The report of a result."""

import os
from typing import Any

from napari_onmf.api.inputs import open_cube, open_stain
from napari_onmf.io.report.write import write_report as _write_report
from napari_onmf.pipeline.segmentation import Segmentation


def write_report(
    path: str | os.PathLike[str],
    result: Segmentation,
    data: Any = None,
    *,
    truth: Any = None,
    stain: Any = None,
) -> None:
    """Write a report with the overlay, areas, spectra, markers, scores, parameters and citation.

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
    """
    data = open_cube(data)
    stain = open_stain(stain)
    _write_report(path, result, data, truth=truth, stain=stain)
