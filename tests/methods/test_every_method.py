"""What holds for each method in the registry."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from benchmarks.papers import settings as settings_docs
from napari_onmf.methods.base import Problem
from napari_onmf.methods.driver import run
from napari_onmf.methods.registry import METHODS
from napari_onmf.numerics.matrix import LowRankMatrix, as_matrix
from napari_onmf.numerics.svd import sketch

NAMES = [name for name in METHODS if name != "auto"]
every_method = pytest.mark.parametrize("name", NAMES)


@pytest.fixture(scope="module")
def section():
    return onmf.simulate_section((36, 44), 100, noise=0.25)


def solve(name, X, K=3, **given):
    settings = METHODS[name].settings(given, image=False)
    return run(METHODS[name], Problem(X, K, np.random.default_rng(0)), settings)


@every_method
def test_solves_an_easy_section_in_any_units(name, section):
    cube, tissue = section.cube.to_array(), section.truth > 0
    small, large = (onmf.segment(cube * np.float32(unit), 6, name) for unit in (1e-9, 1e9))
    assert adjusted_rand_score(section.truth[tissue], small.labels[tissue]) >= 0.7
    assert adjusted_rand_score(small.labels[tissue], large.labels[tissue]) >= 0.98
    assert small.parameters["converged"]
    assert not [note for note in small.notes if "max_iter" in note or "Warning" in note]


@every_method
def test_a_run_that_is_cut_short_says_so(name, section):
    result = onmf.segment(section.cube, 6, name, init="random", max_iter=1)
    assert not result.parameters["converged"]
    assert any("before it had converged" in note for note in result.notes)


@every_method
@pytest.mark.parametrize("init", ["auto", "svd", "kmeans++", "random"])
def test_a_seed_repeats_a_run_from_each_start(name, init):
    cube = np.random.default_rng(0).random((8, 9, 12))
    first, second = (onmf.segment(cube, 3, name, init=init, max_iter=6) for _ in range(2))
    np.testing.assert_array_equal(first.labels, second.labels)
    np.testing.assert_array_equal(first.memberships, second.memberships)
    np.testing.assert_array_equal(first.history["objective"], second.history["objective"])


@every_method
def test_back_ends_agree(name, make_problem):
    X = make_problem().X.to_array()
    dense = solve(name, as_matrix(X), max_iter=5, init="kmeans++")
    for other in as_matrix(sparse.csr_array(X)), LowRankMatrix(X, np.eye(X.shape[1])):
        found = solve(name, other, max_iter=5, init="kmeans++")
        np.testing.assert_allclose(found.memberships, dense.memberships, atol=1e-4)


@every_method
def test_a_sketch_with_negative_entries_gives_usable_float32_factors(name):
    rng = np.random.default_rng(0)
    X = sketch(as_matrix((rng.random((60, 40)) ** 8).astype(np.float32)), 6, rng)
    assert X.to_array().min() < 0
    solution = solve(name, X, max_iter=25)
    for factor in solution.memberships, solution.spectra:
        assert factor.dtype == np.float32
        assert np.isfinite(factor).all()
        assert factor.any()


@every_method
@pytest.mark.parametrize("n_clusters", [1, 5])
def test_one_cluster_or_more_than_there_are_spectra(name, n_clusters):
    cube = np.ones((4, 6, 3))
    cube[:, 3:, 0] = 5
    result = onmf.segment(cube, n_clusters, name, max_iter=20)
    assert result.labels.min() >= 1
    assert np.isfinite(result.spectra).all()
    assert np.isfinite(result.memberships).all()


@every_method
def test_can_be_cancelled_while_it_iterates(name, section):
    def cancel(report):
        if report.stage == "Clustering":
            raise onmf.Cancelled

    with pytest.raises(onmf.Cancelled):
        onmf.segment(section.cube, 6, name, progress=cancel)


@pytest.mark.parametrize("name", ["kmeans", "li", "nmf", "mul1", "mul2", "spring", "ipalm"])
def test_smoothing_mends_a_noisy_image(name):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(24)[None] // 12, 24, axis=0)
    cube = np.array([[1, 0.4] * 4, [0.4, 1] * 4])[truth] + 2 * rng.random((24, 24, 8))
    rough, smooth = (onmf.segment(cube, 2, name, smoothing).labels for smoothing in (0, 1))
    scores = [adjusted_rand_score(truth.ravel(), labels.ravel()) for labels in (rough, smooth)]
    assert scores[1] > scores[0] + 0.05


def test_the_settings_tables_in_the_docs_are_current():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text("utf-8")
    assert settings_docs.tables() in page, "run: python -m benchmarks.papers settings"
