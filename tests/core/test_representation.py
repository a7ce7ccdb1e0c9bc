import numpy as np
import pytest

import napari_onmf as onmf

RNG = np.random.default_rng(0)
ROUGH = RNG.lognormal(0, 1, 120)
SMOOTH = 1 + np.sin(np.arange(120) / 3) ** 8
ENVELOPES = np.add.outer(np.sort(RNG.uniform(400, 900, 30)), 1.0034 * np.arange(4)).ravel()
WITHOUT_ZEROS = np.add.outer(np.sort(RNG.uniform(400, 900, 24)), 0.002 * np.arange(5)).ravel()
CASES = {
    "even masses": (np.linspace(600, 610, 120), "m/z", SMOOTH, "profile"),
    "a time-of-flight axis, falling": (np.linspace(90, 60, 120) ** 2, "m/z", SMOOTH, "profile"),
    "a profile without its zeros": (WITHOUT_ZEROS, "m/z", SMOOTH, "profile"),
    "a list of peaks": (RNG.uniform(400, 900, 120), "m/z", SMOOTH, "centroid"),
    "isotope envelopes": (ENVELOPES, "m/z", SMOOTH, "centroid"),
    "nominal masses": (np.arange(12.0, 132), "m/z", ROUGH, "centroid"),
    "numbered and smooth": (None, "channel", SMOOTH, "profile"),
    "numbered and rough": (None, "channel", ROUGH, "centroid"),
    "uneven bands": (np.sort(RNG.uniform(400, 900, 120)), "wavelength", ROUGH, "profile"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_axis_decides_and_else_the_spectra(case):
    axis, kind, spectrum, expected = CASES[case]
    cube = onmf.Cube.from_array(np.tile(spectrum, (3, 3, 1)), axis=axis, axis_kind=kind)
    assert cube.representation == expected


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("scenes/bladder.npz", "centroid"),
        ("scenes/chondro.npz", "profile"),
        ("scenes/indian_pines.npz", "profile"),
        ("more_scenes/her2st_E1.npz", "centroid"),
        ("tissue/prostate/*C1SC1.npz", "centroid"),
        ("conditions/raw_tof.npz", "profile"),
        ("conditions/stray_peaks.imzML", "centroid"),
        ("tissue/lipid_simulation/*profile*.imzML", "profile"),
        ("tissue/lipid_simulation/*centroid*.imzML", "centroid"),
    ],
)
def test_public_files(real_data, pattern, expected):
    assert onmf.read_cube(next(real_data.glob(pattern))).representation == expected
