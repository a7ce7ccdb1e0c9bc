"""The methods that the four papers compare with, each against an independent answer."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.decomposition import non_negative_factorization

from napari_onmf.methods.contrast import measure_contrast
from napari_onmf.methods.starts import positive_start, start


def unit(A, axis):
    return A / np.linalg.norm(A, axis=axis, keepdims=True)


def test_kmeans_matches_scikit_learn(make_problem, iterates):
    problem = make_problem(noise=2)
    steps = iterates("kmeans", problem, 40, init="random")
    peer = KMeans(3, init=steps[0].spectra, n_init=1, tol=0).fit(problem.X.to_array())
    np.testing.assert_array_equal(steps[-1].labels(), peer.labels_)
    assert steps[-1].objective == pytest.approx(peer.inertia_)
    assert steps[-1].converged
    assert not steps[1].converged


@pytest.mark.parametrize("name", ["em-onmf", "spherical-kmeans"])
def test_centroids_and_labels_are_a_fixed_point(name, make_problem, iterates):
    problem = make_problem(noise=1)
    X, last = problem.X.to_array(), iterates(name, problem, 30)[-1]
    directions = unit(last.spectra, 1)
    np.testing.assert_array_equal(last.labels(), (X @ directions.T).argmax(axis=1))
    for k, direction in enumerate(directions):
        members = X[last.labels() == k]
        leading, mean = abs(np.linalg.svd(members)[2][0]), unit(unit(members, 1).sum(axis=0), 0)
        np.testing.assert_allclose(direction, leading if name == "em-onmf" else mean, atol=1e-7)


@pytest.mark.parametrize("name", ["em-onmf", "spherical-kmeans"])
def test_a_step_by_angle_matches_its_formula(name, make_problem, iterates):
    problem = make_problem(noise=2)
    X, (first, second) = problem.X.to_array(), iterates(name, problem, 2, init="random")
    labels = (X @ unit(first.spectra, 1).T).argmax(axis=1)
    np.testing.assert_array_equal(second.labels(), labels)
    for k, direction in enumerate(unit(second.spectra, 1)):
        members = X[labels == k]
        leading, mean = abs(np.linalg.svd(members)[2][0]), unit(unit(members, 1).sum(axis=0), 0)
        np.testing.assert_allclose(direction, leading if name == "em-onmf" else mean, atol=1e-5)


@pytest.mark.parametrize("name", ["kmeans", "em-onmf", "spherical-kmeans"])
def test_empty_clusters_are_refilled(name, make_problem, iterates):
    problem = make_problem()
    problem.n_clusters = 30
    assert len(set(iterates(name, problem, 5, init="random")[-1].labels())) == 30


def test_nmf_matches_scikit_learn(make_problem, iterates):
    problem = make_problem()
    U, V = positive_start(make_problem(), "svd")
    options = {"init": "custom", "solver": "mu", "max_iter": 30, "tol": 0}
    U, V, _ = non_negative_factorization(problem.X.to_array(), U, V, 3, **options)
    last = iterates("nmf", problem, 30)[-1]
    np.testing.assert_allclose(last.memberships @ last.spectra, U @ V, atol=1e-8)


@pytest.mark.parametrize("name", ["ding", "choi"])
def test_orthogonal_rules_match_their_formulas(name, make_problem, iterates):
    problem = make_problem()
    X, (U, V) = problem.X.to_array(), positive_start(make_problem(), "svd")
    for _ in range(10):
        V = V * (U.T @ X) / (U.T @ U @ V)
        A = X @ V.T
        U = U * (np.sqrt(A / (U @ U.T @ A)) if name == "ding" else A / (U @ A.T @ U))
    found = iterates(name, problem, 10, init="svd")[-1].memberships
    np.testing.assert_allclose(found, unit(U, 0), atol=1e-9)


def test_pnmf_matches_its_formula(make_problem, iterates):
    problem = make_problem()
    X, U = problem.X.to_array(), positive_start(make_problem(), "svd")[0]
    for _ in range(10):
        projected = U @ U.T @ X
        U = U * np.sqrt(np.vdot(X, projected) / np.vdot(projected, projected))
        B = X @ X.T @ U
        U = U * 2 * B / (U @ U.T @ B + B @ U.T @ U)
    np.testing.assert_allclose(iterates("pnmf", problem, 10)[-1].memberships, U, atol=1e-9)


def test_a_kimura_sweep_matches_the_residual_form(make_problem, iterates):
    problem = make_problem()
    X, (U, V) = problem.X.to_array(), positive_start(make_problem(), "svd")
    for k in range(3):
        others = U.sum(axis=1) - U[:, k]
        h = (X - U @ V + np.outer(U[:, k], V[k])) @ V[k]
        U[:, k] = unit((h - others * (others @ h) / (others @ others)).clip(0), 0)
    for k in range(3):
        V[k] = (U[:, k] @ (X - U @ V + np.outer(U[:, k], V[k]))).clip(0)
    step = iterates("kimura", problem, 1)[0]
    np.testing.assert_allclose(step.memberships, U, atol=1e-10)
    np.testing.assert_allclose(step.spectra, V, atol=1e-10)


def test_a_li_step_matches_the_residual_form(make_problem, iterates):
    problem = make_problem()
    X, (U, V) = problem.X.to_array(), start(make_problem(), "svd")
    step = iterates("li", problem, 1)[0]
    for k in [0, 1, 2] * 3:
        pull = (X - U @ V) @ V[k] - problem.resolved["lambda"] * (U.sum(axis=1) - U[:, k])
        U[:, k] = (U[:, k] + pull / (V[k] @ V[k])).clip(0)
    np.testing.assert_allclose(step.memberships, unit(U, 0), atol=1e-10)
    U, V = unit(U, 0), V * np.linalg.norm(U, axis=0)[:, None]
    for k in range(3):
        V[k] = (V[k] + U[:, k] @ (X - U @ V)).clip(0)
    np.testing.assert_allclose(step.spectra, V, atol=1e-10)
    signal = measure_contrast(problem).signal
    assert problem.resolved["lambda"] == pytest.approx(0.3 * signal * len(X) / 3)
