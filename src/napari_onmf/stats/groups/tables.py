"""The tables of a comparison of groups, each with what the user should know about it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note, warning
from napari_onmf.stats.groups.design import Design
from napari_onmf.stats.groups.differential import IonTest, compare_areas, compare_ions, mean_shares
from napari_onmf.stats.groups.measure import Measured
from napari_onmf.stats.groups.moderated import false_discovery_rates
from napari_onmf.stats.groups.normalization import PQN
from napari_onmf.stats.groups.same_tissue import RegionPairs

FINDING = 0.05
"""The false discovery rate under which a difference is shown as found."""

_OTHERWISE = {"none": "without normalisation", "tic": "relative to the total", PQN: "with PQN"}
_LARGE_SHIFT = 0.3  # log2


@dataclass(frozen=True)
class Tissues:
    """What is tested: regions, of which several may be one tissue.

    Attributes
    ----------
    members : list of list of int
        The indices of each tissue's regions.
    names : list of str
        The name of each region.
    first : int
        The ``cluster`` of the first region in a table.
    """

    members: list[list[int]]
    names: list[str]
    first: int = 1

    @property
    def titles(self) -> list[str]:
        """The name of each tissue."""
        return [" + ".join(self.names[region] for region in own) for own in self.members]

    @property
    def of_region(self) -> np.ndarray:
        """The tissue of each region."""
        tissues = np.zeros(len(self.names), int)
        for tissue, own in enumerate(self.members):
            tissues[own] = tissue
        return tissues

    def by_region(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give each region the rows of its ``tissue``."""
        regions = {
            "cluster": self.first + np.arange(len(self.names)),
            "name": pd.Series(self.names, dtype=str),
            "tissue": self.of_region,
        }
        rows = pd.DataFrame(regions).merge(table, on="tissue", how="left")
        rows["tested_as"] = np.array(self.titles, object)[rows.pop("tissue")]
        return rows


class IonTable(NamedTuple):
    """The rows, the (regions, units, channels) log2 intensities behind them, and the notes."""

    rows: pd.DataFrame
    levels: np.ndarray
    notes: list[Diagnostic]


def ion_table(
    measured: Measured, tissues: Tissues, design: Design, known: list[Diagnostic]
) -> IonTable:
    """Test each ion in each tissue. Notes on its model are left out if they are ``known``."""
    pooled, words = measured.pooled(tissues.members), measured.words
    where: dict[str, Any] = {"channel": measured.channels, "position": measured.axis}
    if measured.channel_names:
        where["channel_name"] = np.array(measured.channel_names)
    tables, levels, notes = [], [], []
    tests: list[IonTest | None] = []
    rare: dict[str, list[str]] = {}
    for at, title in enumerate(tissues.titles):
        progress.report("Comparing the groups", at, len(tissues.members))
        own_levels, own_tests = compare_ions(pooled, at, design)
        levels.append(own_levels)
        for group in design.groups[1:]:
            tests.append(test := own_tests.get(group))
            found: dict[str, Any] = {"log2_fold_change": np.nan, "p_value": np.nan}
            if test is None:
                rare.setdefault(group, []).append(title)
            else:
                found = {"log2_fold_change": test.effects, "p_value": test.p_values}
                notes += [
                    Diagnostic(each.code, each.level, f"{each.message} ({title} only.)")
                    for each in test.model.notes
                    if each not in known
                ]
            tables.append(pd.DataFrame({"tissue": at, "group": group} | where | found))
    table = pd.concat(tables, ignore_index=True)
    table["q_value"] = false_discovery_rates(table["p_value"].to_numpy())
    table["normalization"] = measured.normalization

    is_found, no_test = (table["q_value"] < FINDING).to_numpy(), np.zeros(len(measured.axis), bool)
    fragile = {
        other: is_found & np.concatenate([t.fragile(other) if t else no_test for t in tests])
        for other in _OTHERWISE
    }
    table["depends_on_normalization"] = np.any(list(fragile.values()), axis=0)
    place = "in the regions" if tissues.first else f"in the whole {words.specimen}"
    notes += _describe_dependence(fragile, int(is_found.sum()), tests, place, measured)
    if measured.normalization == PQN and 2 * is_found.sum() > table["q_value"].count():
        text = (
            f"more than half of the {words.channels} differ {place}, but PQN takes most of them as "
            "unchanged. All fold changes may be off by one factor. Use a standard if you have one."
        )
        notes.append(warning("most_change", text))
    for group, regions in rare.items():
        text = (
            f"The {words.channels} of {', '.join(regions)} were not compared between '{group}' "
            f"and '{design.groups[0]}': fewer than two subjects of a group have that region."
        )
        notes.append(note("rare_region", text))
    return IonTable(tissues.by_region(table), np.array(levels)[tissues.of_region], notes)


