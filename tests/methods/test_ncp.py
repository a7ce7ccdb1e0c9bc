from itertools import islice, product

import numpy as np
import pytest

import napari_onmf as onmf
from benchmarks.papers.wang import SIZES, synthetic_data
from napari_onmf.methods.bounds import Box
from napari_onmf.methods.driver import run
from napari_onmf.methods.registry import METHODS
from napari_onmf.methods.starts import start
from napari_onmf.methods.wang import PenalisedProblem, prox_negative_max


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


@pytest.mark.parametrize("smooth", [True, False])
def test_the_objective_is_equation_10_or_11(smooth, make_problem):
    model, U, V = penalised(make_problem(), smooth, 2.0)
    U = U + np.random.default_rng(0).random(U.shape)
    charges = [(u.sum() ** 2 - u @ u) / 2 if smooth else u.sum() - u.max() for u in U]
    fit = np.sum((model.X.to_array() - U @ V) ** 2) + 0.05 * np.sum(V**2) + 0.1 * np.sum(U**2)
    assert model.objective(U, V) == pytest.approx(fit + 2 * sum(charges))


def test_a_non_smooth_step_is_algorithm_3(make_problem):
    model, U, V = penalised(make_problem(), False, 2.0)
    curvature = 2 * np.linalg.norm(V, 2) ** 2 + 0.2
    moved = U - (2 * (U @ V - model.X.to_array()) @ V.T + 0.2 * U + 2) / curvature
    for row in moved:
        row[row.argmax()] += 2 / curvature
    np.testing.assert_allclose(next(model.steps(U, V))[0], moved.clip(0), atol=1e-12)


def test_the_charge_grows_once_a_round(make_problem, iterates):
    problem = make_problem()
    iterates("sncp", problem, 4, rho=1e-6, growth=1.5)
    assert problem.resolved["final_rho"] == pytest.approx(1e-6 * 1.5**3)


@pytest.mark.filterwarnings("ignore:bounded stopped")
@pytest.mark.parametrize("name", ["sncp", "nsncp", "bounded"])
def test_a_negative_lower_bound_allows_signed_data(name):
    centres, classes = np.array([[1.0, -1, 0], [-1, 0, 1], [0, 1, -2]]), np.arange(60) % 3
    X = centres[classes] + 0.05 * np.random.default_rng(0).standard_normal((60, 3))
    bounds = {"spectra_min": -1.5, "spectra_max": 1.5}
    model = onmf.ONMF(3, name, settings=bounds, random_state=0).fit(X)
    assert onmf.compare(model.labels_ + 1, classes + 1).scores["ari"] == 1
    assert -1.5 - 1e-9 <= model.components_.min() < 0
    assert model.reconstruction_err_ < 0.1 * np.linalg.norm(X)
    with pytest.raises(ValueError, match="Negative"):
        onmf.ONMF(3, name).fit(X)


@pytest.mark.parametrize(("name", "seed"), list(product(["sncp", "nsncp"], range(3))))
def test_ends_orthogonal(name, seed, make_problem):
    settings = METHODS[name].settings({"outer_tol": 1e-6, "init": "random"})
    solution = run(METHODS[name], make_problem(seed), settings)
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


def test_an_orthogonal_start_is_not_taken_for_convergence():
    rng = np.random.default_rng(0)
    spectra = 1 + 0.1 * rng.random((3, 60))
    cube = spectra[np.arange(900) % 3].reshape(30, 30, 60) + 0.02 * rng.random((30, 30, 60))
    result = onmf.segment(cube, 3, "nsncp", smoothing=0, init="random")
    overlap = result.history["orthogonality"]
    assert result.parameters["converged"]
    assert overlap[-1] <= overlap.max() / 2
