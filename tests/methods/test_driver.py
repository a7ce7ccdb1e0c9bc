"""What the driver measures, when it stops, and how it reads labels."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import napari_onmf as onmf
from benchmarks.plain_ipalm import tv_prox
from napari_onmf.methods.base import Iterate
from napari_onmf.methods.driver import run
from napari_onmf.methods.registry import METHODS


def drive(problem, iterates, **given):
    method = replace(METHODS["ding"], solve=lambda *_, **__: iter(iterates))
    return run(method, problem, method.settings(given))


@pytest.fixture(scope="module")
def halves():
    truth = np.repeat(np.arange(24)[None] // 12, 24, axis=0)
    noise = 2 * np.random.default_rng(0).random((24, 24, 8))
    return np.array([[1, 0.4] * 4, [0.4, 1] * 4])[truth] + noise


def test_the_history_holds_wangs_equations_16_and_17(make_problem):
    rng, norm = np.random.default_rng(0), np.linalg.norm
    (U0, U), (V0, V) = rng.random((2, 9, 3)), rng.random((2, 3, 5))
    history = drive(make_problem(), [Iterate(U0, V0, 2.0), Iterate(U, V, 1.0)]).history
    Q = U / norm(U, axis=0)
    assert history["orthogonality"][1] == pytest.approx(norm(Q.T @ Q - np.eye(3)) / 9)
    assert history["change"][1] == pytest.approx(norm(U - U0) / norm(U0) + norm(V - V0) / norm(V0))


@pytest.mark.parametrize(
    ("init", "tol", "falls", "drifts", "rests"),
    [
        ("auto", 1e-4, False, False, True),
        ("auto", 1e-4, True, False, False),
        ("auto", 1e-4, False, True, False),
        ("auto", 0, False, False, False),
        ("svd", 1e-4, False, False, False),
    ],
)
def test_a_run_rests_once_labels_and_objective_do(init, tol, falls, drifts, rests, make_problem):
    def iterates():
        for i in range(200):
            U = np.eye(2)[(np.arange(300) < (i if drifts else 100)).astype(int)]
            yield Iterate(U, np.full((2, 4), 1.0 + i % 2), -i if falls else 0.5**i)

    solution = drive(make_problem(), iterates(), init=init, tol=tol, max_iter=200)
    assert solution.converged == rests
    assert len(solution.history["change"]) == (51 if rests else 200)


@pytest.mark.parametrize("tau", [None, 0.03])
def test_smoothing_is_fernsels_algorithm_1(tau, make_problem):
    problem = make_problem(smoothing=0.4 if tau is None else 0)
    mask, U = problem.graph.mask, np.random.default_rng(0).random((problem.X.shape[0], 3))
    solution = drive(problem, [Iterate(U, np.ones((3, 14)), 0.0)], tau=tau)
    weight = tau or 0.5 * 0.4 * np.mean([sorted(u)[-1] - sorted(u)[-2] for u in U])
    expected = tv_prox(U, mask, weight, np.zeros((2, *mask.shape, 3)), 100)[0]
    np.testing.assert_allclose(solution.memberships, expected, atol=1e-9)
    np.testing.assert_array_equal(solution.labels, expected.argmax(axis=1))
    ranked = np.sort(expected, axis=1)
    np.testing.assert_allclose(solution.confidence, 1 - ranked[:, -2] / ranked[:, -1], atol=1e-8)


@pytest.mark.parametrize("name", ["kmeans", "em-onmf", "ding", "nmf"])
def test_the_recorded_tau_repeats_a_separated_run(name, halves):
    first = onmf.segment(halves, 2, name, 0.7, init="svd")
    again = onmf.segment(halves, 2, name, 0, init="svd", tau=first.parameters["tau"])
    np.testing.assert_array_equal(again.labels, first.labels)
    assert (onmf.segment(halves, 2, name, 0.7, init="svd", tau=0).labels != first.labels).any()


@pytest.mark.parametrize(("assign", "smoothing"), [("kmeans", 1), ("centroid", 0), ("centroid", 1)])
def test_a_label_other_than_the_largest_membership_has_confidence(assign, smoothing):
    cube = onmf.simulate_section((30, 30), 40, noise=0.5).cube
    result = onmf.segment(cube, 6, "bounded", smoothing, assign=assign, init="random", max_iter=30)
    overruled = (result.memberships.argmax(axis=-1) + 1 != result.labels) & (result.labels > 0)
    assert overruled.sum() > 10
    assert result.confidence[overruled].min() > 0
    assert result.confidence.max() <= 1


def test_a_collapse_is_a_warning(halves):
    flattened = onmf.segment(halves[:, :14], 2, "kmeans", 100)
    assert flattened.labels.max() == 1
    assert any(note.startswith("Warning: 1 of the 2 clusters") for note in flattened.notes)
    spotted = halves.copy()
    spotted[3, 3, 0] = 1e4
    notes = onmf.segment(spotted, 2, "kmeans", 0, init="kmeans++", normalization="none").notes
    assert any(note.startswith("Warning: one cluster holds all but 1 of") for note in notes)


def test_the_estimator_warns_of_a_collapse():
    with pytest.warns(ConvergenceWarning, match="left 1 of the 3 clusters empty"):
        onmf.ONMF(3, "auto", random_state=0).fit(np.repeat([[1.0, 0.1], [0.1, 1.0]], 8, axis=0))
