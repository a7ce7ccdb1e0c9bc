"""What a study's tables hold."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.segmentation.section_fit import fits_badly
from napari_onmf.stats.groups.measure import Measured, areas_of

_DESIGN = ["section", "group", "batch", "subject"]


class ReportEntry(NamedTuple):
    """A section of the study. One that failed has an ``error`` and no result."""

    section: str
    group: str
    batch: str
    subject: str
    result: Segmentation | None = None
    error: str = ""


def sections_table(entries: list[ReportEntry]) -> pd.DataFrame:
    """Return a row for each section: how it went, and what was noted."""
    rows = []
    for entry in entries:
        status, pixels, notes = "failed", None, ""
        if (result := entry.result) is not None:
            status = "fits badly" if fits_badly(result.diagnostics) else "ok"
            pixels, notes = np.count_nonzero(result.labels), " ".join(result.notes)
        rows.append([*entry[:4], status, pixels, notes, entry.error])
    return pd.DataFrame(rows, None, [*_DESIGN, "status", "pixels", "notes", "error"], object)


def regions_table(entries: list[ReportEntry]) -> pd.DataFrame:
    """Return a row for each region of each section that has a result, with its area."""
    tables = []
    for entry in entries:
        if (result := entry.result) is not None:
            pixels, size = areas_of([result])[:, 0], result.geometry.pixel_size
            columns = {
                "cluster": np.arange(1, len(pixels) + 1),
                "name": result.names,
                "pixels": pixels,
                "share": pixels / max(pixels.sum(), 1),
                "area_mm2": pixels * (np.prod(size) / 1e6 if size else np.nan),
            }
            tables.append(pd.DataFrame(dict(zip(_DESIGN, entry, strict=False)) | columns))
    return pd.concat(tables, ignore_index=True)


def intensities_table(regions: pd.DataFrame, measured: Measured) -> pd.DataFrame:
    """Return the rows of `regions_table` that have pixels, with a column for each channel."""
    titles = measured.channel_names or [f"{position:.10g}" for position in measured.axis]
    means = measured.means.swapaxes(0, 1).reshape(len(regions), -1).astype(np.float32)
    parts = [regions.drop(columns=["share", "area_mm2"]), pd.DataFrame(means, columns=list(titles))]
    return pd.concat(parts, axis=1)[regions["pixels"] > 0]
