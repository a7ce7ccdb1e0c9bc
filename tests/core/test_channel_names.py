from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import napari_onmf as onmf

NAMES = ("23Na", "31P", "56Fe", "66Zn")


@pytest.fixture
def cube():
    values = np.random.default_rng(0).random((6, 8, 4)) + 1
    values[:, :5, 2] += 9
    values[:, 5:, 3] += 9
    return onmf.Cube.from_array(values, channel_names=NAMES, polarity="positive")


def test_names_and_polarity_reach_the_result_its_file_markers_and_exports(cube, tmp_path):
    recipe = onmf.Recipe(excluded=[(0.5, 1.5)])
    onmf.segment(cube, 2, "kmeans", recipe=recipe).save(tmp_path / "a.onmf")
    result = onmf.load_result(tmp_path / "a.onmf")
    assert (result.channel_names, result.polarity) == (("23Na", "56Fe", "66Zn"), "positive")
    assert list(onmf.find_markers(cube, result, top=1)["channel_name"]) == ["56Fe", "66Zn"]
    onmf.export(result, tmp_path / "a.csv", "spectra")
    assert list(pd.read_csv(tmp_path / "a.csv")["channel name"]) == ["23Na", "56Fe", "66Zn"]
    onmf.write_report(tmp_path / "a.html", result, cube)
    assert "56Fe" in (tmp_path / "a.html").read_text("utf-8")


def test_bins_have_no_names(cube):
    assert onmf.preprocess(cube, onmf.Recipe(reduction="bins", bin_width=3)).channel_names == ()


@pytest.mark.parametrize("change", [{"channel_names": NAMES[::-1]}, {"polarity": "negative"}])
def test_other_ions_are_not_matched_by_their_place(cube, change):
    other = replace(cube, **change)
    with pytest.raises(onmf.InputError, match=r"name or order|polarity"):
        onmf.segment_together([cube, other], 2)
    with pytest.raises(onmf.InputError, match=r"name or order|polarity"):
        onmf.apply_result(onmf.segment(cube, 2, "kmeans"), other)
