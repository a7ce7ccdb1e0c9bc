"""The report on a study, with its tables beside it."""

import html
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.atomic import write_together
from napari_onmf.core.axis import describe_position
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import warning
from napari_onmf.core.names import listed
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.figures.maps import draw_maps, region_title
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.report.facts import run_facts
from napari_onmf.exports.report.markers import ReportedMarkers
from napari_onmf.exports.report.methods import methods_paragraph
from napari_onmf.exports.report.page import WIDTH, picture, render_page
from napari_onmf.exports.report.study_tables import (
    ReportEntry,
    intensities_table,
    regions_table,
    sections_table,
)
from napari_onmf.exports.spreadsheet import csv_blocks
from napari_onmf.segmentation.section_fit import fits_badly
from napari_onmf.stats.groups.comparison import GroupComparison
from napari_onmf.stats.groups.measure import Measured, areas_of
from napari_onmf.stats.groups.normalization import describe_test_normalization
from napari_onmf.stats.groups.tables import FINDING

_TABLES = ("sections", "regions", "intensities", "tissue", "ions", "areas")
_LISTED, _PLOTTED = 25, 4000  # ions of each comparison
_WELL_SHOWN = 0.25  # of a region's largest area in any section


def report_files(path: Path) -> dict[str, Path]:
    """Return the ``"report"`` and each table that may be written beside it."""
    return {"report": path} | {kind: path.with_name(f"{path.stem}-{kind}.csv") for kind in _TABLES}


def write_study_report(
    path: Path,
    entries: list[ReportEntry],
    cubes: Sequence[Cube],
    measured: Measured,
    comparison: GroupComparison | None,
    notes: list[str],
) -> list[Path]:
    """Write the report and the tables, all or none, and return their files.

    A table of the previous report that this one lacks is removed with it.

    Parameters
    ----------
    path : pathlib.Path
        The report.
    entries : list of ReportEntry
        The sections.
    cubes, measured, comparison
        Of those that have a result.
    notes : list of str
        Remarks on the study as a whole.
    """
    regions, paths = regions_table(entries), report_files(path)
    tables = {"sections": sections_table(entries), "regions": regions}
    tables["intensities"] = intensities_table(regions, measured)
    if comparison is not None:
        tables |= {"tissue": comparison.tissue, "ions": comparison.ions, "areas": comparison.areas}
        notes = [*comparison.diagnostics, *notes]
    names = [paths[kind].name for kind in tables]
    page = _page(entries, cubes, measured, comparison, notes, names)
    contents = {path: iter([page.encode("utf-8", "replace")])}
    contents |= {paths[kind]: csv_blocks(table) for kind, table in tables.items()}
    write_together(contents, [table for table in _previous_tables(path) if table not in contents])
    return list(contents)


def _previous_tables(path: Path) -> list[Path]:
    """Return the tables that the report at ``path`` names. A like-named file may be the user's."""
    with suppress(OSError):
        footer = html.unescape(path.read_text("utf-8", "replace").partition("The tables: ")[2])
        return [table for table in report_files(path).values() if table.name in footer]
    return []


def _page(
    entries: list[ReportEntry],
    cubes: Sequence[Cube],
    measured: Measured,
    comparison: GroupComparison | None,
    notes: list[str],
    tables: list[str],
) -> str:
    segmented = [entry for entry in entries if entry.result is not None]
    results = [entry.result for entry in entries if entry.result is not None]
    lead, names = results[0], [entry.section for entry in segmented]
    told, own_notes = _gather_notes(names, results)
    told += [
        warning("section_left_out", f"'{entry.section}' was left out. {entry.error}")
        for entry in entries
        if entry.error
    ]
    largest_group = max(Counter(entry.group for entry in segmented).values())
    columns = (
        2 if largest_group in (1, 2, 4) and len(results) <= 8 else 3 if len(results) <= 24 else 4
    )
    sections: list[dict[str, Any]] = []
    groups: dict[str, list[dict[str, Any]]] = {}
    for entry, result, own in zip(segmented, results, own_notes, strict=True):
        progress.report("Drawing the maps", len(sections), len(results))
        sections.append(entry._asdict() | _section(result, WIDTH / columns) | {"notes": own})
        groups.setdefault(entry.group, []).append(sections[-1])
    markers, reported = _markers(names, cubes, results, measured)
    has_batches = len({entry.batch for entry in segmented if entry.batch}) > 1
    return render_page(
        "study.html",
        f"A study of {len(sections)} section{'' if len(sections) == 1 else 's'}",
        [*notes, *told],
        words=measured.words,
        lead=lead,
        legend=[region_title(number, name) for number, name in enumerate(lead.names, 1)],
        sections=sections,
        groups=groups,
        design=[name for name in ("group", "batch", "subject") if any(s[name] for s in sections)],
        map_percent=round(102 / columns - 2.1, 1),
        markers=markers,
        comparison=comparison,
        contrasts=[_contrast(comparison, g, lead) for g in comparison.groups[1:]]
        if comparison
        else [],
        limit=FINDING,
        normalization=describe_test_normalization(measured.normalization, measured.words),
        methods=methods_paragraph(
            results, reported.table, reported.candidates, comparison, has_batches
        ),
        facts=[fact for fact in run_facts(lead) if fact[0] not in ("source", "sections")],
        tables=tables,
    )


