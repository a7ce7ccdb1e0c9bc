import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_onmf import InputError, read_cube
from napari_onmf.io.cubes.imzml import binning, sources
from napari_onmf.io.cubes.raw import BinaryFile
from tests.io.cube_files import counts, write_imzml

IONS = np.sort(np.random.default_rng(1).uniform(100, 1000, 60))


def centroids(folder, ppm, ions=IONS, shuffled=False, **layout):
    """Write ions that jitter and are missing from some pixels; return the path and true cube."""
    rng = np.random.default_rng(2)
    truth = counts((10, 12, len(ions))) * (rng.random((10, 12, len(ions))) < 0.7)
    spectra = []
    for row, col in np.ndindex(10, 12):
        seen = np.flatnonzero(truth[row, col])
        seen = rng.permutation(seen) if shuffled else seen
        mz = ions[seen] * (1 + 1e-6 * ppm * rng.standard_normal(len(seen)))
        spectra.append(((col, row), mz, truth[row, col, seen]))
    return write_imzml(folder, spectra, shared=False, **layout), truth


@pytest.mark.parametrize("ppm", [0, 0.3, 2, 15])
def test_each_jittering_ion_gets_exactly_one_channel(tmp_path, ppm):
    path, truth = centroids(tmp_path, ppm)
    cube = read_cube(path)
    assert cube.source.is_sparse
    assert_array_equal(cube.to_array(), truth)
    assert_allclose(cube.axis, IONS, rtol=1e-6 * ppm + 1e-12)


def test_an_even_ladder_of_ions_is_not_taken_for_a_profile(tmp_path):
    rng, ladder = np.random.default_rng(0), np.linspace(900, 1000, 200)
    spectra = [((n, 1), ladder * rng.normal(1, 2e-6, 200), np.ones(200)) for n in range(9)]
    assert read_cube(write_imzml(tmp_path, spectra, shared=False)).n_channels == 200


def test_ions_that_the_instrument_resolves_stay_apart(tmp_path):
    path, truth = centroids(tmp_path, 0.5, np.sort([*IONS, IONS[30] * (1 + 12e-6)]))
    assert_array_equal(read_cube(path).to_array(), truth)


@pytest.mark.parametrize(("width", "unit"), [(1, "ppm"), (30_000, "ppm"), (25, "Da"), (0.01, "da")])
def test_any_width_conserves_each_pixels_intensity(tmp_path, width, unit):
    path, truth = centroids(tmp_path, 2)
    cube = read_cube(path, bin_width=width, bin_unit=unit)
    assert_array_equal(cube.to_array().sum(axis=2), truth.sum(axis=2))
    assert (np.diff(cube.axis) > 0).all()
    reach = IONS * 1e-6 * (10 + width) if unit == "ppm" else width
    assert (np.abs(cube.axis[:, None] - IONS).min(axis=0) < reach).all()
    assert cube.source.identity() != read_cube(path).source.identity()


def test_profiles_on_shifted_grids_leave_no_empty_channels(tmp_path):
    grids = [500 + 0.01 * (np.arange(400) + shift) for shift in np.linspace(0, 0.9, 12)]
    spectra = [((n, 1), mz, np.ones(400)) for n, mz in enumerate(grids)]
    filled = read_cube(write_imzml(tmp_path, spectra, shared=False)).to_array() > 0
    assert filled.shape[2] > 100
    assert filled.mean() > 0.95


def test_noise_widens_the_bins_and_not_the_axis(tmp_path, monkeypatch):
    monkeypatch.setattr(binning, "MAX_AUTOMATIC_BINS", 500)
    rng = np.random.default_rng(0)
    spectra = [((n, 1), np.sort(rng.uniform(500, 520, 200)), np.ones(200)) for n in range(30)]
    cube = read_cube(write_imzml(tmp_path, spectra, shared=False))
    assert 100 < cube.n_channels <= 500
    assert_array_equal(cube.to_array().sum(axis=2), 200)


@pytest.mark.parametrize(
    "options", [{"bin_width": 0}, {"bin_width": "5"}, {"bin_unit": "nm"}, {"bin_width": 1e-9}]
)
def test_unusable_bins_are_refused(tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read_cube(centroids(tmp_path, 1)[0], **options)


@pytest.mark.parametrize("layout", [{}, {"packed": True}, {"shuffled": True}], ids=str)
def test_ion_images_of_a_file_too_large_to_hold(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(sources, "_PEAKS_PER_WINDOW", 600)
    monkeypatch.setattr(sources, "_PEAKS_PER_BLOCK", 900)
    path, truth = centroids(tmp_path, 1, **layout)
    source = pickle.loads(pickle.dumps(read_cube(path).source))
    for start, stop in [(0, 1), (59, 60), (5, 41), (0, 60)]:
        assert_array_equal(source.read_channels(start, stop), truth.reshape(120, 60)[:, start:stop])


def test_a_far_ion_image_reads_only_its_share_of_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_PEAKS_PER_WINDOW", 600)
    path, _ = centroids(tmp_path, 1)
    source = read_cube(path).source
    source.read_channels(0, 1)
    sizes, fill = [], BinaryFile._fill
    monkeypatch.setattr(BinaryFile, "_fill", lambda *a: (sizes.append(len(a[-1])), fill(*a)))
    source.read_channels(40, 41)
    assert 0 < sum(sizes) < path.with_suffix(".ibd").stat().st_size / 5
