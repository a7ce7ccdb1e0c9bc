from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, sparse

import napari_onmf as onmf
from benchmarks.centroided_files import write_peaks
from napari_onmf.core.source import TableSource
from napari_onmf.simulation.peaks import centroided, with_profile_drift
from napari_onmf.simulation.studies import Tissue, region_map
from napari_onmf.spectra import kept_source
from napari_onmf.spectra.axis_alignment.cubes import calibrate

SHARES = [(6, 3, 1, 0), (1, 2, 7, 0), (2, 3, 0, 5)]  # the last region is in one section only


def days(spread=0.5, shares=SHARES, seed=0):
    rng = np.random.default_rng(seed)
    tissue = Tissue.draw(rng, 4, 80, contrast=0.35)
    gains = rng.lognormal(0, spread, (len(shares), 80))
    truths = [region_map((26, 28), np.array(own), rng) for own in shares]
    cubes = [tissue.measure(*pair, rng) for pair in zip(truths, gains, strict=True)]
    return [replace(cube, name=f"day {n}") for n, cube in enumerate(cubes)], truths, gains


def ari(results, truths):
    found = np.concatenate([result.labels.ravel() for result in results])
    return onmf.compare(found, np.concatenate([t.ravel() for t in truths])).scores["ari"]


def warnings_of(result):
    return [note for note in result.notes if note.startswith("Warning")]


@pytest.fixture(scope="module")
def three():
    cubes, truths, gains = days()
    return cubes, truths, gains, onmf.segment_together(cubes, 4)


def test_the_regions_are_found_and_not_the_days(three):
    cubes, truths, gains, results = three
    assert ari(results, truths) > 0.97
    assert not any(map(warnings_of, results))
    true = np.log(gains) - np.log(gains).mean(axis=0)
    assert np.std(np.log([result.gains for result in results]) - true, axis=1).max() < 0.1
    assert float(results[0].notes[0].split("spread of ")[1][:4]) == pytest.approx(
        true[0].std(), abs=0.05
    )
    as_measured = {"init": "kmeans++", "weighting": "none", "batch_correction": False}
    plain = onmf.segment_together(cubes, 4, "kmeans", **as_measured)
    assert ari(plain, truths) < 0.6 and plain[0].gains is None
    assert any("fits the shared regions badly" in " ".join(result.notes) for result in plain)


def test_intensities_are_reported_as_measured(three):
    cubes, _, _, results = three
    spectra = np.concatenate([cube.to_array().reshape(-1, 80) for cube in cubes])
    labels = np.concatenate([result.labels.ravel() for result in results])
    means = [spectra[labels == k].mean(axis=0) for k in range(1, 5)]
    np.testing.assert_allclose(results[2].mean_spectra, means, rtol=1e-4)
    assert results[2].recipe == onmf.Recipe()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "kmeans"},
        {"recipe": onmf.Recipe(transform="log")},
        {"method": "kmeans", "recipe": onmf.Recipe(transform="sqrt", spectral_range=(450, 950))},
    ],
)
def test_other_methods_and_recipes_gain_too(three, options):
    cubes, truths, _, _ = three
    assert ari(onmf.segment_together(cubes, 4, **options), truths) > 0.9


def test_the_batches_of_spring_are_still_its_setting(three):
    study, options = onmf.Study(), {"method": "spring", "batches": 3, "max_iter": 2}
    cubes = [study.add_section(cube).cube for cube in three[0][:2]]
    for results in onmf.segment_together(cubes, 3, **options), study.segment(3, **options):
        assert results[0].parameters["settings"]["batches"] == 3


def test_sections_without_gains_are_left_as_they_are():
    cubes, _, _ = days(spread=0)
    on, off = (onmf.segment_together(cubes, 4, batch_correction=b) for b in (True, False))
    assert "needed none" in on[2].notes[0]
    np.testing.assert_array_equal(on[2].labels, off[2].labels)


def test_a_section_of_another_tissue_is_not_corrected_away():
    cubes, truths, _ = days(0, [(3, 2, 1, 0), (1, 2, 3, 0), (2, 1, 2, 0), (0, 0, 0, 1)])
    results = onmf.segment_together(cubes, 4)
    assert ari(results, truths) > 0.97
    assert "not corrected" in " ".join(warnings_of(results[3]))
    assert not warnings_of(results[0])


