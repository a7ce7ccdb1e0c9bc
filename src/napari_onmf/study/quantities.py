"""The numbers of a study: features in every region, drawn shape and section, and their quality."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.diagnostics import Diagnostic, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import cluster_color
from napari_onmf.core.stains.alignment import CHECK, FAILED
from napari_onmf.core.vocabulary import words_of
from napari_onmf.molecules.feature_lists import (
    Feature,
    as_feature,
    as_features,
    with_distinct_titles,
)
from napari_onmf.registration.stain_intensity import stain_images
from napari_onmf.segmentation import residuals
from napari_onmf.stats import quality, quantities
from napari_onmf.study.features import describe_choice, measure_in, settled
from napari_onmf.study.section import Section, SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study

REGION, DRAWN, ANNOTATED, WHOLE = "region", "drawn", "annotated", "section"
"""The kinds of `MeasuredArea`."""

_COLUMNS = (
    "section", "kind", "cluster", "name", "color", "area_mm2", "feature", "query", "position",
    "normalization", *quantities.STATISTICS, *quantities.PERCENTILES,
)  # fmt: skip
_WHOLE_COLOR = "#8c8c8c"
_SAME_ION = 30e-6


class MeasuredArea(NamedTuple):
    """A region, a class of shapes or a whole section. ``rows`` index the measured pixels."""

    kind: str
    number: int
    name: str
    color: str
    rows: np.ndarray


def areas_of(section: Section) -> list[MeasuredArea]:
    """Return all of a section that can be measured. Areas may overlap."""
    measured = section.require_cube().mask
    areas = []
    if (run := section.run) is not None:
        names, colors = (dict(enumerate(each, 1)) for each in (run.result.names, run.result.colors))
        areas += _classes(REGION, Annotation(run.labels, names, colors), measured)
    for drawing in section.drawings:
        for name, color, image in drawing.classes(section.shape, section.alignment):
            number = 1 + sum(area.kind == DRAWN for area in areas)
            areas.append(MeasuredArea(DRAWN, number, name, color, np.flatnonzero(image[measured])))
    if section.truth is not None and not any(d.role == "truth" for d in section.drawings):
        areas += _classes(ANNOTATED, section.truth, measured)
    name = "Whole section" if section.mask is None else "Whole mask"
    areas.append(
        MeasuredArea(WHOLE, 0, name, _WHOLE_COLOR, np.flatnonzero(_within(section)[measured]))
    )
    return [area for area in areas if len(area.rows)]


def area_of(section: Section, region: int | str | None) -> MeasuredArea:
    """Return a region by its number, or any area by its name."""
    areas = areas_of(section)
    for area in areas:
        if area.name == region or (area.kind, area.number) == (REGION, region):
            return area
    names = ", ".join(repr(area.name) for area in areas)
    raise InputError(f"'{section.name}' has no region {region!r}. It has {names}.")


def area_image(study: Study, region: int | str, section: SectionRef = None) -> np.ndarray:
    """Return an image that is true in a region, by its number or name, or in drawn shapes."""
    return _as_mask(study[section], area_of(study[section], region))


def quantify(
    study: Study,
    features: Any = None,
    sections: Sequence[SectionRef] | None = None,
    *,
    normalization: Any = None,
) -> pd.DataFrame:
    """Measure features in every region, drawn shape and section, as `napari_onmf.quantify` does.

    Parameters
    ----------
    features : optional
        By default the study's list. A registered stain adds its intensity.
    sections : sequence, optional
        By default all that have their spectra.
    normalization : str or float, optional
        By default the study's.

    Returns
    -------
    pandas.DataFrame
        The columns of `napari_onmf.quantify`, and: the ``section``; the ``kind`` of area
        ("region", "drawn", "annotated" or "section") with its ``name``, ``color`` and
        ``area_mm2``; the ``query`` that was read and its ``normalization``; the percentiles
        ``p5``, ``q1``, ``q3`` and ``p95``. ``attrs["notes"]`` holds the diagnostics.
    """
    chosen = [s for s in study if s.cube] if sections is None else [study[s] for s in sections]
    chosen = chosen or [study[0]]
    wanted = study.features if features is None else with_distinct_titles(as_features(features))
    if not wanted:
        raise InputError("The list of features is empty. Add some, or drop a file of them.")
    wanted, notes = settled(study, wanted)
    normalization = study.normalization if normalization is None else normalization
    parts = []
    for section in chosen:
        table, own = _quantify(study, section, wanted, normalization)
        parts.append(table)
        own = [each for each in own if each not in notes and each.code != "feature_by_mass"]
        notes += [_of_section(each, section, chosen) for each in own]
    table = pd.concat(parts, ignore_index=True)
    is_list = all(s.require_cube().representation == "centroid" for s in chosen)
    table.attrs = {"notes": notes + (_other_peaks(table) if is_list else [])}
    return table


def border_profile(
    study: Study, feature: Any, region: int | str, section: SectionRef = None
) -> pd.DataFrame:
    """Return the statistics of `quantify` at each ``distance`` from the border of a region.

    The region is a number, or the name of a region or of drawn shapes. The distance is negative
    inside it, and in ``attrs["unit"]``. Only pixels of the section's mask count.
    """
    area = area_of(study[section], region)
    (profile,) = border_profiles(study, [as_feature(feature)], area, section).values()
    return profile


def border_profiles(
    study: Study, features: list[Feature], area: MeasuredArea, section: SectionRef
) -> dict[str, pd.DataFrame]:
    """Return `border_profile` by each feature's title. Only a single one is refused if missing."""
    section, wanted = study[section], settled(study, features)[0]
    measured = measure_in(study, section, wanted, strict=len(wanted) == 1)
    image, within = _as_mask(section, area), _within(section)
    return quantities.border_profiles(section.require_cube(), measured, image, within)


