"""Wherever a cube, labels or a result is taken, the path of its file is taken too."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_equal
from PIL import Image

import napari_onmf as onmf
from tests.study.sections import stripes, write_stripes


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    folder, truth = tmp_path_factory.mktemp("inputs"), stripes([0, 1, 2])[1]
    cube = onmf.read_cube(write_stripes(folder / "cube.npz", [0, 1, 2]))
    result = onmf.segment(cube, 3, "kmeans")
    result.save(folder / "run.onmf")
    np.save(folder / "truth.npy", truth)
    paths = {"cube": cube.path, "result": folder / "run.onmf", "truth": str(folder / "truth.npy")}
    objects = {"cube": cube, "result": result, "truth": truth}
    return [SimpleNamespace(folder=folder, **each) for each in (objects, paths)]


def painted(x):
    study = onmf.Study()
    study.add_section(x.cube)
    study.add_result(x.result)
    study.paint(x.truth)
    return study.result().labels


def exported(x):
    onmf.export(x.result, path := x.folder / "pixels.csv")
    return path.read_text()


CALLS = {
    "export": exported,
    "compare": lambda x: onmf.compare(x.result, x.truth).scores,
    "region_areas": lambda x: onmf.region_areas(x.result).to_dict(),
    "find_markers": lambda x: onmf.find_markers(x.cube, x.result).to_dict(),
    "compare_regions": lambda x: onmf.compare_regions(x.cube, x.truth, 1, 2).to_dict(),
    "quantify": lambda x: onmf.quantify(x.cube, x.result, [600]).to_dict(),
    "merge_clusters": lambda x: onmf.merge_clusters(x.result, [1, 2]).labels,
    "relabel": lambda x: onmf.relabel(x.result, x.cube, x.truth).mean_spectra,
    "paint": painted,
}


@pytest.mark.parametrize("name", CALLS)
def test_paths_give_what_the_objects_in_them_give(given, name):
    assert_equal(*map(CALLS[name], given))


def test_a_stain_that_has_changed_is_not_drawn_under_its_registration(given, tmp_path):
    study, stain = onmf.Study(), tmp_path / "he.png"
    study.add_section(given[0].result)
    Image.new("RGB", (48, 40), "pink").save(stain)
    study.set_stain(stain)
    study.set_alignment(np.diag([0.5, 0.5, 1]))
    Image.new("RGB", (48, 40), "purple").save(stain)
    with pytest.raises(onmf.InputError, match="changed since it was registered"):
        onmf.save_figure(tmp_path / "figure.png", study.result(), stain=True)
