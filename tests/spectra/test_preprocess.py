import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import signal, sparse
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf import Cube, InputError, Recipe
from napari_onmf.core.source import FileGridSource, TableSource, to_dense
from napari_onmf.segmentation.preprocess import preprocess
from napari_onmf.spectra.preprocessing.apply import prepare, preview_spectrum

CHANNELS = np.arange(400)
APEXES = np.array([60, 150, 165, 300])


def line(table, axis=None):
    axis = np.arange(table.shape[1]) if axis is None else axis
    return Cube(TableSource(table), np.ones((1, table.shape[0]), bool), np.asarray(axis, float))


def run(table, axis=None, normalization="none", **settings):
    cube = preprocess(line(table, axis), Recipe(normalization=normalization, **settings))
    return cube.to_array()[0]


def peaks(n_pixels=200, seed=0):
    heights = np.random.default_rng(seed).uniform(20, 60, (n_pixels, len(APEXES)))
    return heights, heights @ np.exp(-0.5 * ((CHANNELS - APEXES[:, None]) / 2.5) ** 2)


def test_without_a_step_on_each_value_the_cube_is_untouched():
    cube = line(peaks()[1])
    prepared = prepare(cube, Recipe(normalization="rms", negatives="shift", baseline_width=5))
    assert prepared.cube is cube
    assert prepared.normalization == "rms"


def test_a_final_normalisation_is_left_to_the_caller_but_not_one_before_a_transform():
    table = peaks()[1]
    last = prepare(line(table), Recipe(spectral_range=(0, 99)))
    assert last.normalization == "tic"
    np.testing.assert_allclose(last.cube.to_array()[0], table[:, :100], atol=1e-5)
    inner = prepare(line(table), Recipe(transform="sqrt"))
    assert inner.normalization == "none"
    np.testing.assert_allclose((inner.cube.to_array() ** 2).sum(-1), 1, rtol=1e-5)


def test_range_and_excluded_bands_go_by_position_on_any_axis():
    recipe = Recipe(spectral_range=(2, 8), excluded=[(4, 5)], normalization="none")
    cube = preprocess(line(np.arange(6.0)[None], [9, 8, 5, 3, 7, 1]), recipe)
    assert cube.axis.tolist() == [8, 3, 7]
    assert cube.spectrum(0, 0).tolist() == [1, 3, 4]


@pytest.mark.parametrize("kind", ["tophat", "snip"])
def test_baseline_removal_leaves_the_peaks_even_from_below_zero(kind):
    clean = peaks()[1]
    tilted = clean + 40 * np.exp(-CHANNELS / 400) - 60
    np.testing.assert_allclose(run(tilted, baseline=kind, baseline_width=51), clean, atol=2.5)


def test_savitzky_golay_agrees_with_scipy_on_a_shuffled_axis():
    rng = np.random.default_rng(0)
    table, order = rng.random((3, 50)) + 1, rng.permutation(50)
    found = run(table[:, order], order, smoother="savitzky-golay", smoother_width=7)
    np.testing.assert_allclose(found[:, 3:-3], signal.savgol_filter(table, 7, 2)[:, 3:-3], 1e-5)


def test_gaussian_smoothing_has_its_width_and_stops_at_an_excluded_band():
    spike = np.float32(np.arange(60) == 20)[None]
    smoothed = run(spike, smoother="gaussian", smoother_width=8)[0]
    assert smoothed[24] / smoothed[20] == pytest.approx(0.5, abs=0.01)
    cut = run(spike, smoother="gaussian", smoother_width=8, excluded=[(22, 30)])[0]
    assert cut[:22].sum() == pytest.approx(1)
    assert not cut[22:].any()


def test_picking_finds_the_planted_peaks_and_their_areas_in_noise():
    heights, clean = peaks()
    noisy = clean + np.random.default_rng(1).exponential(0.3, clean.shape)
    cube = preprocess(line(noisy), Recipe(reduction="peaks", normalization="none"))
    assert cube.axis.tolist() == APEXES.tolist()
    np.testing.assert_allclose(cube.to_array()[0], heights * 2.5 * np.sqrt(2 * np.pi), rtol=0.07)
    noisy[:, 295:306] *= 3
    assert preprocess(line(noisy), Recipe(reduction="peaks", max_peaks=1)).axis.tolist() == [300]


