"""Sections must meet at the median of their calibrations, in whatever order they come."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_onmf as onmf
from benchmarks.centroided_files import write_peaks
from napari_onmf.molecules.candidates import candidates_at, for_recipe
from napari_onmf.simulation.peaks import centroided
from napari_onmf.spectra.axis_alignment.axes import common_axis
from napari_onmf.spectra.axis_alignment.cubes import align_sections

RNG = np.random.default_rng(0)
MASSES = np.linspace(500, 900, 40) + RNG.uniform(-3, 3, 40)
HEIGHTS = RNG.uniform(50, 150, 40)
GRID = np.ones((6, 8), bool)


def table(ppm, seed, _):
    masses = MASSES * (1 + 1e-6 * (ppm + np.random.default_rng(seed).normal(0, 0.5, 40)))
    values = np.delete(HEIGHTS, seed) * GRID[..., None]
    return onmf.Cube.from_array(values, axis=np.delete(masses, seed), axis_kind="m/z")


def file(ppm, seed, folder):
    values, rng = np.tile(np.delete(HEIGHTS, seed), (GRID.size, 1)), np.random.default_rng(seed)
    peaks = centroided(values, np.delete(MASSES, seed), rng, drift=ppm)
    return onmf.read_cube(write_peaks(folder / f"{seed}.imzML", peaks, GRID))


def profile(ppm, seed, _):
    axis = np.geomspace(490, 910, 6000)
    distances = 1e6 * np.log(axis / MASSES[:, None]) - ppm
    expected = HEIGHTS @ np.exp(-0.5 * (distances / 200) ** 2) * GRID[..., None]
    counts = np.random.default_rng(seed).poisson(expected)
    return onmf.Cube.from_array(counts, axis=axis, axis_kind="m/z")


def aligned_in_every_order(sections):
    first, _, notes = align_sections(sections, onmf.Recipe())
    for order in list(permutations(range(3)))[1:]:
        again = align_sections([sections[at] for at in order], onmf.Recipe())[0]
        for at, cube in zip(order, again, strict=True):
            assert_array_equal(cube.axis, first[0].axis)
            assert_array_equal(cube.to_array(), first[at].to_array())
    return first, notes


@pytest.mark.parametrize(("make", "kept"), [(table, np.s_[3:]), (file, np.s_[:])])
def test_lists_of_peaks_meet_at_the_median(tmp_path, make, kept):
    sections = [make(ppm, seed, tmp_path) for seed, ppm in enumerate([300, 10, -20])]
    cubes, notes = aligned_in_every_order(sections)
    assert_allclose(cubes[0].axis, MASSES[kept] * (1 + 10e-6), rtol=2e-6)
    for seed, cube in enumerate(cubes):
        assert_allclose(cube.spectrum(0, 0), (HEIGHTS * (np.arange(40) != seed))[kept], 1e-6)
    assert "290 ppm above" in notes[0][0] and not notes[1] and notes[2][0].code == "mass_offset"


def test_profiles_meet_at_the_median():
    sections = [profile(ppm, seed, None) for seed, ppm in enumerate([500, 100, -150])]
    for cube in aligned_in_every_order(sections)[0]:
        mean, distances = cube.to_array().mean(axis=(0, 1)), 1e6 * np.log(cube.axis / MASSES[20])
        near = np.abs(distances) < 1500
        assert np.average(distances[near], weights=mean[near]) == pytest.approx(100, abs=15)


@pytest.mark.filterwarnings("ignore:Decoys match")
def test_markers_on_the_common_axis_keep_their_names_and_isotopes(tmp_path):
    masses, grid = np.sort([*MASSES, 798.5410, 799.5444]), np.ones((10, 12), bool)
    sides = np.tile(np.repeat([1, 2], 6), (10, 1))
    values = np.full((grid.size, 42), 100.0)
    values[:, np.abs(masses - 799) < 0.6] = np.outer(900 / sides.ravel() ** 2, [1, 0.45])
    cubes = []
    for ppm in 0, 60:
        peaks = centroided(np.random.default_rng(ppm).poisson(values), masses, RNG, drift=ppm)
        cubes.append(onmf.read_cube(write_peaks(tmp_path / f"{ppm}.imzML", peaks, grid)))
    recipe = align_sections(cubes, onmf.Recipe())[1]
    best = onmf.find_markers(cubes[0], sides, recipe=recipe, fold_isotopes=True).iloc[0]
    assert best["position"] == pytest.approx(798.541 * (1 + 30e-6), abs=0.001) and best["isotopes"]
    names = for_recipe(onmf.annotate(cubes[0], "positive"), cubes[0], recipe)
    for position in best["position"], 798.541:
        assert candidates_at(names, position)["name"].iloc[0] == "PC 34:1"


def test_another_molecule_is_not_taken_for_a_missing_one_where_the_masses_are_accurate():
    other = np.append(MASSES, MASSES[9] * (1 + 40e-6)) * (1 + 1e-6 * RNG.normal(0, 1, 41))
    other[5] *= 1 + 60e-6
    axis, (_, matrix) = common_axis([MASSES, other])
    assert_array_equal(axis, np.delete(MASSES, 5))
    assert_array_equal(np.arange(41) @ matrix, np.delete(np.arange(40), 5))


def test_bands_that_one_cube_leaves_out_are_not_averaged_into_their_neighbours():
    bands = np.arange(400.0, 1000, 10)
    kept = (bands < 600) | (bands > 700)
    axis, (_, matrix) = common_axis([bands[kept], bands], "wavelength", False)
    assert_array_equal(axis, bands[kept])
    assert_allclose(np.where(kept, bands, 0) @ matrix, axis)
