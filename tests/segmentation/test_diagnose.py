import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.simulation.anatomy import smooth_field
from napari_onmf.simulation.faults import with_fading

SHAPE = 48, 56
SPECTRUM = np.random.default_rng(0).lognormal(1, 1, 120)


def warnings_of(*arguments, **options):
    notes = onmf.segment(*arguments, **options).notes
    return " ".join(note for note in notes if note.startswith("Warning: "))


@pytest.mark.parametrize("method", ["auto", "ipalm", "kmeans"])
@pytest.mark.parametrize("shape", [(20, 20, 800), (40, 40, 10), (64, 64, 200)], ids=str)
def test_regions_in_pure_noise_are_called_noise(shape, method):
    counts = np.random.default_rng(1).poisson(np.resize(SPECTRUM, shape[2]), shape)
    assert "noise" in warnings_of(counts, 4, method)


def test_real_clusters_in_shuffled_pixels_are_called_noise(small_section):
    table = np.random.default_rng(0).permutation(small_section.cube.source.in_memory())
    assert "noise" in warnings_of(small_section.cube.to_image(table), 6)


def test_a_method_that_misses_faint_regions_is_warned_and_one_that_finds_them_is_not():
    cube = onmf.simulate_section((64, 72), 300, noise=2.5).cube
    assert "noise" in warnings_of(cube, 6, "kmeans", init="kmeans++")
    assert not warnings_of(cube, 6)


@pytest.mark.parametrize("method", ["auto", "ipalm", "kmeans"])
def test_good_results_get_no_warning(small_section, method):
    assert not warnings_of(small_section.cube, 6, method)


def test_clusters_that_follow_the_run_are_warned():
    rng = np.random.default_rng(0)
    counts = with_fading(rng.poisson(SPECTRUM, (np.prod(SHAPE), 120)), 0.7, rng)
    assert "scan order" in warnings_of(counts.reshape(*SHAPE, -1), 3)
    faded = onmf.simulate_section((64, 72), 200, fading=1.0).cube
    assert "scan order" in warnings_of(faded, 6, "kmeans", init="kmeans++")


def test_a_sudden_change_in_mid_run_is_warned_but_two_sections_are_not():
    rng = np.random.default_rng(0)
    halves = [rng.poisson(SPECTRUM * rng.lognormal(0, 0.5, 120), (24, 56, 120)) for _ in range(2)]
    assert "scan order" in warnings_of(np.concatenate(halves), 2)
    assert not any("scan order" in note for note in onmf.segment_together(halves, 2)[0].notes)


@pytest.mark.parametrize("options", [{}, {"method": "kmeans", "normalization": "none"}], ids=str)
def test_clusters_that_follow_the_total_ion_count_are_warned(options):
    rng = np.random.default_rng(0)
    brightness = np.exp(0.7 * smooth_field(SHAPE, 4, rng))[..., None]
    assert "total ion count" in warnings_of(rng.poisson(SPECTRUM * brightness + 2), 3, **options)


def test_brightness_alone_is_still_segmented_when_asked_for():
    cube = np.where(np.indices(SHAPE)[1] < 20, 1.0, 3.0)[..., None] * SPECTRUM
    result = onmf.segment(cube, 2, "kmeans", normalization="none")
    assert np.bincount(result.labels.ravel()).tolist() == [0, 48 * 36, 48 * 20]
    assert "total ion count" in result.notes[0]


def warned(result):
    return {each.code: each.regions for each in result.diagnostics if each.level == "warning"}


@pytest.fixture(scope="module")
def fading():
    rng = np.random.default_rng(0)
    counts = with_fading(rng.poisson(SPECTRUM, (np.prod(SHAPE), 120)), 1.0, rng)
    return counts.reshape(*SHAPE, -1)


def test_a_merge_works_the_warning_out_again_also_after_saving(fading, tmp_path):
    onmf.segment(fading, 4).save(tmp_path / "run.onmf")
    result = onmf.load_result(tmp_path / "run.onmf")
    assert warned(result)["scan_order"] == (1, 2, 3, 4)
    top = [k for k in range(1, 5) if np.nonzero(result.labels == k)[0].mean() < SHAPE[0] / 2]
    result = onmf.merge_clusters(result, top)
    result = onmf.merge_clusters(result, set(range(1, result.n_clusters + 1)) - {min(top)})
    assert warned(result)["scan_order"] == (1, 2) and "clusters 1 and 2 follow" in result.notes[0]
    assert "scan_order" not in warned(onmf.merge_clusters(result, [1, 2]))


