import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_onmf import InputError, simulate_section
from napari_onmf.simulation.peaks import centroided, with_profile_drift


def test_centroids_have_the_jitter_drift_and_strays_that_were_asked_for():
    table, masses = np.tile([5.0, 0, 7], (2000, 1)), np.array([500.0, 600, 700])
    peaks = centroided(table, masses, np.random.default_rng(0), jitter=2, drift=10, strays=3)
    errors = 1e6 * (peaks.mz[peaks.values == 7] / 700 - 1)
    assert_allclose([len(errors), errors.mean(), errors.std()], [2000, 10, 2], rtol=0.05)
    assert np.diff(peaks.pointers).mean() == pytest.approx(2 + 3, rel=0.03)


def test_a_drifted_profile_keeps_its_area():
    channels = np.arange(50)
    peak = np.exp(-0.5 * ((channels - 20) / 2) ** 2)
    moved = with_profile_drift(np.tile(peak, (2, 1)), np.array([[-1.5], [3.25]]))
    assert_allclose(moved.sum(axis=1), peak.sum(), rtol=1e-5)
    assert_allclose(moved @ channels / peak.sum(), [18.5, 23.25], atol=0.02)


def test_a_section_takes_strays_and_drift():
    clean = simulate_section((20, 20), 200).cube.to_array()
    spiked = simulate_section((20, 20), 200, stray_peaks=4).cube
    assert np.sum(spiked.to_array() > clean) / spiked.n_pixels == pytest.approx(4, rel=0.15)
    moved = simulate_section((20, 20), 200, mass_drift=1).cube.to_array()
    assert np.abs(moved - clean).sum() > 0.2 * clean.sum()
    with pytest.raises(InputError, match="mass_drift"):
        simulate_section(mass_drift=-1)
