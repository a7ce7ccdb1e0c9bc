import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from benchmarks.simulated_scenes import patches
from benchmarks.strokes import paint
from napari_onmf.simulation.spectra import simulate_spectra


def cube_of(truth, seed=0, noise=1.0):
    counts = simulate_spectra(truth, 100, noise, np.random.default_rng(seed)).counts
    return counts.reshape(*truth.shape, -1)


@pytest.fixture(scope="module")
def scene():
    truth = patches(4, 6, np.random.default_rng(3))
    return cube_of(truth), truth


def crossed(seed):
    """Strong stripes from left to right, and a weak step from top to bottom."""
    rng, (rows, cols) = np.random.default_rng(seed), np.indices((40, 48))
    base, strong, weak = np.random.default_rng(0).random((3, 30))
    step = 0.12 * weak + 0.3 * strong
    halves, stripes = (rows >= 20) + 1, (cols + 3 * seed) // 12 % 2
    cube = 1 + base + stripes[..., None] * strong + halves[..., None] * step
    return cube + rng.normal(0, 0.05, cube.shape), halves


def across_the_stripes():
    hints = np.zeros((40, 48), int)
    hints[8, 5:25], hints[30, 20:40] = 1, 2
    return hints


def test_strokes_give_the_regions_their_numbers(scene):
    cube, truth = scene
    numbered = np.array([0, 7, 2, 5, 3])[truth]
    result = onmf.segment(cube, hints=paint(numbered, 2, 0))
    assert np.mean(result.labels == numbered) > 0.97
    assert result.n_clusters == 7 and not result.mean_spectra[[0, 3, 5]].any()
    for number in 2, 3, 5, 7:  # every pixel shapes the spectra, painted or not
        own = cube[result.labels == number].mean(axis=0)
        np.testing.assert_allclose(result.mean_spectra[number - 1], own, rtol=1e-4)
    assert not any(note.startswith("Warning") for note in result.notes)


def test_a_painted_pixel_keeps_its_region_whatever_its_spectrum(scene):
    cube, truth = scene
    hints = paint(truth, 2, 0)
    hints[tuple(np.argwhere((truth == 2) & (hints == 0))[300])] = 1
    result = onmf.segment(cube, hints=hints, smoothing=20)
    np.testing.assert_array_equal(result.labels[hints > 0], hints[hints > 0])
    assert (result.confidence[hints > 0] == 1).all()


def test_what_varies_along_a_stroke_counts_little_here_and_in_the_next_section(tmp_path):
    cube, halves = crossed(0)
    unguided = onmf.segment(cube, 2, ignore_gradual=False)
    assert onmf.compare(unguided, halves).scores["ari"] < 0.3
    result = onmf.segment(cube, hints=across_the_stripes(), ignore_gradual=False)
    assert np.mean(result.labels == halves) > 0.98

    result.save(tmp_path / "guided.onmf")
    saved, other = onmf.load_result(tmp_path / "guided.onmf"), crossed(1)[0][::-1]
    np.testing.assert_array_equal(saved.hints, across_the_stripes())
    applied = onmf.apply_result(saved, other, batch_correction=False)
    assert np.mean(applied.labels == halves[::-1]) > 0.97 and applied.hints is None
    saved.variation = None
    forgotten = onmf.apply_result(saved, other, batch_correction=False)
    assert np.mean(forgotten.labels == halves[::-1]) < 0.9


@pytest.mark.parametrize("painted", [[3], [1, 4]])
def test_the_regions_that_were_not_painted_are_found(scene, painted):
    cube, truth = scene
    hints = paint(truth * np.isin(truth, painted), 2, 0)
    labels = onmf.segment(cube, 4, hints=hints).labels
    assert adjusted_rand_score(truth.ravel(), labels.ravel()) > 0.93
    assert all(np.mean(labels[truth == number] == number) > 0.95 for number in painted)


def test_one_painted_region_can_hold_two_kinds_of_tissue(scene):
    cube, truth = scene
    joined = np.array([0, 1, 1, 0, 0])
    labels = onmf.segment(cube, 3, hints=joined[paint(truth, 2, 0)]).labels
    assert adjusted_rand_score(truth.clip(2).ravel(), labels.ravel()) > 0.93