def test_repainting_drops_a_warning_and_can_earn_one(fading):
    result = onmf.segment(fading, 2)
    columns = 1 + (np.indices(SHAPE)[1] >= 28)
    assert "scan_order" in warned(result) and "noise" not in warned(result)
    repainted = warned(onmf.relabel(result, fading, columns))
    assert "scan_order" not in repainted and "noise" in repainted


def test_each_cut_of_a_tree_has_its_own_warnings(fading):
    tree = onmf.region_tree(fading, 4)
    assert [warned(tree.cut(k)).get("scan_order") for k in (1, 2, 3)] == [None, (1, 2), (1, 2, 3)]


def test_a_section_loses_its_warning_once_its_own_tissue_is_painted():
    rng = np.random.default_rng(0)
    spectra = SPECTRUM * rng.lognormal(0, 0.5, (4, 120))
    truths = [np.indices((30, 32))[1] // 16 + 1 for _ in range(5)]
    truths[4][5:21, 8:24] = 3
    study = onmf.Study()
    for number, truth in enumerate(truths):
        study.add_section(
            onmf.Cube.from_array(
                rng.poisson(8 * spectra[truth]).astype(np.float32), name=f"day {number}"
            )
        )
    study.segment(2, batch_correction=False)
    assert [bool(section.poor_fit) for section in study.sections] == [False] * 4 + [True]
    study.paint(np.where(truths[4] == 3, 3, study["day 4"].result.labels), "day 4")
    assert not any(section.poor_fit for section in study.sections)


def test_a_section_that_one_region_swallows_is_warned():
    rng = np.random.default_rng(0)
    spectra = SPECTRUM * rng.lognormal(0, 0.5, (3, 120))
    truth = np.indices((30, 32))[1] // 16 + 1
    study = onmf.Study()
    for name in "ab":
        study.add_section(
            onmf.Cube.from_array(rng.poisson(8 * spectra[truth]).astype(np.float32), name=name)
        )
    study.segment(2)
    study.paint(np.ones_like(truth), "b")
    assert not study["a"].poor_fit and "fits the shared regions badly" in study["b"].poor_fit


def test_painting_a_later_number_keeps_the_warning_of_noise():
    counts = np.random.default_rng(1).poisson(5, (40, 40, 30))
    result = onmf.segment(counts, 3)
    painted = result.labels.copy()
    painted[0, 0] = 5
    edited = onmf.relabel(result, counts, painted)
    assert warned(edited).keys() == {"noise"} and "No pixel matches cluster 4." in edited.notes


def stripes(count, rows=48):
    rng = np.random.default_rng(0)
    truth = np.indices((rows, 60))[1] * count // 60
    return rng.poisson((SPECTRUM * rng.lognormal(0, 0.5, (6, 120)))[truth]), truth + 1


def test_a_rival_map_outlasts_a_retouch_but_not_another_map():
    counts, truth = stripes(6)
    result = onmf.segment(counts, 2)
    painted = result.labels.copy()
    painted[:2, :2] = 3 - painted[0, 0]
    assert "ambiguous" in warned(onmf.relabel(result, counts, painted))
    assert not warned(onmf.relabel(result, counts, truth))
    assert not warned(onmf.merge_clusters(result, [1, 2]))


def test_a_merge_drops_the_accuracy_of_strokes_in_every_section():
    counts, truth = stripes(3, 20)
    study = onmf.Study()
    for name in "ab":
        study.add_section(onmf.Cube.from_array(counts, name=name))
    study.set_hints(truth * (np.indices(truth.shape)[1] % 20 == 10), "a")
    study.segment()
    assert all("Guided by strokes" in " ".join(each.result.notes) for each in study)
    study.merge([1, 2], "a")
    assert not any("Guided by strokes" in " ".join(each.result.notes) for each in study)


def test_a_section_of_one_region_is_not_said_to_have_gradual_changes():
    counts, truth = stripes(6)
    result = onmf.segment(counts, 6)
    for region in range(1, 7):
        applied = onmf.apply_result(result, counts, mask=truth == region)
        assert "gradual" not in [each.code for each in applied.diagnostics]
