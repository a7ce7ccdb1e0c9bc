"""The tables of markers and of areas."""

from typing import Any

from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.pipeline.segmentation import Segmentation


def fill_markers(table: Table, markers: Any, result: Segmentation) -> None:
    """Show rows of `find_markers`. A row's key is its position on the axis."""
    digits = ".4f" if result.axis_kind == "m/z" else ".6g"
    titles = [
        "cluster",
        result.axis_kind,
        Cell("AUC", tooltip="Area under the ROC curve: 0.5 is chance, 1 separates perfectly."),
        Cell("fold", tooltip="The mean inside the cluster over the mean in all others."),
    ]
    rows = [
        (
            Cell(result.names[marker.cluster - 1], swatch=result.colors[marker.cluster - 1]),
            Cell(marker.position, digits),
            Cell(marker.auc, ".3f"),
            Cell(marker.fold_change, ".1f"),
        )
        for marker in markers.itertuples()
    ]
    table.fill(titles, rows, markers["position"].tolist())


def fill_areas(table: Table, areas: Any) -> None:
    """Show the rows of `region_areas`."""
    rows = [
        (
            Cell(area.name, swatch=area.color),
            Cell(area.pixels, ","),
            Cell(area.fraction, ".1%"),
            Cell(area.area_mm2, ".4g"),
        )
        for area in areas.itertuples()
    ]
    area_title = Cell("mm²", tooltip="Empty where the file does not give the pixel size.")
    table.fill(["cluster", "pixels", "share", area_title], rows)
