import numpy as np
import pytest
from scipy.linalg import polar

from benchmarks.papers.common import accuracy, fit, read_documents
from napari_onmf.methods.pompili.onp_mf import polar_factor


@pytest.mark.parametrize("seed", range(3))
def test_stays_orthonormal_and_ends_non_negative(seed, make_problem, iterates):
    steps = iterates("onp-mf", make_problem(seed), 700, growth=1.05)
    for step in steps:
        np.testing.assert_allclose(step.memberships.T @ step.memberships, np.eye(3), atol=1e-9)
        assert step.spectra.min() >= 0
    assert steps[0].memberships.min() < -0.01
    end = next(step for step in steps if step.converged).memberships
    assert np.linalg.norm(end.clip(max=0)) <= 1e-3 * np.linalg.norm(end)


@pytest.mark.parametrize("smallest", [1, 1e-5])
def test_polar_factor_matches_scipy(smallest):
    A = np.random.default_rng(0).standard_normal((20, 3)) * [1, 1, smallest]
    np.testing.assert_allclose(polar_factor(A), polar(A)[0], atol=1e-9)


@pytest.mark.usefixtures("real_data")
def test_reaches_the_printed_accuracy_on_hitech():
    X, classes = read_documents("hitech", "dtm")
    assert accuracy(fit(X, classes, "onp-mf", 0, growth=1.03).labels_, classes) >= 0.470 - 0.015
