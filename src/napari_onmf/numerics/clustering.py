"""Compiled loops that assign points to centres, freely or with a cost on borders."""

import numpy as np

from napari_onmf.core.threads import inline, kernel


@inline
def _squared_distances(points_t: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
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
    nearest = np.full(n, 1e6, np.float32)
    distance = np.empty(n, np.float32)
    for k in range(len(centres)):
        if k >= first:
            reach = np.cumsum(nearest.astype(np.float64))
            lowest = np.inf
            for draw in draws[k, : 1 if k == 0 else draws.shape[1]]:
                trial = points_t[:, min(np.searchsorted(reach, draw * reach[-1]), n - 1)].copy()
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


@kernel
def lloyd(
    points: np.ndarray,
    points_t: np.ndarray,
    centres: np.ndarray,
    offsets: np.ndarray,
    size_weight: float,
    tol: float,
) -> float:
    """Minimise ``log(mean squared distance) + size_weight * entropy of the clusters' sizes``.

    ``centres`` is improved in place. ``offsets`` receives what each cluster's size adds to a
    squared distance. The value reached is returned; it is infinite if a cluster ends up empty.
    """
    (n, d), k_count = points.shape, len(centres)
    distance, least = np.empty(n, np.float32), np.empty(n, np.float32)
    labels, before = np.zeros(n, np.int32), np.full(n, -1, np.int32)
    sums, sizes = np.zeros((k_count, d)), np.zeros(k_count)
    energy = 0.0
    for value in points_t.ravel():
        energy += np.float64(value) ** 2
    offsets[:] = 0
    reached = np.inf
    for _ in range(200):
        least[:] = np.inf
        for k in range(k_count):
            _squared_distances(points_t, centres[k], distance)
            offset, label = offsets[k], np.int32(k)
            for i in range(n):
                closer = distance[i] + offset < least[i]
                labels[i] = label if closer else labels[i]
                least[i] = distance[i] + offset if closer else least[i]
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
        spread, entropy = energy / n, 0.0
        for k in range(k_count):
            if sizes[k] == 0:
                return np.inf
            entropy -= sizes[k] / n * np.log(sizes[k] / n)
            for j in range(d):
                centres[k, j] = sums[k, j] / sizes[k]
                spread -= sums[k, j] ** 2 / (sizes[k] * n)
        spread = max(spread, 1e-9)
        for k in range(k_count):
            offsets[k] = -size_weight * spread * np.log(sizes[k] / n)
        previous, reached = reached, np.log(spread) + size_weight * entropy
        if previous - reached <= tol:
            break
    return reached


@kernel
def mean_field_sweep(
    beliefs: np.ndarray,
    gains: np.ndarray,
    neighbours: np.ndarray,
    bonds: np.ndarray,
    labels: np.ndarray,
    backwards: bool,
) -> None:
    """Update each pixel's belief in each cluster, and its label, from its neighbours' beliefs.

    A belief is proportional to ``exp(gain + sum of bond * the neighbour's belief)``. ``neighbours``
    is (pixels, 2 axes), with a pixel itself where it has none; ``bonds`` has one value a column.
    """
    n, k_count = beliefs.shape
    score = np.empty(k_count, np.float32)
    for step in range(n):
        i = np.uint64(n - 1 - step if backwards else step)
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
            # Most pixels are in no doubt, and skip the exponential.
            score[k] = 1 if k == best else np.exp(lag) if lag > -7 else 0
            total += score[k]
        for k in range(k_count):
            beliefs[i, k] = score[k] / total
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
