"""A study's list of features, and the one normalisation of what it shows and measures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_onmf.core.diagnostics import Diagnostic, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.vocabulary import Vocabulary
from napari_onmf.molecules.feature_lists import (
    Feature,
    as_feature,
    as_features,
    with_distinct_titles,
)
from napari_onmf.molecules.features import FeatureFinder, FeatureValues, find_divisor, measure
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.spectra.normalization import (
    NORMALIZATIONS,
    Normalization,
    check_normalization,
    describe_normalization,
)
from napari_onmf.spectra.recalibration.lock_masses import calibration_of, on_true_masses
from napari_onmf.study.section import Section, SectionRef

if TYPE_CHECKING:
    from napari_onmf.study.study import Study

PREPROCESSED = "preprocessed"
"""The normalisation that stands for every step of the study's recipe, as a run sees the spectra."""


def features(study: Study) -> list[Feature]:
    """Return the list of features, which is saved with the study."""
    stored = study.choices.get("features")
    pairs = [each for each in stored if isinstance(each, list)] if isinstance(stored, list) else []
    return [Feature(*map(str, pair)) for pair in pairs if len(pair) == 2]


def set_features(study: Study, features: Any) -> None:
    """Replace the list by what `quantify` takes as features. An empty list or None clears it."""
    is_empty = features is None or (isinstance(features, list | tuple) and not features)
    listed = [] if is_empty else with_distinct_titles(as_features(features))
    study.set_choices("change the features", features=[list(each) for each in listed] or None)


def add_features(study: Study, features: Any) -> list[Diagnostic]:
    """Add what `quantify` takes as features to the list, and return how they were understood.

    A molecule gets its adduct now, so that it stays the same ion in every section. A feature that
    no section has is listed all the same.
    """
    new, notes = settled(study, as_features(features))
    with study.lock:
        listed = study.features
        new = [f for f in new if not any(f.query == o.query and not f.name for o in listed)]
        study.set_features([*listed, *new])
    return notes


def settled(
    study: Study, given: Sequence[Feature], tolerance: str = ""
) -> tuple[list[Feature], list[Diagnostic]]:
    """Return features with no choice left open, as the first section that has each resolves it."""
    listed, found, notes = [*given, *study.features], [], list[Diagnostic]()
    finders = _finders(study, listed)
    for feature in given:
        problems = []
        for finder in finders:
            try:
                expression = finder.resolve(feature.query, tolerance)
            except InputError as error:
                problems.append(f"{feature.title} has no value. {error}")
                continue
            query, notes = expression.query, [*notes, *expression.diagnostics]
            is_same = query.replace(" ", "") == feature.query.replace(" ", "")
            found.append(feature if is_same else Feature(query, feature.title))
            break
        else:
            found.append(feature)
            notes += [warning("feature_missing", problem) for problem in problems[:1]]
    return found, [*dict.fromkeys(notes)]


def normalization(study: Study) -> Normalization:
    """Return what images and quantities are divided by. See `set_normalization`."""
    stored = study.choices.get("normalization")
    return stored if isinstance(stored, str | float) else "none"


def set_normalization(study: Study, normalization: Normalization) -> None:
    """Choose "none", "tic", "rms", "median", a standard's position or name, or "preprocessed".

    It holds for `feature_image`, `quantify` and the workbench's images, and changes no run. The
    last choice takes every step of the study's recipe, such as the removal of a baseline.
    """
    study.set_choices("change the normalisation", normalization=_checked(study, normalization))


def choice_for(recipe: Recipe) -> Normalization:
    """Return the plainest normalisation that shows spectra as a run with this recipe saw them."""
    is_plain = recipe.only_scales and recipe.normalization in ("none", "tic", "rms")
    return recipe.normalization if is_plain else PREPROCESSED


def describe_choice(normalization: Normalization, words: Vocabulary | None = None) -> str:
    """Return the study's normalisation in words that follow the name of what was measured."""
    return (
        normalization
        if normalization == PREPROCESSED
        else describe_normalization(normalization, words)
    )


def feature_image(
    study: Study, feature: Any, section: SectionRef = None, *, normalization: Any = None
) -> np.ndarray:
    """Return a feature's image, with NaN where it has no value. One that is missing is refused.

    The ``normalization`` is the study's unless it is given.
    """
    section, wanted = study[section], settled(study, [as_feature(feature)])[0]
    values = measure_in(study, section, wanted, normalization, strict=True).values(0)
    return as_image(section, values)


def calibration_for(study: Study, section: Section) -> Recipe | None:
    """Return the recalibration of a section's masses: that of its result, or else the study's."""
    return calibration_of(section.result.recipe if section.result else study.recipe)


def measure_in(
    study: Study,
    section: Section,
    wanted: Sequence[Feature],
    normalization: Any = None,
    strict: bool = False,
) -> FeatureValues:
    """Read features in a section, under this normalisation or else the study's."""
    cube = section.require_cube()
    normalization = study.normalization if normalization is None else normalization
    if normalization != PREPROCESSED:
        cube = on_true_masses(cube, calibration_for(study, section))
        return measure(cube, wanted, normalization, strict, section.polarity)
    pixels, divisors = select_pixels(cube, study.recipe), np.full(cube.n_pixels, np.nan)
    divisors[pixels.rows] = 1 / pixels.row_scale
    return replace(
        measure(pixels.cube, wanted, "none", strict, section.polarity), divisors=divisors
    )


def as_image(section: Section, values: np.ndarray) -> np.ndarray:
    """Lay a value for each measured pixel out on a section's grid, with NaN elsewhere."""
    image = np.full(section.shape, np.nan, np.float32)
    image[section.require_cube().mask] = values
    return image


def _finders(study: Study, listed: Sequence[Feature] = ()) -> list[FeatureFinder]:
    return [
        FeatureFinder(on_true_masses(s.cube, calibration_for(study, s)), listed, s.polarity)
        for s in study
        if s.cube is not None
    ]


def _checked(study: Study, given: Any) -> Normalization:
    """Return a normalisation with no choice left open. A standard must be in some section."""
    if isinstance(given, str) and given.strip().lower() == PREPROCESSED:
        return PREPROCESSED
    try:
        checked = check_normalization(given)
    except InputError:
        if not isinstance(given, str):
            raise
        checked = settled(study, [Feature(given.strip())])[0][0].query
    if checked in NORMALIZATIONS:
        return checked
    problems, finders = [], _finders(study)
    for finder in finders:
        try:
            find_divisor(finder, checked)
        except InputError as error:
            problems.append(error)
    if problems and len(problems) == len(finders):
        raise problems[0]
    return checked
