"""Where `auto` starts: the best of many clusterings of a sample of the denoised pixels."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.threads import parallel_map
from napari_onmf.numerics.clustering import lloyd, seed_centres

SIZE_WEIGHT = 0.25  # offsets the liking of least squares for clusters of equal size
_SAMPLE = 4096
_POLISH_SAMPLE = 2**15
_POLISHED = 4


@dataclass(frozen=True)
class Start:
    """Centres, what each cluster's size adds to a squared distance, and the value reached."""

    centres: np.ndarray
    offsets: np.ndarray
    value: float

    def gains(self, points: np.ndarray) -> np.ndarray:
        """Return minus each point's cost in each cluster, up to a constant for each point."""
        gains = points @ (2 * self.centres.T)
        gains -= (self.centres**2).sum(axis=1) + self.offsets
        return gains


class _Sample:
    """Evenly spread points, which are the same for every seed so that their optimum is too."""

    def __init__(self, points: np.ndarray, size: int) -> None:
        if len(points) > size:
            # One point from each stretch, but not at a fixed stride, which could follow a column.
            jitter = np.random.default_rng(0).random(size)
            points = points[((np.arange(size) + jitter) * (len(points) / size)).astype(int)]
        self.points = np.ascontiguousarray(points)
        self.transposed = self.points.T.copy()

    def improve(self, centres: np.ndarray, tol: float) -> Start:
        centres, offsets = centres.copy(), np.zeros(len(centres), np.float32)
        value = lloyd(self.points, self.transposed, centres, offsets, SIZE_WEIGHT, tol)
        return Start(centres, offsets, value)

    def reseed(self, kept: np.ndarray, draws: np.ndarray) -> Start:
        centres = np.zeros((len(draws), self.points.shape[1]), np.float32)
        centres[: len(kept)] = kept
        seed_centres(self.transposed, centres, len(kept), draws)
        return self.improve(centres, 2e-4)


def best_start(
    points: np.ndarray, n_clusters: int, n_starts: int, rng: np.random.Generator
) -> Start:
    """Search for the centres that fit ``points`` best.

    Half the starts are fresh k-means++ draws. Each of the others takes the best so far and moves
    one centre elsewhere, which escapes the optima where a centre is wasted. The best few are then
    polished on a larger sample.

    Parameters
    ----------
    points : numpy.ndarray
        (pixels, d) in float32.
    n_clusters, n_starts : int
        K, and how many starts to try.
    rng : numpy.random.Generator
        Draws the starts.

    Returns
    -------
    Start
    """
    sample = _Sample(points, max(_SAMPLE, 64 * n_clusters))
    starts: list[Start] = []
    while len(starts) < n_starts:
        progress.report("Trying starts", len(starts), n_starts)
        jobs = []
        for number in range(len(starts), min(len(starts) + 4, n_starts)):
            kept = np.zeros((0, points.shape[1]), np.float32)
            if starts and number >= n_starts // 2:
                best = min(starts, key=lambda start: start.value)
                kept = np.delete(best.centres, number % n_clusters, axis=0)
            jobs.append((kept, rng.random((n_clusters, 2))))
        starts += parallel_map(lambda job: sample.reseed(*job), jobs)

    starts.sort(key=lambda start: start.value)
    distinct = starts[:1]
    for start in starts[1:]:
        if start.value < starts[0].value + 0.05 and not any(
            _alike(start, other, sample.points) for other in distinct
        ):
            distinct.append(start)
        if len(distinct) == _POLISHED:
            break
    larger = _Sample(points, _POLISH_SAMPLE)
    polished = parallel_map(lambda start: larger.improve(start.centres, 1e-5), distinct)
    return min(polished, key=lambda start: start.value)


def _alike(first: Start, second: Start, points: np.ndarray) -> bool:
    """Return whether two starts put nearly all points in corresponding clusters."""
    k = len(first.centres)
    a, b = (start.gains(points[::4]).argmax(axis=1) for start in (first, second))
    return np.bincount(a * k + b, minlength=k * k).reshape(k, k).max(axis=1).sum() > 0.95 * len(a)
