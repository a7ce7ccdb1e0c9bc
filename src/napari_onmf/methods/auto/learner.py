"""What strokes teach: a score for each region at every pixel.

A pixel is scored by kernel ridge regression on the painted ones. No one kernel suits every cube, so
each candidate predicts some strokes from the others, and is weighted by how well.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, optimize, special

from napari_onmf.core import progress
from napari_onmf.core.threads import parallel_map
from napari_onmf.methods.auto.strokes import Examples

_RIDGE = 0.5  # beside a kernel of 1
_SAME_CLUSTER_SHARES = (0.0, 0.5, 4.0)  # beside 1 for the kernel of the spectra
_TRUST = 2.0  # how sharply each stroke favours the candidates that predict it
_FAIR_MATCH, _MATCH_TRUST = 0.75, 8.0  # the same for unguided clusters that pair with the regions
_STRAY_LAG, _STRAY_WEIGHT = (0.2, 0.6), 0.08
_REACH = 1 / 7  # of the image's side, within which a stroke is near
_POOR_ACCURACY = (0.8, 1.0)
_LEAST_SHARE = 0.04
_CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class Space:
    """Pixels as points, and how much of their metric stays as it is, beside 1 for the strokes'."""

    points: np.ndarray
    stiffness: float


class _Kernel:
    """Similarity to some examples, in a metric that shrinks what varies within their regions."""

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

    A candidate is the kernel of spectra in one of the ``spaces``, plus some credit for being in
    the same unguided cluster.

    Parameters
    ----------
    spaces : list of Space
        Ways to compare spectra.
    clusters : numpy.ndarray
        The labels that the search finds with no strokes.
    places : numpy.ndarray
        (pixels, axes) positions on the grid.
    examples : `Examples`
        The pixels to learn from.

    Attributes
    ----------
    accuracy : float or None
        The share of painted pixels that get their region when held out, as a mean over regions.
    nearby : float
        From 0 to 1: how much nearness to a stroke counts.
    """

    def __init__(
        self, spaces: list[Space], clusters: np.ndarray, places: np.ndarray, examples: Examples
    ) -> None:
        self._spaces, self._clusters, self._examples = spaces, clusters, examples
        self._places = (places / (_REACH * np.sqrt(len(places)))).astype(np.float32)
        regions, strokes = examples.regions, examples.strokes
        counts = np.bincount(regions)
        self._targets = np.eye(len(counts))[regions] - 1 / len(counts)
        self._weight = counts.mean() / counts[regions]  # a broad brush counts no more
        self._tested = examples.painted & (examples.folds >= 0)
        self._n_strokes = len(np.unique(strokes[self._tested]))
        folds = [examples.folds != fold for fold in np.unique(examples.folds[self._tested])]
        self._folds = [(taught, self._kernels(taught)[1]) for taught in folds]

        shares = product(np.eye(len(spaces)), _SAME_CLUSTER_SHARES)
        candidates = np.array([np.append(space, same) / (1 + same) for space, same in shares])
        held_out = np.array([self._held_out(candidate) for candidate in candidates])
        predicted = np.tensordot(self._weigh(candidates, held_out), held_out, 1)
        lag = predicted.max(axis=1) - predicted[np.arange(len(regions)), regions]
        self.accuracy = None
        if folds:
            self.accuracy = float(np.average(lag == 0, weights=self._tested * self._weight))
        # A stroke that is right in part has run over a border. One that is wrong all along shows
        # something new, and keeps its weight.
        partly_right = np.bincount(strokes, lag == 0)[strokes] > 0
        lowered = np.interp(lag, _STRAY_LAG, (1, _STRAY_WEIGHT))
        self._weight *= np.where(partly_right & self._tested, lowered, 1)
        shares_of = self._weigh(candidates, held_out) @ candidates
        self._shares = np.where(shares_of >= _LEAST_SHARE, shares_of, 0)

        # Where spectra surely predict the strokes poorly, nearness to a stroke counts as well.
        at_best = 1.0 if self.accuracy is None else self.accuracy + self._n_strokes**-0.5
        self.nearby = float(np.interp(at_best, _POOR_ACCURACY, (1, 0)))

    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Score every pixel.

        Returns
        -------
        numpy.ndarray
            (pixels, regions). For a pixel just like a stroke, its region leads by about 1.
        numpy.ndarray
            From 0 to 1: how like the nearest example each pixel is.
        """
        rows, clusters, shares = self._examples.rows, self._clusters, self._shares
        every = np.ones(len(rows), bool)
        functions, kernels = self._kernels(every)
        kernels[:-1] *= 1 + self.nearby * self._nearness(rows)
        weights = self._fit(np.tensordot(shares, kernels, 1), every).astype(np.float32)
        by_cluster = np.zeros((clusters.max() + 1, weights.shape[1]), np.float32)
        np.add.at(by_cluster, clusters[rows], shares[-1] * weights)
        used = np.argsort(-shares[:-1])[: max(np.count_nonzero(shares[:-1]), 1)]
        familiar = np.empty(len(clusters), np.float32)

        def score(part: slice) -> np.ndarray:
            total = by_cluster[clusters[part]]
            factor = 1 + self.nearby * self._nearness(part) if self.nearby else None
            for space in used:
                alike, own = functions[space](part), np.float32(shares[space]) * weights
                total += (alike if factor is None else alike * factor) @ own
                if space == used[0]:
                    familiar[part] = alike.max(axis=1)
            return total

        step, parts = max(_CHUNK_VALUES // len(rows), 64), []
        for part in parallel_map(
            score, [slice(i, i + step) for i in range(0, len(clusters), step)]
        ):
            progress.checkpoint()
            parts.append(part)
        return np.vstack(parts), familiar

    def _kernels(self, taught: np.ndarray) -> tuple[list[_Kernel], np.ndarray]:
        """Return what the ``taught`` examples teach, and how like them all examples then are."""
        progress.checkpoint()
        rows, regions = self._examples.rows, self._examples.regions
        functions = [_Kernel(space, rows[taught], regions[taught]) for space in self._spaces]
        same = self._clusters[rows, None] == self._clusters[rows[taught]]
        return functions, np.array([*(kernel(rows) for kernel in functions), same], float)

    def _nearness(self, part: np.ndarray | slice) -> np.ndarray:
        return np.exp(-_squared_distances(self._places[part], self._places[self._examples.rows]))

    def _fit(self, gram: np.ndarray, taught: np.ndarray) -> np.ndarray:
        factor = linalg.cho_factor(
            gram + np.diag(_RIDGE / self._weight[taught]), check_finite=False
        )
        return linalg.cho_solve(factor, self._targets[taught], check_finite=False)

    def _held_out(self, shares: np.ndarray) -> np.ndarray:
        """Return each example's scores, as learnt without its fold."""
        scores = np.zeros_like(self._targets)
        for taught, kernels in self._folds:
            blend = np.tensordot(shares, kernels, 1)
            scores[~taught] = blend[~taught] @ self._fit(blend[taught], taught)
        return scores

    def _weigh(self, candidates: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return the weight of each candidate."""
        rows, regions = self._examples.rows, self._examples.regions
        paint = np.zeros((regions.max() + 1, self._clusters.max() + 1))
        np.add.at(paint, (regions, self._clusters[rows]), 1 / np.bincount(regions)[regions])
        match = paint[optimize.linear_sum_assignment(paint, maximize=True)].sum() / len(paint)
        credit = _MATCH_TRUST * (match - _FAIR_MATCH) * (candidates[:, -1] > 0)
        errors = ((held_out - self._targets) ** 2).sum(axis=2) @ (self._tested * self._weight)
        return special.softmax(self._n_strokes * (credit - _TRUST * np.log(errors + 1e-9)))


def _squared_distances(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    # The squared lengths ride in the product, which saves two passes over its result.
    left = np.ones((len(points), points.shape[1] + 2), points.dtype)
    right = np.ones((len(known), points.shape[1] + 2), points.dtype)
    left[:, :-2], left[:, -1] = points, np.einsum("ij,ij->i", points, points)
    right[:, :-2], right[:, -2] = -2 * known, np.einsum("ij,ij->i", known, known)
    distances = left @ right.T
    return np.abs(distances, out=distances)  # rounding can take 0 below it