def test_uncertainty_is_greatest_on_tissue_that_no_stroke_has_shown(scene):
    cube, truth = scene
    confidence = onmf.segment(cube, hints=paint(truth * (truth < 4), 2, 0)).confidence
    assert np.median(confidence[truth == 4]) < 0.6 * np.median(confidence[truth < 4])


def test_strokes_that_the_spectra_do_not_bear_out_are_warned_of(scene):
    cube, truth = scene
    hints = np.where(paint(truth, 4, 0) > 0, 1, 0) * (np.indices(truth.shape)[0] // 3 % 2 + 1)
    assert any(note.startswith("Warning: only") for note in onmf.segment(cube, hints=hints).notes)


def test_strokes_on_one_section_guide_the_others():
    (first, halves), (second, _) = crossed(0), crossed(1)
    hints = [None, across_the_stripes()]
    results = onmf.segment_together([first, second], hints=hints, batch_correction=False)
    assert np.mean(results[0].labels == halves) > 0.98 and not results[0].hints.any()


def test_scores_leave_the_painted_pixels_out_even_after_a_merge(scene):
    cube, truth = scene
    hints = paint(truth, 2, 0)
    result = onmf.segment(cube, hints=hints)
    for scored in result, onmf.merge_clusters(result, [1, 2]):
        comparison, free = onmf.compare(scored, truth), hints == 0
        expected = adjusted_rand_score(truth[free], scored.labels[free])
        assert comparison.scores["ari"] == pytest.approx(expected)
        assert "80 labelled pixels were painted" in comparison.notes[0]
        np.testing.assert_array_equal(scored.hints[~free], scored.labels[~free])


def test_tissue_that_was_never_seen_is_left_out_or_warned_of(scene):
    cube, truth = scene
    result = onmf.segment(cube, 3, mask=truth < 4)
    left = onmf.apply_result(result, cube, leave_unlike=True)
    assert np.mean(left.labels[truth == 4] == 0) > 0.9 > 0.03 > np.mean(left.labels[truth < 4] == 0)
    assert not left.memberships[left.labels == 0].any()
    kept = onmf.apply_result(result, cube)
    assert kept.labels.all() and any("resemble no saved region" in note for note in kept.notes)
    assert not any("resemble" in n for n in onmf.apply_result(result, cube, mask=truth < 4).notes)


def test_single_pixels_and_stacks_can_be_painted(scene):
    cube, truth = scene
    hints = np.zeros((2, *truth.shape), int)
    for number in range(1, 5):
        hints[(0, *np.argwhere(truth == number)[200])] = number
    result = onmf.segment(np.stack([cube, cube]), hints=hints)
    assert np.mean(result.labels[1] == truth) > 0.9 and "single pixels" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda hints: hints, {"method": "ipalm"}, "cannot follow painted hints"),
        (lambda hints: hints, {"n_clusters": 3}, "4 regions are painted"),
        (lambda hints: hints.clip(0, 1), {}, "Paint a second region"),
        (lambda hints: hints * 0, {}, "n_clusters must be"),
        (lambda hints: hints * 100, {}, "from 1 to 255"),
        (lambda hints: hints / 3, {}, "whole numbers"),
        (lambda hints: hints[1:], {}, "has shape"),
    ],
)
def test_hints_that_cannot_be_followed_are_refused(scene, change, options, words):
    with pytest.raises(onmf.InputError, match=words):
        onmf.segment(scene[0], hints=change(paint(scene[1], 1, 0)), **options)


def test_strokes_outside_the_mask_are_named(scene):
    cube, truth = scene
    result = onmf.segment(cube, hints=paint(truth, 2, 0), mask=truth != 2)
    assert "Warning: no stroke is left of region 2." in result.notes
    with pytest.raises(onmf.InputError, match="outside the mask"):
        onmf.segment(cube, 2, hints=paint(truth * (truth == 2), 2, 0), mask=truth != 2)


def test_lines_of_a_shapes_layer_are_strokes_with_their_names():
    from napari.layers import Shapes

    cube, halves = crossed(0)
    lines = [[[8, 5], [8, 24]], [[30, 20], [30, 30], [35, 60]]]
    layer = Shapes(lines, shape_type=["line", "path"], features={"class": ["top", "bottom"]})
    result = onmf.segment(cube, hints=layer)
    assert result.names == ["top", "bottom"] and np.mean(result.labels == halves) > 0.98
    assert np.count_nonzero(result.hints == 1) == 20
