"""Total variation as a last step, for methods with none of their own (Fernsel's Algorithm 1)."""

import numpy as np

from napari_onmf.methods.base import Problem
from napari_onmf.methods.starts import indicator
from napari_onmf.numerics.total_variation import TVProx

_WEIGHT = 0.5  # at smoothing 1, relative to the usual lead of a pixel's largest membership
_STEPS = 100


def smooth_memberships(
    problem: Problem, memberships: np.ndarray, labels: np.ndarray | None, tau: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise each column of the memberships.

    Parameters
    ----------
    problem : Problem
        Holds the graph and the smoothing.
    memberships : numpy.ndarray
        (pixels, K), at any scale.
    labels : numpy.ndarray or None
        The method's own labels, where they are not the largest membership.
    tau : float or None
        The weight of TV, in the units of the memberships. With None it follows the smoothing.

    Returns
    -------
    memberships, votes : numpy.ndarray
        The largest vote is a pixel's new label. They are the denoised indicator of ``labels``
        if those are given, and otherwise the denoised memberships.
    """
    assert problem.graph is not None
    ranked = np.sort(memberships, axis=1)
    lead = float(np.mean(ranked[:, -1] - (ranked[:, -2] if problem.n_clusters > 1 else 0)))
    relative = _WEIGHT * problem.smoothing if tau is None else min(tau / max(lead, 1e-30), 1e6)
    problem.resolved["tau"] = tau = relative * lead if tau is None else tau
    smoothed = TVProx(problem.graph)(memberships, tau, _STEPS)
    if labels is None:
        return smoothed, smoothed
    members = indicator(labels, problem.n_clusters, memberships.dtype)
    return smoothed, TVProx(problem.graph)(members, relative, _STEPS)
