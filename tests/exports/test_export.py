import csv
import json
import sys
from dataclasses import replace
from functools import partial

import anndata
import numpy as np
import pandas as pd
import pytest
import shapely
import tifffile
import zarr
from PIL import Image
from scipy import sparse
from shapely.geometry import shape

import napari_onmf as onmf
from napari_onmf.core import source
from napari_onmf.core.geometry import Geometry
from napari_onmf.exports.spreadsheet import write_csv

LABELS = np.array([[1, 1, 2], [0, 1, 2]])


def result_of(labels, **fields):
    count = labels.max()
    spectra = np.arange(3.0 * count).reshape(count, 3)
    return onmf.Segmentation(
        labels=labels,
        memberships=np.float32(labels[..., None] == np.arange(1, count + 1)),
        spectra=2 * spectra,
        mean_spectra=spectra,
        history={},
        parameters={},
        confidence=np.float32(labels / 4),
        axis=np.array([600.12345678, 700, 800]),
        axis_kind="m/z",
        **fields,
    )


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def regions_of(result, tmp_path):
    onmf.export(result, tmp_path / "regions.geojson")
    return json.loads((tmp_path / "regions.geojson").read_text())["features"]


@pytest.mark.parametrize("labels", [LABELS, np.stack([LABELS * 150] * 3)])
def test_a_tiff_holds_the_labels_and_the_pixel_size(tmp_path, labels):
    geometry = Geometry(pixel_size=(100.0, 50.0, 20.0)[-labels.ndim :])
    onmf.export(result_of(labels, geometry=geometry), tmp_path / "labels.TIF")
    with tifffile.TiffFile(tmp_path / "labels.TIF") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), labels)
        assert tiff.pages[0].resolution == pytest.approx((1 / 20, 1 / 50))
        assert tiff.imagej_metadata["unit"] == "micron"
        assert tiff.imagej_metadata.get("spacing") == (100 if labels.ndim == 3 else None)


def test_a_png_has_the_colours_of_the_clusters(tmp_path):
    onmf.export(result_of(LABELS, colors=["#ff8000", "#010203"]), tmp_path / "labels.png")
    with Image.open(tmp_path / "labels.png") as image:
        assert np.asarray(image)[1].tolist() == [[0, 0, 0], [255, 128, 0], [1, 2, 3]]


def test_pixels_are_listed_in_the_coordinates_of_the_file(tmp_path):
    geometry = Geometry(origin=(-0.5, 101), step=(-0.25, 2))
    onmf.export(result_of(LABELS, geometry=geometry, names=["=A1"]), tmp_path / "pixels.csv")
    table = pd.read_csv(tmp_path / "pixels.csv")
    assert len(table) == 5
    assert table.iloc[3].to_dict() == {
        "x": 103, "y": -0.75, "cluster": 1, "name": "'=A1", "confidence": 0.25, "row": 1, "col": 1,
        "membership_1": 1, "membership_2": 0,
    }  # fmt: skip


def test_a_stack_has_z_and_a_plane_for_each_outline(tmp_path):
    result = result_of(np.stack([0 * LABELS, LABELS]), geometry=Geometry(origin=(1, 10, 20)))
    onmf.export(result, tmp_path / "pixels.csv")
    assert rows_of(tmp_path / "pixels.csv")[1][:3] == ["20", "10", "2"]
    assert [f["geometry"]["plane"]["z"] for f in regions_of(result, tmp_path)] == [1, 1]
    with pytest.raises(onmf.InputError, match="TIFF"):
        onmf.export(result, tmp_path / "labels.png")


def test_spectra_keep_every_digit_and_tell_equal_names_apart(tmp_path):
    onmf.export(result_of(LABELS, names=["@é", "@é"]), tmp_path / "spectra.csv", "spectra")
    assert (tmp_path / "spectra.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert rows_of(tmp_path / "spectra.csv")[:2] == [
        ["m/z", "'@é (1)", "'@é (2)"],
        ["600.12345678", "0.0", "3.0"],
    ]


