"""Test the ions of one tissue, and the tissues' shares of the area, between groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_onmf.stats.groups.design import Design, Model
from napari_onmf.stats.groups.measure import Measured
from napari_onmf.stats.groups.moderated import false_discovery_rates, moderated_test
from napari_onmf.stats.groups.normalization import (
    PQN,
    quotient_inflation,
    quotients,
    typical_channels,
)
from napari_onmf.stats.groups.same_tissue import FEWEST_PIXELS

_LEAST_SHARE = 0.002  # is added to each share, so that an absent region has a logarithm
_SURE_SHIFT = 0.01  # the p-value under which two normalisations are taken to disagree


@dataclass(frozen=True)
class IonTest:
    """One group against the reference, in one tissue.

    Attributes
    ----------
    model : Model
        What was fitted.
    effects, p_values : numpy.ndarray
        For each channel, or NaN. The effect is the log2 fold change.
    shifts : dict
        What another normalisation would add to every effect, where that is more than chance.
    """

    model: Model
    effects: np.ndarray
    p_values: np.ndarray
    shifts: dict[str, float]

    def fragile(self, normalization: str) -> np.ndarray:
        """Mark the effects that another normalisation would halve, or turn round."""
        return (
            self.effects + self.shifts.get(normalization, 0)
        ) * self.effects < self.effects**2 / 2


def compare_ions(
    measured: Measured, tissue: int, design: Design
) -> tuple[np.ndarray, dict[str, IonTest]]:
    """Return a tissue's (units, channels) log2 intensities, and each group's test if it has one."""
    present = design.members.any(axis=0) & (measured.pixels[tissue] >= FEWEST_PIXELS)
    means, weights = measured.means[tissue, present], design.averaging(present)[:, present]
    levels, has = np.full((len(weights), means.shape[1]), np.nan), weights.any(axis=1)
    if not has.any():
        return levels, {}
    levels[has] = weights[has] @ logarithms(means)
    typical = typical_channels(means)
    # What each unit's logarithms would have to be raised by, to be normalised in another way.
    to_tic = -weights @ np.log2(means.sum(axis=1))
    to_none = to_tic + weights @ np.log2(measured.totals[tissue, present])
    tests, shown = {}, levels.copy()
    for group in design.groups[1:]:
        if (model := design.model(group, present)) is None:
            continue
        values, inflation = levels[model.units], 1.0
        moves = {"none": to_none[model.units], "tic": to_tic[model.units]}
        if typical.any():
            moves[PQN] = -quotients(values[:, typical], model.matrix)
            if measured.normalization == PQN:
                values = values + moves[PQN][:, None]
                moves = {name: move - moves[PQN] for name, move in moves.items()}
                shown[model.units], inflation = values, quotient_inflation(typical.sum())
        seen = _seen(design, group, model, weights @ means > 0)
        found = np.full((2, means.shape[1]), np.nan)
        values = values[:, seen]
        found[:, seen] = moderated_test(
            values, model.matrix, values.mean(axis=0), model.subjects, inflation
        )
        shifts = {}
        for name, move in moves.items():
            shift, p_value = moderated_test(move[:, None], model.matrix, None, model.subjects)
            if name != measured.normalization and p_value[0] < _SURE_SHIFT:
                shifts[name] = float(shift[0])
        tests[group] = IonTest(model, found[0], found[1], shifts)
    return shown, tests


def logarithms(means: np.ndarray) -> np.ndarray:
    """Return log2 of (sections, channels) means, with half a channel's least value for a zero."""
    least = np.where(means > 0, means, np.inf).min(axis=0)
    return np.log2(np.where(means > 0, means, np.where(np.isfinite(least), least / 2, np.nan)))


def mean_shares(design: Design, areas: np.ndarray, group: str) -> np.ndarray:
    """Return each region's mean share of a group's subjects, from (regions, sections) pixels."""
    shares = _shares(design, areas)
    own = shares[(design.units["group"] == group).to_numpy() & shares.any(axis=1)]
    return own.sum(axis=0) / max(len(own), 1)


def compare_areas(design: Design, areas: np.ndarray) -> pd.DataFrame:
    """Return a row for each group and each ``tissue`` of (tissues, sections) numbers of pixels."""
    shares, tables = _shares(design, areas), []
    for group in design.groups[1:]:
        found = np.full((2, len(areas)), np.nan)
        if (model := design.model(group, areas.sum(axis=0) > 0)) is not None:
            values = shares[model.units]
            logs = np.log2(values[:, values.any(axis=0)] + _LEAST_SHARE)
            found[:, values.any(axis=0)] = moderated_test(logs, model.matrix, None, model.subjects)
        table = {"tissue": np.arange(len(areas)), "group": group}
        tables.append(pd.DataFrame(table | {"log2_fold_change": found[0], "p_value": found[1]}))
    joined = pd.concat(tables, ignore_index=True)
    # Shares add up to 1, so one falls as another rises.
    joined["q_value"] = false_discovery_rates(joined["p_value"].to_numpy(), any_dependence=True)
    return joined


def _shares(design: Design, areas: np.ndarray) -> np.ndarray:
    return design.averaging(areas.sum(axis=0) > 0) @ (areas / areas.sum(axis=0).clip(1)).T


def _seen(design: Design, group: str, model: Model, detected: np.ndarray) -> np.ndarray:
    """Mark the channels that more than half the units of either group have."""
    of_unit, own = design.units["group"].to_numpy()[model.units], detected[model.units]
    return np.any([own[of_unit == g].mean(axis=0) > 0.5 for g in (design.groups[0], group)], axis=0)
