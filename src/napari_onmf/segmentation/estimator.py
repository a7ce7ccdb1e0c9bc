"""Every method as a scikit-learn estimator, for any non-negative matrix."""

import math
import warnings
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from napari_onmf.core.errors import InputError
from napari_onmf.methods.base import Parameter, Problem
from napari_onmf.methods.driver import run
from napari_onmf.methods.registry import get_method
from napari_onmf.numerics.matrix import as_matrix

_N_CLUSTERS = Parameter("n_clusters", int, 8, "How many clusters to find.", minimum=1)
_RULES = ("angle", "distance", "largest", "mixture")
_NNLS_STEPS = 200  # for each cluster; far more than the active-set method takes


class ONMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Cluster the rows of a non-negative matrix by factorising it: X ~ U V.

    X may be dense or sparse. It is not normalised, and its rows need not be pixels, so nothing is
    smoothed. For images, use `segment`.

    Parameters
    ----------
    n_clusters : int
        How many clusters to find.
    method : str
        A name from docs/methods.md.
    settings : dict, optional
        The method's own settings, such as ``{"init": "svd", "max_iter": 100}``.
    random_state : int, numpy.random.RandomState or None
        The seed.

    Attributes
    ----------
    labels_ : numpy.ndarray
        The cluster of each row, from 0. As in k-means, a last assignment to ``components_`` makes
        it equal to ``predict(X)``.
    components_ : numpy.ndarray
        V, of shape (n_clusters, n_features).
    memberships_ : numpy.ndarray
        U as the method left it, of shape (n_samples, n_clusters).
    assignment_ : {"angle", "distance", "largest", "mixture"}
        How `predict` labels a row: by the component at the least angle or distance, by the largest
        value of `transform`, or by the cluster whose mean `transform` is nearest. It is the rule
        that repeats most of the method's own labels.
    reconstruction_err_ : float
        The Frobenius norm of ``X - memberships_ @ components_``.
    history_ : dict of numpy.ndarray
        ``objective``, ``orthogonality`` and ``change`` at each iteration.
    n_iter_ : int
        The number of iterations.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> X = [[5, 0, 1], [9, 1, 1], [0, 4, 4], [1, 7, 8]]
    >>> labels = ONMF(2, random_state=0).fit_predict(X)
    >>> bool(labels[0] == labels[1] != labels[2] == labels[3])
    True
    """

    def __init__(
        self,
        n_clusters: int = 8,
        method: str = "sncp",
        *,
        settings: dict[str, Any] | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.settings = settings
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "ONMF":
        """Factorise X.

        Parameters
        ----------
        X : array-like or sparse matrix
            (n_samples, n_features), non-negative unless the setting ``spectra_min`` is negative.
        y : None
            Ignored.

        Returns
        -------
        ONMF
        """
        method, K = get_method(self.method), _N_CLUSTERS.check(self.n_clusters)
        settings = method.settings(self.settings or {}, image=False)
        if settings.get("weighting") == "noise":
            raise InputError("weighting='noise' needs neighbouring pixels. Use segment for images.")
        X = self._checked(X, reset=True)
        if X.shape[0] < K:
            raise InputError(f"n_samples={X.shape[0]} is too few for {K} clusters. Ask for fewer.")
        scale = 1 / (math.sqrt(as_matrix(X).squared_norm / X.shape[0]) or 1.0)
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        problem = Problem(as_matrix(X, None, scale), K, np.random.default_rng(seed), scale=scale)
        solution = run(method, problem, settings)
        if not solution.converged:
            message = f"{method.name} stopped at max_iter={settings['max_iter']}, still changing."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        if (found := len(np.unique(solution.labels))) < K:
            message = f"{method.name} left {K - found} of the {K} clusters empty."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)

        self.memberships_ = solution.memberships.astype(X.dtype, copy=False)
        self.components_ = solution.spectra.astype(X.dtype, copy=False)
        self.history_, self.n_iter_ = solution.history, len(solution.history["change"])
        error = problem.X.squared_error(self.memberships_, self.components_.astype(float) * scale)
        self.reconstruction_err_ = math.sqrt(error) / scale
        self._n_features_out = K
        self._learn_assignment(X, solution.labels)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the cluster of each row of X, from 0."""
        check_is_fitted(self)
        return self._assign(self._products(self._checked(X, reset=False)), self.assignment_)

    def transform(self, X: Any) -> np.ndarray:
        """Return the non-negative U that brings ``U @ components_`` closest to X."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        return self._unmix(self._products(X)).astype(X.dtype)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.positive_only = True, not self._takes_negatives()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _takes_negatives(self) -> bool:
        lowest = self.settings.get("spectra_min") if isinstance(self.settings, dict) else None
        return bool(np.asarray(lowest).dtype.kind in "if" and np.any(np.asarray(lowest) < 0))

    def _checked(self, X: Any, reset: bool) -> Any:
        X = validate_data(self, X, accept_sparse="csr", dtype=[np.float64, np.float32], reset=reset)
        if not self._takes_negatives():
            check_non_negative(X, "ONMF. Shift or clip them first")
        return sparse.csr_array(X) if sparse.issparse(X) else X

    def _products(self, X: Any) -> np.ndarray:
        """Return X V', from which every rule works."""
        peak = float(np.abs(self.components_).max()) or 1.0  # keeps float32 in range
        return as_matrix(X).dot((self.components_ / peak).T).astype(float) * peak

    def _gram(self) -> np.ndarray:
        V = self.components_.astype(float)
        return V @ V.T

    def _unmix(self, products: np.ndarray) -> np.ndarray:
        """Solve each row's non-negative least squares in the K dimensions of the components."""
        from scipy.optimize import nnls

        gram = self._gram()
        unit = float(gram.max()) or 1.0
        energy, rotation = np.linalg.eigh(gram / unit)
        root = np.sqrt(np.maximum(energy, 1e-12))
        solve = partial(nnls, (rotation * root).T, maxiter=_NNLS_STEPS * len(gram))
        return np.array([solve(target)[0] for target in products / unit @ rotation / root])

    def _assign(
        self, products: np.ndarray, rule: str, mixtures: np.ndarray | None = None
    ) -> np.ndarray:
        if rule == "angle":
            lengths = np.sqrt(np.diag(self._gram()))
            scores = products / np.where(lengths > 0, lengths, 1)
        elif rule == "distance":
            scores = products - np.diag(self._gram()) / 2
        else:
            scores = self._unmix(products) if mixtures is None else mixtures
            if rule == "mixture":
                centres = self._mixture_centres
                scores = scores @ centres.T - np.sum(centres**2, axis=1) / 2
        return np.where(self._occupied, scores, -np.inf).argmax(axis=1)

    def _learn_assignment(self, X: Any, labels: np.ndarray) -> None:
        products, K = self._products(X), len(self.components_)
        mixtures, sizes = self._unmix(products), np.bincount(labels, minlength=K)
        self._occupied = sizes > 0
        self._mixture_centres = np.eye(K)[labels].T @ mixtures / sizes.clip(1)[:, None]
        found = {rule: self._assign(products, rule, mixtures) for rule in _RULES}
        self.assignment_ = max(_RULES, key=lambda rule: np.count_nonzero(found[rule] == labels))
        self.labels_ = found[self.assignment_]
