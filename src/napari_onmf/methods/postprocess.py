"""Total variation as a last step, for methods with none of their own (Fernsel's Algorithm 1)."""

import numpy as np

from napari_onmf.methods.base import Problem
from napari_onmf.numerics.total_variation import TVProx

_WEIGHT = 0.6  # at smoothing 1, relative to the size of a typical membership
_STEPS = 100


def smooth_memberships(
    problem: Problem, memberships: np.ndarray, labels: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise each column of the memberships, and label the pixels anew.

    Parameters
    ----------
    problem : Problem
        Holds the graph and the smoothing.
    memberships : numpy.ndarray
        (pixels, K), at any scale.
    labels : numpy.ndarray, optional
        The method's own labels, where they are not the largest membership. Their indicator is
        then what decides the new labels.

    Returns
    -------
    memberships, labels : numpy.ndarray
    """
    assert problem.graph is not None
    typical = float(memberships.max(axis=1).mean())
    problem.resolved["tau"] = tau = _WEIGHT * problem.smoothing * typical
    smoothed = TVProx(problem.graph)(memberships, tau, _STEPS)
    if labels is None:
        return smoothed, smoothed.argmax(axis=1)
    indicator = np.eye(problem.n_clusters, dtype=memberships.dtype)[labels]
    votes = TVProx(problem.graph)(indicator, _WEIGHT * problem.smoothing, _STEPS)
    return smoothed, votes.argmax(axis=1)
