import json

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.io.settings import load_settings, save_settings


def test_saved_settings_repeat_a_run(tmp_path):
    cube = np.random.default_rng(0).random((6, 7, 9))
    recipe = onmf.Recipe(excluded=[(2, 3)], transform="sqrt")
    arguments = {"n_clusters": np.int64(3), "method": "palm", "max_iter": 4, "recipe": recipe}
    save_settings(tmp_path / "s.json", {"data": cube, "mask": None, **arguments})
    loaded = load_settings(tmp_path / "s.json")
    assert loaded == arguments
    first, again = onmf.segment(cube, **arguments), onmf.segment(cube, **loaded)
    np.testing.assert_array_equal(first.memberships, again.memberships)


def test_arrays_and_infinity_are_kept_in_strict_json(tmp_path):
    arguments = {"upper": np.inf, "lower": np.array([[0, 1.5], [np.inf, 2]])}
    save_settings(tmp_path / "s.json", arguments)
    json.loads((tmp_path / "s.json").read_text(), parse_constant=pytest.fail)
    np.testing.assert_equal(load_settings(tmp_path / "s.json"), arguments)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_file_opens_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "s.json").write_text('{"n_clusters": 4, "recipe": {"baseline": "snip"}}', encoding)
    expected = {"n_clusters": 4, "recipe": onmf.Recipe(baseline="snip")}
    assert load_settings(tmp_path / "s.json") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"n_clusters": 4,}', "not valid JSON.*line 1"),
        ("[1]", "not a napari-onmf settings file"),
        ('{"version": 2}', "version 2"),
        ('{"mask": "a.png"}', "'mask'"),
        ('{"recipe": "sqrt"}', "recipe"),
        ('{"recipe": {"transfrom": "sqrt"}}', "transfrom"),
        ('{"a": {"$array": [1], "dtype": "O", "shape": [1]}}', "type object"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, cause):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(onmf.InputError, match=cause):
        load_settings(tmp_path / "s.json")
