from itertools import islice, product

import numpy as np
import pytest

from benchmarks.papers.wang import SIZES, synthetic_data
from napari_onmf.methods.core.bounds import Box
from napari_onmf.methods.core.driver import run
from napari_onmf.methods.core.starts import start
from napari_onmf.methods.registry import METHODS
from napari_onmf.methods.wang.ncp import PenalisedProblem, prox_negative_max


def penalised(problem, smooth, rho):
    U, V = start(problem, "random")
    return PenalisedProblem(problem.X, smooth, 0.1, 0.2, rho, Box.checked("V", 0, None, V)), U, V


@pytest.mark.parametrize("c", [0.05, 0.4, 1.0])
def test_proposition_2_agrees_with_brute_force(c):
    grid = np.array(list(product(np.linspace(0, 2, 41), repeat=3)))
    # On the grid's own steps, so that the true minimiser is one of its points.
    Y = np.random.default_rng(0).integers(-20, 21, (30, 3)) / 20

    def value(x, y):
        return np.sum((x - y) ** 2, axis=-1) / 2 - c * x.max(axis=-1)

    for x, y in zip(prox_negative_max(Y, c), Y, strict=True):
        assert x.min() >= 0
        assert value(x, y) == pytest.approx(value(grid, y).min())


@pytest.mark.parametrize(
    ("smooth", "rho", "seed"), list(product([True, False], [0.01, 1, 50], [0, 1]))
)
def test_inner_loops_never_raise_the_objective(smooth, rho, seed, make_problem):
    model, U, V = penalised(make_problem(seed), smooth, rho)
    steps = islice(model.steps(U, V), 80)
    values = np.array([model.objective(U, V), *(model.objective(*step) for step in steps)])
    assert (np.diff(values) <= 1e-10 * values[0]).all()
    assert values[-1] < values[0]


def test_a_smooth_step_follows_the_numeric_gradient(make_problem, numeric_gradient):
    model, U, V = penalised(make_problem(), True, 2.0)
    new_U, new_V, _ = next(model.steps(U, V))
    in_U = numeric_gradient(lambda point: model.objective(point, V), U)
    curvature = np.linalg.eigvalsh(2 * V @ V.T + 0.2 * np.eye(3) + 2 * (1 - np.eye(3)))[-1]
    np.testing.assert_allclose(new_U, (U - in_U / (0.51 * curvature)).clip(0), atol=1e-6)
    in_V = numeric_gradient(lambda point: model.objective(new_U, point), V)
    curvature = 2 * np.linalg.norm(new_U, 2) ** 2 + 0.1
    np.testing.assert_allclose(new_V, (V - in_V / (0.51 * curvature)).clip(0), atol=1e-6)


@pytest.mark.parametrize(("name", "seed"), list(product(["sncp", "nsncp"], range(3))))
def test_ends_orthogonal(name, seed, make_problem):
    solution = run(METHODS[name], make_problem(seed), METHODS[name].settings({"outer_tol": 1e-6}))
    assert solution.converged
    assert solution.history["orthogonality"][0] > 1e-2
    assert solution.history["orthogonality"][-1] <= 1e-6
    assert np.sort(solution.memberships, axis=1)[:, -2].max() <= 1e-3 * solution.memberships.max()


@pytest.mark.parametrize("name", ["sncp", "nsncp"])
def test_centroids_stay_within_their_bounds(name, make_problem, iterates):
    steps = iterates(name, make_problem(), 30, spectra_min=0.1, spectra_max=0.3)
    spectra = np.array([step.spectra for step in steps])
    assert (spectra.min(), spectra.max()) == (0.1, 0.3)
    assert steps[-1].keeps_scale


def test_synthetic_data_has_the_stated_noise():
    X, classes = synthetic_data(-3)
    inliers = X.mean(axis=1) < 2
    assert np.bincount(classes).tolist() == list(SIZES)
    assert np.count_nonzero(~inliers) == 50
    clean = np.random.default_rng(0).random((10, 2000))[classes][inliers]
    snr = 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(X[inliers] - clean))
    assert snr == pytest.approx(-3, abs=0.05)
