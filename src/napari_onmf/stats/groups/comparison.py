"""Compare groups of subjects, region by region: each ion, and the regions' shares of the area."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.io.inputs import open_cube
from napari_onmf.segmentation.batch_correction.fit import fits_badly
from napari_onmf.stats.groups.design import Design, Model
from napari_onmf.stats.groups.measure import Measured, areas_of, measure
from napari_onmf.stats.groups.moderated import false_discovery_rates, moderated_test

FINDING = 0.05
"""The false discovery rate under which a difference is shown as found."""
FEWEST_PIXELS = 10
"""With fewer, a section does not count as having a region."""

_FOUND = ("log2_fold_change", "p_value")
_FEWEST_FOR_MEDIAN = 15  # channels
_LEAST_SHARE = 0.002  # is added to each share, so that an absent region has a logarithm


@dataclass(frozen=True)
class GroupComparison:
    """What a comparison found, and the values that it tested.

    Attributes
    ----------
    ions, areas : pandas.DataFrame
        The two tables of `compare_groups`.
    units : pandas.DataFrame
        The ``subject`` and the ``group`` of each unit.
    levels : numpy.ndarray
        (regions, units, channels): log2 of the intensity, and NaN where a unit lacks a region.
    axis : numpy.ndarray
        The position of each of those channels.
    groups : list of str
        The reference first.
    notes : list of str
        What the user should know, with warnings first.
    """

    ions: pd.DataFrame
    areas: pd.DataFrame
    units: pd.DataFrame
    levels: np.ndarray
    axis: np.ndarray
    groups: list[str]
    notes: list[str]

    def levels_of(self, cluster: int, position: float, group: str) -> list[np.ndarray]:
        """Return an ion's log2 intensity in each subject of the reference, and of a group."""
        levels = self.levels[cluster - 1, :, np.abs(self.axis - position).argmin()]
        of_unit = self.units["group"].to_numpy()
        return [levels[(of_unit == own) & ~np.isnan(levels)] for own in (self.groups[0], group)]

    def in_words(self) -> str:
        """Return how much was found."""
        ions, areas = (
            f"{np.count_nonzero(table['q_value'] < FINDING):,} of {table['q_value'].count():,}"
            for table in (self.ions, self.areas)
        )
        return f"At q < {FINDING}, {ions} ions in a region differ, and {areas} shares of area."


