"""A study as one HTML file that needs nothing else, with its tables beside it."""

import base64
import io
from collections import Counter
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.axis import describe_position
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.label_images import palette
from napari_onmf.exports.report.facts import run_facts
from napari_onmf.exports.spreadsheet import write_csv
from napari_onmf.exports.study_report.tables import (
    Entry,
    intensities_table,
    regions_table,
    sections_table,
)
from napari_onmf.segmentation.batch_correction.fit import fits_badly
from napari_onmf.stats.groups.comparison import GroupComparison
from napari_onmf.stats.groups.measure import Measured, areas_of
from napari_onmf.stats.groups.normalization import describe_test_normalization
from napari_onmf.stats.groups.tables import FINDING

_TABLES = ("sections", "regions", "intensities", "tissue", "ions", "areas")
_LISTED, _PLOTTED = 25, 4000  # ions of each comparison
_PICTURE = 400  # pixels along the longer side


def report_files(path: Path) -> dict[str, Path]:
    """Return the ``"report"`` and each table that may be written beside it."""
    return {"report": path} | {kind: path.with_name(f"{path.stem}-{kind}.csv") for kind in _TABLES}


def write_study_report(
    path: Path,
    entries: list[Entry],
    measured: Measured,
    comparison: GroupComparison | None,
    notes: list[str],
) -> list[Path]:
    """Write the report and the tables, and return their files.

    Parameters
    ----------
    path : pathlib.Path
        The report.
    entries : list of Entry
        The sections.
    measured, comparison
        Of those that have a result.
    notes : list of str
        Remarks on the study as a whole.
    """
    regions, paths = regions_table(entries), report_files(path)
    tables = {"sections": sections_table(entries), "regions": regions}
    tables["intensities"] = intensities_table(regions, measured)
    if comparison is not None:
        tables |= {"tissue": comparison.tissue, "ions": comparison.ions, "areas": comparison.areas}
        notes = [*comparison.notes, *notes]
    for kind, table in tables.items():
        write_csv(table, paths[kind])

    results = [entry.result for entry in entries if entry.result is not None]
    uses = Counter(note for result in results for note in set(result.notes))
    shared = [note for note in results[0].notes if uses[note] == len(results)]
    warned = [note for note in uses if note.startswith("Warning")]
    failed = [f"Warning: '{e.section}' was left out. {e.error}" for e in entries if e.error]
    notes = list(dict.fromkeys([*failed, *warned, *notes, *shared]))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        notes=sorted(notes, key=lambda note: not note.startswith("Warning")),
        lead=results[0],
        sections=[_section(entry, entry.result, notes) for entry in entries if entry.result],
        comparison=comparison,
        contrasts=[_contrast(comparison, g, results[0]) for g in comparison.groups[1:]]
        if comparison
        else [],
        limit=FINDING,
        normalization=describe_test_normalization(measured.normalization),
        facts=[fact for fact in run_facts(results[0]) if fact[0] not in ("source", "sections")],
        tables=[paths[kind].name for kind in tables],
        version=version("napari-onmf"),
    )
    write_atomically(path, page)
    return [path, *(paths[kind] for kind in tables)]


def _section(entry: Entry, result: Segmentation, told: list[str]) -> dict[str, Any]:
    extent = np.multiply(result.labels.shape, result.geometry.pixel_size or 1)
    rows, cols = (_PICTURE * extent / extent.max()).round().clip(1).astype(int).tolist()
    picture, stream = Image.fromarray(palette(result)[result.labels].astype(np.uint8)), io.BytesIO()
    picture.resize((cols, rows), Image.Resampling.NEAREST).save(stream, "PNG")
    pixels = areas_of([result])[:, 0]
    return entry._asdict() | {
        "picture": "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode(),
        "shares": (100 * pixels / max(pixels.sum(), 1)).round(2).tolist(),
        "flagged": fits_badly(result.notes),
        "notes": [note for note in result.notes if note not in told],
    }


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
    listed = found.head(_LISTED).to_dict("records")
    for ion in listed:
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
        "listed": listed,
    }
