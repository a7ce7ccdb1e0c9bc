"""A result as a SpatialData folder: two images of labels, each with its table, and the stain."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_onmf.core.atomic import FilePath, replacing_folder
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import lattice, moved
from napari_onmf.core.stains.stain import Stain, thumbnail
from napari_onmf.exports import pixel_data

_MARK = "napari-onmf"  # an attribute by which an earlier export is known
_CONTENT = {
    "labels": ("clusters", "pixels"),
    "tables": ("cluster_table", "table"),
    "images": ("stain",),
}
_STAIN_SIDE = 2500  # a larger stain is reduced to between this many pixels and twice as many
_WARP_KNOTS = 96
_CHUNK_VALUES = 2**20


def write_spatialdata(
    result: Segmentation, path: FilePath, cube: Cube | None, stain: Stain | None = None
) -> None:
    """Write version 0.2 of the format, which takes Zarr and anndata but not spatialdata itself."""
    import zarr

    pixels = pixel_data.as_anndata(result)
    _check_target(Path(path).expanduser())
    clustered = result.labels > 0
    numbers = np.zeros(result.labels.shape, np.uint32)
    numbers[clustered] = np.arange(1, len(pixels) + 1)
    # The table's coordinates are to agree with the images', where a pixel's centre is at a half.
    size = result.geometry.pixel_size or (1.0,) * clustered.ndim
    pixels.obsm["spatial"] = ((np.argwhere(clustered) + 0.5) * size)[:, ::-1].copy()
    del pixels.uns["spatial"]
    with replacing_folder(path) as temporary:
        about = {"spatialdata_attrs": {"version": "0.2"}, _MARK: True}
        root = zarr.create_group(temporary, zarr_format=3, attributes=about)
        labels = root.create_group("labels", attributes={"ome": {"labels": ["clusters", "pixels"]}})
        _add_labels(labels, "clusters", result.labels.astype(np.uint32), result)
        _add_labels(labels, "pixels", numbers, result)
        if stain is not None:
            _add_stain(root.create_group("images"), stain, result)
        tables = root.create_group("tables")
        present = np.unique(result.labels[clustered])
        _add_table(
            tables, "cluster_table", _cluster_table(result, pixels, present), "clusters", present
        )
        _add_table(tables, "table", pixels, "pixels", numbers[clustered])
        if cube is not None:
            list(pixel_data.add_spectra(tables["table"], result, cube, _create))


def _check_target(path: Path) -> None:
    """Refuse to replace a folder of the user's own, or an export that has been added to."""
    if not path.is_dir() or not any(path.iterdir()):
        return
    record = path / "zarr.json"
    held = {found.relative_to(path).as_posix() for found in path.glob("*/*")}
    ours = {
        f"{group}/{name}" for group, names in _CONTENT.items() for name in (*names, "zarr.json")
    }
    is_export = record.is_file() and _MARK.encode() in record.read_bytes()
    if not is_export or held - ours or {p.name for p in path.iterdir()} - {*_CONTENT, "zarr.json"}:
        raise InputError(f"{path} holds other things than an earlier export. Choose another name.")


def _cluster_table(result: Segmentation, pixels: Any, present: np.ndarray) -> Any:
    names = pixels.obs["cluster"].cat.categories[present - 1]
    obs = pd.DataFrame({"cluster": pd.Categorical(names, names)}, pixel_data.text_index(present))
    colors = np.array(result.colors, object)[present - 1]
    return pixel_data.require_anndata().AnnData(
        result.mean_spectra[present - 1], obs, pixels.var, uns={"cluster_colors": colors}
    )


def _add_labels(parent: Any, name: str, image: np.ndarray, result: Segmentation) -> None:
    scale = {"type": "scale", "scale": list(result.geometry.pixel_size or (1.0,) * image.ndim)}
    marked = {"image-label": {"version": "0.5"}}
    _add_raster(parent, name, image, "zyx"[-image.ndim :], scale, result, marked)


