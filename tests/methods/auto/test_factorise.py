from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import linalg, ndimage, optimize

import napari_onmf as onmf
from napari_onmf.methods.auto.factorise import factorise
from napari_onmf.methods.auto.readings import find_regions
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import as_matrix
from napari_onmf.numerics.mixtures import mixture_steps


def blended(shape=(24, 30)):
    """Three stripes with blurred borders, and the true share of each in every pixel."""
    rng = np.random.default_rng(0)
    shares = ndimage.gaussian_filter1d(np.eye(3)[np.indices(shape)[1] // 10], 1, axis=1)
    spectra = rng.lognormal(0, 1, (3, 40))
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    return rng.poisson(2000 * shares @ spectra).astype(np.float32), shares


def test_memberships_are_the_true_mixtures_along_borders_and_pure_elsewhere():
    cube, shares = blended()
    result = onmf.segment(cube, 3)
    found = result.memberships[..., result.labels[0, [0, 15, 29]] - 1]
    found = found / found.sum(axis=2, keepdims=True)
    assert found.min() >= 0 and result.spectra.min() >= 0
    # Orthogonality draws a mixture towards its larger part, so some error stays.
    assert np.abs(found - shares).mean() < 0.6 * np.abs(shares.round() - shares).mean()
    assert (np.count_nonzero(found[:, [0, 5, 15, 25]], axis=2) == 1).all()
    np.testing.assert_array_equal(result.memberships.argmax(axis=2) + 1, result.labels)
    whole = onmf.segment(cube, 3, orthogonality=1)
    assert result.parameters["relative_error"] < 0.7 * whole.parameters["relative_error"]


def test_the_objective_is_the_stated_one_and_falls():
    cube, _ = blended()
    graph = PixelGraph(np.ones(cube.shape[:2], bool))
    regions = find_regions(
        Problem(as_matrix(cube.reshape(-1, 40)), 3, np.random.default_rng(0), graph, 1.0)
    )
    embedding, tau = regions.reading.embedding, 0.05
    iterates = list(islice(factorise(regions, 3, graph, 0.25, tau), 6))
    for factors in iterates:
        U, centres = (
            factors.memberships.astype(float),
            (factors.spectra - embedding.mean) @ embedding.projection,
        )
        image, apart = U.reshape(24, 30, 3), ((centres[:, None] - centres) ** 2).sum(axis=2)
        variation = sum(np.abs(np.diff(image, axis=axis)).sum() for axis in (0, 1))
        stated = np.sum((embedding.points - U @ centres) ** 2) + 0.25 / 2 * np.sum(U.T @ U * apart)
        stated += tau * variation / 2
        assert factors.objective == pytest.approx(stated, rel=1e-3)
        assert factors.spectra.min() >= 0 and U.min() >= 0
        np.testing.assert_allclose(U.sum(axis=1), 1, atol=1e-5)
    assert iterates[-1].objective < iterates[0].objective


def test_the_steps_reach_the_minimum_that_a_general_solver_finds():
    targets, bond = np.array([0.1, 0.9, 0.4, 0.5, 1.3]), 0.15

    def cost(t):
        return np.sum((t - targets) ** 2) / 2 + 2 * bond * np.abs(np.diff(t)).sum()

    least = optimize.differential_evolution(cost, [(0, 1)] * 5, seed=0, tol=1e-6).fun
    U = np.tile(np.float32([1, 0]), (5, 1))
    neighbours = np.array([[1, 0], [2, 0], [3, 1], [4, 2], [4, 3]], np.int32)
    slopes = np.column_stack([np.zeros(5), -targets]).astype(np.float32)
    model = np.float32([bond, bond]), np.float32([[0, 0], [0, 1]]), slopes, np.float32([0.5, 0.2])
    mixture_steps(U, np.zeros((5, 2, 2), np.float32), np.arange(5), neighbours, *model, 500)
    assert cost(U[:, 1]) == pytest.approx(least, abs=1e-4)


def test_centres_that_no_spectrum_reaches_do_not_make_it_diverge():
    graph = PixelGraph(np.ones((24, 30), bool))
    problem = Problem(
        as_matrix(blended()[0].reshape(-1, 40)), 3, np.random.default_rng(0), graph, 1
    )
    regions = find_regions(problem)
    far = replace(regions.reading.embedding, points=50 * regions.reading.embedding.points)
    far = replace(far, loadings=far.loadings + 10 * linalg.null_space(far.projection.T).T[:12])
    regions = replace(regions, reading=replace(regions.reading, embedding=far))
    first, *_, last = islice(factorise(regions, 3, graph, 0.25, 0.05), 10)
    assert last.spectra.min() >= 0 and last.objective < 2 * first.objective
