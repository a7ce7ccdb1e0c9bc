import numpy as np
import pytest
from pyimzml.ImzMLWriter import ImzMLWriter

import napari_onmf as onmf
from napari_onmf.stats.quality import over_the_run

MASSES = np.array([601.3, 640.7, 702.2, 733.9, 810.4, 866.1])
DRIFT = np.linspace(-8, 8, 120)  # ppm, from the first spectrum to the last


def quality_of(data):
    study = onmf.Study()
    study.add_section(data)
    return study.quality_control()


def test_a_meandering_run_of_centroids(tmp_path):
    with ImzMLWriter(str(tmp_path / "run.imzML"), mode="processed") as writer:
        for step, ppm in enumerate(DRIFT):
            row, col = divmod(step, 12)
            masses = MASSES[: 6 - step % 2] * (1 + 1e-6 * ppm)
            place = (12 - col if row % 2 else col + 1, row + 1)
            writer.addSpectrum(masses, np.full(len(masses), 200.0 - step), place)
    table = quality_of(tmp_path / "run.imzML")
    assert table["order"][11:14].tolist() == [11, 23, 22]
    table, steps = table.sort_values("order"), np.arange(120)
    np.testing.assert_array_equal(table["peaks"], 6 - steps % 2)
    np.testing.assert_allclose(table["total"], (200 - steps) * (6 - steps % 2))
    np.testing.assert_allclose(table["mass_error"], DRIFT, atol=0.2)
    trend = over_the_run(table, "mass_error")
    np.testing.assert_allclose(trend["median"], 0.16 * trend["percent"] - 8, atol=0.2)


def test_a_noisy_profile():
    axis = np.arange(700, 703, 0.002)
    centres = np.outer(1 + 1e-6 * DRIFT, [700.5, 701.2, 702.4])
    spectra = 100 * np.exp(-(((axis - centres[..., None]) / 0.015) ** 2)).sum(axis=1)
    spectra += np.random.default_rng(0).normal(10, 1, spectra.shape)
    cube = onmf.Cube.from_array(spectra.reshape(10, 12, -1), axis=axis, axis_kind="m/z")
    table = quality_of(cube)
    np.testing.assert_allclose(table["mass_error"], DRIFT, atol=0.6)
    assert table["peaks"].mean() == pytest.approx(3, abs=0.2)


def test_what_cannot_be_measured_has_no_column():
    values = np.arange(24.0).reshape(2, 2, 6) % 5
    peaks = quality_of(onmf.Cube.from_array(values, axis=MASSES, axis_kind="m/z"))
    assert [*peaks] == ["order", "total", "peaks"] and peaks["peaks"].tolist() == [4, 5, 5, 5]
    bands = quality_of(onmf.Cube.from_array(values, axis=MASSES, modality="reflectance"))
    assert [*bands] == ["order", "total"] and bands["total"].tolist() == [10, 11, 12, 13]
