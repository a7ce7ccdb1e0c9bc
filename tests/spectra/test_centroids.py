import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_onmf as onmf
from napari_onmf.io.cubes.imzml import sources
from napari_onmf.simulation.peaks import DRIFT_KINDS, centroided, drift_course
from napari_onmf.spectra import kept_source
from napari_onmf.spectra.peak_picking import ions
from tests.io.cube_files import write_imzml
from tests.spectra.old_results import as_old_result

MASSES = np.linspace(500, 700, 60) + np.random.default_rng(0).uniform(-1, 1, 60)
TRUTH = np.repeat([[1] * 10 + [2] * 8 + [3] * 6], 20, axis=0)
N_PIXELS = TRUTH.size


def intensities(truth=TRUTH, seed=0):
    heights = np.random.default_rng(1).lognormal(3, 0.4, (3, len(MASSES)))
    table = np.random.default_rng(seed).poisson(heights[truth.ravel() - 1])
    return table.astype("f4") + 1


def drift(ppm, kind="wavy"):
    return ppm * drift_course(kind, N_PIXELS, np.random.default_rng(3))[:, None]


def write(folder, table, masses=MASSES, grid=TRUTH.shape, change=np.asarray, **faults):
    peaks = centroided(table, masses, np.random.default_rng(2), **faults)
    mz, values = (np.split(a, peaks.pointers[1:-1]) for a in (change(peaks.mz), peaks.values))
    spectra = [(at[::-1], *pair) for at, *pair in zip(np.ndindex(grid), mz, values, strict=True)]
    folder.mkdir(exist_ok=True)
    return write_imzml(folder, spectra[::-1], shared=False)


def assert_recovered(cube, table, masses=MASSES, ppm=3):
    assert_allclose(cube.axis, masses, rtol=ppm * 1e-6)
    errors = np.abs(cube.to_array().reshape(table.shape) - table).sum(axis=0) / table.sum(axis=0)
    assert errors.max() < 0.05


def ari(result, truth=TRUTH):
    return onmf.compare(result, truth).scores["ari"]


def noted(owner, word):
    return any(word in note for note in owner.notes)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    return write(tmp_path_factory.mktemp("faulty"), intensities(), drift=drift(12), strays=40)


@pytest.mark.parametrize("kind", DRIFT_KINDS)
@pytest.mark.parametrize("jitter", [1, 15])
def test_each_ion_gets_one_channel_whatever_the_drift(tmp_path, kind, jitter):
    table, moved = intensities(), drift(10 * jitter, kind) * (MASSES / 600) ** 2
    cube = onmf.read_cube(write(tmp_path, table, jitter=jitter, drift=moved, strays=30)).shown
    assert_recovered(cube, table, MASSES * (1 + 1e-6 * moved.mean(axis=0)), ppm=2 * jitter)
    assert noted(cube, "drifted") and noted(cube, "stray peaks")


@pytest.mark.parametrize(
    "faults",
    [
        {"jitter": 0, "strays": 30},
        {"weak_jitter": 1, "strays": 30},
        {"strays": 100, "stray_height": 2, "stray_decay": 4},
        {"strays": np.where(TRUTH.ravel() == 3, 300, 5)},
        {"strays": 30, "change": np.float32},
        {"strays": 30, "jitter": 3, "change": lambda mz: mz.round(2)},
    ],
    ids=lambda faults: ", ".join(faults),
)
def test_strays_are_dropped_and_no_drift_is_invented(tmp_path, faults):
    cube = onmf.read_cube(write(tmp_path, intensities(), **faults)).shown
    assert_recovered(cube, intensities(), ppm=10)
    assert not noted(cube, "drifted")


def test_a_clean_file_keeps_every_peak_and_gets_no_note(tmp_path):
    table = intensities()
    table[1:, 7] = 0
    cube = onmf.read_cube(write(tmp_path, table))
    assert_array_equal(cube.shown.to_array().reshape(table.shape), table)
    result = onmf.segment(cube, 3)
    assert_array_equal(result.axis, cube.axis)
    assert not noted(result, "stray") and not noted(result, "drift")


def test_a_few_pixels_that_jump_far_beyond_the_usual_drift_keep_their_ions(tmp_path):
    table, moved, jumped = intensities(), drift(6), [7, 200, 333]
    moved[jumped] += 400
    cube = onmf.read_cube(write(tmp_path, table, drift=moved, strays=20)).shown
    assert_allclose(cube.to_array().reshape(table.shape)[jumped].sum(1), table[jumped].sum(1), 0.05)


