"""How much of each feature lies in each region. These describe pixels, and test nothing."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.io.inputs import labels_on, open_cube
from napari_onmf.molecules.feature_lists import as_features, with_distinct_titles
from napari_onmf.molecules.features import FeatureValues, measure

STATISTICS = ("pixels", "mean", "median", "sd")
PERCENTILES = {"p5": 5, "q1": 25, "q3": 75, "p95": 95}
"""The further columns of `describe`, which make a box plot."""

_MANY_LEFT_OUT = 0.1  # of a region's pixels
_NAMED = 3


def quantify(
    data: Any,
    labels: Any,
    features: Any,
    normalization: str | float = "none",
    *,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Measure features in each region, in one pass over the cube.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra, which are taken as measured.
    labels : Segmentation, Annotation, Labels or Shapes layer, path or array
        The regions; 0 is left out.
    features : float, str, list, dict, DataFrame or path
        Each is a position, a channel's name, a lipid such as ``"PC 34:1"``, a formula with its
        adduct, ``"TIC"``, a ratio ``"a/b"`` or a normalised difference ``"(a-b)/(a+b)"``. A
        position or a name may end in a tolerance: ``"798.54 ± 10 ppm"``. A dict gives them names,
        as does a table or a file with the columns ``name`` and ``m/z``.
    normalization : {"none", "tic", "rms", "median"}, float or str
        What each pixel is divided by: its total, its root mean square, the median of its values
        above zero, or an internal standard at this position or of this name. Totals, ratios and
        differences are not divided.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``cluster`` and ``feature``: the ``position`` that was read, the number of
        measured ``pixels`` that have a value, and their ``mean``, ``median`` and sample ``sd``. A
        pixel that would be divided by zero has no value. A feature that the cube lacks gives NaN
        and a warning. ``attrs["notes"]`` holds a `Diagnostic` for that, and for each name.

    Raises
    ------
    InputError
        If no measured pixel has a label, or the standard is missing.
    """
    cube, features = open_cube(data, channel_axis), with_distinct_titles(as_features(features))
    image = labels_on(labels, cube).labels
    groups = pixel_groups(image[cube.mask])
    if not groups:
        raise InputError("The labels cover none of the measured pixels. Label a region first.")
    table, notes = describe(measure(cube, features, normalization), [*groups.values()])
    table["cluster"] = np.array([*groups])[table["group"]]
    table = table[["cluster", "feature", "position", *STATISTICS]].copy()
    table.attrs = {"notes": notes}
    for each in notes:
        if each.level == "warning":
            warnings.warn(each.message, stacklevel=2)
    return table


def pixel_groups(labels: np.ndarray) -> dict[int, np.ndarray]:
    """Return the indices at which each label but 0 stands, by rising label."""
    order = np.argsort(labels, kind="stable")
    numbers, starts = np.unique(labels[order], return_index=True)
    groups = zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)
    return {number: rows for number, rows in groups if number}


def describe(
    measured: FeatureValues, groups: Sequence[np.ndarray]
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Return the statistics of each feature in each ``group`` of pixels, and what to know."""
    parts, lost = [], {}
    sizes = np.array([len(rows) for rows in groups])
    for number, feature in enumerate(measured.features):
        progress.report("Summing up", number, len(measured.features))
        parts.append(statistics := summarise(measured.values(number), groups))
        if measured.expressions[number] and (share := (1 - statistics[:, 0] / sizes).max()):
            lost[feature.title] = share
    windows = [expression and expression.window for expression in measured.expressions]
    table = as_table(np.stack(parts, axis=1))
    table["feature"] = [feature.title for feature in measured.features] * len(groups)
    table["position"] = [window.position if window else np.nan for window in windows] * len(groups)
    return table, [*measured.diagnostics, *_describe_lost(lost)]


def summarise(values: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Return the `STATISTICS` and `PERCENTILES` of the finite values, in a row for each group."""
    rows = np.full((len(groups), len(STATISTICS) + len(PERCENTILES)), np.nan)
    shares = np.array([50, *PERCENTILES.values()]) / 100
    for row, members in zip(rows, groups, strict=True):
        own = values[members]
        own = np.sort(own[np.isfinite(own)])
        row[0] = len(own)
        if len(own):
            median, *others = np.interp(shares * (len(own) - 1), np.arange(len(own)), own)
            row[1:] = own.mean(), median, own.std(ddof=1) if len(own) > 1 else np.nan, *others
    return rows


def as_table(summaries: np.ndarray) -> pd.DataFrame:
    """Return (groups, features, statistics) with a row for each group and feature."""
    table = pd.DataFrame(
        summaries.reshape(-1, summaries.shape[-1]), columns=[*STATISTICS, *PERCENTILES]
    )
    table["group"] = np.repeat(np.arange(len(summaries)), summaries.shape[1])
    return table.astype({"pixels": int})


def border_profiles(
    cube: Cube, measured: FeatureValues, region: np.ndarray, within: np.ndarray
) -> dict[str, pd.DataFrame]:
    """Summarise each feature by the pixels' distance from the border of a region.

    ``region`` and ``within`` are images. Only pixels ``within`` count, so the edge of those is no
    border. The ``distance`` is negative inside the region, and in ``attrs["unit"]``.
    """
    inside, outside = region & within & cube.mask, ~region & within & cube.mask
    if not (inside.any() and outside.any()):
        raise InputError("This region has no border with other pixels. Choose another.")
    sizes = np.array(cube.pixel_size or (1.0,) * region.ndim)
    distances = (outside * _distances(inside, sizes) - inside * _distances(outside, sizes))[
        cube.mask
    ]
    rings = np.sign(distances) * np.ceil(np.abs(distances) / sizes[-2:].min() - 1e-9)
    groups = [*pixel_groups(rings.astype(int)).values()]
    profiles = {}
    for number, feature in enumerate(measured.features):
        progress.checkpoint()
        table = as_table(summarise(measured.values(number), groups)[:, None]).drop(columns="group")
        table.insert(0, "distance", [distances[rows].mean() for rows in groups])
        table.attrs["unit"] = "µm" if cube.pixel_size else "pixels"
        profiles[feature.title] = table
    return profiles


def _distances(target: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the distance from each pixel's centre to the edge of the nearest pixel of a mask."""
    between, nearest = ndimage.distance_transform_edt(~target, sizes, return_indices=True)
    steps = np.abs(nearest - np.indices(target.shape)).max(axis=0)
    return between * (1 - 0.5 / steps.clip(1))


def _describe_lost(lost: dict[str, float]) -> list[Diagnostic]:
    if not lost:
        return []
    worst = sorted(lost, key=lost.__getitem__, reverse=True)
    named = ", ".join(worst[:_NAMED]) + (" and others" if len(worst) > _NAMED else "")
    share = lost[worst[0]]
    message = (
        "Pixels that would be divided by zero, or hold no number, are left out: up to "
        f"{max(share, 0.001):.1%} of a region, for {named}."
    )
    return [(warning if share > _MANY_LEFT_OUT else note)("pixels_without_value", message)]
