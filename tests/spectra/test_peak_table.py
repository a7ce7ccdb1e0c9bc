import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import napari_onmf as onmf
from napari_onmf.spectra.peak_picking.peak_table import find_maxima, peak_table


@pytest.mark.parametrize("depth", [0.5, 0.95])
def test_maxima_agree_with_scipy_flat_tops_included(depth):
    spectrum = np.random.default_rng(0).poisson(3, 500).astype(float)
    tops, expected = signal.find_peaks(spectrum, prominence=0, width=0, rel_height=depth)
    found = find_maxima(spectrum, None, depth)
    assert_array_equal(found.apexes, tops)
    assert_allclose(found[1:], [expected[n] for n in ("prominences", "left_ips", "right_ips")])


def test_the_centre_of_a_profile_peak_is_found_between_its_samples():
    axis, masses = np.arange(760, 755, -0.01), np.array([756.5514, 758.5694, 758.6567])
    mean = 20 + [300, 900, 500] @ np.exp(-0.5 * ((axis - masses[:, None]) / 0.015) ** 2)
    peaks = peak_table(onmf.Cube.from_array(mean[None, None], axis=axis, axis_kind="m/z"), mean)
    assert_allclose(peaks.positions, masses, rtol=1e-6)
    assert_allclose(axis[peaks.channels], masses, atol=0.005)
    assert_allclose(peaks.areas / peaks.areas[0], [1, 3, 5 / 3], rtol=0.05)
    assert peaks.at(np.array([756.53, 757.5, 758.59, 758.64])).tolist() == [0, -1, 1, 2]
