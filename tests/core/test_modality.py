"""The kind of spectra is inferred on positive evidence only."""

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.simulation.raw_spectra import simulate_tof


def modality_of(axis, level=1000.0, **fields):
    axis = np.asarray(axis, float)
    spectrum = level * (1.2 + np.sin(5 * (axis - axis[0]) / np.ptp(axis))) / 2
    return onmf.Cube.from_array(np.tile(spectrum, (4, 4, 1)), axis=axis, **fields).modality


@pytest.mark.parametrize(
    ("axis", "fields", "expected"),
    [
        (np.linspace(600, 1000, 50), {"axis_kind": "m/z"}, "mass"),
        ([31, 57, 64, 66], {}, "elemental"),
        (range(3), {"channel_names": ("56Fe", "Zn66", "Cu Ka")}, "elemental"),
        (range(3), {"channel_names": ("B2", "B3", "B4")}, "unknown"),
        (np.linspace(100, 3200, 500), {"axis_kind": "wavenumber"}, "raman"),
        (np.linspace(4000, 900, 400), {"axis_kind": "wavenumber", "level": 0.8}, "infrared"),
        (np.linspace(900, 1800, 400), {"axis_kind": "wavenumber", "level": 90}, "unknown"),
        (np.linspace(0.4, 2.5, 200), {"axis_kind": "wavelength", "axis_unit": "µm"}, "reflectance"),
        (np.linspace(400, 1000, 100), {}, "reflectance"),
        (np.linspace(600, 1000, 100), {}, "unknown"),
        (range(200), {}, "unknown"),
    ],
)
def test_the_axis_the_names_and_the_values_decide(axis, fields, expected):
    assert modality_of(axis, **fields) == expected


def test_time_of_flight_spectra_are_known_without_a_unit():
    cube = simulate_tof((12, 12), 1500).cube
    assert onmf.Cube.from_array(cube.to_array(), axis=cube.axis).modality == "mass"


def test_a_stated_modality_brings_its_unit_and_a_wrong_one_is_refused():
    array, axis = np.ones((2, 2, 5)), np.linspace(600, 1800, 5)
    cube = onmf.Cube.from_array(array, axis=axis, axis_kind="m/z").described(modality="raman")
    assert (cube.modality, cube.axis_kind, cube.axis_unit) == ("raman", "wavenumber", "cm⁻¹")
    with pytest.raises(onmf.InputError, match="modality must be one of"):
        onmf.Cube.from_array(array, modality="MALDI")
