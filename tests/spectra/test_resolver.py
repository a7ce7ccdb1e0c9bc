"""Whatever takes an m/z must find the same channel for it."""

import numpy as np
import pytest

import napari_onmf as onmf
from benchmarks.centroided_files import write_peaks
from napari_onmf.simulation.peaks import centroided
from napari_onmf.spectra.resolver import resolve

MASSES = np.array([496.340, 522.356, 610.2, 703.575, 741.531, 742.534, 798.541, 826.572, 851.6])
VALUES = np.random.default_rng(0).integers(50, 500, (8, 9, len(MASSES))).astype("f4")


@pytest.fixture(scope="module", params=["table", "table without a kind", "file"])
def cube(request, tmp_path_factory):
    if request.param != "file":
        kind = "m/z" if request.param == "table" else "channel"
        return onmf.Cube.from_array(VALUES, axis=MASSES, axis_kind=kind)
    peaks = centroided(VALUES.reshape(72, -1), MASSES, np.random.default_rng(1))
    path = tmp_path_factory.mktemp("resolver") / "peaks.imzML"
    return onmf.read_cube(write_peaks(path, peaks, np.ones((8, 9), bool)))


def study_of(cube):
    study = onmf.Study()
    study.add_section(cube)
    return study


@pytest.mark.parametrize(("typed", "channel"), [(798.5, 6), (798.549, 6), (742.5, 5), (496.3, 0)])
def test_all_accept_a_position_that_agrees_with_a_peak(cube, typed, channel):
    np.testing.assert_array_equal(cube.ion_image(typed), VALUES[..., channel])
    np.testing.assert_array_equal(study_of(cube).ion_image(typed), VALUES[..., channel])
    assert onmf.colocalize(cube, typed)["position"][0] == pytest.approx(MASSES[channel], abs=0.002)


@pytest.mark.parametrize("typed", [770, 798.45])
def test_none_lets_a_far_peak_stand_in_without_a_word(cube, typed):
    for ask in study_of(cube).ion_image, lambda position: onmf.colocalize(cube, position):
        with pytest.raises(onmf.InputError, match="No channel lies within"):
            ask(typed)
    with pytest.warns(UserWarning, match=r"nearest one, (742\.53|798\.5)") as said:
        cube.ion_image(typed)
    assert said[0].filename == __file__


def test_several_ions_are_resolved_and_those_that_are_missing_named():
    cube = onmf.Cube.from_array(VALUES, axis=MASSES, channel_names=tuple("abcdefghi"))
    positions, windows, missing = resolve(cube, [("C", 0), (770, 0), (742, 1), ("m/z 798,5", 0)])
    np.testing.assert_array_equal(positions, [610.2, np.nan, 742, 798.541])
    assert [np.flatnonzero(row).tolist() for row in windows.toarray()] == [[2], [], [4, 5], [6]]
    assert list(missing) == [1]
    with pytest.raises(onmf.InputError, match="not a position"):
        resolve(cube, [("zinc", 0)])
