"""Choose what a figure shows, and write it."""

import math
import os
import warnings
from collections.abc import Sequence
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, protect_source
from napari_onmf.core.vocabulary import words_of
from napari_onmf.exports.figures import maps, markers
from napari_onmf.exports.figures.kinds import (
    COLORMAP,
    DPI,
    FIGURES,
    HEIGHT,
    PANELS,
    TOP,
    WIDTH,
    figure_suffix,
    page_height,
)
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.sheet import GAP, LINE, QUIET, Sheet, render, wrap
from napari_onmf.exports.figures.spectra import draw_spectra
from napari_onmf.exports.result_inputs import open_cube_of, refuse_given
from napari_onmf.io.inputs import open_cube, open_result
from napari_onmf.molecules.candidates import for_recipe
from napari_onmf.molecules.feature_lists import as_features
from napari_onmf.molecules.features import measure
from napari_onmf.segmentation.summary import prepared_images
from napari_onmf.spectra.normalization import describe_normalization
from napari_onmf.spectra.resolver import channels_of

_NARROWEST_ION = 40  # mm, as long as there is room
_MAPS = ("regions", "stain", "outlines")


def save_figure(
    path: str | os.PathLike[str],
    result: Segmentation | str | os.PathLike[str] | None,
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
    panels: Sequence[str] | None = None,
    height_mm: float | None = None,
    colormap: Any = COLORMAP,
    letters: bool = True,
    normalization: str | float | None = None,
) -> None:
    """Write a figure for print, with its legend, colour bars and scale bars.

    Parameters
    ----------
    path : path-like
        A ``.png``, ``.svg`` or ``.pdf`` file. In the last two, text stays text.
    result : Segmentation, path or None
        The regions. Ions can be drawn without them.
    data : Cube, Image layer, path or array, optional
        The cube that was segmented, for ions and markers.
    kind : {"regions", "ions", "markers", "spectra", "overview"}, optional
        By default the regions, or the ions if some are named. The overview has the map, each
        region's best marker, and the spectra.
    ions : list, optional
        Positions on the axis, channel names, or (position, tolerance) pairs.
    stain : True, Stain, Image layer, array or path, optional
        Draw on the stain that the result is registered to. True takes the alignment's own file.
    candidates : pandas.DataFrame, optional
        The table of `annotate`, or the rows of it that you trust. An ion's first row is written
        above its image with a question mark, unless its false discovery rate is above 0.2.
    top : int
        How many markers to show for each region.
    normalized : bool
        Whether ``ions`` are shown after the result's preprocessing, or else as they were measured.
    plane : int, optional
        Which plane of a stack to show; by default the fullest.
    width_mm : float
        The width. Text is 7 points at any width.
    dpi : float
        The resolution of a PNG, and of the pictures within an SVG or a PDF.
    panels : list of str, optional
        In place of ``kind``, any of "regions", "stain", "outlines", "ions", "best_markers",
        "markers" and "spectra", from the top down. Maps that follow each other share a row.
    height_mm : float, optional
        The pictures shrink until the figure is no taller. By default that is a page: 240, or 4/3
        of the width if that is more.
    colormap : str or list of colours
        For ions: a name that matplotlib knows, or colours from low to high.
    letters : bool
        Whether the panels are lettered, if there are several.
    normalization : str or float, optional
        As for `quantify`, in place of ``normalized``. ``ions`` can then be any of its features.

    Warns
    -----
    UserWarning
        If the figure is too tall even with its smallest pictures. It is written all the same.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("save_figure takes the path first, then the result.")
    suffix = figure_suffix(path)
    result = None if result is None else open_result(result)
    stain = None if stain is False else stain
    chosen = _chosen_panels(kind, panels, ions, stain, data)
    top, width_mm, dpi = TOP.check(top), WIDTH.check(width_mm), DPI.check(dpi)
    most = page_height(width_mm) if height_mm is None else HEIGHT.check(height_mm)
    for panel in chosen:
        if result is None and panel != "ions":
            raise InputError(f"A figure of {panel} needs a result, from segment or load_result.")
        if data is None and panel in ("ions", "markers", "best_markers"):
            raise InputError(f"A figure of {panel} needs the spectra. Give the cube as data.")
    if (ions is None) == ("ions" in chosen):
        raise InputError("Name the ions for a figure of ions, and for no other kind.")
    markers.check_candidates(candidates)
    cube = open_cube(data) if result is None else open_cube_of(result, data)
    scene = Scene.of(result, cube, plane)
    has_stain_panel = bool({"stain", "outlines"} & set(chosen))
    if stain is not None or has_stain_panel:
        scene.add_stain(True if stain is None else stain)
    # A figure that shows the stain by itself leaves the ions clear of it.
    scene.set_colormap(colormap, on_stain=stain is not None and not has_stain_panel)
    if result is not None:
        protect_source(result, path)
    refuse_given(path, cube=cube, stain=scene.stain)

    found: dict[int, list[markers.Marker]] = {}
    groups: dict[str, list[maps.IonGroup]] = {}
    if result and cube is not None and {"markers", "best_markers", "spectra"} & set(chosen):
        found = markers.with_images(scene, cube, markers.table_of(cube, result, top), candidates)
        groups["markers"] = markers.groups_of(result, found, top)
        groups["best_markers"] = markers.groups_of(result, found, 1)
    if cube is not None and "ions" in chosen and normalization is not None:
        groups["ions"] = _feature_groups(scene, cube, ions, normalization, candidates)
    elif cube is not None and "ions" in chosen:
        recipe = (result.recipe if result else Recipe().decide()) if normalized else None
        groups["ions"] = _ion_groups(scene, cube, ions, recipe, candidates)
    signal = words_of(cube or result).signal
    n_letters = sum(len(groups[p]) if p in ("ions", "markers") else 1 for p in chosen)

    def draw(sheet: Sheet) -> None:
        sheet.lettered = letters and n_letters > 1
        for panel, row in groupby(chosen, lambda panel: "maps" if panel in _MAPS else panel):
            if panel == "maps":
                maps.draw_maps(sheet, scene, list(row))
            elif panel == "spectra" and result:
                draw_spectra(sheet, result, markers.marks_of(result, found), signal)
            else:
                is_best = panel == "best_markers"
                count = max(len(groups[panel]), 3) if is_best else len(groups[panel])
                columns = _columns(sheet, top if panel == "markers" else count)
                maps.draw_ions(sheet, scene, groups[panel], columns, lettered=not is_best)
        sheet.top -= GAP
        for diagnostic in scene.diagnostics:
            for line in wrap(diagnostic.message, sheet.width):
                sheet.text(0, sheet.top + 1, line, color=QUIET)
                sheet.top += LINE

    content, height = render(draw, suffix, width_mm, dpi, most)
    write_atomically(path, content)
    if height > most:
        warnings.warn(
            f"The figure is {height:.0f} mm tall, and does not fit in {most:g} mm. Show fewer "
            "panels or markers, or make it wider.",
            stacklevel=2,
        )


def _chosen_panels(kind: str | None, panels: Any, ions: Any, stain: Any, data: Any) -> list[str]:
    if panels is not None:
        chosen = [panels] if isinstance(panels, str) or not np.iterable(panels) else list(panels)
        if kind is not None:
            raise InputError("Give a figure either its kind or its panels.")
        if not chosen or any(panel not in list(PANELS) for panel in chosen):
            raise InputError(f"panels must be some of {', '.join(PANELS)}, not {panels!r}.")
        return list(dict.fromkeys(chosen))
    kind = kind or ("regions" if ions is None else "ions")
    if kind not in FIGURES:
        raise InputError(f"kind must be one of {', '.join(FIGURES)}, not {kind!r}.")
    if kind != "overview":
        return ["outlines" if kind == "regions" and stain is not None else kind]
    has = {"outlines": stain is not None, "best_markers": data is not None}
    return [p for p in ("regions", "outlines", "best_markers", "spectra") if has.get(p, True)]


def _feature_groups(
    scene: Scene, cube: Cube, features: Any, normalization: Any, candidates: pd.DataFrame | None
) -> list[maps.IonGroup]:
    measured, groups = measure(cube, as_features(features), normalization, strict=True), []
    for number, expression in enumerate(filter(None, measured.expressions)):
        remarks: tuple[str, ...] = ()
        if (window := expression.window) is not None:
            named = markers.candidate_line(
                candidates, window.position, expression.terms[0].tolerance
            )
            remarks = (*named, describe_normalization(normalization, words_of(cube)))
        image = scene.cut(np.where(cube.mask, cube.to_image(measured.values(number)), np.nan))
        title = measured.features[number].title
        groups.append(
            maps.IonGroup([maps.IonImage(image, maps.limits_of(image), "", title, remarks)])
        )
    return groups


def _ion_groups(
    scene: Scene, cube: Cube, ions: Any, recipe: Recipe | None, candidates: pd.DataFrame | None
) -> list[maps.IonGroup]:
    listed = [ions] if isinstance(ions, str) or not np.iterable(ions) else list(ions)
    pairs: list[Any] = [
        (ion, 0.0) if isinstance(ion, str) or not np.iterable(ion) else tuple(ion) for ion in listed
    ]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError("ions must be a list of positions, names or (position, tolerance) pairs.")
    if recipe is None:
        shown, positions = cube.shown, list[Any]()
        for ion, tolerance in pairs:
            is_window = isinstance(ion, Real) and tolerance  # it may hold stray peaks only
            positions.append(ion if is_window else shown.axis[channels_of(shown, ion)[0]])
        spans = zip(positions, pairs, strict=True)
        images = [np.where(cube.mask, cube.ion_image(p, pair[1]), np.nan) for p, pair in spans]
    else:
        images, positions = map(list, prepared_images(cube, pairs, recipe))
        candidates = for_recipe(candidates, cube, recipe)
    names, groups = dict(zip(cube.axis.tolist(), cube.channel_names, strict=False)), []
    for image, position, (_, tolerance) in zip(images, positions, pairs, strict=True):
        title = markers.ion_title(cube, position, names.get(position, ""))
        title += f" ± {tolerance:.2g}" if tolerance else ""
        remarks = markers.candidate_line(candidates, position, tolerance)
        image = np.where(np.isfinite(image), image, np.nan)
        groups.append(maps.IonGroup([markers.ion_image(scene.cut(image), recipe, title, remarks)]))
    return groups


def _columns(sheet: Sheet, count: int) -> int:
    """Return the fewest columns that need no more rows than the most that fit."""
    most = max(int(sheet.width // _NARROWEST_ION), 1)
    return math.ceil(count / math.ceil(count / most))
