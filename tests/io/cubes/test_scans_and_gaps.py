"""Ion mobility, regions that lie far apart, and timsTOF's second calibration."""

import sqlite3
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_onmf import InputError, read_cube
from napari_onmf.io.cubes.vendor.timstof import sqlite_uri
from tests.io.cube_files import AXIS, counts, spectra_of, write_imzml, write_rows
from tests.io.vendor_files import write_timstof


@pytest.mark.parametrize(
    ("tick", "spread", "declared"), [(4, 4, True), (9, 7, False), (0, 6, True)]
)
def test_the_mobility_scans_of_an_ion_make_one_channel(tmp_path, tick, spread, declared):
    rng = np.random.default_rng(1)
    ions = np.array([420.2, 500.3, 500.3 * (1 + 70e-6), 640.4, 801.6])
    spectra = []
    for y, x in np.ndindex(8, 8):
        ppm = 1e6 * np.log(ions)[:, None] + rng.normal(0, spread, (len(ions), 10))
        ppm = np.round(ppm / tick) * tick if tick else ppm
        spectra.append(((x + 1, y + 1), np.exp(ppm.T.ravel() / 1e6), np.full(ppm.size, 7.0)))
    cube = read_cube(write_imzml(tmp_path, spectra, shared=False, mobility=declared))
    assert_allclose(cube.shown.axis, ions, rtol=3e-6)
    assert_allclose(cube.shown.to_array().mean(axis=(0, 1)), 70, rtol=0.01)
    assert "mobility_summed" in [getattr(each, "code", "") for each in cube.notes]


def test_regions_far_apart_open_and_a_stray_position_does_not(tmp_path):
    near = spectra_of(counts())
    far = [((x + 3000, y + 2000), mz, values) for (x, y), mz, values in near]
    cube = read_cube(write_imzml(tmp_path, near + far))
    assert (cube.mask.shape, cube.n_pixels) == ((2004, 3005), 40)
    rows = [["x", "y", *AXIS], *([*place, *values] for place, _, values in near + far)]
    assert read_cube(write_rows(tmp_path / "far.csv", rows)).n_pixels == 40
    with pytest.raises(InputError, match="1 of its 21 spectra so far from all others"):
        read_cube(write_imzml(tmp_path, near + far[:1]))


def test_the_second_timstof_calibration_subtracts_its_polynomial_within_its_range(tmp_path):
    path = write_timstof(tmp_path, counts())
    plain = read_cube(path).axis
    terms = {5: 420, 6: 620, 7: 7, 8: 0.004, 9: -2e-6, 10: 0, 11: 0, 12: 0, 13: 0, 14: 1e-19}
    with closing(sqlite3.connect(path / "analysis.tsf")) as index, index:
        index.execute("UPDATE MzCalibration SET ModelType = 2")
        index.commit()
        assert "calibration_unknown" in [getattr(n, "code", "") for n in read_cube(path).notes]
        for number, value in terms.items():
            index.execute(f"ALTER TABLE MzCalibration ADD C{number} DEFAULT {value}")
    cube = read_cube(path)
    error = (0.004 - 2e-6 * plain + 1e-19 * plain**6) * [0, 1, 1, 1, 1, 0]
    assert_allclose(cube.axis, plain - error, rtol=1e-10)
    assert "calibration_unknown" not in [getattr(n, "code", "") for n in cube.notes]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\data\a b.d\x.tsf"), "file:////server/data/a%20b.d/x.tsf"),
        (PureWindowsPath(r"C:\data\x.tsf"), "file:///C:/data/x.tsf"),
        (PurePosixPath("/data/why?/x.tsf"), "file:///data/why%3F/x.tsf"),
    ],
)
def test_sqlite_is_given_a_windows_share_as_a_path(path, uri):
    assert sqlite_uri(path) == f"{uri}?immutable=1"