def _add_stain(parent: Any, stain: Stain, result: Segmentation) -> None:
    """Write the stain as it was scanned, with the transform that lays it under the regions."""
    alignment = Alignment.from_dict(result.alignment or {})
    picture, to_stain = thumbnail(stain, _STAIN_SIDE)
    to_grid, planes = alignment.matrix @ to_stain, np.moveaxis(picture, -1, 0)
    if alignment.bend is not None:  # the format has only affine transforms
        planes = _warped(planes, alignment, to_stain)
    dtype = np.dtype(stain.levels[0].dtype)
    planes = (planes if dtype.kind == "f" else planes.round()).astype(dtype)
    # An alignment counts from the centres of pixels, and SpatialData from their corners.
    size = np.array((result.geometry.pixel_size or (1.0, 1.0))[-2:])
    affine = np.eye(3, 4)
    affine[1:, 1:3] = size[:, None] * to_grid[:2, :2]
    affine[1:, 3] = size * (moved((-0.5, -0.5), to_grid) + 0.5)
    colors = "rgb" if len(planes) == 3 else ["grey"]
    channels = {"omero": {"channels": [{"label": color} for color in colors]}}
    placing = {"type": "affine", "affine": affine.tolist()}
    _add_raster(parent, "stain", planes, "cyx", placing, result, channels)


def _warped(planes: np.ndarray, alignment: Alignment, to_stain: np.ndarray) -> np.ndarray:
    """Return the planes resampled so that the matrix alone registers them."""
    shape = np.array(planes.shape[1:])
    knots = lattice((_WARP_KNOTS,) * 2) * (shape - 1) / (_WARP_KNOTS - 1)
    found = alignment.to_stain(moved(knots, alignment.matrix @ to_stain))
    places = [
        ndimage.zoom(part.astype(np.float32), shape / _WARP_KNOTS, order=1, mode="nearest")
        for part in np.moveaxis(moved(found, np.linalg.inv(to_stain)), -1, 0)
    ]
    return np.stack([ndimage.map_coordinates(p, places, order=1, mode="nearest") for p in planes])


def _add_raster(
    parent: Any,
    name: str,
    image: np.ndarray,
    letters: str,
    placing: dict[str, Any],
    result: Segmentation,
    described: dict[str, Any],
) -> None:
    def axes(**unit: str) -> list[dict[str, str]]:
        return [
            {"name": a, "type": "channel"} if a == "c" else {"name": a, "type": "space", **unit}
            for a in letters
        ]

    unit = "micrometer" if result.geometry.pixel_size else "unit"
    systems = {
        "input": {"name": letters, "axes": axes(unit="unit")},
        "output": {"name": "global", "axes": axes(unit=unit)},
    }
    level = {"type": "scale", "scale": [1.0] * image.ndim}
    pyramid = {
        "name": name,
        "axes": axes(),
        "datasets": [{"path": "0", "coordinateTransformations": [level]}],
        "coordinateTransformations": [placing | systems],
    }
    ome = {"version": "0.5-dev-spatialdata", "multiscales": [pyramid], **described}
    group = parent.create_group(
        name, attributes={"ome": ome, "spatialdata_attrs": {"version": "0.3"}}
    )
    chunks = (*image.shape[:-2], *(min(side, 1024) for side in image.shape[-2:]))
    group.create_array("0", data=image, chunks=chunks, dimension_names=list(letters))


def _add_table(parent: Any, name: str, table: Any, region: str, instances: np.ndarray) -> None:
    link = {"region": region, "region_key": "region", "instance_key": "instance_id"}
    table.obs["region"] = pd.Categorical.from_codes(
        np.zeros(len(table), int), pixel_data.text_index([region])
    )
    table.obs["instance_id"] = instances.astype(np.int64)
    table.uns["spatialdata_attrs"] = link
    pixel_data.require_anndata().io.write_elem(parent, name, table, dataset_kwargs={"shards": None})
    kind = {"spatialdata-encoding-type": "ngff:regions_table", "version": "0.2"}
    parent[name].attrs.update(link | kind)


def _create(group: Any, name: str, shape: tuple[int, ...], dtype: str) -> Any:
    chunks = (max(_CHUNK_VALUES // int(np.prod(shape[1:])), 1), *shape[1:])
    return group.create_array(name, shape=shape, dtype=dtype, chunks=chunks)
