import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.simulation.anatomy import smooth_field
from napari_onmf.simulation.faults import with_fading

SHAPE = 48, 56
SPECTRUM = np.random.default_rng(0).lognormal(1, 1, 120)


def warnings_of(*arguments, **options):
    notes = onmf.segment(*arguments, **options).notes
    return " ".join(note for note in notes if note.startswith("Warning: "))


@pytest.mark.parametrize("method", ["auto", "ipalm", "kmeans"])
@pytest.mark.parametrize("shape", [(20, 20, 800), (40, 40, 10), (64, 64, 200)], ids=str)
def test_regions_in_pure_noise_are_called_noise(shape, method):
    counts = np.random.default_rng(1).poisson(np.resize(SPECTRUM, shape[2]), shape)
    assert "noise" in warnings_of(counts, 4, method)


def test_real_clusters_in_shuffled_pixels_are_called_noise(small_section):
    table = np.random.default_rng(0).permutation(small_section.cube.source.in_memory())
    assert "noise" in warnings_of(small_section.cube.to_image(table), 6)


def test_a_method_that_misses_faint_regions_is_warned_and_one_that_finds_them_is_not():
    cube = onmf.simulate_section((64, 72), 300, noise=2.5).cube
    assert "noise" in warnings_of(cube, 6, "kmeans", init="kmeans++")
    assert not warnings_of(cube, 6)


@pytest.mark.parametrize("method", ["auto", "ipalm", "kmeans"])
def test_good_results_get_no_warning(small_section, method):
    assert not warnings_of(small_section.cube, 6, method)


def test_clusters_that_follow_the_run_are_warned():
    rng = np.random.default_rng(0)
    counts = with_fading(rng.poisson(SPECTRUM, (np.prod(SHAPE), 120)), 0.7, rng)
    assert "scan order" in warnings_of(counts.reshape(*SHAPE, -1), 3)
    faded = onmf.simulate_section((64, 72), 200, fading=1.0).cube
    assert "scan order" in warnings_of(faded, 6, "kmeans", init="kmeans++")


def test_a_sudden_change_in_mid_run_is_warned_but_two_sections_are_not():
    rng = np.random.default_rng(0)
    halves = [rng.poisson(SPECTRUM * rng.lognormal(0, 0.5, 120), (24, 56, 120)) for _ in range(2)]
    assert "scan order" in warnings_of(np.concatenate(halves), 2)
    assert not any("scan order" in note for note in onmf.segment_together(halves, 2)[0].notes)


@pytest.mark.parametrize("options", [{}, {"method": "kmeans", "normalization": "none"}], ids=str)
def test_clusters_that_follow_the_total_ion_count_are_warned(options):
    rng = np.random.default_rng(0)
    brightness = np.exp(0.7 * smooth_field(SHAPE, 4, rng))[..., None]
    assert "total ion count" in warnings_of(rng.poisson(SPECTRUM * brightness + 2), 3, **options)


def test_brightness_alone_is_still_segmented_when_asked_for():
    cube = np.where(np.indices(SHAPE)[1] < 20, 1.0, 3.0)[..., None] * SPECTRUM
    result = onmf.segment(cube, 2, "kmeans", normalization="none")
    assert np.bincount(result.labels.ravel()).tolist() == [0, 48 * 36, 48 * 20]
    assert "total ion count" in result.notes[0]
