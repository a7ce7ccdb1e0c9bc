import time
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.methods.auto import components
from napari_onmf.methods.registry import METHODS
from napari_onmf.stats.scores.consensus import MAX_PIXELS, consensus_map
from napari_onmf.stats.scores.method_comparison import speckle


@pytest.fixture(scope="module")
def section():
    return onmf.simulate_section((28, 32), 40)


@pytest.fixture(scope="module")
def comparison(section):
    return onmf.compare_methods(section.cube, 6, ["kmeans", "auto"], 2, truth=section.truth)


def test_each_row_is_the_run_that_segment_gives(section, comparison):
    table, tissue = comparison.table, section.truth > 0
    assert table["method"].tolist() == ["kmeans", "kmeans", "auto", "auto"]
    assert table["seed"].tolist() == [0, 1, 0, 1]
    for row in table.itertuples():
        alone = onmf.segment(section.cube, 6, row.method, random_state=row.seed)
        np.testing.assert_array_equal(comparison.labels(row.Index), alone.labels)
        np.testing.assert_array_equal(comparison.segmentation(row.Index).spectra, alone.spectra)
        assert row.ari == pytest.approx(
            adjusted_rand_score(section.truth[tissue], alone.labels[tissue])
        )
    agreement = adjusted_rand_score(comparison.labels(0)[tissue], comparison.labels(1)[tissue])
    assert table["stability"][0] == pytest.approx(agreement)


def test_a_shared_start_is_said_and_the_papers_own_can_be_had(section, comparison):
    assert set(comparison.table["start"]) == {"auto"}
    (told,) = comparison.diagnostics
    own = onmf.compare_methods(section.cube, 6, ["kmeans"], 1, **told.remedy.options)
    assert own.table["start"][0] == "kmeans++" and own.diagnostics == []
    published = onmf.segment(section.cube, 6, "kmeans", init="kmeans++", weighting="none")
    np.testing.assert_array_equal(own.labels(0), published.labels)


def test_works_without_truth_and_keeps_its_own_copy_of_the_mask(section):
    mask = section.truth > 2
    found = onmf.compare_methods(section.cube, 3, "kmeans", 1, mask=mask)
    mask[:] = True
    assert "ari" not in found.table
    np.testing.assert_array_equal(found.segmentation(0).labels > 0, section.truth > 2)
    with pytest.raises(onmf.InputError, match="more replicates"):
        found.consensus("kmeans")


def test_an_edited_cube_is_not_passed_off_as_the_old_run(section):
    cube = section.cube.to_array().copy()
    found = onmf.compare_methods(cube, 3, ["kmeans"], 1)
    cube[:] = cube[::-1]
    with pytest.raises(onmf.InputError, match="has changed"):
        found.segmentation(0)


def test_a_failing_method_leaves_the_others(section, monkeypatch):
    def fail(*arguments, **settings):
        raise MemoryError("too large")

    monkeypatch.setitem(METHODS, "li", replace(METHODS["li"], solve=fail))
    found = onmf.compare_methods(section.cube, 3, ["li", "kmeans"], 2)
    assert found.table["error"].tolist() == ["too large", "too large", "", ""]
    assert found.table["seconds"].notna().tolist() == [False, False, True, True]
    with pytest.raises(onmf.InputError, match="too large"):
        found.labels(0)


def test_the_reduction_is_billed_to_no_run(monkeypatch):
    clock, find_components = [0.0], components.find_components

    def slow_components(*arguments, **options):
        clock[0] += 100
        return find_components(*arguments, **options)

    monkeypatch.setattr(components, "find_components", slow_components)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    cube = np.random.default_rng(41).random((24, 24, 600), np.float32)
    found = onmf.compare_methods(cube, 2, ["kmeans", "em-onmf"], 1)
    assert (found.setup_seconds, found.table["seconds"].sum()) == (100, 0)


def test_reports_overall_progress_and_cancels(section):
    seen = []

    def watch(report):
        seen.append((report.done, report.total))
        if report.done == 2:
            raise onmf.Cancelled

    with pytest.raises(onmf.Cancelled):
        onmf.compare_methods(section.cube, 3, ["kmeans", "li"], 2, progress=watch)
    assert sorted(set(seen)) == [(0, 4), (1, 4), (2, 4)]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"methods": []}, "at least one"),
        ({"methods": ["ward"]}, "no method"),
        ({"replicates": 0}, "replicates"),
        ({"truth": np.ones((2, 2))}, "shape"),
        ({"smoothing": -1}, "smoothing"),
    ],
)
def test_bad_arguments_are_explained(section, given, message):
    with pytest.raises(onmf.InputError, match=message):
        onmf.compare_methods(section.cube, 3, **given)


def test_speckle_counts_only_clustered_neighbours():
    assert speckle(np.array([[1, 1, 2], [1, 0, 2]])) == 1 / 4


def test_consensus_is_the_share_of_runs_that_join_two_pixels(comparison):
    found = comparison.consensus("kmeans")
    runs = [comparison.labels(row)[tuple(found.pixels.T)] for row in (0, 1)]
    expected = np.mean([labels[:, None] == labels for labels in runs], axis=0)
    np.testing.assert_array_equal(found.matrix, expected)


def test_consensus_of_equal_runs_is_blocks_and_of_random_runs_is_not():
    rng = np.random.default_rng(0)
    labels = rng.integers(1, 4, (60, 60))
    same = consensus_map([labels, 4 - labels])
    assert same.matrix.shape == (MAX_PIXELS, MAX_PIXELS)
    assert same.cophenetic == pytest.approx(1)
    assert np.count_nonzero(np.diff(labels[tuple(same.pixels.T)])) == 2
    assert consensus_map(list(rng.integers(1, 4, (20, 15, 15)))).cophenetic < 0.5
    assert consensus_map([np.ones((3, 3), int)] * 2).cophenetic == 1


def test_the_cophenetic_correlation_is_that_of_the_average_linkage_tree():
    runs = [np.array(own) for own in ([1, 1, 2, 2], [1, 1, 1, 2], [1, 1, 2, 3], [1, 2, 2, 2])]
    apart = np.array([1, 3, 4, 2, 3, 2]) / 4  # of the pairs ab, ac, ad, bc, bd, cd
    # After ab, the nearest are c and d at 2, and not ab and c at 2.5.
    heights = np.array([1, 3, 3, 3, 3, 2]) / 4
    assert consensus_map(runs).cophenetic == pytest.approx(np.corrcoef(apart, heights)[0, 1])
