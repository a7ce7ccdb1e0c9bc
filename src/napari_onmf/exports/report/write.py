"""A result as one HTML file that needs nothing else: no script, no network."""

import base64
import os
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation, protect_source
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.exports.figures import maps, markers
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.sheet import Sheet, render
from napari_onmf.exports.figures.spectra import draw_spectra
from napari_onmf.exports.report.facts import grid_facts, run_facts
from napari_onmf.exports.report.methods import methods_paragraph
from napari_onmf.exports.result_inputs import open_cube_of, open_truth, refuse_given
from napari_onmf.io.inputs import open_stain
from napari_onmf.methods.registry import METHODS
from napari_onmf.molecules.candidates import candidates_at, find_candidates, ion_name
from napari_onmf.molecules.isotopes import has_masses
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.summary import region_areas
from napari_onmf.stats.scores.agreement import SCORES, compare

_MARKERS, _RIVALS = 4, 3  # for each cluster, and for each marker
_WIDTH, _DPI = 190, 180  # on the page, a picture's text is then about as large as the rest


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
    stain = open_stain(stain)
    if not isinstance(result, Segmentation):
        raise InputError("write_report takes the path first, then the result.")
    protect_source(result, path)
    markers.check_candidates(candidates)
    cube = open_cube_of(result, data)
    truth = open_truth(truth, result)
    refuse_given(path, cube=cube, truth=truth, stain=stain)
    comparison = None if truth is None else compare(result, truth)
    notes = [note for part in (result, truth, comparison) for note in getattr(part, "notes", ())]
    scene = Scene.of(result, cube)
    if (n_planes := result.labels.size // np.prod(scene.grid)) > 1:
        notes.append(f"The pictures show plane {scene.plane} of 0 to {n_planes - 1}, the fullest.")
    notes += _add_stain(scene, result, stain)
    clusters = {area["cluster"]: area for area in region_areas(result).to_dict("records")}

    table, found, totals = None, {}, None
    if cube is None:
        notes.append(
            "There are no markers or ion images, since the report was made without the cube."
        )
    else:
        table = markers.table_of(cube, result, _MARKERS)
        if table is not None and candidates is None:
            candidates = _own_candidates(cube, notes)
        notes += [n for t in (table, candidates) if t is not None for n in t.attrs.get("notes", ())]
        found = markers.with_panels(scene, cube, table, candidates)
        pixels = select_pixels(cube, result.recipe)
        totals = scene.cut(pixels.to_image(pixels.sums))
    for number, own in found.items():
        panels, unit = markers.in_units([marker.panel for marker in own], result.recipe)
        draw = partial(maps.draw_ions, scene=scene, panels=panels, unit=unit, columns=_MARKERS)
        clusters[number]["picture"] = _picture(draw) if own else None
        clusters[number]["markers"] = [_facts(marker, candidates) for marker in own]
    under = "total ion image" if result.axis_kind == "m/z" else "sum of all channels"
    under = "stain" if scene.stain is not None else under if totals is not None else ""
    filled = [True, False] if under else [True]
    paragraph, references = methods_paragraph(result, table, candidates)

    template = files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(template).render(
        title=result.source.get("name") or "Segmentation",
        notes=notes,
        overview=_picture(partial(maps.draw_regions, scene=scene, filled=filled, backdrop=totals)),
        caption="Clusters" + f", and their outlines on the {under}" * bool(under),
        spectra=_picture(
            partial(draw_spectra, result=result, marks=markers.marks_of(result, found))
        ),
        clusters=clusters,
        has_area=result.geometry.pixel_size is not None,
        has_markers=cube is not None,
        has_names=candidates is not None and len(candidates) > 0,
        has_isotopes=table is not None and table["isotopes"].map(len).any(),
        paragraph=paragraph,
        references=references,
        comparison=comparison,
        scores=SCORES,
        facts=[*grid_facts(result.labels.shape, result), *run_facts(result)],
        method=METHODS.get(str(result.parameters.get("method"))),
        version=version("napari-onmf"),
    )
    write_atomically(path, page)


def _picture(draw: Callable[[Sheet], None]) -> str:
    """Return a figure as a ``data:`` address."""
    return "data:image/png;base64," + base64.b64encode(render(draw, ".png", _WIDTH, _DPI)).decode()


def _add_stain(scene: Scene, result: Segmentation, stain: Any) -> list[str]:
    """Give the scene the stain if it can be shown, and return what there is to say about it."""
    if result.alignment is None:
        unaligned = "The stain is not shown, since it has not been aligned with this result."
        return [unaligned] * (stain is not None)
    alignment = Alignment.from_dict(result.alignment)
    try:
        if stain is not None or alignment.stain:
            scene.add_stain(True if stain is None else stain)
    except InputError as error:
        return [*alignment.notes, f"The stain is not shown. {error}"]
    return list(alignment.notes)


def _own_candidates(cube: Cube, notes: list[str]) -> pd.DataFrame | None:
    try:
        return find_candidates(cube) if cube.polarity and has_masses(cube) else None
    except InputError as error:
        notes.append(f"There are no candidate names. {error}")
        return None


def _facts(marker: markers.Marker, candidates: pd.DataFrame | None) -> dict[str, Any]:
    row, names = marker.row, []
    if candidates is not None:
        rivals = candidates_at(candidates, row.position, row.tolerance)
        names = [
            f"{ion_name(rival)} ({rival.error_ppm:+.1f} ppm, chance {rival.chance:.0%})"
            for rival in rivals.head(_RIVALS).itertuples()
        ]
        names += [f"and {len(rivals) - _RIVALS} more"] * (len(rivals) > _RIVALS)
    return row._asdict() | {"title": marker.panel.title, "candidates": names}
