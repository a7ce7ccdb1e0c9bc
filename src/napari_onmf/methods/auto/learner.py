"""What strokes teach: a score for each region at every pixel.

A pixel scores by its likeness to the painted ones (kernel ridge regression). No one likeness suits
every cube, so each candidate predicts some strokes from the others, and has a say by how well.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, optimize, special

from napari_onmf import progress
from napari_onmf.methods.auto.strokes import Examples
from napari_onmf.numerics.threads import parallel_map

_RIDGE = 0.25  # beside a likeness of 1
_SAME_CLUSTER_SHARES = (0.0, 0.5, 4.0)  # beside 1 for the likeness of the spectra
_TRUST = 2.0  # how sharply each stroke favours the candidates that predict it
_FAIR_MATCH, _MATCH_TRUST = 0.77, 8.0  # the same for unguided clusters that pair with the regions
_STRAY_LAG, _STRAY_WEIGHT = (0.2, 0.6), 0.08
_POOR_ACCURACY, _NEARBY, _REACH = (0.6, 0.8), 2.0, 1 / 7  # the last of the image's side
_LEAST_SAY = 0.05
_CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class Space:
    """Pixels as points, and how much of their metric stays as it is, beside 1 for the strokes'."""

    points: np.ndarray
    stiffness: float


class _Likeness:
    """Likeness to some examples, in a metric that shrinks what varies within their regions."""

    def __init__(self, space: Space, rows: np.ndarray, regions: np.ndarray) -> None:
        known = space.points[rows].astype(float)
        members = np.eye(regions.max() + 1)[regions]
        spread = known - (members.T @ known / members.sum(axis=0).clip(1)[:, None])[regions]
        within = spread.T @ spread / len(known)
        floor = space.stiffness * np.trace(within) / len(within) + 1e-6
        metric = np.linalg.inv(np.linalg.cholesky(within + floor * np.eye(len(within)))).T
        typical = np.median(_squared_distances(known @ metric, known @ metric))
        self._metric = (metric / np.sqrt(typical + 1e-6 * np.vdot(metric, metric))).astype("f4")
        self._points, self._known = space.points, space.points[rows] @ self._metric

    def __call__(self, rows: np.ndarray | slice) -> np.ndarray:
        distances = _squared_distances(self._points[rows] @ self._metric, self._known)
        np.sqrt(distances, out=distances)
        return np.exp(np.negative(distances, out=distances), out=distances)


