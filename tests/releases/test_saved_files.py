"""What each release wrote opens whole, and can be worked on. write_files.py made the files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_onmf as onmf
from napari_onmf.io.settings import load_settings

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/settings.json"))
TRUTH = np.repeat([1, 2, 3], [8, 6, 4])[None].repeat(14, axis=0)


def assert_whole(result, stored, record, folder=""):
    """Compare with what NumPy and json find in the archive."""
    for name in "labels", "memberships", "spectra", "mean_spectra", "confidence", "axis":
        assert_array_equal(getattr(result, name), stored[folder + name])
    for name in "names", "colors", "notes", "axis_kind":
        assert getattr(result, name) == record[name]
    assert result.parameters["method"] == record["parameters"]["method"]
    for name in "baseline", "reduction", "normalization", "transform":
        assert getattr(result.recipe, name) == record["recipe"][name]


@pytest.mark.parametrize("name", ["default.onmf", "peaks.onmf"])
@pytest.mark.parametrize("release", RELEASES)
def test_a_result(release, name, tmp_path):
    path, cube = HERE / release / name, HERE / release / "a.npz"
    onmf.load_result(path).save(tmp_path / name)
    result = onmf.load_result(tmp_path / name)
    with np.load(path) as stored:
        assert_whole(result, stored, json.loads(stored["result.json"]))
    assert_array_equal(onmf.apply_result(path, cube).labels, result.labels)
    assert_allclose(
        onmf.relabel(result, cube, result.labels).mean_spectra, result.mean_spectra, 1e-4
    )


@pytest.mark.parametrize("release", RELEASES)
def test_settings(release):
    result = onmf.segment(
        HERE / release / "a.npz", **load_settings(HERE / release / "settings.json")
    )
    assert_array_equal(result.labels, onmf.load_result(HERE / release / "peaks.onmf").labels)
    assert (result.recipe.baseline, result.recipe.normalization) == ("tophat", "tic")
    assert result.parameters["version"] == onmf.__version__


@pytest.mark.parametrize("release", [r for r in RELEASES if (HERE / r / "b.npz").exists()])
def test_a_study(release, tmp_path):
    folder = shutil.copytree(HERE / release, tmp_path / "moved")
    onmf.load_study(folder / "work.onmf-study").save()
    a, b = study = onmf.load_study(folder / "work.onmf-study")
    assert not study.notes and a.stain.path == folder / "stain.png"
    with np.load(HERE / release / "work.onmf-study") as stored:
        for n, section in enumerate(json.loads(stored["study.json"])["sections"]):
            for k, (run, record) in enumerate(zip(study[n].runs, section["runs"], strict=True)):
                assert_whole(run.result, stored, record["result"], f"{n}/runs/{k}/")
    assert (b.group, b.batch, b.subject, b.mask.sum()) == ("treated", "Monday", "mouse b", 13 * 18)
    assert_array_equal(a.truth.labels, TRUTH)
    assert_allclose(a.alignment.to_grid([[10, 10]]), [[5, 5]])
    assert a.hints.names == {4: "necrosis"} and np.count_nonzero(a.hints.labels) == 3
    assert a.runs[0].tree is not None and a.runs[0].result.names[0] == "müscle"
    study.merge([1, 2], a)
    assert b.result.n_clusters == 2

    shutil.copy(folder / "b.npz", folder / "a.npz")  # saved again, it knows its files by content
    assert onmf.load_study(study.path)["a"].cube is None
