from itertools import islice

import numpy as np
import pytest

from napari_onmf.methods.base import Problem
from napari_onmf.methods.registry import METHODS
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import as_matrix


@pytest.fixture
def make_problem():
    """Three noisy stripes in a mask with a hole, in float64 and without any rescaling."""

    def make(seed=0, smoothing=0.0, noise=0.3):
        rng = np.random.default_rng(seed)
        mask = np.ones((9, 12), bool)
        mask[3:5, 4:7] = mask[0, :3] = False
        classes = np.nonzero(mask)[1] // 4
        X = rng.random((3, 14))[classes] ** 2 + noise * rng.random((len(classes), 14))
        X /= np.sqrt(np.mean(np.sum(X**2, axis=1)))
        return Problem(as_matrix(X), 3, rng, PixelGraph(mask), smoothing)

    return make


@pytest.fixture
def iterates():
    def first(name, problem, count, **given):
        """Take the first steps of a method, from the start of its paper unless one is given."""
        method = METHODS[name]
        own = method.own_settings(method.settings(given, image=False))
        return list(islice(method.solve(problem, **own), count))

    return first


@pytest.fixture
def numeric_gradient():
    def differentiate(function, point, step=1e-6):
        gradient = np.zeros_like(point)
        for index in np.ndindex(point.shape):
            nudge = np.zeros_like(point)
            nudge[index] = step
            gradient[index] = (function(point + nudge) - function(point - nudge)) / (2 * step)
        return gradient

    return differentiate