class Learner:
    """Learns from examples.

    A candidate is the likeness of spectra in one of the ``spaces``, plus some credit for being in
    the same unguided cluster.

    Parameters
    ----------
    spaces : list of Space
        Ways to compare spectra.
    clusters : numpy.ndarray
        The labels that the search finds with no strokes.
    examples : Examples
        The pixels to learn from.

    Attributes
    ----------
    accuracy : float or None
        The share of painted pixels that get their region when held out, as a mean over regions.
    """

    def __init__(self, spaces: list[Space], clusters: np.ndarray, examples: Examples) -> None:
        self._spaces, self._clusters, self._examples = spaces, clusters, examples
        regions = examples.regions
        counts = np.bincount(regions)
        self._targets = np.eye(len(counts))[regions] - 1 / len(counts)
        self._weight = counts.mean() / counts[regions]  # a broad brush gives a region no more say
        self._judged = examples.painted & (examples.folds >= 0)
        self._n_strokes = len(np.unique(examples.strokes[self._judged]))
        shares = product(np.eye(len(spaces)), _SAME_CLUSTER_SHARES)
        self._candidates = np.array([np.append(space, same) / (1 + same) for space, same in shares])

        held_out = self._held_out()
        predicted = np.tensordot(self._weigh(held_out), held_out, 1)
        lag = predicted.max(axis=1) - predicted[np.arange(len(regions)), regions]
        self.accuracy = None
        if self._n_strokes:
            self.accuracy = float(np.average(lag == 0, weights=self._judged * self._weight))
        # A stroke that is right in part has run over a border. One that is wrong all along shows
        # something new, and keeps its weight.
        partly_right = np.bincount(examples.strokes, lag == 0)[examples.strokes] > 0
        doubted = np.interp(lag, _STRAY_LAG, (1, _STRAY_WEIGHT))
        self._weight *= np.where(partly_right & self._judged, doubted, 1)
        self._say = self._weigh(held_out)

    def scores(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score the pixels at (pixels, axes) ``places``.

        Returns
        -------
        numpy.ndarray
            (pixels, regions). For a pixel just like a stroke, its region leads by about 1.
        numpy.ndarray
            From 0 to 1: how like the nearest example each pixel is.
        """
        rows, clusters = self._examples.rows, self._clusters
        places = (places / (_REACH * np.sqrt(len(places)))).astype(np.float32)
        # Where spectra surely predict the strokes poorly, nearness to a stroke counts as well.
        at_best = 1 if self.accuracy is None else self.accuracy + 0.5 / self._n_strokes**0.5
        nearby = np.float32(np.interp(at_best, _POOR_ACCURACY, (_NEARBY, 0)))

        def near(part: np.ndarray | slice) -> np.ndarray:
            return 1 + nearby * np.exp(-_squared_distances(places[part], places[rows]))

        every = np.ones(len(rows), bool)
        likenesses, kernels = self._kernels(every)
        kernels[:-1] *= near(rows)
        weights = np.zeros((len(kernels), *self._targets.shape), np.float32)
        for say, candidate in zip(self._say, self._candidates, strict=True):
            if say >= _LEAST_SAY * self._say.max():
                weights += say * candidate[:, None, None] * self._fit(kernels, candidate, every)
        by_cluster = np.zeros((clusters.max() + 1, weights.shape[2]), np.float32)
        np.add.at(by_cluster, clusters[rows], weights[-1])

        chief = int((self._say @ self._candidates)[:-1].argmax())
        familiar = np.empty(len(places), np.float32)

        def score(part: slice) -> np.ndarray:
            total, factor = by_cluster[clusters[part]], near(part) if nearby else None
            for space, (likeness, own) in enumerate(zip(likenesses, weights, strict=False)):
                if space == chief or own.any():
                    alike = likeness(part)
                    total += (alike if factor is None else alike * factor) @ own
                    if space == chief:
                        familiar[part] = alike.max(axis=1)
            return total

        step, parts = max(_CHUNK_VALUES // len(rows), 64), []
        for part in parallel_map(score, [slice(i, i + step) for i in range(0, len(places), step)]):
            progress.checkpoint()
            parts.append(part)
        return np.vstack(parts), familiar

    def _kernels(self, taught: np.ndarray) -> tuple[list[_Likeness], np.ndarray]:
        """Return what the ``taught`` examples teach, and how like them all examples then are."""
        rows, regions = self._examples.rows, self._examples.regions
        likenesses = [_Likeness(space, rows[taught], regions[taught]) for space in self._spaces]
        same = self._clusters[rows, None] == self._clusters[rows[taught]]
        return likenesses, np.array([*(likeness(rows) for likeness in likenesses), same], float)

    def _fit(self, kernels: np.ndarray, candidate: np.ndarray, taught: np.ndarray) -> np.ndarray:
        gram = np.tensordot(candidate, kernels, 1) + np.diag(_RIDGE / self._weight[taught])
        factor = linalg.cho_factor(gram, check_finite=False)
        return linalg.cho_solve(factor, self._targets[taught], check_finite=False)

    def _held_out(self) -> np.ndarray:
        """Return each candidate's scores for each example, learnt without that example's fold."""
        folds = self._examples.folds
        held_out = np.zeros((len(self._candidates), *self._targets.shape))
        for fold in np.unique(folds[self._judged]):
            progress.checkpoint()
            tested, taught = folds == fold, folds != fold
            kernels = self._kernels(taught)[1]
            among, across = kernels[:, taught], kernels[:, tested]
            for scores, shares in zip(held_out, self._candidates, strict=True):
                scores[tested] = np.tensordot(shares, across, 1) @ self._fit(among, shares, taught)
        return held_out

    def _weigh(self, held_out: np.ndarray) -> np.ndarray:
        """Return the say of each candidate."""
        rows, regions = self._examples.rows, self._examples.regions
        errors = ((held_out - self._targets) ** 2).sum(axis=2) @ (self._judged * self._weight)
        paint = np.zeros((regions.max() + 1, self._clusters.max() + 1))
        np.add.at(paint, (regions, self._clusters[rows]), 1 / np.bincount(regions)[regions])
        match = paint[optimize.linear_sum_assignment(paint, maximize=True)].sum() / len(paint)
        credit = _MATCH_TRUST * (match - _FAIR_MATCH) * (self._candidates[:, -1] > 0)
        return special.softmax(self._n_strokes * (credit - _TRUST * np.log(errors + 1e-9)))


def _squared_distances(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    # The squared lengths ride in the product, which saves two passes over its result.
    left = np.ones((len(points), points.shape[1] + 2), points.dtype)
    right = np.ones((len(known), points.shape[1] + 2), points.dtype)
    left[:, :-2], left[:, -1] = points, np.einsum("ij,ij->i", points, points)
    right[:, :-2], right[:, -2] = -2 * known, np.einsum("ij,ij->i", known, known)
    distances = left @ right.T
    return np.abs(distances, out=distances)  # rounding can take 0 below it