def test_a_named_batch_vouches_for_a_section_of_one_tissue(three):
    cubes, truths, _, _ = three
    lesion = truths[2] == 4
    masks = [None, None, ~lesion, lesion]
    results = onmf.segment_together([*cubes, cubes[2]], 4, masks=masks, batches=[None, "", 7, "7"])
    assert ari(results, [*truths[:2], truths[2] * ~lesion, truths[2] * lesion]) > 0.97
    with pytest.raises(onmf.InputError, match="batches= as a list of 3"):
        onmf.segment_together(cubes, 4, batches="abc")


def test_ions_that_one_day_lacks_do_not_make_it_a_region(three):
    cubes, truths, _, _ = three
    tables = [cube.to_array().reshape(-1, 80) for cube in cubes]
    tables[0][:, np.argsort(-tables[0].sum(axis=0))[:8]] = 0
    pairs = zip(cubes, tables, strict=True)
    results = onmf.segment_together(
        [replace(cube, source=TableSource(sparse.csr_array(table))) for cube, table in pairs], 4
    )
    assert ari(results, truths) > 0.95
    assert any(note.startswith("8 of the 80 channels") for note in results[0].notes)


def test_a_section_with_tissue_that_has_no_region_is_flagged():
    cubes, _, _ = days(0.3, [(1, 1, 1, 0)] * 4 + [(1, 1, 1, 1)])
    flags = [" ".join(warnings_of(result)) for result in onmf.segment_together(cubes, 3)]
    assert "'day 4' fits the shared regions badly" in flags[4]
    assert "badly" not in "".join(flags[:4])


def test_a_saved_joint_result_labels_another_day(three, tmp_path):
    _, truths, _, results = three
    cubes, new_truths, _ = days(shares=[*SHARES, (0, 1, 5, 2)])
    results[0].save(tmp_path / "run.onmf")
    saved = onmf.load_result(tmp_path / "run.onmf")
    rng = np.random.default_rng(5)
    array = cubes[3].to_array() * rng.lognormal(0, 0.8, 80).astype(np.float32)
    new = onmf.Cube.from_array(array, axis=cubes[3].axis * (1 + 250e-6), axis_kind="m/z")
    applied = onmf.apply_result(saved, new)
    assert ari([*results, applied], [*truths, new_truths[3]]) > 0.97
    assert any("250 ppm above" in note for note in applied.notes)
    lesion = applied.labels[new_truths[3] == 4][20]
    measured = array[applied.labels == lesion].mean(axis=0)
    np.testing.assert_allclose(applied.mean_spectra[lesion - 1], measured, rtol=1e-4)
    plain = onmf.apply_result(saved, new, batch_correction=False)
    assert plain.gains is None and plain.confidence.mean() < applied.confidence.mean()


def test_a_split_of_a_shared_region_finds_tissue_and_not_the_days(three):
    cubes, truths, _, _ = three
    study = onmf.Study()
    for cube in cubes:
        study.add_section(cube)
    study.segment(4)
    study.merge([1, 2], 0)
    study.split(1, section=0)
    results = [section.result for section in study]
    assert ari(results, truths) > 0.97
    again = onmf.apply_result(results[0], cubes[2])
    assert (again.labels == results[2].labels).mean() > 0.98


def test_centroided_days_are_matched_without_holding_their_tables(three, tmp_path, monkeypatch):
    monkeypatch.setattr(kept_source, "HELD_BYTES", 4 * 26 * 28 * 80 * 2)
    arrays, truths, _, _ = three
    rng, cubes = np.random.default_rng(0), []
    for cube, ppm in zip(arrays, (0, 5, -40), strict=True):
        peaks = centroided(cube.to_array().reshape(-1, 80), cube.axis, rng, drift=ppm)
        cubes.append(onmf.read_cube(write_peaks(tmp_path / f"{ppm}.imzML", peaks, cube.mask)))
    results = onmf.segment_together(cubes, 4)
    assert ari(results, truths) > 0.97 and len(results[0].axis) == 80
    assert any("40 ppm below" in note for note in results[2].notes)
    assert all(cube.shown.source.in_memory() is None for cube in cubes)


