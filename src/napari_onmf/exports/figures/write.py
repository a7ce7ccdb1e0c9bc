"""Choose what a figure shows, and write it."""

import math
import os
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, protect_source
from napari_onmf.exports.figures import maps, markers
from napari_onmf.exports.figures.kinds import DPI, FIGURES, SUFFIXES, TOP, WIDTH
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.figures.sheet import GAP, LINE, QUIET, Sheet, render
from napari_onmf.exports.figures.spectra import draw_spectra
from napari_onmf.exports.result_inputs import open_cube_of, refuse_given
from napari_onmf.io.inputs import open_cube, open_stain
from napari_onmf.molecules.images import ion_images
from napari_onmf.spectra.resolver import channels_of

_NARROWEST_PANEL = 40  # mm, for the lines above an ion and the bars below it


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
    stain = open_stain(stain)
    if not isinstance(path, str | os.PathLike):
        raise InputError("save_figure takes the path first, then the result.")
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"A figure's name must end in {', '.join(SUFFIXES)}: {Path(path).name}.")
    kind = kind or ("regions" if ions is None else "ions")
    if kind not in list(FIGURES):
        raise InputError(f"kind must be one of {', '.join(FIGURES)}, not {kind!r}.")
    top, width_mm, dpi = TOP.check(top), WIDTH.check(width_mm), DPI.check(dpi)
    if not isinstance(result, Segmentation) and (result is not None or kind != "ions"):
        raise InputError(f"A figure of {kind} needs a result, from segment or load_result.")
    if data is None and kind in ("ions", "markers"):
        raise InputError(f"A figure of {kind} needs the spectra. Give the cube as data.")
    if (ions is None) == (kind == "ions"):
        raise InputError("Name the ions for a figure of ions, and for no other kind.")
    markers.check_candidates(candidates)
    cube = open_cube(data) if result is None else open_cube_of(result, data)
    scene = Scene.of(result, cube, plane)
    if stain is not None and stain is not False:
        scene.add_stain(stain)
    if result is not None:
        protect_source(result, path)
    refuse_given(path, cube=cube, stain=scene.stain)

    if kind == "ions":
        assert cube is not None
        recipe = (result.recipe if result else Recipe().decide()) if normalized else None
        draw = _of_ions(scene, cube, ions, recipe, candidates)
    else:
        draw = _of_regions(scene, cube, kind, top, candidates)
    write_atomically(path, render(draw, suffix, width_mm, dpi))


def _of_regions(
    scene: Scene, cube: Cube | None, kind: str, top: int, candidates: pd.DataFrame | None
) -> Callable[[Sheet], None]:
    result, on_stain = scene.result, scene.stain is not None
    assert result is not None
    found: dict[int, list[markers.Marker]] = {}
    if cube is not None and kind != "regions":
        found = markers.with_panels(scene, cube, markers.table_of(cube, result, top), candidates)

    def draw(sheet: Sheet) -> None:
        panels = [marker.panel for own in found.values() for marker in own]
        if kind == "regions":
            maps.draw_regions(sheet, scene, [not on_stain])
        elif kind == "overview":
            maps.draw_regions(sheet, scene, [True, False] if on_stain else [True])
        if kind == "markers":
            markers.draw_markers(sheet, scene, found, _columns(sheet, top), on_stain)
        elif kind == "overview" and found:
            names = {k: maps.region_title(k, result.names[k - 1]) for k in found}
            best = {names[k]: own[0].panel for k, own in found.items() if own}
            panels = [
                panel._replace(title=name, remarks=(panel.title, *panel.remarks[1:]))
                for name, panel in best.items()
            ]
            columns = _columns(sheet, max(len(panels), 3))
            maps.draw_ions(sheet, scene, *markers.in_units(panels, result.recipe), columns)
        if kind != "spectra":
            _footnotes(sheet, scene, panels)
        if kind in ("spectra", "overview"):
            draw_spectra(sheet, result, markers.marks_of(result, found))
        sheet.top -= GAP

    return draw


def _of_ions(
    scene: Scene, cube: Cube, ions: Any, recipe: Recipe | None, candidates: pd.DataFrame | None
) -> Callable[[Sheet], None]:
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
        images, positions = map(list, ion_images(cube, pairs, recipe))
    names, panels = dict(zip(cube.axis.tolist(), cube.channel_names, strict=False)), []
    for image, position, (_, tolerance) in zip(images, positions, pairs, strict=True):
        title = markers.ion_title(cube, position, names.get(position, ""))
        title += f" ± {tolerance:.2g}" if tolerance else ""
        remarks = markers.candidate_line(candidates, position, tolerance)
        image = np.where(np.isfinite(image), image, np.nan)
        panels.append(maps.IonPanel(scene.cut(image), title, remarks))

    def draw(sheet: Sheet) -> None:
        columns, on_stain = _columns(sheet, len(panels)), scene.stain is not None
        maps.draw_ions(sheet, scene, *markers.in_units(panels, recipe), columns, on_stain)
        _footnotes(sheet, scene, panels)
        sheet.top -= GAP

    return draw


def _columns(sheet: Sheet, count: int) -> int:
    """Return the fewest columns that need no more rows than the most that fit."""
    most = max(int(sheet.width // _NARROWEST_PANEL), 1)
    return math.ceil(count / math.ceil(count / most))


def _footnotes(sheet: Sheet, scene: Scene, panels: list[maps.IonPanel]) -> None:
    is_named = any(remark.endswith(" ?") for panel in panels for remark in panel.remarks)
    for note in [*scene.doubts, *["? candidate by mass, not confirmed"] * is_named]:
        sheet.text(0, sheet.top - GAP / 2, note, sheet.width, color=QUIET)
        sheet.top += LINE
