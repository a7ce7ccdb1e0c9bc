"""Compiled loops that assign points to centres, freely or with a cost on borders."""

import numpy as np

from napari_onmf.core.threads import inline, kernel


@inline
def _squared_distances(points_t: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = 0
    for j in range(len(centre)):
        coordinate, position = points_t[j], centre[j]
        for i in range(len(out)):
            out[i] += (coordinate[i] - position) ** 2


@kernel
def seed_centres(points_t: np.ndarray, centres: np.ndarray, first: int, draws: np.ndarray) -> None:
    """Fill ``centres[first:]`` by greedy k-means++, with (K, tries) uniform numbers in ``draws``.

    ``points_t`` is (d, n), so that the loops run along the points.
    """
    n = points_t.shape[1]
    nearest, distance = np.empty(n, np.float32), np.empty(n, np.float32)
    trial = np.empty(len(points_t), np.float32)
    for i in range(n):
        nearest[i] = 1e6
    for k in range(len(centres)):
        if k >= first:
            total, lowest = 0.0, np.inf
            for i in range(n):
                total += nearest[i]
            for attempt in range(1 if k == 0 else draws.shape[1]):
                chosen, reach = 0, np.float64(nearest[0])
                while chosen < n - 1 and reach < draws[k, attempt] * total:
                    chosen += 1
                    reach += nearest[chosen]
                for j in range(len(trial)):
                    trial[j] = points_t[j, chosen]
                _squared_distances(points_t, trial, distance)
                cost = 0.0
                for i in range(n):
                    cost += min(distance[i], nearest[i])
                if cost < lowest:
                    lowest = cost
                    for j in range(len(trial)):
                        centres[k, j] = trial[j]
        _squared_distances(points_t, centres[k], distance)
        for i in range(n):
            nearest[i] = min(distance[i], nearest[i])


def lloyd(points: np.ndarray, points_t: np.ndarray, centres: np.ndarray, tol: float) -> float:
    """Run k-means from ``centres``, in place, until the logarithm of the spread falls by ``tol``.

    The spread, the mean squared distance to a centre, is returned. It is infinite if a cluster
    ends up empty.
    """
    labels, before = np.zeros(len(points), np.int32), np.full(len(points), -1, np.int32)
    sums, sizes = np.zeros(centres.shape), np.zeros(len(centres))
    return _lloyd(points, points_t, centres, tol, labels, before, sums, sizes)


@kernel
def _lloyd(
    points: np.ndarray,
    points_t: np.ndarray,
    centres: np.ndarray,
    tol: float,
    labels: np.ndarray,
    before: np.ndarray,
    sums: np.ndarray,
    sizes: np.ndarray,
) -> float:
    (n, d), k_count = points.shape, len(centres)
    distance, least = np.empty(n, np.float32), np.empty(n, np.float32)
    energy = 0.0
    for i in range(n):
        for j in range(d):
            energy += np.float64(points[i, j]) ** 2
    spread = np.inf
    for _ in range(200):
        for i in range(n):
            least[i] = np.inf
        for k in range(k_count):
            _squared_distances(points_t, centres[k], distance)
            label = np.int32(k)
            for i in range(n):
                closer = distance[i] < least[i]
                labels[i] = label if closer else labels[i]
                least[i] = distance[i] if closer else least[i]
        for i in range(n):
            new, old = labels[i], before[i]
            if new != old:
                before[i] = new
                sizes[new] += 1
                for j in range(d):
                    sums[new, j] += points[i, j]
                if old >= 0:
                    sizes[old] -= 1
                    for j in range(d):
                        sums[old, j] -= points[i, j]
        previous, spread = spread, energy / n
        for k in range(k_count):
            if sizes[k] == 0:
                return np.inf
            for j in range(d):
                centres[k, j] = sums[k, j] / sizes[k]
                spread -= sums[k, j] ** 2 / (sizes[k] * n)
        spread = max(spread, 1e-9)
        if previous <= spread * (1 + tol):
            break
    return spread


@kernel
def mean_field_step(
    start: int,
    stop: int,
    beliefs: np.ndarray,
    updated: np.ndarray,
    gains: np.ndarray,
    neighbours: np.ndarray,
    bonds: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Write these pixels' ``updated`` beliefs in each cluster, and their labels, from ``beliefs``.

    Beliefs move towards ``exp(gain + sum of bond * the neighbour's belief)``, normalised. All
    pixels move at once, so that no direction is favoured; they keep a quarter of their belief, or
    neighbours would swap for ever. ``neighbours`` and ``bonds`` are those of `PixelGraph`.
    """
    k_count = beliefs.shape[1]
    score = np.empty(k_count, np.float32)
    for i in range(np.uint64(start), np.uint64(stop)):
        for k in range(k_count):
            score[k] = gains[i, k]
        for side in range(len(bonds)):
            other, bond = np.uint64(neighbours[i, side]), bonds[side]
            if other != i:
                for k in range(k_count):
                    score[k] += bond * beliefs[other, k]
        best, top = 0, score[0]
        for k in range(1, k_count):
            if score[k] > top:
                best, top = k, score[k]
        total = np.float32(0)
        for k in range(k_count):
            lag = score[k] - top
            # Most pixels are certain, and skip the exponential.
            score[k] = 1 if k == best else np.exp(lag) if lag > -7 else 0
            total += score[k]
        share = np.float32(0.75) / total
        for k in range(k_count):
            kept = np.float32(0.25) * beliefs[i, k]
            updated[i, k] = share * score[k] + (kept if kept > 1e-6 else np.float32(0))
        labels[i] = best


@kernel
def border_length(labels: np.ndarray, forward: np.ndarray, weights: np.ndarray) -> float:
    """Return the weight of the edges between unlike labels: half the TV of their indicators."""
    total = 0.0
    for axis in range(len(weights)):
        count = 0
        for i in range(len(labels)):
            count += labels[i] != labels[np.uint64(forward[axis, i])]
        total += weights[axis] * count
    return total
