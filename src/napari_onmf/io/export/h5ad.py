"""A result as an AnnData file, for scanpy and squidpy."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from napari_onmf.atomic import replacing
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.preprocess import prepare
from napari_onmf.errors import InputError
from napari_onmf.io.export.result_tables import pixel_table, unique_names
from napari_onmf.pipeline import tagged_json
from napari_onmf.pipeline.segmentation import Segmentation


def require_anndata() -> Any:
    """Return the anndata module, or raise `InputError` with the way to get it."""
    try:
        import anndata
    except ImportError as error:
        raise InputError(
            "Exporting AnnData needs the anndata package: pip install anndata."
        ) from error
    return anndata


def write_h5ad(result: Segmentation, path: str | os.PathLike[str], cube: Cube | None) -> None:
    """Write the clustered pixels as observations, with their spectra as X if a cube is given."""
    anndata = require_anndata()
    was_sparse = cube is not None and cube.source.is_sparse and bool(result.recipe.ions)
    if cube is not None:
        cube = prepare(cube, result.recipe).cube
        same_axis = np.array_equal(cube.axis, result.axis)
        if not same_axis or result.labels[~cube.mask].any():
            raise InputError(
                f"{cube.name} does not have the pixels and channels of this result. Give the cube "
                "that was segmented, or none."
            )
    pixels = pixel_table(result)
    places = [name for name in "xyz" if name in pixels]
    obs = pixels[[*places, "row", "col", "confidence"]].copy()
    obs["cluster"] = pd.Categorical.from_codes(pixels["cluster"] - 1, _text(unique_names(result)))
    obs.index = _text(range(len(obs)))
    table = anndata.AnnData(
        obs=obs,
        var=pd.DataFrame({"position": result.axis}, index=_text(range(len(result.axis)))),
        obsm={
            "spatial": pixels[places].to_numpy(float),
            "X_onmf": result.memberships[result.labels > 0],
        },
        varm={"spectra": result.spectra.T, "mean_spectra": result.mean_spectra.T},
        uns={
            "cluster_colors": np.array(result.colors, object),
            "onmf": {
                "axis_kind": result.axis_kind,
                "axis_unit": result.axis_unit,
                "parameters": tagged_json.dumps(result.parameters),
                "recipe": tagged_json.dumps(result.recipe.to_dict()),
            },
        },
    )
    with replacing(path) as temporary:
        table.write_h5ad(temporary)
        if cube is not None:
            _add_spectra(
                temporary, cube, result.labels[cube.mask] > 0, was_sparse or cube.source.is_sparse
            )


def _text(values: Any) -> pd.Index:
    return pd.Index([str(value) for value in values], dtype=object)


def _add_spectra(path: Path, cube: Cube, clustered: np.ndarray, as_sparse: bool) -> None:
    """Append X block by block, since anndata would want all of it in memory."""
    import h5py

    shape = int(clustered.sum()), cube.n_channels
    with h5py.File(path, "r+") as file:
        file.pop("X", None)
        if as_sparse:
            X = file.create_group("X")
            X.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
            X.attrs["shape"] = shape
            for name, dtype in ("data", "f4"), ("indices", "i8"), ("indptr", "i8"):
                X.create_dataset(
                    name, (int(name == "indptr"),), dtype, maxshape=(None,), chunks=(2**14,)
                )
        else:
            X = file.create_dataset("X", shape, "f4")
            X.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        written = 0
        for start, block in cube.source.blocks("Writing spectra"):
            rows: Any = block[np.flatnonzero(clustered[start : start + block.shape[0]])]
            if as_sparse:
                rows = sparse.csr_array(rows)
                _append(X["indptr"], rows.indptr[1:].astype(np.int64) + len(X["data"]))
                _append(X["indices"], rows.indices)
                _append(X["data"], rows.data)
            else:
                X[written : written + len(rows)] = rows
                written += len(rows)


def _append(dataset: Any, values: np.ndarray) -> None:
    start = len(dataset)
    dataset.resize((start + len(values),))
    dataset[start:] = values
