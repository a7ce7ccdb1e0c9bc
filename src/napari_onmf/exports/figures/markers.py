"""The top markers of each region, with their images."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core.axis import describe_position
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.figures.maps import IonGroup, IonImage, limits_of, region_title
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.molecules.candidates import UNCERTAIN_FDR, candidates_at, for_recipe, ion_name
from napari_onmf.segmentation.summary import prepared_images
from napari_onmf.stats.markers import find_markers


class Marker(NamedTuple):
    """A row of `find_markers`, and its image."""

    row: Any
    image: IonImage


def table_of(cube: Cube, result: Segmentation, top: int) -> pd.DataFrame | None:
    """Return the markers with their isotopes folded, or None if there is one region only."""
    if len(np.setdiff1d(result.labels, 0)) < 2:
        return None
    return find_markers(cube, result, top=top, fold_isotopes=True)


def with_images(
    scene: Scene, cube: Cube, table: pd.DataFrame | None, candidates: pd.DataFrame | None
) -> dict[int, list[Marker]]:
    """Return the markers of each region by its number."""
    result = scene.result
    assert result is not None
    markers: dict[int, list[Marker]] = {k: [] for k in np.setdiff1d(result.labels, 0).tolist()}
    if table is None:
        return markers
    candidates = for_recipe(candidates, cube, result.recipe)
    ions = list(zip(table["position"], table["tolerance"], strict=True))
    images, _ = prepared_images(cube, ions, result.recipe, result.labels > 0)
    for row, ion, image in zip(table.itertuples(), ions, images, strict=True):
        title = ion_title(result, row.position, getattr(row, "channel_name", ""))
        remarks = (f"AUC {row.auc:.2f}", *filter(None, [caveat(row)]))
        remarks += candidate_line(candidates, *ion)
        shown = ion_image(scene.cut(image), result.recipe, title, remarks)
        markers[row.cluster].append(Marker(row, shown))
    return markers


def caveat(row: Any) -> str:
    """Return why a row of `find_markers` does not mark its region, if it does not."""
    if row.brightest_in != row.cluster:
        return f"brighter in region {row.brightest_in}"
    return "" if row.specific else "weak marker"


def groups_of(result: Segmentation, markers: dict[int, list[Marker]], top: int) -> list[IonGroup]:
    """Return the first markers of each region under its name."""
    return [
        IonGroup(
            [marker.image for marker in own[:top]],
            (region_title(number, result.names[number - 1]), result.colors[number - 1]),
        )
        for number, own in markers.items()
    ]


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


def ion_image(
    image: np.ndarray, recipe: Recipe | None, title: str, remarks: tuple[str, ...]
) -> IonImage:
    """Return an image in the unit of its colour bar: percent, for shares of the total."""
    if recipe is None or (recipe.normalization, recipe.transform) != ("tic", "none"):
        return IonImage(image, limits_of(image), "a.u.", title, remarks)
    return IonImage(100 * image, limits_of(100 * image), "% of total", title, remarks)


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
    """Return the best candidate of an ion, with a ?, unless its false discovery rate is high."""
    rivals = (
        () if candidates is None else candidates_at(candidates, position, tolerance).itertuples()
    )
    best = next(iter(rivals), None)
    return (f"{ion_name(best)} ?",) if best is not None and best.chance <= UNCERTAIN_FDR else ()
