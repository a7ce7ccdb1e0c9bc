"""One step of each compiled rule of `auto`, against a plain version of its formula."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import entropy

from napari_onmf.methods.auto.refine import Assignment, margins
from napari_onmf.methods.auto.start import Start
from napari_onmf.numerics.clustering import lloyd
from napari_onmf.numerics.graph import PixelGraph

POINTS = np.random.default_rng(0).standard_normal((42, 2)).astype(np.float32)
CLUSTERS = Start(POINTS[:3], np.float32([0, 0.3, 0.1]), 0.0)


def costs(clusters):
    return np.sum((POINTS[:, None] - clusters.centres) ** 2, axis=2) + clusters.offsets


def test_the_search_minimises_spread_and_the_entropy_of_sizes():
    centres, offsets = POINTS[:3].copy(), np.zeros(3, np.float32)
    value = lloyd(POINTS, POINTS.T.copy(), centres, offsets, 0.25, 0.0)
    labels = costs(Start(centres, offsets, value)).argmin(axis=1)
    means = np.array([POINTS[labels == k].mean(axis=0) for k in range(3)])
    spread, shares = np.sum((POINTS - means[labels]) ** 2) / 42, np.bincount(labels) / 42
    np.testing.assert_allclose(centres, means, atol=1e-6)
    np.testing.assert_allclose(offsets, -0.25 * spread * np.log(shares), rtol=1e-5)
    assert value == pytest.approx(np.log(spread) + 0.25 * entropy(shares), abs=1e-5)


def test_a_round_of_moving_borders_is_two_mean_field_sweeps():
    labels, tau, where = np.arange(42) % 3, 2.0, np.argwhere(np.ones((6, 7)))
    adjacent, beliefs = np.abs(where[:, None] - where).sum(axis=2) == 1, np.eye(3)[labels]
    for i in [*range(42), *range(41, -1, -1)]:
        energy = costs(CLUSTERS)[i] + tau * (1 - beliefs[adjacent[i]]).sum(axis=0)
        beliefs[i] = softmax(-energy / (0.3 * tau))
    assignment = Assignment(POINTS, PixelGraph(np.ones((6, 7), bool)), tau, labels, 3)
    assignment.improve(CLUSTERS)
    labels = beliefs.argmax(axis=1)
    np.testing.assert_array_equal(assignment.labels, labels)
    centres = beliefs.T @ POINTS / beliefs.sum(axis=0)[:, None]
    np.testing.assert_allclose(assignment.centres(), centres, atol=5e-3)
    borders = np.sum(adjacent & (labels[:, None] != labels)) / 2
    stated = costs(CLUSTERS)[np.arange(42), labels].sum() + tau * borders
    assert assignment.objective == pytest.approx(stated, rel=1e-5)


def test_confidence_runs_from_the_divide_to_the_centre():
    clusters = Start(np.float32([[0, 0], [4, 0]]), np.zeros(2, np.float32), 0.0)
    points = np.float32([[0, 0], [1, 5], [2, 0], [3, 0]])
    assert margins(points, clusters, np.array([0, 0, 0, 1])) == pytest.approx([1, 0.5, 0, 0.5])