def test_neighbours_stay_apart_under_a_drift_wider_than_their_gap(tmp_path):
    masses = np.repeat(MASSES[::2], 2) * np.tile([1, 1 + 9e-6], 30)
    path = write(tmp_path, intensities(), masses, jitter=1, drift=drift(30, "linear"), strays=20)
    assert_recovered(onmf.read_cube(path).shown, intensities(), masses)


def test_isobars_that_trade_places_between_regions_are_not_a_drift(tmp_path):
    masses, table = MASSES.copy(), intensities()
    masses[1:44:2] = masses[:44:2] * (1 + 20e-6)
    table[TRUTH.ravel() == 1, :44:2] = table[TRUTH.ravel() != 1, 1:44:2] = 0
    cube = onmf.read_cube(write(tmp_path, table, masses)).shown
    assert_recovered(cube, table, masses)
    assert not noted(cube, "drift")


@pytest.mark.parametrize("together", [True, False])
def test_a_rare_ion_is_kept_where_its_pixels_are_adjacent(tmp_path, monkeypatch, together):
    monkeypatch.setattr(sources, "_PEAKS_PER_BLOCK", 20_000)
    monkeypatch.setattr(ions, "_STRAYS_AT_ONCE", 150_000)
    rng, grid = np.random.default_rng(0), (70, 70)
    masses, table = np.linspace(600, 610, 12), np.full((4900, 12), 10.0)
    patch = np.ravel_multi_index(np.mgrid[33:37, 40:45].reshape(2, -1), grid)
    seen = rng.choice(patch if together else 4900, 16, replace=False)
    table[:, 5] = 10 * np.isin(range(4900), seen)
    masses += rng.uniform(-0.2, 0.2, 12)
    # Chance puts over a hundred peaks at the rare ion's mass.
    cube = onmf.read_cube(write(tmp_path, table, masses, grid, jitter=1, strays=60))
    assert_allclose(cube.shown.axis, masses if together else np.delete(masses, 5), rtol=3e-6)
    assert np.mean(cube.ion_image(masses[5], 0.004).ravel()[seen] >= 10) > 0.8


@pytest.mark.parametrize("method", ["auto", "ipalm"])
def test_methods_and_markers_work_on_the_ions(faulty, method):
    result = onmf.segment(faulty, 3, method)
    assert ari(result) > 0.95 and len(result.axis) == len(MASSES)
    best = onmf.find_markers(faulty, result).iloc[0]
    image = onmf.read_cube(faulty).ion_image(best.position, best.tolerance)
    expected = intensities()[:, np.abs(MASSES - best.position).argmin()]
    assert np.mean(image.ravel() == expected) > 0.98


def test_nothing_measured_is_lost(faulty):
    peaks = centroided(intensities(), MASSES, np.random.default_rng(2), drift=drift(12), strays=40)
    cube = onmf.read_cube(faulty)
    assert cube.layer_data.shape == (len(MASSES), *TRUTH.shape)
    totals = np.bincount(peaks.owners, peaks.values)
    assert_allclose(cube.to_array().sum(axis=2).ravel(), totals, rtol=1e-5)
    for stray in np.flatnonzero(np.abs(peaks.mz[:, None] - MASSES).min(axis=1) > 0.05)[::3000]:
        for tolerance in 0, 0.02:
            image = cube.ion_image(peaks.mz[stray], tolerance).ravel()
            assert image[peaks.owners[stray]] >= peaks.values[stray]
    near = np.abs(peaks.mz - MASSES[9]) <= 0.5
    expected = np.bincount(peaks.owners[near], peaks.values[near])
    assert_allclose(cube.ion_image(MASSES[9], 0.5).ravel(), expected, rtol=1e-5)
    kept = onmf.preprocess(cube, onmf.Recipe(stray_peaks="keep", normalization="none"))
    assert_allclose(kept.source.read(0, N_PIXELS).sum(axis=1), totals, rtol=1e-5)


