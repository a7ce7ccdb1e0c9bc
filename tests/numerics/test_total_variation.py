import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.total_variation import TVProx, total_variation
from tests.plain_graph import divergence, gradient

GRIDS = [((13, 17), None), ((2, 700), (2.0, 1.0)), ((4, 7, 6), (30.0, 10.0, 10.0))]


def ragged(shape, spacing):
    rng = np.random.default_rng(len(shape))
    graph = PixelGraph(rng.random(shape) < (1 if shape[-1] > 500 else 0.8), spacing)
    return graph, rng.normal(0.3, 1, (graph.n_pixels, 3))


def by_loops(graph, values, spacing):
    image = np.zeros((*graph.mask.shape, values.shape[1]))
    image[graph.mask] = values
    spacing = np.array(spacing or [1] * graph.mask.ndim)
    total = 0
    for index in np.argwhere(graph.mask):
        squares = np.zeros(values.shape[1])
        for axis, step in enumerate(np.eye(len(index), dtype=int)):
            other = tuple(index + step)
            if other[axis] < graph.mask.shape[axis] and graph.mask[other]:
                squares += ((image[other] - image[tuple(index)]) * spacing[-1] / spacing[axis]) ** 2
        total += np.sqrt(squares).sum()
    return total


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_total_variation_counts_edges_inside_the_mask(shape, spacing):
    graph, values = ragged(shape, spacing)
    assert total_variation(graph, values) == pytest.approx(by_loops(graph, values, spacing))


@pytest.mark.parametrize("lower", [0.0, -np.inf])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_prox_closes_its_duality_gap(shape, spacing, lower):
    graph, b = ragged(shape, spacing)
    prox = TVProx(graph, lower)
    x = prox(b, 0.4, 3000)
    assert np.linalg.norm(prox.dual, axis=0).max() <= 1 + 1e-9
    np.testing.assert_allclose(
        x, np.maximum(b + 0.4 * divergence(graph, prox.dual), lower), atol=1e-9
    )
    variation = by_loops(graph, x, spacing)
    assert variation - np.vdot(prox.dual, gradient(graph, x)) < 1e-4 * variation


def test_prox_agrees_with_scikit_image_on_a_rectangle():
    image = np.random.default_rng(0).random((20, 24)) + (np.arange(24) > 10)
    expected = denoise_tv_chambolle(image, weight=0.3, eps=1e-12, max_num_iter=20000)
    found = TVProx(PixelGraph(np.ones(image.shape, bool)))(image.reshape(-1, 1), 0.3, 2000)
    np.testing.assert_allclose(found.reshape(image.shape), expected, atol=2e-3)


def test_short_calls_add_up_because_the_dual_is_kept():
    graph, b = ragged((13, 17), None)
    expected, prox = TVProx(graph)(b, 0.4, 3000), TVProx(graph)
    errors = [np.abs(prox(b.astype(np.float32), 0.4, 5) - expected).max() for _ in range(100)]
    assert errors[-1] < errors[0] / 20


def test_borders_are_not_pulled_toward_zero():
    graph, _ = ragged((13, 17), None)
    np.testing.assert_array_equal(TVProx(graph)(np.ones((graph.n_pixels, 2)), 5.0, 50), 1)
