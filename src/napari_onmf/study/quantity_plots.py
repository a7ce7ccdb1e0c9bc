"""A study's quantities as a figure, for a file or for the window."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from napari_onmf.core.atomic import FilePath, write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.vocabulary import words_of
from napari_onmf.exports.figures.kinds import DPI, WIDTH, figure_suffix, page_height
from napari_onmf.molecules.feature_lists import as_features
from napari_onmf.study.features import describe_choice
from napari_onmf.study.quantities import area_of, border_profiles
from napari_onmf.study.section import SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study

BOXES, HEAT_MAP, PROFILE = PLOTS = "box plots", "heat map", "border profile"


def plot_quantities(
    study: Study,
    path: FilePath,
    kind: str = BOXES,
    features: Any = None,
    region: int | str | None = None,
    section: SectionRef = None,
    *,
    width_mm: float = 180.0,
    dpi: float = 300.0,
) -> None:
    """Save "box plots" or a "heat map" of `quantify`, or the "border profile" of a region.

    The name ends in .pdf, .svg or .png. The ``features`` are by default the study's list. Only a
    profile takes a ``region`` and its ``section``, as `border_profile` does.
    """
    suffix = figure_suffix(path)
    if kind not in PLOTS:
        raise InputError(f"kind must be one of {', '.join(map(repr, PLOTS))}, not {kind!r}.")
    size = WIDTH.check(width_mm), DPI.check(dpi), page_height(width_mm)
    if kind == PROFILE:
        write_atomically(path, render_profiles(study, features, region, section, suffix, *size))
    else:
        write_atomically(path, render_table(study.quantify(features), kind, suffix, *size))


def render_table(
    table: pd.DataFrame, kind: str, suffix: str, width: float, dpi: float, height: float
) -> bytes:
    """Return the file of box plots or of a heat map, no taller than ``height`` if it can be."""
    from napari_onmf.exports.figures import quantities, sheet  # matplotlib is slow to import

    draw = quantities.draw_boxes if kind == BOXES else quantities.draw_heat_map
    return sheet.render(partial(draw, table=table), suffix, width, dpi, height)[0]


def render_profiles(
    study: Study,
    features: Any,
    region: int | str | None,
    section: SectionRef,
    suffix: str,
    width: float,
    dpi: float,
    height: float,
) -> bytes:
    """Return the file of some features' profiles across the border of a region."""
    from napari_onmf.exports.figures import quantities, sheet

    area = area_of(study[section], region)
    wanted = as_features(study.features if features is None else features)
    profiles = border_profiles(study, wanted, area, section)
    unit = next(iter(profiles.values())).attrs["unit"]
    words = words_of(study[section].require_cube())
    caption = (
        f"Median and quartiles by distance ({unit}) from the border of {area.name}, shaded; "
        f"{describe_choice(study.normalization, words)}."
    )
    given: dict[str, Any] = {"profiles": profiles, "caption": caption, "color": area.color}
    return sheet.render(partial(quantities.draw_profiles, **given), suffix, width, dpi, height)[0]