def test_scores_are_those_of_the_truth_given(tmp_path):
    truth = np.array([[1, 2, 2], [0, 1, 2]])
    onmf.export(result_of(LABELS), tmp_path / "scores.csv", "scores", truth=truth)
    values = pd.read_csv(tmp_path / "scores.csv", index_col="score")["value"]
    assert values[["accuracy", "dice_1"]].tolist() == pytest.approx([4 / 5, 4 / 5])


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    texts = ["=A1", "+1", "-x", " @b", "a;=B2", "a-b", None, -3]
    table = pd.DataFrame({"=h": texts, "n": -1.5, "c": pd.Categorical(["=c"] * 8)}, ["=i"] * 8)
    before = table.copy()
    write_csv(table, tmp_path / "table.csv", index=True)
    header, *rows = rows_of(tmp_path / "table.csv")
    assert header == ["index", "'=h", "n", "c"]
    assert [row[1] for row in rows] == ["'=A1", "'+1", "'-x", "' @b", "a;'=B2", "a-b", "", "-3"]
    assert rows[0] == ["'=i", "'=A1", "-1.5", "'=c"]
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("seed", range(30))
def test_outlines_of_speckle_are_valid_and_cover_exactly_their_pixels(tmp_path, seed):
    labels = np.random.default_rng(seed).choice(3, (14, 11), p=[0.15, 0.65, 0.2])
    for k, feature in enumerate(regions_of(result_of(labels), tmp_path), 1):
        region, (y, x) = shape(feature["geometry"]), np.nonzero(labels == k)
        assert region.is_valid, shapely.is_valid_reason(region)
        assert region.equals(shapely.union_all(shapely.box(x, y, x + 1, y + 1)))
        assert all(polygon.exterior.is_ccw for polygon in shapely.get_parts(region))


