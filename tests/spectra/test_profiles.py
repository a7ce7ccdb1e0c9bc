import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_onmf as onmf
from napari_onmf.simulation.peaks import DRIFT_KINDS, drift_course
from napari_onmf.spectra.preprocessing.apply import prepare
from tests.io.cube_files import write_imzml
from tests.spectra.old_results import as_old_result

TRUTH = np.repeat([[1] * 10 + [2] * 8 + [3] * 6], 24, axis=0)
CENTRES = np.linspace(30, 970, 30) + np.random.default_rng(0).uniform(-5, 5, 30)
CHANNELS = np.arange(1000)


def spectra(shifts=0.0, seed=0):
    """Count peaks of two channels' deviation, each pixel's and peak's moved by ``shifts``."""
    heights = 40 * np.random.default_rng(1).lognormal(0, 0.25, (3, 30))[TRUTH.ravel() - 1]
    centres = np.broadcast_to(CENTRES + shifts, heights.shape)
    shapes = np.exp(-0.5 * ((CHANNELS - centres[..., None]) / 2) ** 2)
    counts = np.random.default_rng(seed).poisson(np.einsum("pk,pkc->pc", heights, shapes))
    return counts.astype("u2").reshape(*TRUTH.shape, -1)


def drift(channels, kind="wavy"):
    course = drift_course(kind, TRUTH.size, np.random.default_rng(2))
    return channels * course[:, None] * (0.5 + CENTRES / 1000)


def corrected(data):
    return onmf.preprocess(data, onmf.Recipe(normalization="none"))


def ari(result):
    return onmf.compare(result, TRUTH).scores["ari"]


@pytest.mark.parametrize("kind", DRIFT_KINDS)
@pytest.mark.parametrize("channels", [0.5, 6])
def test_peaks_stand_still_and_totals_are_kept(kind, channels):
    array = spectra(drift(channels, kind))
    cube = corrected(array)
    after = cube.to_array().reshape(-1, 1000)
    assert_allclose(after.sum(axis=1), array.sum(axis=2).ravel(), rtol=1e-5)
    for centre in CENTRES[[0, 15, 29]].astype(int):
        window = np.arange(centre - 14, centre + 15)
        assert np.std(after[:, window] @ window / after[:, window].sum(axis=1)) < 0.18
    assert any("drifted" in note for note in cube.notes)


def test_the_clusters_follow_the_tissue_unless_the_step_is_off():
    array = spectra(drift(3))
    assert ari(onmf.segment(array, 3, "ipalm")) > 0.95
    assert ari(onmf.segment(array, 3, "ipalm", recipe=onmf.Recipe(mass_drift="keep"))) < 0.5
    assert_array_equal(corrected(da.from_array(array)).to_array(), corrected(array).to_array())


@pytest.mark.parametrize("moving", [0, 10, 20])
def test_peaks_that_differ_between_regions_are_not_a_drift(moving):
    shifts = 3.0 * np.outer(TRUTH.ravel() == 1, np.random.default_rng(0).permutation(30) < moving)
    cube = onmf.Cube.from_array(spectra(shifts))
    assert prepare(cube, onmf.Recipe()).cube is cube


def test_optical_spectra_are_never_moved():
    cube = onmf.Cube.from_array(spectra(drift(3)), axis_kind="wavenumber")
    assert prepare(cube, onmf.Recipe(bad_bands="keep", cosmic_rays="keep")).cube is cube


def test_bad_pixels_stay_bad_and_spoil_no_other():
    array = spectra(drift(3)).astype("f4")
    array[0, 0, 500], array[5, 5, 31], array[9] = np.nan, np.inf, 0
    result = onmf.segment(array, 3)
    assert np.count_nonzero(result.labels == 0) == 2 + TRUTH.shape[1]
    assert any("drifted" in note for note in result.notes)


def test_a_processed_file_without_its_zeros_is_aligned_too(tmp_path):
    array, axis = spectra(drift(3)), 600 + 0.02 * CHANNELS
    listed = [
        (at[::-1], axis[array[at] > 0], array[at][array[at] > 0]) for at in np.ndindex(24, 24)
    ]
    path = write_imzml(tmp_path, listed, shared=False)
    assert_allclose(corrected(path).to_array().sum(axis=2), array.sum(axis=2), rtol=1e-5)
    assert ari(onmf.segment(path, 3, "ipalm")) > 0.95


def test_an_ion_image_follows_its_peak(tmp_path):
    array = spectra(drift(4, "linear"))
    np.save(tmp_path / "cube.npy", array)
    cube, top = onmf.read_cube(tmp_path / "cube.npy", channel_axis=-1), round(CENTRES[15])
    areas = array[..., top - 13 : top + 14].sum(axis=2).ravel()
    first = cube.ion_image(top, 2)
    assert np.corrcoef(first.ravel(), areas)[0, 1] > 0.95
    assert_allclose(cube.ion_image(top, 2), first, rtol=1e-6)  # now from a few channels only
    assert_array_equal(cube.ion_image(top, corrected=False), array[..., top])


@pytest.mark.parametrize("wander", [0, 2])
def test_two_runs_with_other_calibrations_are_laid_on_each_other(wander):
    one, other = spectra(drift(wander)), spectra(5 + drift(wander, "linear"), seed=1)
    result = onmf.segment(one, 3)
    assert np.mean(onmf.apply_result(result, other).labels == result.labels) > 0.98
    assert min(map(ari, onmf.segment_together([one, other], 3))) > 0.95


def test_no_real_scene_is_touched_even_as_a_bare_array(real_data):
    for path in [*real_data.glob("scenes/*.npz"), *real_data.glob("more_scenes/*.npz")]:
        cube = onmf.Cube.from_array(np.load(path)["cube"])
        assert prepare(cube, onmf.Recipe()).cube is cube, path.name
    scene = np.load(real_data / "conditions" / "profile_drift.npz")
    assert onmf.compare(onmf.segment(scene["cube"], 5), scene["truth"]).scores["ari"] >= 0.9


def test_looking_for_drift_computes_each_chunk_once():
    computed = []
    array = da.from_array(spectra(), chunks=(12, -1, -1))
    array = array.map_blocks(lambda chunk: computed.append(1) or chunk, meta=array._meta)
    prepare(onmf.Cube.from_array(array), onmf.Recipe())
    assert len(computed) == 2


def test_a_result_from_before_this_step_goes_with_the_spectra_as_they_are(tmp_path):
    array = spectra(drift(3))
    uncorrected = onmf.segment(array, 3, "kmeans", recipe=onmf.Recipe(mass_drift="keep"))
    result = as_old_result(uncorrected, tmp_path)
    refitted = onmf.relabel(result, array, result.labels)
    assert_allclose(refitted.mean_spectra, result.mean_spectra, rtol=1e-4)
    assert np.mean(onmf.apply_result(result, array).labels == result.labels) > 0.9
    assert ari(onmf.segment(array, 3, recipe=result.recipe.forget())) > 0.95
