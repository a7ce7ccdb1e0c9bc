import json
from dataclasses import replace

import numpy as np
import pytest
from skimage.measure import points_in_poly

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.exports.outlines import to_geojson
from napari_onmf.io.annotations.truth import read_truth
from napari_onmf.registration.register import align_landmarks
from napari_onmf.segmentation.segment import segment

CUBE = np.ones((10, 12, 5))


def box(left, top, right, bottom):
    return [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


@pytest.fixture
def read(tmp_path):
    def read(document, cube=CUBE, **options):
        (tmp_path / "a.geojson").write_text(json.dumps(document))
        return read_truth(tmp_path / "a.geojson", cube, **options)

    return read


@pytest.mark.parametrize("bare", [True, False])
def test_classes_holes_and_what_is_left_out(read, bare):
    tumour = {"name": "Tumor", "colorRGB": -3670016}
    features = [
        feature("MultiPolygon", [[box(1, 1, 2, 2)], [box(9, 0, 12, 2)]], classification=tumour),
        feature(
            "Polygon",
            [box(0, 0, 8, 8), box(3, 4, 6, 6)],
            classification={"name": "Stroma", "color": [0, 128, 255]},
        ),
        feature("Polygon", [box(0, 0, 12, 10)]),
        feature("Polygon", [box(9, 8, 11, 10)], objectType="cell", classification=tumour),
        feature("Point", [5, 5], classification=tumour),
    ]
    truth = read(features if bare else {"type": "FeatureCollection", "features": features})
    expected = np.zeros((10, 12), int)
    expected[:8, :8], expected[4:6, 3:6], expected[1, 1], expected[:2, 9:] = 2, 0, 1, 1
    assert np.array_equal(truth.labels, expected)
    assert truth.names == {1: "Tumor", 2: "Stroma"}
    assert truth.colors == {1: "#c80000", 2: "#0080ff"}
    assert sum("left out (1)" in note for note in truth.notes) == 3


@pytest.mark.parametrize("seed", range(5))
def test_a_polygon_on_the_stain_covers_the_centres_inside_it(read, seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(-20, 120, (9, 2))
    matrix = np.array([[0.02, -0.09, 8], [-0.1, -0.01, 11], [0, 0, 1]])
    truth = read(feature("Polygon", [corners.tolist()]), alignment=Alignment(matrix))
    centres = (np.argwhere(CUBE[..., 0]) - matrix[:2, 2]) @ np.linalg.inv(matrix[:2, :2]).T
    assert np.array_equal(truth.labels.ravel(), points_in_poly(centres[:, ::-1] + 0.5, corners))


def test_exported_outlines_come_back_as_the_same_pixels(read):
    result = segment(np.random.default_rng(0).random((10, 12, 5)), 3, "ipalm", 0, max_iter=5)
    alignment = align_landmarks([[0, 0], [90, 20], [10, 99]], [[1, 0], [2, 9], [11, 2]])
    result = replace(result, alignment=alignment.to_dict())
    truth = read(to_geojson(result), result)
    assert np.array_equal(truth.labels, result.labels)
    assert list(truth.colors.values()) == result.colors


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (feature("Polygon", [box(0, 0, 500, 400)]), "Register that stain"),
        (feature("Point", [1, 1]), "no polygons"),
        (feature("Polygon", [[[0, "a"], [1]]]), "not valid GeoJSON"),
        (feature("Polygon", [box(0, 0, float("nan"), 4)]), "finite"),
        (feature("Polygon", [box(0, 0, 0.2, 0.2)]), "covers a pixel"),
        ({"settings": 1}, "not valid GeoJSON"),
    ],
)
def test_bad_files_are_explained(read, document, message):
    with pytest.raises(InputError, match=message):
        read(document)


def test_files_that_qupath_wrote(real_data):
    paths = sorted((real_data / "formats").glob("*/*.geojson"))
    assert paths
    for path in paths:
        document = json.loads(path.read_text())
        features = document if isinstance(document, list) else document["features"]
        areas = [f["geometry"] for f in features if f["geometry"]["type"] == "Polygon"]
        corners = np.concatenate([area["coordinates"][0] for area in areas])[:, ::-1]
        low, size = corners.min(axis=0), np.ptp(corners, axis=0).max()
        alignment = align_landmarks([low, low + size], [[0, 0], [299, 299]])
        truth = read_truth(path, np.ones((300, 300, 1)), alignment=alignment)
        covered = alignment.to_grid(corners)
        drawn = np.argwhere(truth.labels)
        assert np.abs(drawn.max(axis=0) - covered.max(axis=0)).max() < 5, path.name
        assert np.abs(drawn.min(axis=0) - covered.min(axis=0)).max() < 5, path.name
