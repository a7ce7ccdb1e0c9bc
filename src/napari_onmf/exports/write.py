"""Export a result for other programs."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation, protect_source
from napari_onmf.exports.h5ad import write_h5ad
from napari_onmf.exports.imzml import export_imzml
from napari_onmf.exports.label_images import write_label_png, write_label_tiff
from napari_onmf.exports.outlines import to_geojson
from napari_onmf.exports.result_inputs import open_cube_of, open_stain_of, refuse_given
from napari_onmf.exports.result_tables import pixel_table, score_table, spectra_table
from napari_onmf.exports.spatial_data import write_spatialdata
from napari_onmf.exports.spreadsheet import write_csv
from napari_onmf.io.inputs import open_labels, open_result


class ExportKind(NamedTuple):
    """One kind of export: its name in a menu, and its file suffixes with the usual one first."""

    title: str
    suffixes: tuple[str, ...]


EXPORTS = {
    "tiff": ExportKind("Labels as numbers (TIFF or GeoTIFF)", (".tif", ".tiff")),
    "png": ExportKind("Labels in colour (PNG)", (".png",)),
    "pixels": ExportKind("Table of pixels (CSV)", (".csv",)),
    "spectra": ExportKind("Cluster spectra (CSV)", (".csv",)),
    "scores": ExportKind("Scores against ground truth (CSV)", (".csv",)),
    "geojson": ExportKind("Outlines of regions (GeoJSON)", (".geojson", ".json")),
    "anndata": ExportKind("AnnData (h5ad)", (".h5ad",)),
    "spatialdata": ExportKind("SpatialData (Zarr folder)", (".zarr",)),
    "imzml": ExportKind("Spectra of the selected regions (imzML)", (".imzML",)),
}
"""What `export` takes as ``kind``. A suffix alone picks the first that has it."""


def export(
    result: Any,
    path: str | os.PathLike[str],
    kind: str | None = None,
    *,
    truth: Any = None,
    data: Any = None,
    stain: Any = None,
    clusters: Any = None,
    features: Any = None,
) -> None:
    """Write a result in a format that another program opens; docs/exports.md describes each.

    Parameters
    ----------
    result : Segmentation or path
        What to export. For imzML, any labels or mask will do, or None for every pixel.
    path : path-like
        The file. One that exists is replaced only by a complete one.
    kind : str, optional
        "tiff", "png", "pixels", "spectra", "scores", "geojson", "anndata", "spatialdata" or
        "imzml". By default the suffix decides, and ``.csv`` means the table of pixels.
    truth : Annotation, layer, array or path, optional
        The ground truth, for ``"scores"``.
    data : Cube, Image layer, array or path, optional
        The cube that was segmented, for AnnData, SpatialData and imzML to hold its spectra.
    stain : Stain, layer, array or path, optional
        The registered stain, for SpatialData. By default, the file that the result names.
    clusters : int, str or list, optional
        For imzML: the regions whose pixels are written, by number or name. By default, all.
    features : optional
        For imzML: write only these ions, given as to `quantify`, in place of whole spectra.

    Raises
    ------
    InputError
        If the kind is unknown, contradicts the suffix or lacks what it needs, or if the file is
        an input: a cube, a ground truth or a stain.
    OSError
        If the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"export takes a result, then a path, not a {type(path).__name__}.")
    kind = _kind_for(Path(path), kind)
    result = open_labels(result) if kind == "imzml" else open_result(result)
    if kind != "imzml" and not (clusters is None and features is None):
        raise InputError("Only imzML takes clusters or features. End the name in .imzML.")
    if isinstance(result, Segmentation):
        protect_source(result, path)
    refuse_given(path, cube=data, truth=truth, stain=stain)
    if kind == "imzml":
        export_imzml(result, path, data, clusters, features)
    elif kind == "tiff":
        write_label_tiff(result, path)
    elif kind == "png":
        write_label_png(result, path)
    elif kind == "pixels":
        write_csv(pixel_table(result), path)
    elif kind == "spectra":
        write_csv(spectra_table(result), path)
    elif kind == "scores":
        if truth is None:
            raise InputError("Scores need a ground truth to compare with. Give one as truth.")
        write_csv(score_table(result, open_labels(truth, result)), path)
    elif kind == "geojson":
        write_atomically(path, json.dumps(to_geojson(result), separators=(",", ":")))
    elif kind == "anndata":
        write_h5ad(result, path, open_cube_of(result, data))
    else:
        write_spatialdata(result, path, open_cube_of(result, data), open_stain_of(result, stain))


def _kind_for(path: Path, kind: str | None) -> str:
    suffix = path.suffix.lower()
    fitting = [name for name, e in EXPORTS.items() if suffix in map(str.lower, e.suffixes)]
    if kind is None and not fitting:
        suffixes = ", ".join(dict.fromkeys(entry.suffixes[0] for entry in EXPORTS.values()))
        raise InputError(f"The name {path.name} does not say what to export. End it in {suffixes}.")
    if kind is not None and kind not in EXPORTS:
        raise InputError(f"There is no export {kind!r}. Choose from {', '.join(EXPORTS)}.")
    if kind is not None and fitting and kind not in fitting:
        raise InputError(
            f"{path.name} is the wrong name for {kind!r}. End it in {EXPORTS[kind].suffixes[0]}."
        )
    return kind or fitting[0]