def test_picking_keeps_the_ions_of_a_centroid_axis_apart():
    axis = np.add.outer(np.arange(500.0, 520), [0, 0.001, 0.002]).ravel()
    table = np.tile([1.0, 2, 3, 4, 5, 6], (30, 10))
    assert run(table, axis, reduction="peaks")[0].tolist() == [6, 15] * 10


def test_picked_peaks_repeat_on_a_cube_with_another_axis():
    fitted = prepare(line(peaks()[1]), Recipe(reduction="peaks", normalization="none")).recipe
    other = line(np.float32([[1, 2, 4, 8, 16]]), [10, 59.7, 60.2, 230, 300.1])
    assert preprocess(other, fitted).spectrum(0, 0).tolist() == [6, 0, 0, 16]
    with pytest.raises(InputError, match="forget"):
        preprocess(line(np.ones((1, 2)), [900, 901]), fitted)


def test_bins_conserve_intensity_in_axis_units_and_in_ppm():
    table, axis = np.float32([[1, 2, 4, 8]]), [100.0001, 100.3, 1000.0001, 1000.3]
    assert run(table, axis, reduction="bins", bin_width=0.5).tolist() == [[3, 12]]
    ppm = run(table, axis, reduction="bins", bin_width=1000, bin_unit="ppm")
    assert ppm.tolist() == [[1, 2, 12]]


def test_a_hot_spot_is_capped_and_a_rare_ion_is_kept():
    table = np.zeros((1000, 3))
    table[:, 0], table[7, 0], table[:4, 1] = np.arange(1, 1001), 1e6, 5
    clipped = run(table, hotspot_percentile=99)
    assert clipped[:, 0].max() == np.percentile(table[:, 0], 99, method="lower")
    np.testing.assert_array_equal(clipped[:, 1:], table[:, 1:])
    fitted = prepare(line(table), Recipe(hotspot_percentile=99)).recipe
    with pytest.raises(InputError, match="other channels"):
        prepare(line(table, [5, 6, 7]), fitted)


@pytest.mark.parametrize(
    ("settings", "divisor"),
    [
        ({"normalization": "tic"}, 7),
        ({"normalization": "unit"}, 5),
        ({"normalization": "rms"}, 2.5),
        ({"normalization": "reference", "reference": 1.2}, 4),
        ({"normalization": "reference", "reference": 0.5, "reference_tolerance": 0.6}, 7),
    ],
)
def test_normalisation(settings, divisor):
    table = np.array([[3, 4, 0, 0], [0, 0, 0, 0]], np.uint16)
    np.testing.assert_allclose(run(table, **settings), table / divisor, rtol=1e-6)


def test_the_logarithm_does_not_depend_on_the_unit_of_intensity():
    table = np.array([[0.0, 1, 2, 6]])
    for unit in 1e-6, 1e6:
        np.testing.assert_allclose(run(unit * table, transform="log"), np.log1p(table / 2), 1e-5)


@pytest.mark.parametrize(("negatives", "expected"), [("clip", [0, 3]), ("shift", [0, 5])])
def test_negatives_are_treated_and_reported_and_empty_pixels_stay_empty(negatives, expected):
    recipe = Recipe(negatives=negatives, normalization="none")
    cube = preprocess(line(np.array([[-2.0, 3], [0, 0]])), recipe)
    assert cube.to_array()[0].tolist() == [expected, [0, 0]]
    assert f"were {negatives}" in cube.notes[0]


@pytest.mark.parametrize("seed", range(40))
def test_random_recipes_agree_on_sparse_and_dense_and_keep_bad_pixels_bad(seed):
    rng = np.random.default_rng(seed)
    table = np.float32(peaks(60, seed)[1].round() + (rng.random((60, 400)) < 0.02) * -1.0)
    table[3, 150], table[4, 200], table[5, 2], table[6] = np.nan, -np.inf, np.nan, 0
    recipe = Recipe(
        excluded=[(0, 5)],
        baseline=rng.choice(["none", "none", "tophat", "snip", "adaptive"]),
        negatives=rng.choice(["clip", "clip", "shift"]),
        smoother=rng.choice(["none", "none", "gaussian", "savitzky-golay"]),
        reduction=rng.choice(["none", "peaks", "bins"]),
        bin_width=3,
        hotspot_percentile=rng.choice([None, 90]),
        normalization=rng.choice(["none", "tic", "rms", "unit", "reference", "median"]),
        reference=60,
        transform=rng.choice(["none", "sqrt", "log"]),
    )
    before = table.copy()
    dense = preprocess(line(table), recipe).to_array()[0]
    lazy = preprocess(line(sparse.csr_array(table)), recipe).source
    np.testing.assert_array_equal(table, before)
    assert np.flatnonzero(np.isnan(dense).any(axis=1)).tolist() == [3, 4]
    assert dense[5:].min() == 0 == dense[6].max()
    thin = pickle.loads(pickle.dumps(lazy)).read(2, 60)
    dense_steps = {recipe.baseline, recipe.smoother} != {"none"} or recipe.negatives == "shift"
    assert sparse.issparse(thin) == lazy.is_sparse == (not dense_steps)
    assert np.isnan(to_dense(thin)[1:3]).any(axis=1).all()
    np.testing.assert_allclose(to_dense(thin)[3:], dense[5:], rtol=1e-4, atol=1e-6)