def test_outlines_go_out_in_the_pixels_of_a_mirrored_stain(tmp_path):
    # Four stain pixels to one of the cube; stain columns 40 to 43 lie on the cube's column 0.
    matrix = [[0.25, 0, -1.5 / 4], [0, -0.25, 41.5 / 4], [0, 0, 1]]
    result = result_of(LABELS, names=["a", "b"], colors=["#000000", "#ff8000"])
    feature = regions_of(replace(result, alignment={"matrix": matrix}), tmp_path)[1]
    region = shape(feature["geometry"])
    assert region.equals(shapely.box(32, 0, 36, 8))
    assert region.geom_type == "Polygon"  # QuPath 0.5 takes no MultiPolygon of one
    assert region.exterior.is_ccw
    assert feature["properties"] == {
        "objectType": "annotation",
        "classification": {"name": "b", "color": [255, 128, 0]},
    }


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_anndata_holds_the_clustered_pixels_with_their_spectra(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(source, "BLOCK_BYTES", 30)
    result, table = result_of(LABELS, names=["a/b", "c"]), np.arange(18.0).reshape(6, 3) % 4
    cube = onmf.Cube(source.TableSource(storage(table)), np.ones((2, 3), bool), result.axis)
    onmf.export(result, tmp_path / "run.h5ad", data=cube)
    found = anndata.read_h5ad(tmp_path / "run.h5ad")
    np.testing.assert_array_equal(source.to_dense(found.X), table[[0, 1, 2, 4, 5]])
    assert found.obs["cluster"].tolist() == ["a/b", "a/b", "c", "a/b", "c"]
    assert found.obsm["spatial"][-1].tolist() == [2, 1]
    onmf.export(result, tmp_path / "run.h5ad")
    assert anndata.read_h5ad(tmp_path / "run.h5ad").shape == (5, 3)
    with pytest.raises(onmf.InputError, match="cube that was segmented"):
        onmf.export(result, tmp_path / "run.h5ad", data=np.ones((2, 3, 5)))


def test_qupath_gets_names_that_it_neither_splits_nor_merges(tmp_path):
    result = result_of(np.array([[1, 2, 3]]), names=["Tumour: edge", "fat", "fat"])
    names = [each["properties"]["classification"]["name"] for each in regions_of(result, tmp_path)]
    assert names == ["Tumour - edge (1)", "fat (2)", "fat (3)"]


@pytest.mark.parametrize(
    ("origin", "step", "last"), [((1, 1), None, [3, 2]), ((-300.0, 9000.0), (-20, 20), [40, 20])]
)
def test_anndata_has_what_spatial_plots_need(tmp_path, origin, step, last):
    result = result_of(LABELS, geometry=Geometry((20, 20), origin, step), polarity="negative")
    onmf.export(result, tmp_path / "run.h5ad")
    found = anndata.read_h5ad(tmp_path / "run.h5ad")
    assert found.var_names.tolist() == ["600.1235", "700.0000", "800.0000"]
    assert found.obsm["spatial"][-1].tolist() == last
    (library,) = found.uns["spatial"].values()
    assert library["metadata"]["pixel_size_um"].tolist() == [20, 20]
    assert library["scalefactors"]["spot_diameter_fullres"] == (step or [1, 1])[1]
    x, y = np.rint(found.obsm["spatial"] * library["scalefactors"]["tissue_hires_scalef"]).T
    tissue = np.argwhere(library["images"]["hires"][..., 0] < 255)
    assert tissue.tolist() == np.column_stack([y, x]).tolist()


@pytest.mark.parametrize("name", ["run.h5ad", "run.zarr"])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_an_export_with_spectra_opens_as_the_cube(tmp_path, name, storage):
    fields = {"channel_names": ("a", "b", "c"), "polarity": "negative"}
    result = result_of(LABELS, geometry=Geometry((30, 20)), **fields)
    table = storage(np.arange(15.0).reshape(5, 3))
    cube = onmf.Cube(source.TableSource(table), LABELS > 0, result.axis)
    onmf.export(result, tmp_path / name, data=cube)
    found = onmf.read_cube(tmp_path / name)
    np.testing.assert_array_equal(found.to_array(), cube.to_array())
    np.testing.assert_array_equal(found.axis, result.axis)
    assert (found.axis_kind, found.pixel_size) == ("m/z", (30, 20))
    assert {key: getattr(found, key) for key in fields} == fields


def test_spatialdata_links_each_image_of_labels_to_its_table(tmp_path):
    onmf.export(result_of(LABELS, geometry=Geometry((30, 20))), tmp_path / "run.zarr")
    root = zarr.open_group(tmp_path / "run.zarr", mode="r")
    np.testing.assert_array_equal(root["labels/clusters/0"], LABELS)
    (pyramid,) = root["labels/pixels"].attrs["ome"]["multiscales"]
    assert pyramid["coordinateTransformations"][0]["scale"] == [30, 20]
    for name in "table", "cluster_table":
        link, obs = root["tables"][name].attrs, anndata.io.read_elem(root["tables"][name]).obs
        image = root[f"labels/{link['region']}/0"][:]
        for number, cluster in zip(obs[link["instance_key"]], obs["cluster"], strict=True):
            assert {f"Cluster {k}" for k in LABELS[image == number]} == {cluster}


def test_spatialdata_replaces_an_export_but_not_what_was_added_to_one(tmp_path):
    for labels in LABELS, LABELS.T:
        onmf.export(result_of(labels), tmp_path / "run.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["run.zarr"]
    root = zarr.open_group(tmp_path / "run.zarr")
    assert root["labels/clusters/0"].shape == (3, 2)
    root["tables"].create_group("mine")
    with pytest.raises(onmf.InputError, match="other things"):
        onmf.export(result_of(LABELS), tmp_path / "run.zarr")


def test_without_anndata_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(onmf.InputError, match="pip install anndata"):
        onmf.export(result_of(LABELS), tmp_path / "run.h5ad")


@pytest.mark.parametrize(
    ("name", "kind", "cause"),
    [
        ("a.xlsx", None, r"End it in \.tif"),
        ("a.csv", "pixel", "Choose from"),
        ("a.png", "spectra", r"End it in \.csv"),
        ("a.csv", "scores", "ground truth"),
    ],
)
def test_an_impossible_export_is_explained_and_writes_nothing(tmp_path, name, kind, cause):
    with pytest.raises(onmf.InputError, match=cause):
        onmf.export(result_of(LABELS), tmp_path / name, kind)
    assert not list(tmp_path.iterdir())


def test_nothing_is_written_over_the_cube_or_the_stain(tmp_path):
    cube, stain = tmp_path / "scan.tif", tmp_path / "stain.png"
    cube.write_text("spectra")
    stain.write_text("picture")
    alignment = {"matrix": np.eye(3).tolist(), "stain": str(stain)}
    result = result_of(np.array([[1, 2]]))
    result = replace(result, source={"path": str(cube)}, alignment=alignment)
    for write in result.save, partial(onmf.export, result), lambda p: onmf.write_report(p, result):
        for path in cube, stain:
            with pytest.raises(onmf.InputError, match="Choose another name"):
                write(path)
    assert (cube.read_text(), stain.read_text()) == ("spectra", "picture")


def test_an_alignment_that_is_not_a_dict_is_explained(tmp_path):
    alignment = onmf.align_landmarks([[0, 0], [0, 9]], [[0, 0], [0, 1]])
    with pytest.raises(onmf.InputError, match="to_dict"):
        replace(result_of(np.array([[1, 2]])), alignment=alignment).save(tmp_path / "a.onmf")
