"""Compare groups of subjects: the whole tissue, each ion in each region, and the regions' areas."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, diagnostics_of, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.names import listed
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.vocabulary import Vocabulary
from napari_onmf.io.inputs import open_cube, open_result, open_sections
from napari_onmf.segmentation.section_fit import fits_badly
from napari_onmf.spectra.normalization import Normalization
from napari_onmf.stats.groups.design import Design
from napari_onmf.stats.groups.measure import (
    Measured,
    areas_of,
    check_order,
    measure,
    measure_whole,
)
from napari_onmf.stats.groups.normalization import describe_test_normalization
from napari_onmf.stats.groups.same_tissue import find_tissues
from napari_onmf.stats.groups.splitting import naming_warnings
from napari_onmf.stats.groups.tables import (
    FINDING,
    IonTable,
    Tissues,
    area_table,
    describe_joins,
    ion_table,
)

_TABLES = ("tissue", "ions", "areas")


@dataclass(frozen=True)
class GroupComparison:
    """What a comparison found, and the values that it tested.

    Attributes
    ----------
    tissue, ions, areas : pandas.DataFrame
        The three tables of `compare_groups`. Without regions, the last two have no rows.
    units : pandas.DataFrame
        The ``subject`` and the ``group`` of each unit.
    levels : numpy.ndarray
        (regions, units, channels): log2 of the intensity, and NaN where a unit lacks a region.
    tissue_levels : numpy.ndarray
        (units, channels): the same of the whole tissue.
    axis : numpy.ndarray
        The position of each of those channels.
    groups : list of str
        The reference first.
    tissues : list of list of int
        The regions, in the sets that were tested as one.
    normalization : str or float
        That of the intensities, as `compare_groups` takes it.
    diagnostics : list of Diagnostic
        What the user should know, with warnings first. ``notes`` has their text.
    words : Vocabulary
        What the data's modality calls things.
    """

    tissue: pd.DataFrame
    ions: pd.DataFrame
    areas: pd.DataFrame
    units: pd.DataFrame
    levels: np.ndarray
    tissue_levels: np.ndarray
    axis: np.ndarray
    groups: list[str]
    tissues: list[list[int]]
    normalization: Normalization
    diagnostics: list[Diagnostic]
    words: Vocabulary

    @property
    def notes(self) -> list[str]:
        """The diagnostics as text."""
        return [str(each) for each in self.diagnostics]

    def levels_of(self, cluster: int, position: float, group: str) -> list[np.ndarray]:
        """Return an ion's log2 intensity in each subject of the reference, and of a group."""
        levels = self.levels[cluster - 1] if cluster else self.tissue_levels
        levels = levels[:, np.abs(self.axis - position).argmin()]
        of_unit = self.units["group"].to_numpy()
        return [levels[(of_unit == own) & ~np.isnan(levels)] for own in (self.groups[0], group)]

    def distinct(self, of: str) -> pd.DataFrame:
        """Return a table with each test once: regions that were tested as one share a row."""
        table = getattr(self, of)
        first = {cluster: own[0] for own in [[0], *self.tissues] for cluster in own}
        lead, table = table["cluster"].map(first), table.assign(name=table["tested_as"])
        if of == "areas":
            shares = ["reference_share", "share"]
            table[shares] = table.groupby([lead, "group"])[shares].transform("sum")
        return table[table["cluster"] == lead]

    def in_words(self) -> str:
        """Return how much was found."""
        whole, ions, areas = (
            f"{_n_found(table):,} of {table['q_value'].count():,}"
            for table in map(self.distinct, _TABLES)
        )
        told = f"At q < {FINDING}, {whole} {{channels}} differ in the whole {{specimen}}."
        if self.tissues:
            told += f" {ions} {{channels}} in a region differ, and {areas} shares of area."
        return self.words.fill(told)


