"""Regions of a scene lie where the scene does, as GDAL sees both."""

import json

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.crs import CRS
from rasterio.features import rasterize
from rasterio.transform import Affine

import napari_onmf as onmf
from napari_onmf.spectra.excerpt import excerpt

NORTH_UP = Affine(30, 0, 441371.5, 0, -20, 4855941.25)
TURNED = Affine(3.2, 2.4, 441371.5, 2.4, -3.2, 4855941.25)
DEGREES = Affine(1e-4, 0, 11.25, 0, -1e-4, 8.5)
OWN = "+proj=laea +lat_0=47 +lon_0=12 +x_0=1000 +y_0=2000 +ellps=GRS80 +units=m"


def write_scene(path, transform, crs, **tags):
    bands = np.random.default_rng(0).poisson(200, (12, 14, 20)).astype("uint16")
    bands[:4, 2:9, 3:12] += 300
    driver = "GTiff" if path.suffix == ".tif" else "ENVI"
    size = {"count": 12, "height": 14, "width": 20, "dtype": "uint16"}
    with rasterio.open(path, "w", driver, transform=transform, crs=crs, **size) as scene:
        scene.update_tags(**tags)
        scene.write(bands)
    return path


def assert_same_place(exported, source):
    with rasterio.open(exported) as found, rasterio.open(source) as expected:
        np.testing.assert_allclose(found.transform[:6], expected.transform[:6], 1e-12, 1e-12)
        assert found.crs == expected.crs and found.nodata == 0
        return found.read(1)


@pytest.mark.parametrize("name", ["scene.tif", "scene.img"])
@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (NORTH_UP, "EPSG:32733"),
        (TURNED, "EPSG:26915"),
        (DEGREES, "EPSG:4326"),
        (NORTH_UP, "EPSG:27700"),
    ],
)
def test_a_saved_result_exports_to_the_place_of_its_scene(tmp_path, name, transform, crs):
    source = write_scene(tmp_path / name, transform, crs)
    onmf.segment(source, 2, "kmeans").save(tmp_path / "result.onmf")
    result = onmf.load_result(tmp_path / "result.onmf")
    for suffix in ("tif", "geojson"):
        onmf.export(result, tmp_path / f"regions.{suffix}")
        truth = onmf.read_truth(tmp_path / f"regions.{suffix}", source)
        np.testing.assert_array_equal(truth.labels, result.labels)
    np.testing.assert_array_equal(
        assert_same_place(tmp_path / "regions.tif", source), result.labels
    )

    written = json.loads((tmp_path / "regions.geojson").read_text())
    named = written["crs"]["properties"]["name"] if "crs" in written else "EPSG:4326"
    assert CRS.from_user_input(named).to_epsg() == CRS.from_user_input(crs).to_epsg()
    shapes = [(each["geometry"], each["properties"]["cluster"]) for each in written["features"]]
    np.testing.assert_array_equal(rasterize(shapes, (14, 20), transform=transform), result.labels)
    assert shapely.geometry.shape(shapes[1][0]).exterior.is_ccw


def test_a_projection_without_a_code_and_pixels_that_are_points(tmp_path):
    source = write_scene(tmp_path / "scene.tif", NORTH_UP, OWN, AREA_OR_POINT="Point")
    result = onmf.segment(source, 2, "kmeans")
    onmf.export(result, tmp_path / "regions.tif")
    assert_same_place(tmp_path / "regions.tif", source)
    with pytest.warns(UserWarning, match="reference system cannot be named"):
        onmf.export(result, tmp_path / "regions.geojson")


@pytest.mark.parametrize(
    "map_info",
    [
        "UTM, 1.5, 2.5, 441371, 4855941, 5, 4, 15, North, WGS-84, units=Meters",
        "UTM, 1, 1, 441371, 4855941, 5, 5, 34, South, WGS-84, units=Meters, rotation=-38.0",
        "UTM, 1, 1, 441371, 4855941, 5, 5, 10, North, North America 1927, rotation=180",
        "Geographic Lat/Lon, 1, 1, -122.2, 37.4, 2e-4, 2e-4, WGS-84, units=Degrees",
    ],
)
def test_map_info_alone_is_enough(tmp_path, map_info):
    source = write_scene(tmp_path / "scene.img", NORTH_UP, None)
    lines = (tmp_path / "scene.hdr").read_text().splitlines()
    kept = [line for line in lines if not line.startswith("map info")]
    (tmp_path / "scene.hdr").write_text("\n".join([*kept, f"map info = {{{map_info}}}\n"]))
    onmf.export(onmf.segment(source, 2, "kmeans"), tmp_path / "regions.tif")
    with rasterio.open(tmp_path / "regions.tif") as found, rasterio.open(source) as expected:
        np.testing.assert_allclose(found.transform[:6], expected.transform[:6], 1e-12, 1e-12)
        assert found.crs.to_epsg() == (expected.crs.to_epsg() or 4326)


def test_a_part_of_a_scene_keeps_its_place(tmp_path):
    cube = onmf.read_cube(write_scene(tmp_path / "scene.tif", TURNED, "EPSG:32633"))
    chosen = np.zeros((14, 20), bool)
    chosen[4:, 7:] = True
    onmf.export(onmf.segment(excerpt(cube, chosen, "part"), 2, "kmeans"), tmp_path / "part.tif")
    with rasterio.open(tmp_path / "part.tif") as part:
        np.testing.assert_allclose(part.xy(0, 0), rasterio.transform.xy(TURNED, 4, 7), rtol=1e-12)
