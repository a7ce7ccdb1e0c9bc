"""Total variation as a last step, for methods with none of their own (Fernsel's Algorithm 1)."""

import numpy as np

from napari_onmf.methods.core.base import Problem
from napari_onmf.methods.core.starts import indicator
from napari_onmf.numerics.total_variation import TVProx

_WEIGHT = 0.5  # at smoothing 1, relative to the usual lead of a pixel's largest membership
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
    ranked = np.sort(memberships, axis=1)
    lead = ranked[:, -1] - (ranked[:, -2] if problem.n_clusters > 1 else 0)
    problem.resolved["tau"] = tau = _WEIGHT * problem.smoothing * float(lead.mean())
    smoothed = TVProx(problem.graph)(memberships, tau, _STEPS)
    if labels is None:
        return smoothed, smoothed.argmax(axis=1)
    members = indicator(labels, problem.n_clusters, memberships.dtype)
    votes = TVProx(problem.graph)(members, _WEIGHT * problem.smoothing, _STEPS)
    return smoothed, votes.argmax(axis=1)