def test_profile_spectra_are_laid_on_each_other():
    section = onmf.simulate_section((36, 44), 1500, noise=0.5, random_state=1)
    table = section.cube.source.in_memory()
    moved = with_profile_drift(table, 2.5) * np.linspace(0.5, 2, 1500, dtype=np.float32)
    results = onmf.segment_together(
        [section.cube, replace(section.cube, source=TableSource(moved))], 6
    )
    assert ari(results, [section.truth] * 2) > 0.95
    assert any("channels from those of the median" in n for n in results[1].notes)


def test_gains_on_smooth_spectra_do_not_pass_for_a_mass_offset():
    rng = np.random.default_rng(0)
    spectrum = 2 + np.sin(np.linspace(0, 5, 150))

    def measured():
        values = spectrum * rng.lognormal(0, 0.3, 150) * rng.lognormal(0, 0.02, (8, 8, 150))
        return onmf.Cube.from_array(values, axis=np.linspace(400, 420, 150), axis_kind="m/z")

    for _ in range(60):
        cube, other = measured(), measured()
        mean = other.to_array().mean(axis=(0, 1))
        assert calibrate(cube, onmf.Recipe(), other.axis, mean) is cube


def test_gains_that_dwarf_the_contrast_of_a_real_scene_are_found(real_data):
    with np.load(real_data / "more_scenes" / "salami_day06.npz") as scene:
        parts, truths = (np.array_split(scene[name], 3, 1) for name in ("cube", "truth"))
    rng = np.random.default_rng(1)
    cubes = [part * rng.lognormal(0, 0.3, part.shape[-1]).astype(np.float32) for part in parts]
    assert ari(onmf.segment_together(cubes, 2), truths) > 0.9


def gradual_cube(seed, gains=1):
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(rng.normal(size=(60, 60, 4)), (4, 4, 0))
    return onmf.Cube.from_array(rng.poisson(300 * np.exp(0.5 * fields / fields.std())) * gains)


def test_gains_of_few_channels_are_said_to_be_uncertain():
    applied = onmf.apply_result(onmf.segment(gradual_cube(0), 4), gradual_cube(0, [4, 1, 1, 0.3]))
    assert applied.gains.argmax() == 0 and applied.gains.argmin() == 3
    assert "gains_uncertain" in [each.code for each in applied.diagnostics]


def test_a_result_finds_no_gains_in_its_own_cube_of_few_channels():
    cubes = [gradual_cube(seed) for seed in range(4)]
    applied = [onmf.apply_result(onmf.segment(cube, k), cube) for cube in cubes for k in (2, 3)]
    assert max(np.log(result.gains).std() for result in applied) < 0.01


def test_a_real_section_of_four_isotopes_keeps_its_own_regions(real_data):
    cube = onmf.read_cube(real_data / "tissue" / "prostate" / "prostate_C1SC1.npz")
    result = onmf.segment(cube, 3)
    assert np.mean(onmf.apply_result(result, cube).labels == result.labels) > 0.9


def test_one_half_of_the_real_bladder_labels_the_other_despite_gains(bladder):
    (left, right), (_, truth) = (np.array_split(bladder[name], 2, 1) for name in ("cube", "truth"))
    result = onmf.segment(left, 5)
    assert "drifted" not in " ".join(result.notes)  # its numbered channels are a list of peaks
    gains = np.random.default_rng(0).lognormal(0, 0.5, right.shape[-1]).astype(np.float32)
    assert ari([onmf.apply_result(result, right * gains)], [truth]) > 0.7


def test_a_real_section_of_one_region_is_not_cut_in_two_by_a_false_gain(real_data):
    with np.load(real_data / "real_tissue" / "prostate_neg.npz") as scene:
        cube = scene["cube"]
    result = onmf.segment(cube, 3)
    smallest = result.labels == 3
    assert np.mean(onmf.apply_result(result, cube, mask=smallest).labels[smallest] == 3) > 0.9
