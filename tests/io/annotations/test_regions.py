import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from roifile import ROI_TYPE, ImagejRoi

import napari_onmf as onmf
from tests.io.region_files import (
    BOX,
    CORNER,
    LABELS,
    WRITERS,
    feature,
    write_geojson,
    write_imagescope,
)

GRID = np.ones((7, 10, 2))


@pytest.mark.parametrize("write", WRITERS)
def test_each_programs_regions(tmp_path, write):
    truth = onmf.read_truth(write(tmp_path), GRID)
    assert_array_equal(truth.labels, LABELS)
    assert truth.names == {1: "fat", 2: "vein"}


def test_imagescope_has_red_in_the_lowest_byte(tmp_path):
    assert onmf.read_truth(write_imagescope(tmp_path), GRID).colors == {1: "#ff8000"}


def test_an_oval_of_imagej(tmp_path):
    ImagejRoi(roitype=ROI_TYPE.OVAL, left=0, top=1, right=10, bottom=7).tofile(tmp_path / "a.roi")
    y, x = np.indices((7, 10)) + 0.5
    inside = ((x - 5) / 5) ** 2 + ((y - 4) / 3) ** 2 < 1
    assert_array_equal(onmf.read_truth(tmp_path / "a.roi", GRID).labels, inside)


@pytest.mark.parametrize(
    ("key", "value", "color"),
    [
        ("Class", "it's fat", None),
        ("class_name", "it's fat", None),
        ("label", {"name": "it's fat", "color": "#C80001"}, "#c80001"),
        ("classification", json.dumps({"name": "it's fat", "color": [200, 0, 1]}), "#c80001"),
        (
            "classification",
            str({"color": list(np.int32([200, 0, 1])), "name": "it's fat"}),
            "#c80001",
        ),
        (
            "classification",
            str({"name": np.str_("it's fat"), "color": np.uint8([200, 0, 1])}),
            "#c80001",
        ),
    ],
)
def test_where_and_how_a_class_is_written(tmp_path, key, value, color):
    features = [feature(points, name="own", **{key: value}) for points in (BOX, CORNER)]
    truth = onmf.read_truth(write_geojson(tmp_path, features), GRID)
    assert (truth.names, truth.colors.get(1)) == ({1: "it's fat"}, color)


def test_json_that_nests_without_end(tmp_path):
    (tmp_path / "a.geojson").write_text("[" * 100_000)
    with pytest.raises(onmf.InputError, match="deeper than the limit"):
        onmf.read_truth(tmp_path / "a.geojson", GRID)


@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
@pytest.mark.parametrize(
    ("stored", "labels", "names"), [([-1, 1, 2], [0, 1, 2], {}), ([-1, 0, 1], [0, 2, 1], {2: "0"})]
)
def test_minus_one_is_unlabelled(tmp_path, name, stored, labels, names):
    np.save(tmp_path / "a.npy", np.int8([stored] * 2))
    rows = "".join(f"{x},{y},{k}\n" for y in range(2) for x, k in enumerate(stored))
    (tmp_path / "a.csv").write_text(f"x,y,class\n{rows}")
    truth = onmf.read_truth(tmp_path / name, np.ones((2, 3, 4)))
    assert (truth.labels.tolist(), truth.names) == ([labels] * 2, names)


def test_minus_one_in_an_array_is_left_out_of_the_scores():
    assert onmf.compare(np.array([[1, 1, 2]]), np.array([[1, -1, 2]])).scores["accuracy"] == 1
