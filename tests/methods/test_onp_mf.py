import numpy as np
import pytest
from scipy.linalg import polar

from benchmarks.papers.common import accuracy, fit, read_documents
from napari_onmf.methods.pompili import polar_factor


@pytest.mark.parametrize("seed", range(3))
def test_stays_orthonormal_and_ends_non_negative(seed, make_problem, iterates):
    steps = iterates("onp-mf", make_problem(seed), 700, growth=1.05)
    for step in steps:
        np.testing.assert_allclose(step.memberships.T @ step.memberships, np.eye(3), atol=1e-9)
        assert step.spectra.min() >= 0
    assert steps[0].memberships.min() < -0.01
    end = next(step for step in steps if step.converged).memberships
    assert np.linalg.norm(end.clip(max=0)) <= 1e-3 * np.linalg.norm(end)


def plain_onp_mf(X, count):
    """Yield U after each round of the paper's algorithm, on data with |X|^2 = 1e6."""
    U = np.linalg.svd(X, full_matrices=False)[0][:, :3]
    for u in U.T:
        u *= -1 if np.linalg.norm(u.clip(max=0)) > np.linalg.norm(u.clip(0)) else 1
    multipliers, rho, step = np.zeros_like(U), 0.01, 1e-6

    def lagrangian(A):
        penalty = rho / 2 * np.sum(A.clip(max=0) ** 2) - np.sum(multipliers * A)
        return np.sum((X - A @ V) ** 2) / 2 + penalty

    def moved(size):
        return polar(U + size * ((X - U @ V) @ V.T + multipliers + rho * (-U).clip(0)))[0]

    for t in range(1, count + 1):
        V = (U.T @ X).clip(0)
        if lagrangian(moved(step)) < lagrangian(U):
            while lagrangian(moved(step * 1.1)) < lagrangian(moved(step)):
                step *= 1.1
        else:
            while lagrangian(moved(step)) >= lagrangian(U):
                step /= 1.1
        U = moved(step)
        multipliers, rho = (multipliers - 100 / t * U).clip(0), rho * 2
        yield U


@pytest.mark.parametrize("seed", range(3))
def test_rounds_match_the_plain_algorithm(seed, make_problem, iterates):
    problem = make_problem(seed)
    X = problem.X.to_array()
    plain = plain_onp_mf(X * 1e3 / np.linalg.norm(X), 20)
    for step, U in zip(iterates("onp-mf", problem, 20, growth=2), plain, strict=True):
        np.testing.assert_allclose(step.memberships, U, atol=1e-7)


@pytest.mark.parametrize("smallest", [1, 1e-5])
def test_polar_factor_matches_scipy(smallest):
    A = np.random.default_rng(0).standard_normal((20, 3)) * [1, 1, smallest]
    np.testing.assert_allclose(polar_factor(A), polar(A)[0], atol=1e-9)


@pytest.mark.usefixtures("real_data")
def test_reaches_the_printed_accuracy_on_hitech():
    X, classes = read_documents("hitech", "dtm")
    assert accuracy(fit(X, classes, "onp-mf", 0, growth=1.03).labels_, classes) >= 0.470 - 0.015