def test_learning_reads_a_bounded_sample_and_repeats():
    class Counting(TableSource):
        count = 0

        def read(self, start, stop):
            self.count += stop - start
            return super().read(start, stop)

    source = Counting(np.random.default_rng(0).random((100_000, 4)))
    cube = Cube(source, np.ones((250, 400), bool), np.arange(4.0))
    recipe = Recipe(hotspot_percentile=90)
    fitted = prepare(cube, recipe).recipe
    assert source.count <= 4096
    assert fitted == prepare(cube, recipe).recipe
    np.testing.assert_allclose(np.array(fitted.learnt.clip_levels)[:, 1], 0.9, atol=0.02)


def test_a_file_keeps_its_identity_and_pickles_small(tmp_path):
    path = tmp_path / "cube.npy"
    np.save(path, np.ones((100, 100, 20)))
    source = FileGridSource(partial(np.load, path, mmap_mode="r"), [path])
    cube = Cube(source, np.ones((100, 100), bool), np.arange(20.0))
    recipe = Recipe(spectral_range=(0, 9))
    first, again = (prepare(cube, recipe).cube.source for _ in range(2))
    others = prepare(replace(cube, axis=cube.axis[::-1]), recipe).cube, preprocess(cube, recipe)
    assert len({first.identity(), again.identity(), *(o.source.identity() for o in others)}) == 3
    assert first.files == source.files
    assert len(pickle.dumps(first)) < 10_000


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"spectral_range": (500, 600)}, "leave no channel"),
        ({"normalization": "reference", "reference": 900}, "outside the measured range"),
        ({"normalization": "reference", "reference": 60, "excluded": [(50, 70)]}, "leaves out"),
        ({"reduction": "bins", "bin_unit": "ppm"}, "above zero"),
        ({"reduction": "peaks", "peak_snr": 1000}, "No peak"),
    ],
)
def test_a_recipe_that_does_not_fit_the_cube_is_explained(settings, cause):
    with pytest.raises(InputError, match=cause):
        prepare(line(peaks(4)[1] + np.random.default_rng(0).random((4, 400))), Recipe(**settings))


def test_the_preview_shows_one_pixel_before_and_after():
    array = np.random.default_rng(0).random((4, 5, 6))
    recipe = Recipe(spectral_range=(1, 3))
    preview = preview_spectrum(array, recipe)
    spectrum = array[preview.index]
    np.testing.assert_array_equal(preview.before, spectrum)
    np.testing.assert_allclose(preview.after, spectrum[1:4] / spectrum[1:4].sum(), rtol=1e-5)
    with pytest.raises(InputError, match="no pixel"):
        preview_spectrum(array, recipe, (4, 0))


def test_a_simulated_section_segments_on_its_picked_peaks():
    section = onmf.simulate_section((40, 48), 600, noise=0.3)
    recipe = Recipe(baseline="tophat", baseline_width=21, reduction="peaks", transform="sqrt")
    result = onmf.segment(section.cube, 6, "ipalm", recipe=recipe, init="kmeans++", max_iter=30)
    planted = section.cube.axis[np.concatenate(list(section.markers.values()))]
    assert np.abs(planted[:, None] - result.axis).min(axis=1).max() < 0.7
    assert result.spectra.shape == (6, len(result.recipe.learnt.peaks))
    tissue = section.truth > 0
    assert adjusted_rand_score(section.truth[tissue], result.labels[tissue]) > 0.8
