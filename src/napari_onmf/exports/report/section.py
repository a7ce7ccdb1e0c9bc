"""The report on one section."""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.diagnostics import note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation, protect_source
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.vocabulary import words_of
from napari_onmf.exports.figures.maps import draw_maps
from napari_onmf.exports.figures.markers import check_candidates, marks_of
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.spectra import draw_spectra
from napari_onmf.exports.report.facts import grid_facts, run_facts
from napari_onmf.exports.report.markers import ReportedMarkers
from napari_onmf.exports.report.methods import methods_paragraph
from napari_onmf.exports.report.page import picture, render_page
from napari_onmf.exports.result_inputs import open_cube_of, refuse_given
from napari_onmf.io.inputs import open_labels, open_result
from napari_onmf.methods.registry import METHODS
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.summary import region_areas
from napari_onmf.stats.scores.agreement import SCORES, compare


def write_report(
    path: str | os.PathLike[str],
    result: Segmentation | str | os.PathLike[str],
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
    result : Segmentation or path
        What to report.
    data : Cube, Image layer, path or array, optional
        The cube that was segmented. Without it there are no markers and no ion images.
    truth : Annotation, layer, array or path, optional
        Ground truth to score against.
    stain : Stain, Image layer, array or path, optional
        The stain that the result is registered to; by default the file that it names.
    candidates : pandas.DataFrame, optional
        The table of `annotate`. By default it is made for a cube whose file gives the polarity.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("write_report takes the path first, then the result.")
    result = open_result(result)
    protect_source(result, path)
    check_candidates(candidates)
    cube = open_cube_of(result, data)
    truth = open_labels(truth, result)
    refuse_given(path, cube=cube, truth=truth, stain=stain)
    comparison = None if truth is None else compare(result, truth)
    notes = [note for part in (result, truth, comparison) for note in getattr(part, "notes", ())]
    scene = Scene.of(result, cube)
    if (n_planes := result.labels.size // np.prod(scene.grid)) > 1:
        shown = f"The pictures show plane {scene.plane} of 0 to {n_planes - 1}, the fullest."
        notes.append(note("plane_shown", shown))
    notes += _add_stain(scene, result, stain)
    words = words_of(cube or result)

    markers, totals = ReportedMarkers(scene), None
    if cube is None:
        lacking = "There are no markers, since the report was made without the cube."
        notes.append(note("no_cube", lacking))
    else:
        markers = ReportedMarkers.of(scene, cube, candidates)
        pixels = select_pixels(cube, result.recipe)
        totals = scene.cut(pixels.to_image(pixels.sums))
    kinds, caption = ["regions"], "The regions"
    if scene.stain is not None or totals is not None:
        kinds.append("outlines")
        caption += f", and their outlines on the {words.total if scene.stain is None else 'stain'}"
    marks = marks_of(result, markers.found)
    spectra = partial(draw_spectra, result=result, marks=marks, signal=words.signal)
    page = render_page(
        "section.html",
        result.source.get("name") or "Segmentation",
        notes + markers.notes,
        words=words,
        method=METHODS.get(str(result.parameters.get("method"))),
        overview=picture(partial(draw_maps, scene=scene, kinds=kinds, backdrop=totals)),
        caption=caption,
        areas={area["cluster"]: area for area in region_areas(result).to_dict("records")},
        has_area=result.geometry.pixel_size is not None,
        spectra=picture(spectra, tallest=200),
        markers=markers.regions(),
        comparison=comparison,
        scores=SCORES,
        methods=methods_paragraph([result], markers.table, markers.candidates),
        facts=[*grid_facts(result.labels.shape, result), *run_facts(result)],
    )
    write_atomically(path, page)


def _add_stain(scene: Scene, result: Segmentation, stain: Any) -> list[str]:
    """Give the scene the stain if it can be shown, and return the diagnostics on it."""
    if result.alignment is None:
        loose = "The stain is not shown, since it has not been registered to this result."
        return [] if stain is None else [note("stain_not_shown", loose)]
    alignment = Alignment.from_dict(result.alignment)
    notes = list(alignment.notes)
    if alignment.diagnostics:
        code, reason = alignment.diagnostics[0].code, " ".join(notes) or alignment.verdict
        notes = [warning(code, f"The outlines on the stain may be misplaced. {reason}")]
    try:
        if stain is not None or alignment.stain:
            scene.add_stain(True if stain is None else stain)
    except InputError as error:
        notes.append(warning("stain_not_shown", f"The stain is not shown. {error}"))
    return notes
