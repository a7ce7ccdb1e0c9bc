"""The top markers of each region, as rows of ion images."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core.axis import describe_position
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.figures.maps import IonPanel, draw_ions, draw_key, region_title
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.sheet import GAP, LINE, QUIET, Sheet
from napari_onmf.molecules.candidates import DOUBTFUL, candidates_at, ion_name
from napari_onmf.molecules.images import ion_images
from napari_onmf.stats.markers import find_markers


class Marker(NamedTuple):
    """A row of `find_markers`, and its panel."""

    row: Any
    panel: IonPanel


def table_of(cube: Cube, result: Segmentation, top: int) -> pd.DataFrame | None:
    """Return the markers with their isotopes folded, or None if there is one region only."""
    if len(np.setdiff1d(result.labels, 0)) < 2:
        return None
    return find_markers(cube, result, top=top, fold_isotopes=True)


def with_panels(
    scene: Scene, cube: Cube, table: pd.DataFrame | None, candidates: pd.DataFrame | None
) -> dict[int, list[Marker]]:
    """Return the markers of each region by its number."""
    result = scene.result
    assert result is not None
    markers: dict[int, list[Marker]] = {k: [] for k in np.setdiff1d(result.labels, 0).tolist()}
    if table is None:
        return markers
    ions = list(zip(table["position"], table["tolerance"], strict=True))
    images, _ = ion_images(cube, ions, result.recipe, result.labels > 0)
    for row, ion, image in zip(table.itertuples(), ions, images, strict=True):
        title = ion_title(result, row.position, getattr(row, "channel_name", ""))
        remarks = (f"AUC {row.auc:.2f}", *candidate_line(candidates, *ion))
        markers[row.cluster].append(Marker(row, IonPanel(scene.cut(image), title, remarks)))
    return markers


def draw_markers(
    sheet: Sheet, scene: Scene, markers: dict[int, list[Marker]], columns: int, on_stain: bool
) -> None:
    """Add each region's name, and its markers below that."""
    result = scene.result
    assert result is not None
    for number, own in markers.items():
        title = region_title(number, result.names[number - 1])
        draw_key(sheet, 0, title, result.colors[number - 1], "bold")
        sheet.top += LINE + 0.5
        if not own:
            sheet.text(0, sheet.top, "No channel stands out.", color=QUIET)
            sheet.top += LINE + GAP
        panels = [marker.panel for marker in own]
        draw_ions(sheet, scene, *in_units(panels, result.recipe), columns, on_stain)


def marks_of(result: Segmentation, markers: dict[int, list[Marker]]) -> dict[int, list[Any]]:
    """Return each region's markers as `draw_spectra` takes them."""
    form = ".2f" if result.axis_kind == "m/z" else ".5g"
    return {
        number: [
            (row.position, getattr(row, "channel_name", "") or f"{row.position:{form}}")
            for row, _ in own
        ]
        for number, own in markers.items()
    }


def in_units(panels: list[IonPanel], recipe: Recipe | None) -> tuple[list[IonPanel], str]:
    """Return panels with the unit of their colour bars: percent, for shares of the total."""
    if recipe is None or (recipe.normalization, recipe.transform) != ("tic", "none"):
        return panels, " a.u."
    return [panel._replace(image=100 * panel.image) for panel in panels], " % of total"


def ion_title(owner: Cube | Segmentation, position: float, name: str = "") -> str:
    """Return a channel's place on the axis in words, with its name if it has one."""
    place = describe_position(position, owner.axis_kind, owner.axis_unit)
    return place if not name else name if owner.axis_kind == "channel" else f"{name} ({place})"


def check_candidates(candidates: Any) -> None:
    """Raise `InputError` unless this is None or a table of `annotate`."""
    needed = {"position", "tolerance", "name", "adduct", "error_ppm", "chance"}
    if candidates is not None and not needed <= set(getattr(candidates, "columns", ())):
        raise InputError("candidates must be the table that annotate returns, or some of its rows.")


def candidate_line(
    candidates: pd.DataFrame | None, position: float, tolerance: float
) -> tuple[str, ...]:
    """Return the best candidate of an ion, marked as one, unless it may well be chance."""
    rivals = (
        () if candidates is None else candidates_at(candidates, position, tolerance).itertuples()
    )
    best = next(iter(rivals), None)
    return (f"{ion_name(best)} ?",) if best is not None and best.chance <= DOUBTFUL else ()
