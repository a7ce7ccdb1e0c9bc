import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from benchmarks.simulated_scenes import like_tissue
from napari_onmf.segmentation.alternatives import agreement


def ari(labels, truth):
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


@pytest.fixture(scope="module")
def scenes():
    return {scene.name: scene for scene in like_tissue()}


@pytest.mark.parametrize("name", ["heavy tails", "glands", "cores"])
def test_what_real_sections_have_is_segmented_with_no_warning(scenes, name):
    result = onmf.segment(scenes[name].cube, scenes[name].n_classes)
    assert ari(result.labels, scenes[name].truth) > 0.85
    assert not [each for each in result.diagnostics if each.level == "warning"]


def test_regions_made_of_cells_are_offered_with_a_warning_whose_remedy_returns_them(scenes):
    cube, truth = scenes["cell mosaic"].cube, scenes["cell mosaic"].truth
    result = onmf.segment(cube, 3)
    (found,) = [each for each in result.diagnostics if each.code == "ambiguous"]
    chosen = onmf.segment(cube, 3, **found.remedy.options)
    assert ari(result.labels, truth) < 0.4 and ari(chosen.labels, truth) > 0.7
    assert "ambiguous" not in [each.code for each in chosen.diagnostics]
    assert ari(onmf.apply_result(chosen, cube).labels, truth) > 0.7


@pytest.mark.parametrize("options", [{}, {"random_state": 5, "smoothing": 0.5}], ids=str)
def test_each_alternative_differs_and_is_what_its_options_return(options):
    cube = onmf.simulate_section((64, 72), 120, noise=0.7, fading=1.5).cube
    result = onmf.segment(cube, 6, **options)
    maps = [result.labels, *(other.labels for other in result.alternatives)]
    assert 2 <= len(result.alternatives) <= 3
    assert all(ari(one, other) < 0.8 for at, one in enumerate(maps) for other in maps[:at])
    for other in result.alternatives:
        again = onmf.segment(cube, 6, **options, **other.options)
        np.testing.assert_array_equal(again.labels, other.labels)


def test_sections_get_their_part_of_each_alternative_in_any_order():
    whole = onmf.simulate_section((72, 120), 120, noise=0.7, fading=1.5).cube.to_array()
    gains = np.random.default_rng(0).lognormal(0, 0.3, (3, 120)).astype(np.float32)
    cubes = [part * gain for part, gain in zip(np.array_split(whole, 3, 1), gains, strict=True)]
    results, others = (onmf.segment_together(cubes[::step], 5)[::step] for step in (1, -1))
    again = onmf.segment_together(cubes, 5, **results[0].alternatives[0].options)
    for result, other, chosen in zip(results, others, again, strict=True):
        np.testing.assert_allclose(result.gains, other.gains, rtol=1e-4)
        assert ari(result.labels, other.labels) > 0.98
        np.testing.assert_array_equal(chosen.labels, result.alternatives[0].labels)


def test_a_turned_image_with_shuffled_channels_gives_the_turned_map():
    cube = onmf.simulate_section((56, 64), 120, noise=1.8).cube.to_array()
    shuffled = np.rot90(cube[::-1])[..., np.random.default_rng(0).permutation(120)]
    recipe = onmf.Recipe(mass_drift="keep")
    ours, theirs = (onmf.segment(each, 7, recipe=recipe).labels for each in (cube, shuffled))
    assert ari(theirs, np.rot90(ours[::-1])) > 0.99


def test_agreement_is_the_adjusted_rand_index():
    first, noise = np.random.default_rng(0).integers(4, size=(2, 500))
    second = np.where(noise > 0, first, 5)
    assert agreement(first, second) == pytest.approx(adjusted_rand_score(first, second))
