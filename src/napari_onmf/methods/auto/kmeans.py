"""Where `auto` starts: the best of many k-means clusterings of a sample of the denoised pixels."""

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.threads import parallel_map
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.numerics.clustering import lloyd, seed_centres

POLISH_SAMPLE = 2**14
_SAMPLE = 2048
_POLISHED = 3


def best_centres(
    sample: np.ndarray, n_clusters: int, n_starts: int, rng: np.random.Generator
) -> np.ndarray:
    """Search for the centres that fit ``sample`` best.

    Half the starts are fresh k-means++ draws. Each of the others takes the best so far and moves
    one centre elsewhere, which escapes the optima where a centre is wasted. They see the head of
    the sample, and the best few are then polished on all of it.

    Parameters
    ----------
    sample : numpy.ndarray
        (points, d) in float32, in no spatial order.
    n_clusters, n_starts : int
        K, and how many starts to try.
    rng : numpy.random.Generator
        Draws the starts.

    Returns
    -------
    numpy.ndarray
        (K, d) in float32.
    """
    head = np.ascontiguousarray(sample[: max(_SAMPLE, 64 * n_clusters)])
    head_t = head.T.copy()

    def try_start(job: tuple[np.ndarray, np.ndarray]) -> tuple[float, np.ndarray]:
        kept, draws = job
        centres = np.zeros((n_clusters, head.shape[1]), np.float32)
        centres[: len(kept)] = kept
        seed_centres(head_t, centres, len(kept), draws)
        return sized_spread(lloyd(head, head_t, centres, 2e-4), head, centres), centres

    starts: list[tuple[float, np.ndarray]] = []
    while len(starts) < n_starts:
        progress.report("Trying starts", len(starts), n_starts)
        jobs = []
        for number in range(len(starts), min(len(starts) + 4, n_starts)):
            kept = head[:0]
            if starts and number >= n_starts // 2:
                kept = np.delete(starts[0][1], number % n_clusters, axis=0)
            jobs.append((kept, rng.random((n_clusters, 2))))
        starts = sorted([*starts, *parallel_map(try_start, jobs)], key=lambda start: start[0])

    distinct = [starts[0][1]]
    for cost, centres in starts[1:]:
        if len(distinct) == _POLISHED or cost > 1.05 * starts[0][0]:
            break
        if not any(_alike(centres, other, head[::4]) for other in distinct):
            distinct.append(centres)
    whole = np.ascontiguousarray(sample)
    whole_t = whole.T.copy()
    costs = parallel_map(lambda c: sized_spread(lloyd(whole, whole_t, c, 1e-5), whole, c), distinct)
    return distinct[int(np.argmin(list(costs)))]


def closeness(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return minus each point's squared distance to each centre, up to a constant a point."""
    values = points @ (2 * centres.T)
    values -= (centres**2).sum(axis=1)
    return values


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the index of each point's nearest centre."""
    return closeness(points, centres).argmax(axis=1)


def cluster_means(points: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Return the mean point of each of ``count`` clusters, and 0 for an empty one."""
    members = np.eye(count, dtype=np.float32).take(labels, axis=0)
    return members.T @ points / np.bincount(labels, minlength=count).clip(1)[:, None].astype("f4")


def sized_spread(spread: float, points: np.ndarray, centres: np.ndarray) -> float:
    """Return what optima are compared by: the spread, raised by the entropy of the sizes.

    By the spread alone, cutting a large region in two would come before finding a small one.
    """
    shares = np.bincount(nearest(points, centres)) / len(points)
    return spread * float(np.prod(shares ** (-TUNING.size_weight * shares)))


def _alike(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> bool:
    """Return whether two sets of centres put nearly all points in corresponding clusters."""
    k, a, b = len(first), nearest(points, first), nearest(points, second)
    return np.bincount(a * k + b, minlength=k * k).reshape(k, k).max(axis=1).sum() > 0.95 * len(a)
