"""A result as one HTML file that needs nothing else: no script, no network."""

import os
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from scipy import sparse

from napari_onmf import progress
from napari_onmf.analysis.alignment.registration import Alignment
from napari_onmf.analysis.alignment.stain import Stain, as_stain
from napari_onmf.analysis.molecules.markers import find_markers
from napari_onmf.analysis.regions.summary import Regions, region_areas
from napari_onmf.analysis.scores.agreement import SCORES, compare
from napari_onmf.atomic import write_atomically
from napari_onmf.cube.axis import axis_title, describe_position
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.export.label_images import palette
from napari_onmf.io.export.result_inputs import open_cube, open_truth, refuse_given
from napari_onmf.io.report import figures
from napari_onmf.io.report.facts import grid_facts, run_facts
from napari_onmf.io.stains.read import read_stain
from napari_onmf.methods.registry import METHODS
from napari_onmf.pipeline.segmentation import Segmentation, protect_source

_MARKERS = 4  # for each cluster
_LARGE, _SMALL = 900, 320  # pixels along the longer side of an overview and of an ion image


def write_report(
    path: str | os.PathLike[str],
    result: Segmentation,
    data: Any = None,
    *,
    truth: Any = None,
    stain: Any = None,
) -> None:
    """Write a report with the overlay, areas, spectra, markers, scores, parameters and citation.

    `napari_onmf.write_report` describes the arguments, and opens those that are paths.
    """
    if not isinstance(result, Segmentation):
        raise InputError("write_report takes the path first, then the result.")
    protect_source(result, path)
    cube = open_cube(data, result)
    truth = open_truth(truth, result)
    refuse_given(path, cube=cube, truth=truth, stain=stain)
    comparison = None if truth is None else compare(result, truth)
    notes = [note for part in (result, truth, comparison) for note in getattr(part, "notes", ())]
    planes = result.labels.reshape(-1, *result.labels.shape[-2:])
    plane = int(np.count_nonzero(planes, axis=(1, 2)).argmax())
    if len(planes) > 1:
        notes.append(f"The pictures show plane {plane} of 0 to {len(planes) - 1}, the fullest.")
    areas = region_areas(result).to_dict("records")
    clusters = {area["cluster"]: area | {"markers": []} for area in areas}

    total_ions = None
    if cube is None:
        notes.append(
            "There are no markers or ion images, since the report was made without the cube."
        )
    else:
        total_ions = _add_markers(clusters, result, cube, plane)
    for number, cluster in clusters.items():
        spectrum = result.mean_spectra[number - 1]
        cluster["highest"] = spectrum.max()
        cluster["path"] = figures.spectrum_path(result.axis, spectrum, result.axis_kind == "m/z")
    pictures = _overview(result, planes[plane], total_ions, _aligned_stain(result, stain, notes))

    template = files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(template).render(
        title=result.source.get("name") or "Segmentation",
        notes=notes,
        pictures=pictures,
        clusters=clusters,
        has_area=result.geometry.pixel_size is not None,
        has_markers=cube is not None,
        plot=(figures.PLOT_WIDTH, figures.PLOT_HEIGHT),
        ticks=figures.axis_ticks(result.axis),
        axis_title=axis_title(result.axis_kind, result.axis_unit),
        comparison=comparison,
        scores=SCORES,
        facts=[*grid_facts(result.labels.shape, result), *run_facts(result)],
        method=METHODS.get(str(result.parameters.get("method"))),
        version=version("napari-onmf"),
    )
    write_atomically(path, page)


def _add_markers(
    clusters: dict[int, dict[str, Any]], result: Segmentation, cube: Cube, plane: int
) -> np.ndarray:
    """List each cluster's markers with their ion images, and return the total ion image."""
    grid = result.labels.shape[-2:]
    shown = np.zeros(result.labels.shape, bool)
    shown.reshape(-1, *grid)[plane] = True
    regions = Regions.of(cube, shown & (result.labels > 0), result.recipe)
    pixels = regions.pixels

    def as_image(values: np.ndarray) -> np.ndarray:
        return pixels.to_image(figures.stretch(values)).reshape(-1, *grid)[plane]

    markers = []
    if len(clusters) > 1:
        markers = find_markers(cube, result, top=_MARKERS).to_dict("records")
    if markers:
        channels = [np.abs(pixels.cube.axis - marker["position"]).argmin() for marker in markers]
        scale = pixels.row_scale
        frame = figures.Frame.fit(grid, result.geometry.pixel_size, _SMALL)
        images = regions.ion_images(
            sparse.eye_array(pixels.cube.n_channels, format="csr")[channels]
        )
        for done, (marker, values) in enumerate(zip(markers, images, strict=True)):
            progress.report("Drawing ion images", done, len(markers))
            position = marker["position"]
            place = describe_position(position, result.axis_kind, result.axis_unit)
            if (name := marker.get("channel_name")) and result.axis_kind != "channel":
                name = f"{name} ({place})"
            marker["title"] = name or place
            marker["x"] = round(float(figures.plot_x(result.axis, position)), 1)
            marker["image"] = figures.as_address(
                frame.resample(figures.heat(as_image(values * scale)))
            )
            clusters[marker["cluster"]]["markers"].append(marker)
    return as_image(pixels.sums)


def _aligned_stain(
    result: Segmentation, stain: Any, notes: list[str]
) -> tuple[Stain, Alignment] | None:
    if result.alignment is None:
        if stain is not None:
            notes.append("The stain is not shown, since it has not been aligned with this result.")
        return None
    alignment = Alignment.from_dict(result.alignment)
    notes += alignment.notes
    if stain is not None:
        return as_stain(
            read_stain(stain) if isinstance(stain, str | os.PathLike) else stain
        ), alignment
    try:
        return (read_stain(alignment.stain), alignment) if alignment.stain else None
    except InputError as error:
        notes.append(f"The stain is not shown. {error}")
        return None


def _overview(
    result: Segmentation,
    labels: np.ndarray,
    total_ions: np.ndarray | None,
    aligned: tuple[Stain, Alignment] | None,
) -> list[tuple[str, str]]:
    """Return the caption and the address of each large picture."""
    progress.report("Drawing the overlay")
    frame = figures.Frame.fit(labels.shape, result.geometry.pixel_size, _LARGE)
    large, colors = frame.resample(labels), palette(result)
    pictures = {"Clusters": colors[large]}
    if aligned is not None:
        stain, alignment = aligned
        background = frame.stain(stain, alignment)
        pictures["Outlines on the stain"] = figures.overlay(background, large, colors)
    elif total_ions is not None:
        what = "total ion image" if result.axis_kind == "m/z" else "sum of all channels"
        background = frame.resample(figures.grey(total_ions))
        pictures[f"Outlines on the {what}"] = figures.overlay(background, large, colors)
    size = result.geometry.pixel_size
    width = f" ({labels.shape[1] * size[-1] / 1000:.3g} mm wide)" if size else ""
    return [(title + width, figures.as_address(picture)) for title, picture in pictures.items()]
