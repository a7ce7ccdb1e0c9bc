import numpy as np
import pytest
from scipy.optimize import minimize

import napari_onmf as onmf
from benchmarks.papers.liu import BOX, GROUPS, POINTS
from napari_onmf.methods.labelling import near_mixtures
from napari_onmf.methods.liu import project_on_ball
from napari_onmf.methods.starts import start

CUBE = 100 * np.random.default_rng(0).random((6, 7, 5))


def assert_descends(steps):
    values = np.array([step.objective for step in steps])
    assert (np.diff(values) <= 1e-10 * values[0]).all()
    assert values[-1] < values[0]


@pytest.mark.parametrize("seed", range(4))
def test_matrix_bounds_hold_and_the_factors_settle(seed, make_problem, iterates):
    problem, rng = make_problem(seed), np.random.default_rng(seed)
    low, high = 0.1 * rng.random((3, 14)), rng.uniform(0.2, 0.4, 14)
    most = rng.uniform(0.3, 0.6, (problem.X.shape[0], 3))
    bounds = {"spectra_min": low, "spectra_max": high, "memberships_max": most}
    steps = iterates("bounded", problem, 600, init="random", memberships_min=0.05, **bounds)
    assert_descends(steps)
    for step in steps:
        assert ((low <= step.spectra) & (step.spectra <= high)).all()
        assert ((step.memberships >= 0.05) & (step.memberships <= most)).all()
    assert (steps[-1].memberships == most).any()
    np.testing.assert_allclose(steps[-1].spectra, steps[-2].spectra, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_norm_bounds_hold(seed, make_problem, iterates):
    steps = iterates("norm-bounded", make_problem(seed), 80, spectra_norm=1.2, memberships_norm=6)
    assert_descends(steps)
    assert max(np.linalg.norm(step.spectra) for step in steps) == pytest.approx(1.2)
    assert max(np.linalg.norm(step.memberships) for step in steps) == pytest.approx(6)


@pytest.mark.parametrize("name", ["bounded", "norm-bounded"])
def test_steps_are_algorithm_1_with_remark_1(name, make_problem, iterates):
    def project(A, size):
        A = A.clip(0)
        return A.clip(max=size) if name == "bounded" else A * min(1, size / np.linalg.norm(A))

    most_V, most_U, end = (0.3, 0.8, "max") if name == "bounded" else (1.2, 6, "norm")
    X, members = make_problem().X.to_array(), start(make_problem(), "kmeans++")[0] > 0
    U = project(members.astype(float), most_U)
    V = project(np.array([X[inside].mean(axis=0) for inside in members.T]), most_V)
    bounds = {f"spectra_{end}": most_V, f"memberships_{end}": most_U}
    for step in iterates(name, make_problem(), 3, **bounds):
        V = project(V - 0.99 * U.T @ (U @ V - X) / np.linalg.norm(U, 2) ** 2, most_V)
        U = project(U - 0.99 * (U @ V - X) @ V.T / np.linalg.norm(V, 2) ** 2, most_U)
        np.testing.assert_allclose(step.spectra, V, atol=1e-10)
        np.testing.assert_allclose(step.memberships, U, atol=1e-10)


def test_the_default_norms_bind(make_problem, iterates):
    problem = make_problem()
    bound = iterates("norm-bounded", problem, 200)[-1]
    free = iterates("norm-bounded", make_problem(), 200, spectra_norm=1e9)[-1]
    budget = np.linalg.svd(problem.X.to_array(), compute_uv=False)[:3].sum()
    sizes = [np.linalg.norm(factor) for factor in (bound.memberships, bound.spectra)]
    assert np.prod(sizes) == pytest.approx(budget)
    assert np.abs(bound.memberships - free.memberships).max() > 0.05
    assert bound.objective > free.objective


def test_centroid_assignment_takes_the_nearest_spectrum(make_problem, iterates):
    problem = make_problem(noise=2)
    last = iterates("bounded", problem, 20, assign="centroid", init="random")[-1]
    distances = np.linalg.norm(problem.X.to_array()[:, None] - last.spectra, axis=2)
    np.testing.assert_array_equal(last.affinities().argmax(axis=1), distances.argmin(axis=1))


@pytest.mark.filterwarnings("ignore:bounded stopped")
@pytest.mark.parametrize("seed", range(3))
def test_bounded_centroids_part_the_groups_of_the_outlier_example(seed):
    settings = BOX | {"assign": "centroid", "init": "random"}
    labels = onmf.ONMF(2, "bounded", settings=settings, random_state=seed).fit_predict(POINTS)
    np.testing.assert_array_equal(labels != labels[0], GROUPS)


def test_ball_projection_matches_a_general_solver():
    point = np.array([2.0, -1.0, 0.5, 1.5])
    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    best = minimize(
        lambda x: np.sum((x - point) ** 2), np.zeros(4), bounds=[(0, None)] * 4, constraints=inside
    )
    np.testing.assert_allclose(project_on_ball(point[None], 1.0)[0], best.x, atol=1e-3)


@pytest.mark.parametrize("smoothing", [0, 1])
def test_a_result_obeys_bounds_given_in_the_cubes_units(smoothing):
    bounds = {"spectra_min": 30, "spectra_max": 60, "memberships_max": 0.5}
    result = onmf.segment(CUBE, 3, "bounded", smoothing, normalization="none", **bounds)
    assert result.spectra.min() == pytest.approx(30)
    assert result.spectra.max() == pytest.approx(60)
    assert result.memberships.max() <= 0.5 + 1e-6


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"spectra_min": 2, "spectra_max": 1}, "no room"),
        ({"memberships_max": 0}, "no room"),
        ({"spectra_min": np.inf}, "no room"),
        ({"spectra_max": np.ones((5, 3))}, r"shape \(5, 3\)"),
        ({"memberships_min": -1}, "0 or more"),
        ({"spectra_max": -1}, "no room"),
        ({"spectra_min": np.nan}, "must be a number, not nan"),
    ],
)
def test_unusable_bounds_are_explained(bounds, message):
    with pytest.raises(onmf.InputError, match=message):
        onmf.segment(CUBE, 3, "bounded", **bounds)


def test_kmeans_labels_part_mixtures_that_share_their_largest_column():
    rng = np.random.default_rng(0)
    U = np.repeat([[1.0, 0.8], [1.0, 0.1]], 20, axis=0) + 0.01 * rng.random((40, 2))
    assert near_mixtures(U, rng).argmax(axis=1).tolist() == [1] * 20 + [0] * 20