def area_table(
    measured: Measured, tissues: Tissues, design: Design, areas: np.ndarray
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Test each tissue's share of the area, from (regions, sections) numbers of pixels."""
    pooled = np.eye(len(tissues.members))[tissues.of_region].T @ areas
    tested, parts = compare_areas(design, pooled), []
    for group in design.groups[1:]:
        part = tissues.by_region(tested[tested["group"] == group])
        part.insert(3, "reference_share", mean_shares(design, areas, design.groups[0]))
        part.insert(4, "share", mean_shares(design, areas, group))
        parts.append(part)
    notes = _describe_trades(tested, measured, tissues, areas.sum(axis=0) > 0)
    return pd.concat(parts, ignore_index=True), notes


def describe_joins(measured: Measured, tissues: Tissues) -> list[Diagnostic]:
    """Warn of each set of regions that is tested as one."""
    told, words = [], measured.words
    for regions in tissues.members:
        *others, last = (tissues.names[region] for region in regions)
        if others:
            text = (
                f"{', '.join(others)} and {last} seem to be one kind of {words.specimen}: their "
                "spectra are close, and a section has mostly one or the other. They were tested "
                f"as one, so what tells them apart shows as changed {words.channels}, not areas."
            )
            remedy = Remedy("Test them apart", {"join_regions": False})
            told.append(warning("same_tissue", text, np.add(regions, 1), remedy))
    return told


def _describe_trades(
    tested: pd.DataFrame, measured: Measured, tissues: Tissues, used: np.ndarray
) -> list[Diagnostic]:
    """Warn of a change of area that is a trade between regions which no section tells apart."""
    if not (tested["q_value"] < FINDING).any():
        return []
    pairs, traded = RegionPairs(measured.pooled(tissues.members), used), set()
    for _, rows in tested.groupby("group"):
        changes = rows["log2_fold_change"].to_numpy()
        for a in np.flatnonzero(rows["q_value"] < FINDING).tolist():
            opposed = np.flatnonzero(changes * changes[a] < 0).tolist()
            traded |= {(min(a, b), max(a, b)) for b in opposed if not pairs.side_by_side(a, b)}
    if not traded:
        return []
    titles, words = tissues.titles, measured.words
    listed = "; ".join(f"{titles[a]} and {titles[b]}" for a, b in sorted(traded))
    text = (
        f"a change of area may be a change of {words.channels}. No section shows a clear "
        f"difference between {listed}. Look at the comparison of the whole {words.specimen}."
    )
    regions = {region + 1 for pair in traded for at in pair for region in tissues.members[at]}
    return [warning("area_or_ions", text, sorted(regions))]


def _describe_dependence(
    fragile: dict[str, np.ndarray],
    n_found: int,
    tests: list[IonTest | None],
    place: str,
    measured: Measured,
) -> list[Diagnostic]:
    other = max(fragile, key=lambda name: fragile[name].sum())
    brighter = max((test.shifts.get("none", 0) for test in tests if test), key=abs, default=0)
    if count := int(fragile[other].sum()):
        text = (
            f"{count:,} of the {n_found:,} findings {place} depend on the normalisation: "
            f"{_OTHERWISE[other]}, they would shrink by half or more, or change their sign."
        )
    elif abs(brighter) > _LARGE_SHIFT and isinstance(measured.normalization, str):
        other = "none"
        text = (
            f"the normalisation took a factor of {2**brighter:.2g} between the groups out of every "
            f"{measured.words.channel} {place}. If that is no artefact, changes were missed."
        )
    else:
        return []
    remedy = Remedy(f"Compare {_OTHERWISE[other]}", {"normalization": other})
    return [warning("depends_on_normalization", text, remedy=remedy)]