def compare_groups(
    sections: Sequence[Any],
    results: Sequence[Any] | None,
    groups: Sequence[Any],
    *,
    subjects: Sequence[Any] | None = None,
    batches: Sequence[Any] | None = None,
    reference: Any = None,
    of: str | None = None,
    normalization: str | float | None = None,
    join_regions: bool = True,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Test each ion, in the whole tissue or in each region, for a difference between groups.

    The unit is the subject, never the pixel. Intensities are not corrected for batches: those are
    a covariate. docs/groups.md gives the model.

    Parameters
    ----------
    sections : sequence of Cube, Image layer, path or array
        The spectra.
    results : sequence of Segmentation or path, or None
        Their shared regions, from `segment_together` or `apply_result`. With None, the whole
        tissue is every pixel that has a spectrum.
    groups : sequence
        A name for each section. One with None is left out.
    subjects : sequence, optional
        A name for each section. By default, and with None, a section is a subject by itself.
    batches : sequence, optional
        A name for each section, such as the day on which it was measured.
    reference : str, optional
        The group that each of the others is compared with. By default, the first one named.
    of : {"tissue", "ions", "areas"}, optional
        What to compare: the ions of the whole tissue, those of each region, or the regions' shares
        of the area. By default "ions", and without results "tissue".
    normalization : {"pqn", "none", "tic", "rms", "median"} or float, optional
        That of the test; a number is the position of an internal standard. By default, the
        recipe's reference peak if it has one, "none" for elemental and reflectance images and
        under ten channels, and otherwise "pqn", which takes the commonest change as none.
    join_regions : bool
        Whether regions that are one tissue in different sections are tested as one.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each region, group and ion: ``cluster`` (0 for the whole tissue), ``name``,
        ``group``, ``channel`` (of the first section), ``position``, ``log2_fold_change`` (the group
        over the reference), ``p_value``, ``q_value`` (the false discovery rate over the table),
        ``tested_as`` (the regions whose test the row has), ``normalization`` and
        ``depends_on_normalization``. What cannot be tested is NaN. For areas, ``reference_share``
        and ``share`` stand in for the ion. ``attrs["notes"]`` says what was allowed for and left
        out, and ``attrs["diagnostics"]`` has each note's code.

    Raises
    ------
    InputError
        If a group has only one subject, or the results do not share their regions, or are not in
        the order of the sections.

    Warns
    -----
    UserWarning
        For each warning among the notes.
    """
    of = of or ("tissue" if results is None else "ions")
    if of not in _TABLES:
        raise InputError(f"of must be 'ions' or 'areas' or 'tissue', not {of!r}.")
    if not isinstance(sections, list | tuple):
        raise InputError("sections must be a list of cubes, layers, paths or arrays.")
    if results is None and of != "tissue":
        raise InputError(f"of={of!r} needs regions. Give the results of segment_together.")
    cubes = [open_cube(section, channel_axis) for section in sections]
    if isinstance(results, list | tuple):
        results = [*map(open_result, results)]
    if results is not None:
        check_order(cubes, results)
    cubes = open_sections(cubes, None)[0]
    design = Design.of([cube.name for cube in cubes], groups, subjects, batches, reference)
    if results is None:
        measured = measure_whole(cubes, [None] * len(cubes), Recipe(), normalization)
    else:
        measured = measure(cubes, results, normalization)
    found = compare_measured(cubes, measured, results or (), design, join_regions)
    table = getattr(found, of)
    for each in table.attrs["diagnostics"]:
        if each.level == "warning":
            warnings.warn(each.message, stacklevel=2)
    return table


def compare_measured(
    cubes: Sequence[Cube],
    measured: Measured,
    results: Sequence[Segmentation],
    design: Design,
    join_regions: bool = True,
) -> GroupComparison:
    """Make the three comparisons, or without ``results`` that of the whole tissue."""
    used = (design.members.sum(axis=0) > 0) & (measured.pixels.sum(axis=0) > 0)
    words = measured.words
    models = [design.model(group, used) for group in design.groups[1:]]
    shared = [each for model in models if model for each in model.notes]
    shared += [each for cube in compress(cubes, used) for each in naming_warnings(cube)]
    regions = list(range(len(measured.pixels)))
    as_one = Tissues([[0]], [f"Whole {words.specimen}"], first=0)
    whole = ion_table(measured.pooled([regions]), as_one, design, shared)

    tissues, pixels = Tissues([], []), np.zeros((0, len(cubes)))
    ions = IonTable(whole.rows[:0].copy(), whole.levels[:0], [])
    if results:
        members = find_tissues(measured, used) if join_regions else [[k] for k in regions]
        tissues, pixels = Tissues(members, results[0].names), areas_of(results) * used
        ions = ion_table(measured, tissues, design, shared)
    areas, on_regions = area_table(measured, tissues, design, pixels)
    on_regions += describe_joins(measured, tissues)
    poor_fits = [fits_badly(result.notes) for result in compress(results, used)]
    on_regions += diagnostics_of(filter(None, poor_fits))
    on_whole = whole.notes + _describe_composition(whole.rows, areas, words)
    on_ions = [*on_regions, *ions.notes, *_describe_unseen(whole.rows, ions.rows, areas, words)]
    text = f"Intensities are {describe_test_normalization(measured.normalization, measured.words)}."
    stated = note("normalization", text)

    for table, own in (
        (whole.rows, [*on_whole, stated]),
        (ions.rows, [*on_ions, stated]),
        (areas, on_regions),
    ):
        told = _in_order(shared + own)
        table.attrs = {"reference": design.groups[0], "normalization": measured.normalization}
        table.attrs |= {"notes": list(map(str, told)), "diagnostics": told}
    return GroupComparison(
        whole.rows,
        ions.rows,
        areas,
        units=design.units[["subject", "group"]],
        levels=ions.levels,
        tissue_levels=whole.levels[0],
        axis=measured.axis,
        groups=design.groups,
        tissues=[[region + 1 for region in own] for own in tissues.members],
        normalization=measured.normalization,
        diagnostics=_in_order([*shared, *on_ions, *on_whole, stated]),
        words=words,
    )


def _describe_composition(
    whole: pd.DataFrame, areas: pd.DataFrame, words: Vocabulary
) -> list[Diagnostic]:
    if not (_n_found(whole) and _n_found(areas)):
        return []
    text = (
        "The groups differ in their shares of the regions, which by itself changes {channels} in "
        "the whole {specimen}. The tests within each region are free of that."
    )
    return [note("composition", words.fill(text))]


def _describe_unseen(
    whole: pd.DataFrame, ions: pd.DataFrame, areas: pd.DataFrame, words: Vocabulary
) -> list[Diagnostic]:
    if ions.empty or _n_found(ions) or _n_found(areas) or not _n_found(whole):
        return []
    found = whole[whole["q_value"] < FINDING].sort_values("p_value")
    titles = found.get("channel_name", found["position"].map("{:.7g}".format))
    text = (
        f"no region shows a difference, but the whole {words.specimen} does, in these "
        f"{words.channels}: {listed(titles.unique().tolist())}. Look at that comparison."
    )
    return [warning("only_as_a_whole", text)]


def _n_found(table: pd.DataFrame) -> int:
    return int(np.count_nonzero(table["q_value"] < FINDING))


def _in_order(notes: list[Diagnostic]) -> list[Diagnostic]:
    """Return each note once, with the warnings first."""
    return sorted(dict.fromkeys(notes), key=lambda each: each.level != "warning")