def _gather_notes(
    names: list[str], results: list[Segmentation]
) -> tuple[list[str], list[list[str]]]:
    """Return what the head of the page tells, and each section's other notes."""
    told: list[str] = []
    own: list[list[str]] = [[] for _ in results]
    for each in dict.fromkeys(each for result in results for each in result.diagnostics):
        having = [at for at, result in enumerate(results) if each in result.notes]
        if len(having) == len(results):
            told.append(each)
        elif each.level == "warning":
            where = listed([names[at] for at in having])
            told.append(warning(each.code, f"In {where}: {each.message}"))
        else:
            for at in having:
                own[at].append(each)
    return told, own


def _section(result: Segmentation, width: float) -> dict[str, Any]:
    draw = partial(draw_maps, scene=Scene.of(result, None), kinds=["regions"], legend=False)
    pixels = areas_of([result])[:, 0]
    return {
        "picture": picture(draw, width),
        "shares": (100 * pixels / max(pixels.sum(), 1)).round(2).tolist(),
        "flagged": fits_badly(result.notes),
    }


def _markers(
    names: list[str], cubes: Sequence[Cube], results: list[Segmentation], measured: Measured
) -> tuple[list[dict[str, Any]], ReportedMarkers]:
    """Return each region's markers in a section that shows it well, and one section's tables."""
    areas = areas_of(results)
    areas = areas * (np.count_nonzero(areas, axis=0) > 1)  # a marker needs another region
    shown = areas / areas.max(axis=1, keepdims=True).clip(1)
    # Each section costs a pass over its spectra, so one serves as many regions as it can.
    lead = int(np.minimum(shown, _WELL_SHOWN).sum(axis=0).argmax())
    chosen = np.where(shown[:, lead] >= _WELL_SHOWN, lead, shown.argmax(axis=1))
    regions, reported = [], ReportedMarkers(Scene.of(results[lead], None))
    for at in np.unique(chosen[areas.any(axis=1)]):
        reported = ReportedMarkers.of(Scene.of(results[at], cubes[at]), cubes[at], None)
        regions += reported.regions((np.flatnonzero(chosen == at) + 1).tolist(), names[at])
    for region in regions if len(results) > 1 else ():
        for row in region["rows"]:
            row["sections"] = _agreement(measured, region["number"], row)
    return sorted(regions, key=lambda region: region["number"]), reported


def _agreement(measured: Measured, number: int, row: dict[str, Any]) -> str:
    """Return in how many of the sections that have a region its marker is brightest there."""
    distances = np.abs(measured.axis - row["position"])
    near = distances <= max(row["tolerance"], 2e-5 * abs(row["position"]))
    if not near.any():  # the sections do not have it in common
        return ""
    present = measured.pixels > 0
    means = np.where(present, measured.means[..., near].sum(axis=-1), -np.inf)
    having = present[number - 1] & (present.sum(axis=0) > 1)
    count = np.count_nonzero((means.argmax(axis=0) == number - 1) & having)
    return f"{count} of {np.count_nonzero(having)} sections"


def _contrast(comparison: GroupComparison, group: str, lead: Segmentation) -> dict[str, Any]:
    """Return what was found for one group."""
    areas = comparison.distinct("areas")
    return {
        "group": group,
        "sizes": comparison.units["group"].value_counts().to_dict(),
        "tissue": _findings(comparison, "tissue", group, lead),
        "ions": _findings(comparison, "ions", group, lead),
        "areas": areas[areas["group"] == group].to_dict("records"),
    }


def _findings(
    comparison: GroupComparison, of: str, group: str, lead: Segmentation
) -> dict[str, Any]:
    """Return the volcano plot and the best ions of a table, with places from 0 to 1."""
    ions = comparison.distinct(of)
    ions = ions[ions["group"] == group].dropna(subset="p_value")
    ions = ions.sort_values("p_value", kind="stable")
    heights = -np.log10(ions["p_value"].to_numpy().clip(1e-300))
    wide = int(np.ceil(np.abs(ions["log2_fold_change"].to_numpy()).max(initial=1)))
    high = int(np.ceil(heights.max(initial=2)))
    ions = ions.assign(x=0.5 + ions["log2_fold_change"] / (2 * wide), y=1 - heights / high)
    found = ions[ions["q_value"] < FINDING]
    best = found.head(_LISTED).to_dict("records")
    for ion in best:
        place = describe_position(ion["position"], lead.axis_kind, lead.axis_unit)
        ion["title"] = ion.get("channel_name") or place
        levels = comparison.levels_of(ion["cluster"], ion["position"], group)
        low, span = min(map(min, levels)), np.ptp(np.concatenate(levels)) or 1
        ion["dots"] = [((own - low) / span).tolist() for own in levels]
    step = len(ions) // _PLOTTED + 1  # the crowd at the foot is thinned
    plotted = ions.iloc[np.union1d(np.arange(len(ions))[:_PLOTTED], np.arange(0, len(ions), step))]
    return {
        "n_tested": len(ions),
        "n_found": len(found),
        "points": plotted[["x", "y", "cluster", "q_value"]].to_dict("records")[::-1],
        "wide": wide,
        "high": high,
        "listed": best,
    }