def test_each_step_can_be_turned_off_and_chosen_bins_are_used_as_they_are(faulty):
    cube = onmf.read_cube(faulty)

    def treated(data=cube, **settings):
        return onmf.preprocess(data, onmf.Recipe(**settings))

    assert noted(treated(stray_peaks="keep"), "drifted")
    assert not noted(treated(stray_peaks="keep"), "dropped")
    assert noted(treated(mass_drift="keep"), "dropped")
    assert not noted(treated(mass_drift="keep"), "drifted")
    assert_array_equal(treated(mass_drift="keep", stray_peaks="keep").axis, cube.axis)
    chosen = onmf.read_cube(faulty, bin_width=50)
    assert_array_equal(treated(chosen).axis, chosen.axis)
    binned = treated(reduction="bins", normalization="none")
    assert_allclose(binned.to_array().sum(axis=2), cube.to_array().sum(axis=2), rtol=1e-5)


def test_a_table_too_large_to_hold_is_read_from_the_file(faulty, monkeypatch):
    held = onmf.read_cube(faulty).shown
    monkeypatch.setattr(kept_source, "HELD_BYTES", 0)
    monkeypatch.setattr(ions, "_REMEMBERED_PEAKS", 0)
    source = pickle.loads(pickle.dumps(onmf.read_cube(faulty).shown.source))
    assert source.in_memory() is None
    assert_array_equal(source.read(100, 300), held.source.read(100, 300))
    assert_array_equal(source.read_channels(5, 9), held.source.read_channels(5, 9))


def test_two_files_with_other_calibrations_share_their_ions(faulty, tmp_path):
    table = np.column_stack([intensities(seed=5), 40.0 * (TRUTH.ravel() == 3)])
    other = write(tmp_path, table, np.append(MASSES, 600.05), drift=25 + drift(5), strays=40)
    first = onmf.segment(faulty, 3)
    first.save(tmp_path / "first.onmf")
    applied = onmf.apply_result(onmf.load_result(tmp_path / "first.onmf"), other)
    assert np.mean(applied.labels == first.labels) > 0.98

    results = onmf.segment_together([faulty, other], 3)
    assert len(results[0].axis) == len(MASSES) + 1
    for result, path in zip(results, [faulty, other], strict=True):
        assert_array_equal(onmf.preprocess(path, result.recipe).axis, result.axis)
        assert ari(result) > 0.95
    unrelated = write(tmp_path / "unrelated", intensities(), MASSES * 1.4)
    with pytest.raises(onmf.InputError, match="common to all"):
        onmf.apply_result(first, unrelated)


@pytest.mark.parametrize("settings", [{}, {"hotspot_percentile": 99}], ids=str)
def test_a_result_from_before_these_steps_stays_on_its_bins(faulty, tmp_path, settings):
    cube, recipe = onmf.read_cube(faulty), onmf.Recipe(**settings)
    assert len(onmf.segment(cube, 3, recipe=recipe).axis) == len(MASSES)  # it fills the cache
    result = as_old_result(onmf.segment(cube, 3, recipe=replace(recipe, ions=())), tmp_path)
    assert_array_equal(result.axis, cube.axis)
    assert_array_equal(onmf.apply_result(result, cube).axis, cube.axis)
    assert onmf.split_cluster(result, cube, 1).n_clusters == 4
    assert len(onmf.segment(cube, 3, recipe=result.recipe.forget()).axis) == len(MASSES)


@pytest.mark.parametrize("name", ["stray_peaks", "mass_drift"])
def test_the_shared_examples(real_data, name):
    cube = onmf.read_cube(real_data / "conditions" / f"{name}.imzML")
    result = onmf.segment(cube, 5)
    truth = onmf.read_truth(real_data / "conditions" / f"{name}_truth.png", cube)
    assert ari(result, truth) >= 0.95
    assert 180 <= len(result.axis) == len(cube.layer_data) <= 240


@pytest.mark.parametrize("kind", ["linear", "random"])
def test_pixels_with_very_few_peaks_are_corrected_too(tmp_path, kind):
    table, faint = intensities(), TRUTH.ravel() == 2
    table[faint] *= np.random.default_rng(0).random((faint.sum(), len(MASSES))) < 0.04
    table[faint, 0] = 5
    assert_recovered(onmf.read_cube(write(tmp_path, table, drift=drift(20, kind))).shown, table)


def test_many_rare_ions_in_a_file_without_strays_are_all_kept(tmp_path):
    table, rng = intensities(), np.random.default_rng(0)
    for ion in range(0, len(MASSES), 3):
        table[rng.permutation(N_PIXELS)[3:], ion] = 0
    cube = onmf.read_cube(write(tmp_path, table)).shown
    assert_array_equal(cube.to_array().reshape(table.shape), table)
