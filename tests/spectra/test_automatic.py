"""The default recipe of each modality acts on evidence, says so, and yields to the user."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf import Cube, Recipe
from napari_onmf.core.source import TableSource
from napari_onmf.simulation.raw_spectra import simulate_tof
from napari_onmf.spectra.preprocessing.apply import prepare

SHAPE = 24, 24
AS_READ = Recipe(bad_bands="keep", cosmic_rays="keep", baseline="none", normalization="none")


@pytest.fixture(scope="module")
def raman():
    return onmf.simulate_raman(SHAPE, 400, cosmic_rays=0.2).cube


def codes(cube):
    return [note.code for note in cube.notes]


def values(cube, recipe):
    return onmf.preprocess(cube, recipe).to_array()[cube.mask]


def test_raw_raman_is_cleaned_and_each_step_has_a_note_whose_remedy_undoes_it(raman):
    prepared = prepare(raman, Recipe())
    assert codes(prepared.cube) == ["cosmic_rays", "baseline_removed"]
    for note in prepared.cube.notes:
        assert note.code not in codes(prepare(raman, Recipe(**note.remedy.options)).cube)


def test_cosmic_rays_go_and_a_band_as_sharp_stays():
    clean = onmf.simulate_raman(SHAPE, 400, cosmic_rays=0).cube
    table = clean.source.read(0, clean.n_pixels).copy()
    table[::4, 200] += 900
    banded, before = replace(clean, source=TableSource(table)), table.copy()
    assert prepare(banded, Recipe()).recipe.cosmic_rays == "keep"
    rays = np.arange(0, 300, 15), np.arange(0, 400, 20) + 7
    table[rays] += 3000
    cleaned = values(banded, replace(AS_READ, cosmic_rays="auto"))
    assert np.abs(cleaned - before).max() < 200
    assert np.count_nonzero(cleaned != before) <= 4 * len(rays[0])


def test_the_baseline_goes_from_under_peaks_that_broaden_with_mass():
    raw, bare = (simulate_tof(SHAPE, 2000, baseline=level).cube for level in (5, 0))
    prepared = prepare(raw, Recipe())
    for mass, width in prepared.recipe.learnt.peak_widths:
        assert width == pytest.approx(2.355 * mass / 500, rel=0.25)
    found, planted = prepared.cube.to_array().mean((0, 1)), bare.to_array().mean((0, 1))
    tall = planted > 0.2 * planted.max()
    np.testing.assert_allclose(found[tall], planted[tall], rtol=0.15)
    assert prepare(bare, Recipe()).cube is bare


def test_named_steps_and_an_unknown_modality_change_nothing(raman):
    raw = raman.to_array()[raman.mask]
    np.testing.assert_array_equal(values(raman, AS_READ), raw)
    unknown = raman.described(modality="unknown")
    np.testing.assert_array_equal(values(unknown, Recipe(normalization="none")), raw)
    chosen = onmf.preprocess(raman, replace(AS_READ, smoother="gaussian"))
    assert prepare(chosen, Recipe()).cube is chosen


def test_a_recipe_that_was_saved_before_steps_were_automatic_keeps_its_meaning(raman):
    saved = {"baseline": "none", "normalization": "tic", "stray_peaks": "drop", "learnt": None}
    recipe = Recipe.from_dict(saved).forget()
    assert prepare(raman, recipe).cube is raman
    assert Recipe.from_dict({"transform": "sqrt"}).baseline == "auto"


def test_a_result_keeps_its_decisions_for_the_next_cube_until_they_are_forgotten(raman):
    decided = prepare(raman, Recipe()).recipe
    assert Recipe.from_dict(json.loads(json.dumps(decided.to_dict()))) == decided != Recipe()
    assert decided.forget().undecided == Recipe().undecided
    assert replace(decided, baseline="snip").forget().baseline == "snip"
    # This one equals Recipe(), and must not share its place in the cache.
    idle = prepare(raman.described(modality="unknown"), Recipe()).recipe
    baselines = [onmf.segment(raman, 2, recipe=r).recipe.baseline for r in (idle, Recipe(), idle)]
    assert baselines == ["none", "adaptive", "none"]


def test_sections_with_batch_correction_are_not_prepared_twice(raman):
    results = onmf.segment_together([raman, raman], 2, recipe=Recipe(baseline="none"))
    assert "baseline_removed" not in [note.code for note in results[0].diagnostics]


def test_concentration_is_kept_in_an_elemental_map_and_in_few_channels():
    counts = np.random.default_rng(0).poisson(50, (6, 6, 30))
    kinds = [("elemental", 30), ("mass", 5), ("mass", 30), ("unknown", 5)]
    cubes = [Cube.from_array(counts[..., :n], modality=modality) for modality, n in kinds]
    found = [prepare(cube, Recipe()).normalization for cube in cubes]
    assert found == ["none", "none", "tic", "tic"]
    assert prepare(cubes[0], Recipe(normalization="tic")).normalization == "tic"


def test_regions_that_follow_concentration_are_no_cause_for_a_warning_in_an_elemental_map():
    levels = np.linspace(20, 400, 40)[:, None] * np.ones((40, 1, 1)) * [1, 2, 0.5, 3]
    counts = np.random.default_rng(0).poisson(levels)
    for modality, is_warned in ("unknown", True), ("elemental", False):
        result = onmf.segment(Cube.from_array(counts, modality=modality), 3, normalization="none")
        assert ("total_ion_count" in [note.code for note in result.diagnostics]) == is_warned


def test_dead_and_water_bands_are_dropped_and_water_that_shows_a_picture_is_kept():
    rng, nm = np.random.default_rng(0), np.linspace(400, 2500, 106)
    cover = ndimage.gaussian_filter(rng.random((30, 30, 3)), (3, 3, 0)) ** 6
    scene = cover @ (1.5 + np.sin(nm / np.array([[150], [300], [700]])))
    water = (nm >= 1360) & (nm <= 1420)

    def dropped(transmission):
        image = scene * np.where(water, transmission, 1) + rng.normal(0, 3e-4, scene.shape)
        image[..., 0], image[..., 20] = 0, np.nan
        cube = Cube.from_array(image, axis=nm, axis_kind="wavelength", axis_unit="nm")
        return np.setdiff1d(nm, prepare(cube, Recipe()).cube.axis).tolist()

    assert dropped(0.001) == [400, 800, *nm[water]]
    assert dropped(0.3) == [400, 800]


def test_a_run_filters_each_pixel_once_however_it_reads_them(monkeypatch):
    from napari_onmf.spectra.preprocessing import baselines

    counted, snip = [], baselines.snip
    monkeypatch.setattr(baselines, "snip", lambda x, w: counted.append(len(x)) or snip(x, w))
    cube = simulate_tof(SHAPE, 600, random_state=3).cube
    source = prepare(cube, Recipe(baseline="snip")).cube.source
    whole = source.read(0, cube.n_pixels).copy()
    np.testing.assert_array_equal(source.read(7, 90), whole[7:90])
    assert sum(counted) == cube.n_pixels + 1  # one is tried first, to refuse a recipe early
    assert len(pickle.dumps(source)) < 1.5 * whole.nbytes  # a worker gets the cube's values alone


@pytest.mark.parametrize(
    ("scene", "modality"),
    [
        ("scenes/bladder", "mass"),
        ("real_tissue/tma2", "mass"),
        ("real_tissue/barley", "mass"),
        ("scenes/chondro", "raman"),
        ("more_scenes/salami_day06", "reflectance"),
        ("scenes/jasper_ridge", "unknown"),
        ("more_scenes/her2st_E1", "unknown"),
    ],
)
def test_real_scenes_that_need_nothing_are_left_alone(real_data, scene, modality):
    cube = onmf.read_cube(real_data / f"{scene}.npz")
    assert cube.modality == modality
    assert prepare(cube, Recipe()).cube is cube


@pytest.mark.parametrize(
    ("scene", "modality", "least"),
    [("raw_tof", None, 0.95), ("raw_raman", None, 0.93), ("few_elements", "elemental", 0.95)],
)
def test_raw_spectra_need_no_settings(real_data, scene, modality, least):
    path = real_data / "conditions" / f"{scene}.npz"
    truth = np.load(path)["truth"]
    labels = onmf.segment(onmf.read_cube(path, modality=modality), truth.max()).labels
    assert adjusted_rand_score(truth[truth > 0], labels[truth > 0]) > least
