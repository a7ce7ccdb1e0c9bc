"""A result as AnnData, with a pixel for each observation, in an HDF5 or a Zarr group."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results import tagged_json
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.result_tables import pixel_table, unique_names
from napari_onmf.segmentation.transfer import on_channels_of
from napari_onmf.spectra.preprocessing.apply import prepare

_GLASS, _TISSUE = 255, 225  # greys of the picture that scanpy and squidpy draw their spots on
_LONGEST_PICTURE = 4000


def require_anndata() -> Any:
    """Return the anndata module, or raise `InputError` with the way to get it."""
    try:
        import anndata
    except ImportError as error:
        raise InputError(
            "Exporting AnnData or SpatialData needs the anndata package: pip install anndata."
        ) from error
    return anndata


def as_anndata(result: Segmentation) -> Any:
    """Return all but the spectra, which `add_spectra` writes without holding them all."""
    anndata = require_anndata()
    pixels = pixel_table(result)
    obs = pixels[[*(name for name in "xyz" if name in pixels), "row", "col", "confidence"]].copy()
    names = text_index(unique_names(result.names))
    obs["cluster"] = pd.Categorical.from_codes(pixels["cluster"] - 1, names)
    obs.index = text_index(range(len(obs)))
    origin, step = plot_frame(result)
    size = result.geometry.pixel_size
    known = {"pixel_size_um": size and np.array(size), "polarity": result.polarity}
    facts = {key: value for key, value in known.items() if value is not None}
    library = re.sub(r"[^\w-]+", "_", str(result.source.get("name") or "section"))
    return anndata.AnnData(
        obs=obs,
        var=channel_table(result),
        obsm={
            "spatial": (origin + step * np.argwhere(result.labels > 0))[:, ::-1].copy(),
            "X_onmf": result.memberships[result.labels > 0],
        },
        varm={"spectra": result.spectra.T, "mean_spectra": result.mean_spectra.T},
        uns={
            "cluster_colors": np.array(result.colors, object),
            "spatial": {library: _background(result, origin, step) | {"metadata": facts}},
            "onmf": {
                "axis_kind": result.axis_kind,
                "axis_unit": result.axis_unit,
                "parameters": tagged_json.dumps(result.parameters),
                "recipe": tagged_json.dumps(result.recipe.to_dict()),
                **facts,
            },
        },
    )


def channel_table(result: Segmentation) -> pd.DataFrame:
    """Return ``var``: each channel under its name, or else under its position."""
    kind, axis = result.axis_kind, result.axis
    form = {"m/z": "{:.4f}", "channel": "channel {:g}"}.get(kind, "{:.7g}")
    names = unique_names(result.channel_names or [form.format(value) for value in axis])
    columns = {"position": axis} | ({} if kind == "channel" else {kind.replace("/", ""): axis})
    return pd.DataFrame(columns, index=text_index(names))


def plot_frame(result: Segmentation) -> tuple[np.ndarray, np.ndarray]:
    """Return the origin and the step of ``obsm["spatial"]``.

    They are those of the cube's file, if it counts from about the top left corner, as the plots
    of scanpy and squidpy must. Otherwise the corner is moved to 0, and the steps rise. Where the
    file's steps would make oblong pixels square, they are micrometres.
    """
    shape = result.labels.shape
    origin = np.broadcast_to(np.asarray(result.geometry.origin or 0, float), len(shape))
    step = np.broadcast_to(np.asarray(result.geometry.step or 1, float), len(shape))
    fits = ((step > 0) & (origin >= 0) & (origin <= step * shape))[-2:].all()
    origin, step = (origin, step) if fits else (np.zeros(len(shape)), np.abs(step))
    stretch = np.divide(result.geometry.pixel_size or step, step)
    return (
        (origin, step) if np.allclose(stretch, stretch[0]) else (origin * stretch, step * stretch)
    )


def _prepared(result: Segmentation, cube: Cube) -> Cube:
    """Return the cube after the result's recipe, having checked that it is the result's."""
    cube = prepare(*on_channels_of(result, cube)).cube
    if not np.array_equal(cube.axis, result.axis) or result.labels[~cube.mask].any():
        raise InputError(
            f"{cube.name} does not have the pixels and channels of this result. Give the cube "
            "that was segmented, or none."
        )
    return cube


def add_spectra(group: Any, result: Segmentation, cube: Cube, create: Any) -> Iterator[None]:
    """Write X, pausing after each block. ``create(group, name, shape, dtype)`` makes an array."""
    was_sparse = cube.source.is_sparse and bool(result.recipe.ions)
    cube = _prepared(result, cube)
    as_sparse = was_sparse or cube.source.is_sparse
    clustered = result.labels[cube.mask] > 0
    shape = int(clustered.sum()), cube.n_channels
    if "X" in group:
        del group["X"]
    if as_sparse:
        X = group.create_group("X")
        X.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": shape})
        data, indices = create(X, "data", (0,), "f4"), create(X, "indices", (0,), "i8")
        pointers = create(X, "indptr", (1,), "i8")
    else:
        X = create(group, "X", shape, "f4")
        X.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
    written = 0
    for start, block in cube.source.blocks("Writing spectra"):
        rows: Any = block[np.flatnonzero(clustered[start : start + block.shape[0]])]
        if as_sparse:
            rows = sparse.csr_array(rows)
            _append(pointers, rows.indptr[1:].astype(np.int64) + data.shape[0])
            _append(indices, rows.indices)
            _append(data, rows.data)
        else:
            X[written : written + len(rows)] = rows
            written += len(rows)
        yield


def text_index(values: Any) -> pd.Index:
    """Return an index of plain strings, which every version of anndata can write."""
    return pd.Index([str(value) for value in values], dtype=object)


def _append(array: Any, values: np.ndarray) -> None:
    start = array.shape[0]
    array.resize((start + len(values),))
    array[start:] = values


def _background(result: Segmentation, origin: np.ndarray, step: np.ndarray) -> dict[str, Any]:
    """Return the tissue's silhouette and its scale, in the form that Visium's images have."""
    tissue = (result.labels > 0).reshape(-1, *result.labels.shape[-2:]).any(axis=0)
    origin, step = origin[-2:], step[-2:]
    ends = origin + step * tissue.shape
    unit = float(max(step.min(), ends.max() / _LONGEST_PICTURE))
    rows, cols = (
        np.rint((np.arange(0, end, unit) - first) / gap).astype(int).clip(-1, size) + 1
        for end, first, gap, size in zip(ends, origin, step, tissue.shape, strict=True)
    )
    grey = np.where(np.pad(tissue, 1)[np.ix_(rows, cols)], _TISSUE, _GLASS).astype(np.uint8)
    scales = {"tissue_hires_scalef": 1 / unit, "spot_diameter_fullres": float(step.min())}
    return {"images": {"hires": np.dstack([grey] * 3)}, "scalefactors": scales}