def compare_groups(
    sections: Sequence[Any],
    results: Sequence[Segmentation],
    groups: Sequence[Any],
    *,
    subjects: Sequence[Any] | None = None,
    batches: Sequence[Any] | None = None,
    reference: Any = None,
    of: str = "ions",
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Test each ion in each region, or each region's share, for a difference between groups.

    The unit is the subject, never the pixel. Intensities are normalised by the results' recipe,
    and are not corrected for batches: those are a covariate. docs/groups.md gives the model.

    Parameters
    ----------
    sections : sequence of Cube, Image layer, path or array
        The spectra.
    results : sequence of Segmentation
        Their shared regions, from `segment_together` or `apply_result`.
    groups : sequence
        A name for each section. One with None is left out.
    subjects : sequence, optional
        A name for each section. By default, and with None, a section is a subject by itself.
    batches : sequence, optional
        A name for each section, such as the day on which it was measured.
    reference : str, optional
        The group that each of the others is compared with. By default, the first one named.
    of : {"ions", "areas"}
        What to compare.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each region, group and ion: ``cluster``, ``name``, ``group``, ``channel`` (of
        the first section), ``position``, ``log2_fold_change`` (the group over the reference),
        ``p_value``, and ``q_value``, the false discovery rate over the whole table. What cannot be
        tested is NaN. For areas, ``reference_share`` and ``share`` stand in for the ion.
        ``attrs["notes"]`` says what was allowed for and left out.

    Raises
    ------
    InputError
        If a group has only one subject, or the results do not share their regions.

    Warns
    -----
    UserWarning
        If group and batch coincide.
    """
    if of not in ("ions", "areas"):
        raise InputError(f"of must be 'ions' or 'areas', not {of!r}.")
    if not isinstance(sections, list | tuple):
        raise InputError("sections must be a list of cubes, layers, paths or arrays.")
    cubes = [open_cube(section, channel_axis) for section in sections]
    design = Design.of([cube.name for cube in cubes], groups, subjects, batches, reference)
    found = compare_measured(measure(cubes, results), results, design)
    for note in found.notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
    return getattr(found, of)


def compare_measured(
    measured: Measured, results: Sequence[Segmentation], design: Design
) -> GroupComparison:
    """Make both comparisons."""
    areas, names = areas_of(results), results[0].names
    where = {"channel": measured.channels, "position": measured.axis}
    where |= {"channel_name": np.array(measured.channel_names)} if measured.channel_names else {}

    everyone = (design.members.sum(axis=0) > 0) & (areas.sum(axis=0) > 0)
    overall = {group: design.model(group, everyone) for group in design.groups[1:]}
    notes = [note for model in overall.values() if model for note in model.notes]
    notes += [fits_badly(r.notes) for r, used in zip(results, everyone, strict=True) if used]
    tables, known, rare = [], set(notes), dict[str, list[str]]()
    levels = np.full((len(areas), len(design.units), len(measured.axis)), np.nan)
    for k, means in enumerate(measured.means):
        progress.report("Comparing the groups", k, len(areas))
        present = everyone & (areas[k] >= FEWEST_PIXELS)
        weights = design.averaging(present)[:, present]
        typical = _typical_channels(means[present]) & measured.is_relative
        if present.any():
            has = weights.any(axis=1)
            levels[k, has] = weights[has] @ _logarithms(means[present], typical)
        for group in overall:
            found = np.full((2, len(measured.axis)), np.nan)
            if (model := design.model(group, present)) is None:
                rare.setdefault(group, []).append(names[k])
            else:
                notes += [f"{note} ({names[k]} only.)" for note in model.notes if note not in known]
                seen = _seen(design, group, model, weights @ means[present] > 0)
                found[:, seen] = _test_ions(levels[k], model, seen, typical)
            region = {"cluster": k + 1, "name": names[k], "group": group}
            tables.append(pd.DataFrame(region | where | dict(zip(_FOUND, found, strict=True))))
    ions = pd.concat(tables, ignore_index=True)
    ions["q_value"] = false_discovery_rates(ions["p_value"].to_numpy())

    shares = _test_areas(design, overall, areas * everyone, names)
    notes += [
        f"The ions of {', '.join(regions)} were not compared between '{group}' and "
        f"'{design.groups[0]}': fewer than two subjects of a group have that tissue."
        for group, regions in rare.items()
    ]
    notes = sorted(
        dict.fromkeys(filter(None, notes)), key=lambda note: not note.startswith("Warning")
    )
    for table in ions, shares:
        table.attrs |= {"reference": design.groups[0], "notes": notes}
    units = design.units[["subject", "group"]]
    return GroupComparison(ions, shares, units, levels, measured.axis, design.groups, notes)


def _typical_channels(means: np.ndarray) -> np.ndarray:
    """Mark the brighter half of the channels that every section has, if they are enough."""
    lowest = means.min(axis=0, initial=np.inf)
    typical = lowest > 0
    if len(means) == 0 or np.count_nonzero(typical) < 2 * _FEWEST_FOR_MEDIAN:
        return np.zeros(len(lowest), bool)
    level = np.median(means, axis=0)
    return typical & (level >= np.median(level[typical]))


def _logarithms(means: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return log2 of (sections, channels) means, with half a channel's least value for a zero."""
    least = np.where(means > 0, means, np.inf).min(axis=0)
    logs = np.log2(np.where(means > 0, means, np.where(np.isfinite(least), least / 2, np.nan)))
    if typical.any():
        # Divided by their total, all ions would seem to fall when one bright ion rises.
        logs -= np.median(logs[:, typical] - logs[:, typical].mean(axis=0), axis=1, keepdims=True)
    return logs


def _seen(design: Design, group: str, model: Model, detected: np.ndarray) -> np.ndarray:
    """Mark the channels that more than half the units of either group have."""
    of_unit, own = design.units["group"].to_numpy()[model.units], detected[model.units]
    return np.any([own[of_unit == g].mean(axis=0) > 0.5 for g in (design.groups[0], group)], axis=0)


def _test_ions(
    levels: np.ndarray, model: Model, seen: np.ndarray, typical: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the effects and p-values. ``levels`` is moved so that a typical ion has no effect."""
    if typical.any():  # gains blur each section's own median, but not that of the effects
        effects = np.linalg.pinv(model.matrix)[-1] @ levels[model.units][:, typical]
        levels[model.units] -= np.median(effects) * model.matrix[:, -1:]
    values = levels[model.units][:, seen]
    return moderated_test(values, model.matrix, values.mean(axis=0))


def _test_areas(
    design: Design, models: dict[str, Model | None], areas: np.ndarray, names: list[str]
) -> pd.DataFrame:
    shares = design.averaging(areas.sum(axis=0) > 0) @ (areas / areas.sum(axis=0).clip(1)).T
    of_unit, tables = design.units["group"].where(shares.any(axis=1)).to_numpy(), []
    for group, model in models.items():
        found = np.full((2, len(areas)), np.nan)
        if model is not None:
            values = shares[model.units]
            logs = np.log2(values[:, values.any(axis=0)] + _LEAST_SHARE)
            found[:, values.any(axis=0)] = moderated_test(logs, model.matrix, None)
        table = {"cluster": np.arange(1, len(areas) + 1), "name": names, "group": group}
        for title, own in ("reference_share", design.groups[0]), ("share", group):
            table[title] = shares[of_unit == own].sum(axis=0) / max((of_unit == own).sum(), 1)
        tables.append(pd.DataFrame(table | dict(zip(_FOUND, found, strict=True))))
    joined = pd.concat(tables, ignore_index=True)
    # Shares add up to 1, so one falls as another rises.
    joined["q_value"] = false_discovery_rates(joined["p_value"].to_numpy(), any_dependence=True)
    return joined
