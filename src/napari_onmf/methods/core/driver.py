"""The one loop that runs every method: stopping, history, progress and cancelling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from napari_onmf import progress
from napari_onmf.errors import InputError
from napari_onmf.methods.core.base import Iterate, Method, Problem
from napari_onmf.methods.core.postprocess import smooth_memberships
from napari_onmf.numerics.threads import single_threaded_blas


@dataclass
class Solution:
    """Where a method ended.

    Attributes
    ----------
    memberships, spectra : numpy.ndarray
        Non-negative U and V, with V in the units of the data before ``Problem.scale``.
    labels : numpy.ndarray
        A cluster from 0 for each row.
    confidence : numpy.ndarray or None
        The method's own measure, if it has one.
    history : dict of numpy.ndarray
        ``objective``, ``orthogonality`` and ``change`` at each iteration.
    converged : bool
        False if it stopped at ``max_iter``.
    keeps_scale : bool
        Whether the factors obey bounds that rescaling would break.
    """

    memberships: np.ndarray
    spectra: np.ndarray
    labels: np.ndarray
    confidence: np.ndarray | None
    history: dict[str, np.ndarray]
    converged: bool
    keeps_scale: bool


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
    own = dict(settings)
    max_iter, tol = own.pop("max_iter"), own.pop("tol", 0.0)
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
            settled = count > 1 and tol > 0 and change <= tol
            converged = settled if iterate.converged is None else iterate.converged
            if converged:
                break
        assert last is not None, "a method yields at least once"
        memberships = np.maximum(last.memberships, 0)
        labels = last.labels() if last.labels else None
        if problem.smoothing > 0 and problem.graph is not None and not method.has_tv:
            progress.report("Smoothing")
            memberships, labels = smooth_memberships(problem, memberships, labels)
        elif labels is None:
            labels = last.memberships.argmax(axis=1)
        confidence = last.confidence() if last.confidence else None
    names = ("objective", "orthogonality", "change")
    history = dict(zip(names, np.array(records, float).T.copy(), strict=True))
    spectra = np.maximum(last.spectra, 0) / last.spectra.dtype.type(problem.scale)
    converged = converged or len(records) < max_iter
    return Solution(memberships, spectra, labels, confidence, history, converged, last.keeps_scale)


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
