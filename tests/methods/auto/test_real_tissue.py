"""The default on public scenes, against their reference labels."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf


def ari(labels, truth):
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


def codes(result):
    return [each.code for each in result.diagnostics if each.level == "warning"]


@pytest.fixture
def scene(real_data):
    def load(name):
        with np.load(real_data / f"{name}.npz") as stored:
            return stored["cube"], stored["truth"], len(np.unique(stored["truth"])) - 1

    return load


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("real_tissue/tma2", 0.75),
        ("real_tissue/prostate_neg", 0.55),
        ("real_tissue/starmap_BZ5", 0.75),
        ("real_tissue/starmap_BZ9", 0.53),
        ("real_tissue/osmfish", 0.5),
        ("scenes/bladder", 0.7),
        ("more_scenes/her2st_H1", 0.26),
        ("conditions/crystals", 0.9),
        ("conditions/fading", 0.9),
        ("conditions/faint", 0.75),
    ],
)
def test_tissue_is_segmented_well_and_with_no_warning(scene, name, least):
    cube, truth, count = scene(name)
    result = onmf.segment(cube, count)
    assert ari(result.labels, truth) >= least and not codes(result)


@pytest.mark.parametrize("name", ["salami_day06", "salami_day20"])
def test_the_salami_is_fat_and_meat_and_not_its_rim(scene, name):
    cube, truth, count = scene(f"more_scenes/{name}")
    assert ari(onmf.segment(cube, count).labels, truth) >= 0.83


@pytest.mark.parametrize("name", ["tma2", "starmap_BZ5"])
def test_a_turned_scene_gives_the_turned_map_and_its_layers_no_warning(scene, name):
    cube, _, count = scene(f"real_tissue/{name}")
    turned = onmf.segment(np.rot90(cube)[..., ::-1], count)
    assert ari(turned.labels, np.rot90(onmf.segment(cube, count).labels)) > 0.95
    assert not codes(turned)


def test_ipalm_keeps_the_good_map_that_it_starts_from(scene):
    cube, truth, count = scene("real_tissue/prostate_neg")
    assert ari(onmf.segment(cube, count, "ipalm").labels, truth) > 0.55


def test_two_tumours_give_one_map_in_either_order(real_data):
    folder = real_data / "tissue" / "tumour"
    cubes = [onmf.read_cube(folder / f"ExampleTumor{n}-colData.csv") for n in (2, 5)]
    runs = [onmf.segment_together(cubes[::step], 5)[::step] for step in (1, -1)]
    assert ari(*(np.concatenate([r.labels.ravel() for r in run]) for run in runs)) > 0.98
    np.testing.assert_allclose(runs[0][0].gains, runs[1][0].gains, rtol=1e-4)
    sizes = np.bincount(runs[0][1].labels.ravel())[1:]
    assert sizes.max() < 0.6 * sizes.sum()
    assert not any("fits the shared regions badly" in text for r in runs[0] for text in r.notes)


def test_a_section_of_one_saved_region_is_given_that_region(scene):
    cube, _, count = scene("scenes/bladder")
    result = onmf.segment(cube, count)
    for region in 2, 4:
        inside = result.labels == region
        assert np.mean(onmf.apply_result(result, cube, mask=inside).labels[inside] == region) > 0.8