def fit_error(study: Study, section: SectionRef = None) -> np.ndarray:
    """Return the length of what the components leave of each spectrum, over that spectrum's."""
    section = study[section]
    return residuals.fit_error(study.result(section), section.require_cube())


def quality_control(study: Study, section: SectionRef = None) -> pd.DataFrame:
    """Measure each spectrum of a section as it was read. It needs no run.

    Returns
    -------
    pandas.DataFrame
        A row for each measured pixel, in raster order: its ``order`` of acquisition from 0 and its
        ``total``. Mass spectra add the number of ``peaks`` and, unless all pixels share one list
        of centroids, the ``mass_error``: the median distance in ppm of the strongest ions from
        their median masses in the section. It shows drift, not the error of the calibration.
    """
    return quality.pixel_quality(study[section].require_cube())


def _quantify(
    study: Study, section: Section, wanted: list[Feature], normalization: Any
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    areas, measured = areas_of(section), measure_in(study, section, wanted, normalization)
    groups = [area.rows for area in areas]
    table, notes = quantities.describe(measured, groups)
    table["query"] = [feature.query for feature in wanted] * len(areas)
    is_divided = [each is None or each.window is not None for each in measured.expressions]
    words = words_of(section.require_cube())
    told = [describe_choice(normalization if each else "none", words) for each in is_divided]
    table["normalization"] = told * len(areas)
    if stained := dict(_stain_values(section)):
        summaries = [quantities.summarise(values, groups) for values in stained.values()]
        own = quantities.as_table(np.stack(summaries, axis=1))
        own = own.assign(feature=[*stained] * len(areas), query="", position=np.nan)
        own["normalization"] = describe_choice("none")
        table = pd.concat([table, own]).sort_values("group", kind="stable")
    notes += _registration_notes(section)
    size = section.geometry.pixel_size
    described = pd.DataFrame([area[:4] for area in areas], columns=[*_COLUMNS[1:5]])
    pixel_area = np.prod(size[-2:]) / 1e6 if size else np.nan
    described["area_mm2"] = [pixel_area * len(rows) for rows in groups]
    return table.join(described, on="group").assign(section=section.name)[[*_COLUMNS]], notes


def _stain_values(section: Section) -> Iterator[tuple[str, np.ndarray]]:
    stain, alignment = section.stain, section.alignment
    if stain is not None and alignment is not None and alignment.verdict != FAILED:
        for name, image in stain_images(stain, alignment, section.shape).items():
            yield name, image[section.require_cube().mask].astype(float)


def _registration_notes(section: Section) -> list[Diagnostic]:
    if section.alignment is None or section.alignment.verdict not in (CHECK, FAILED):
        return []
    message = "The stain's registration is uncertain, so what is measured or drawn on it may be "
    return [warning("registration_uncertain", f"{message}misplaced. Check it in the Stain view.")]


def _classes(kind: str, classes: Annotation, measured: np.ndarray) -> list[MeasuredArea]:
    return [
        MeasuredArea(kind, k, classes.names.get(k) or f"Class {k}", _color(classes, k), rows)
        for k, rows in quantities.pixel_groups(classes.labels[measured]).items()
    ]


def _color(classes: Annotation, number: int) -> str:
    return classes.colors.get(number) or cluster_color(number)


def _as_mask(section: Section, area: MeasuredArea) -> np.ndarray:
    cube = section.require_cube()
    return cube.to_image(np.bincount(area.rows, minlength=cube.n_pixels) > 0)


def _within(section: Section) -> np.ndarray:
    return section.require_cube().mask if section.mask is None else section.mask.astype(bool)


def _of_section(found: Diagnostic, section: Section, chosen: list[Section]) -> Diagnostic:
    message = f"{section.name}: {found.message}" if len(chosen) > 1 else found.message
    return Diagnostic(found.code, found.level, message)


def _other_peaks(table: pd.DataFrame) -> list[Diagnostic]:
    """Warn where few digits have let sections take different peaks for one feature."""
    ends = table.groupby("feature", sort=False)["position"].agg(["min", "max"])
    return [
        warning(
            "feature_differs",
            f"{title} is the peak at {low:.4f} in one section and at {high:.4f} in another.",
        )
        for title, low, high in ends.itertuples()
        if high - low > _SAME_ION * abs(high)
    ]
