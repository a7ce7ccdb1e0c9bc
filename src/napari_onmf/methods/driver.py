"""The one loop that runs every method: stopping, history, progress and cancelling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.methods.base import Iterate, Method, Problem
from napari_onmf.methods.starts import indicator
from napari_onmf.numerics.total_variation import TVProx

_WINDOW = 25  # iterations over which labels and objective are watched
_LAST_GAIN = 0.02  # of the objective's whole fall, that a window at rest may still add
_TV_WEIGHT = 0.5  # at smoothing 1, relative to the usual lead of a pixel's largest membership
_TV_STEPS = 100


@dataclass
class Solution:
    """Where a method ended.

    Attributes
    ----------
    memberships, spectra : numpy.ndarray
        U and V, with V in the user's units. Only a negative bound lets V fall below 0.
    labels : numpy.ndarray
        A cluster from 0 for each row.
    confidence : numpy.ndarray
        From 0 to 1 for each row.
    history : dict of numpy.ndarray
        ``objective``, ``orthogonality`` and ``change`` at each iteration.
    converged : bool
        False if it stopped at ``max_iter``.
    keeps_scale : bool
        Whether the factors obey bounds that rescaling would break.
    variation : numpy.ndarray or None
        What strokes showed to vary within a cluster.
    """

    memberships: np.ndarray
    spectra: np.ndarray
    labels: np.ndarray
    confidence: np.ndarray
    history: dict[str, np.ndarray]
    converged: bool
    keeps_scale: bool
    variation: np.ndarray | None = None


def run(
    method: Method,
    problem: Problem,
    settings: dict[str, Any],
    to_image: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Solution:
    """Iterate a method until it converges or reaches ``max_iter``.

    Parameters
    ----------
    method : Method
        What to run.
    problem : Problem
        What to run it on.
    settings : dict
        From `Method.settings`.
    to_image : callable, optional
        Turns the rows' labels into the image that progress reports offer as a preview.

    Returns
    -------
    Solution
    """
    own, max_iter, tol = method.own_settings(settings), settings["max_iter"], settings.get("tol", 0)
    # The papers' starts cross plateaus on which the labels rest for a while, and then move on.
    rest = _Rest(tol) if settings.get("init") == "auto" else None
    records, last, converged = [], None, False
    with single_threaded_blas():
        progress.report("Starting")
        for count, iterate in enumerate(islice(method.solve(problem, **own), max_iter), 1):
            if not np.isfinite(iterate.objective):
                raise InputError(
                    f"Method {method.name!r} diverged at iteration {count}. "
                    "Try its default settings, or less smoothing."
                )
            change = 1.0 if last is None else relative_change(iterate, last)
            objective = iterate.objective / problem.scale**2
            records.append((objective, orthogonality_error(iterate.memberships), change))
            preview = to_image and partial(_preview, iterate, to_image)
            progress.report("Clustering", count, max_iter, preview)
            last = iterate
            settled = tol > 0 and ((count > 1 and change <= tol) or bool(rest and rest(iterate)))
            converged = settled if iterate.converged is None else iterate.converged
            if converged:
                break
        assert last is not None, "a method yields at least once"
        tau = 0.0 if method.has_tv or problem.graph is None else settings["tau"]
        memberships, labels, confidence = _read_labels(problem, last, tau)
    names = ("objective", "orthogonality", "change")
    history = dict(zip(names, np.array(records, float).T.copy(), strict=True))
    spectra = last.spectra if last.keeps_scale else np.maximum(last.spectra, 0)
    spectra = spectra / np.asarray(problem.spectra_scale, spectra.dtype)
    converged = converged or len(records) < max_iter
    variation = last.variation() if last.variation else None
    return Solution(
        memberships, spectra, labels, confidence, history, converged, last.keeps_scale, variation
    )


class _Rest:
    """Tells when the regions have come to rest, which they do long before the factors.

    That is when no more than ``tol`` of the pixels an iteration have changed their label. The
    objective must have levelled off too, or a method with short steps would stop at its start.
    """

    def __init__(self, tol: float) -> None:
        self._tol, self._count = tol, 0
        self._first = self._objective = np.nan
        self._labels = np.zeros(0, np.intp)

    def __call__(self, iterate: Iterate) -> bool:
        count, self._count = self._count, self._count + 1
        if count % _WINDOW:
            return False
        labels, objective = self._labels, self._objective
        self._labels, self._objective = iterate.memberships.argmax(axis=1), iterate.objective
        if count == 0:
            self._first = self._objective
            return False
        level = objective - self._objective <= _LAST_GAIN * abs(self._first - self._objective)
        return bool(level and np.mean(labels != self._labels) <= _WINDOW * self._tol)


def _read_labels(
    problem: Problem, last: Iterate, tau: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the memberships, labels and confidence, smoothed by ``tau`` or else as is set."""
    memberships = np.maximum(last.memberships, 0)
    votes = last.affinities() if last.affinities else last.memberships
    labels = last.labels() if last.labels else votes.argmax(axis=1)
    if (problem.smoothing if tau is None else tau) > 0:
        progress.report("Smoothing")
        assigned = labels if last.labels or last.affinities else None
        memberships, votes = smooth_memberships(problem, memberships, assigned, tau)
        labels = votes.argmax(axis=1)
    return memberships, labels, last.confidence() if last.confidence else _margin(votes, labels)


def _margin(votes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return by what share the vote for each row's label leads the next largest, from 0 to 1."""
    own = np.arange(len(votes)), labels
    others = votes.copy()
    others[own] = 0
    return np.clip(1 - others.max(axis=1) / np.maximum(votes[own], 1e-30), 0, 1) * (votes[own] > 0)


def orthogonality_error(U: np.ndarray) -> float:
    """Return ``|Q'Q - I| / K^2``, where Q is U with columns of length 1 (Wang et al., eq. 16)."""
    gram = (U.T @ U).astype(float)
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-150))
    cosines = gram / np.outer(lengths, lengths)
    return float(np.linalg.norm(cosines - np.eye(len(gram)))) / len(gram) ** 2


def relative_change(new: Iterate, old: Iterate) -> float:
    """Return the relative change of U plus that of V (Wang et al., eq. 17)."""
    pairs = (new.memberships, old.memberships), (new.spectra, old.spectra)
    return sum(
        float(np.linalg.norm(a - b)) / max(float(np.linalg.norm(b)), 1e-30) for a, b in pairs
    )


def _preview(iterate: Iterate, to_image: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return to_image(iterate.memberships.argmax(axis=1))


def smooth_memberships(
    problem: Problem, memberships: np.ndarray, labels: np.ndarray | None, tau: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise the memberships of a method without TV of its own (Fernsel's Algorithm 1).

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
    relative = _TV_WEIGHT * problem.smoothing if tau is None else min(tau / max(lead, 1e-30), 1e6)
    problem.resolved["tau"] = tau = relative * lead if tau is None else tau
    smoothed = TVProx(problem.graph)(memberships, tau, _TV_STEPS)
    if labels is None:
        return smoothed, smoothed
    members = indicator(labels, problem.n_clusters, memberships.dtype)
    return smoothed, TVProx(problem.graph)(members, relative, _TV_STEPS)
