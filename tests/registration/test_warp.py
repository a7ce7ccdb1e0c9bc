"""Everything that crosses between the stain and the grid follows the warp."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from skimage.transform import ThinPlateSplineTransform

import napari_onmf as onmf
from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import lattice, moved
from napari_onmf.core.stains.stain import Stain
from napari_onmf.exports.figures.scene import warp_stain
from napari_onmf.registration.straighten import straighten

GRID, PICTURE = (30, 40), (200, 250)
KNOTS = lattice((4, 5)).reshape(-1, 2) * (10, 10) - 0.5


def on_stain(points):
    """Mirrored, five times as large, and warped by up to three pixels of the grid."""
    rows, cols = np.moveaxis(np.asarray(points, float), -1, 0)
    return np.stack([25 + 5 * rows + 15 * np.sin(cols / 12), 225 - 5 * cols + 0.02 * rows**2], -1)


@pytest.fixture(scope="module")
def warped():
    return replace(
        onmf.align_landmarks(on_stain(KNOTS), KNOTS, model="spline"), stain_shape=PICTURE
    )


@pytest.fixture(scope="module")
def result(warped):
    rows, cols = np.indices(GRID)
    cube = np.eye(3)[np.where(rows < 12, 0, 1 + (cols > 25))] + 0.01
    return replace(onmf.segment(cube, 3, "kmeans", 0), alignment=warped.to_dict())


def test_a_spline_is_scikit_images_and_to_grid_inverts_it(warped):
    points = np.random.default_rng(0).uniform(0, GRID, (50, 2))
    if hasattr(ThinPlateSplineTransform, "from_estimate"):
        peer = ThinPlateSplineTransform.from_estimate(KNOTS, on_stain(KNOTS))
    else:
        (peer := ThinPlateSplineTransform()).estimate(KNOTS, on_stain(KNOTS))
    assert_allclose(warped.to_stain(points), peer(points), atol=0.01)
    assert_allclose(warped.to_grid(warped.to_stain(points)), points, atol=1e-4)
    assert np.abs(warped.to_grid(on_stain(points)) - points).max() < 0.3
    assert np.abs(moved(on_stain(points), warped.matrix) - points).max() > 1.5
    assert warped.mirrored and 0 < np.mean(warped.errors) < 1


def test_landmarks_that_would_fold_the_stain_are_refused():
    swapped = KNOTS[[*range(6), 8, 7, 6, *range(9, 20)]]
    with pytest.raises(InputError, match="fold"):
        onmf.align_landmarks(on_stain(swapped), KNOTS, model="spline")
    with pytest.raises(InputError, match="at least 4"):
        onmf.align_landmarks(KNOTS[[0, 1, 7]], KNOTS[[0, 1, 7]], model="spline")


def test_outlines_go_out_warped_and_come_back_the_same(result, tmp_path):
    onmf.export(result, tmp_path / "a.geojson")
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    y, x = np.moveaxis(on_stain(lattice(GRID)) + 0.5, -1, 0)
    for number, feature in enumerate(features, 1):
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.is_valid and shape.exterior.is_ccw
        assert_array_equal(shapely.contains_xy(shape, x, y), result.labels == number)
    assert_array_equal(onmf.read_truth(tmp_path / "a.geojson", result).labels, result.labels)


def test_a_straight_edge_on_the_stain_is_a_curve_on_the_grid(result, warped, tmp_path):
    ring = [[0, 0], [250, 0], [250, 100], [0, 100], [0, 0]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (tmp_path / "top.geojson").write_text(json.dumps(feature))
    Image.fromarray(np.uint8(np.indices(PICTURE)[0] < 100)).save(tmp_path / "top.png")
    height = on_stain(lattice(GRID))[..., 0]
    clear = np.abs(height - 99.5) > 1
    for name in ("top.geojson", "top.png"):
        truth = onmf.read_truth(
            tmp_path / name, result, alignment=replace(warped, verdict="failed")
        )
        assert_array_equal(truth.labels[clear] > 0, height[clear] < 99.5)
        assert "registration failed" in truth.notes[-1]


def test_the_overlay_and_the_report_show_the_stain_warped(warped):
    where = np.dstack([*np.indices(PICTURE), np.zeros(PICTURE)]).astype(np.uint8)
    wanted = on_stain(lattice(GRID))
    pixels = moved(lattice(GRID), np.linalg.inv(warped.matrix)).round().astype(int)
    shown = np.asarray(straighten(Stain([where]), warped).levels[0])[*np.moveaxis(pixels, -1, 0)]
    assert_allclose(shown[..., :2], wanted, atol=2.5)
    assert_allclose(255 * warp_stain(Stain([where]), warped, GRID, GRID)[..., :2], wanted, atol=2)


def test_both_saved_files_keep_the_warp(result, warped, tmp_path):
    result.save(tmp_path / "a.onmf")
    study = onmf.Study()
    study.add_section(onmf.load_result(tmp_path / "a.onmf"))
    study.save(tmp_path / "a.onmf-study")
    again = onmf.load_study(tmp_path / "a.onmf-study")[0].alignment
    assert_array_equal(again.to_grid([[60, 70]]), warped.to_grid([[60, 70]]))


@pytest.mark.parametrize("warp", [3, {}, {"knots": [[0, 0]], "shifts": [[1, 1]]}])
def test_a_damaged_warp_is_refused(warp):
    with pytest.raises(InputError, match="damaged"):
        Alignment.from_dict({"matrix": np.eye(3), "bend": warp})
