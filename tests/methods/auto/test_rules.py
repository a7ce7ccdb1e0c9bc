"""One step of each compiled rule of `auto`, against a plain version of its formula."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.cluster import KMeans

from napari_onmf.methods.auto.assignment import Assignment, margins
from napari_onmf.numerics.clustering import lloyd
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import denoise

POINTS = np.random.default_rng(0).standard_normal((42, 2)).astype(np.float32)
COSTS = np.sum((POINTS[:, None] - POINTS[:3]) ** 2, axis=2)
GRAPH = PixelGraph(np.ones((6, 7), bool))
PLACES = np.argwhere(GRAPH.mask)
ADJACENT = np.abs(PLACES[:, None] - PLACES).sum(axis=2) == 1


def test_the_search_is_k_means():
    centres = POINTS[:3].copy()
    spread = lloyd(POINTS, POINTS.T.copy(), centres, 0.0)
    peer = KMeans(3, init=POINTS[:3], tol=0).fit(POINTS)
    np.testing.assert_allclose(centres, peer.cluster_centers_, atol=1e-5)
    assert spread == pytest.approx(peer.inertia_ / 42, rel=1e-5)


def test_a_round_of_moving_borders_is_three_damped_mean_field_steps():
    labels, tau = np.arange(42) % 3, 2.0
    beliefs = np.eye(3)[labels]
    for _ in range(3):
        aim = softmax(-(COSTS + tau * ADJACENT @ (1 - beliefs)) / (0.3 * tau), axis=1)
        beliefs = 0.25 * beliefs + 0.75 * aim
    assignment = Assignment(POINTS, GRAPH, tau, labels, 3)
    assignment.improve(POINTS[:3])
    labels = aim.argmax(axis=1)
    np.testing.assert_array_equal(assignment.labels, labels)
    centres = beliefs.T @ POINTS / beliefs.sum(axis=0)[:, None]
    np.testing.assert_allclose(assignment.centres(), centres, atol=5e-3)
    borders = np.sum(ADJACENT & (labels[:, None] != labels)) / 2
    stated = COSTS[np.arange(42), labels].sum() + tau * borders
    assert assignment.objective(POINTS[:3]) == pytest.approx(stated, rel=1e-5)


def test_denoising_nears_the_minimum_that_a_general_solver_finds():
    first, second = np.nonzero(np.triu(ADJACENT))

    def cost(flat):
        u = flat.reshape(42, 2)
        steps = np.sqrt(np.sum((u[first] - u[second]) ** 2, axis=1) + 1e-8)
        return np.sum((u - POINTS) ** 2) / 2 + 0.3 * steps.sum()

    least = minimize(cost, POINTS.ravel().astype(float), method="L-BFGS-B").fun
    assert cost(denoise(GRAPH, POINTS, 0.3)) < 1.02 * least < 0.8 * cost(POINTS)


def test_confidence_runs_from_the_divide_to_the_centre():
    clusters = np.float32([[0, 0], [4, 0]])
    points = np.float32([[0, 0], [1, 5], [2, 0], [3, 0]])
    assert margins(points, clusters, np.array([0, 0, 0, 1])) == pytest.approx([1, 0.5, 0, 0.5])
