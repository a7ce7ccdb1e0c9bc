"""How many regions the data support, and the tree of regions around the best such level."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.methods.auto.assignment import Assignment
from napari_onmf.methods.auto.kmeans import (
    POLISH_SAMPLE,
    best_centres,
    cluster_means,
    nearest,
    sized_spread,
)
from napari_onmf.methods.auto.method import describe_gradual
from napari_onmf.methods.auto.readings import Partition, Reading, Readings, readings_of
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.neighbourhoods import pool

N_LEVELS = 3
SEARCH_STARTS = 12
_VOTING_COUNTS = (2, 3, 5)
_LOOK_AHEAD = 2
OTHER_SPECTRA = "The sections no longer give the tree that was saved. Grow a new one."
_LEAST_SPREAD = 1e-3  # of the variance: what is left below that is the work of the denoising


@dataclass(frozen=True)
class Hierarchy:
    """Regions that are born one at a time: region ``k`` parts from ``parents[k - 1]``.

    Attributes
    ----------
    labels : numpy.ndarray
        Each pixel's finest region, from 0.
    parents : list of int
        For each region but the first, the one that it was part of.
    support : list of float
        From 0 to 1 for each of those splits.
    levels : tuple of int
        The best-supported numbers of regions.
    points : numpy.ndarray
        The pixels as they were compared, denoised.
    weights : numpy.ndarray
        For each channel, one over the noise of its intensity.
    gradual_share : float
        The share of the variance that was left out as gradual.
    """

    labels: np.ndarray
    parents: list[int]
    support: list[float]
    levels: tuple[int, ...]
    points: np.ndarray
    weights: np.ndarray
    gradual_share: float


class LevelCriterion:
    """How well each number of regions is supported. The tree and Suggest both ask this.

    A number is supported if its last cluster gains much, and the next ones little.

    Attributes
    ----------
    reading : Reading
        The one that most runs choose. Spreads compare only within one reading.
    pooled : numpy.ndarray
        Its points after a plain blur, since total variation leaves steps even in pure noise.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.graph is not None
        readings = readings_of(problem)
        votes = [readings.best(min(count, problem.X.shape[0])) for count in _VOTING_COUNTS]
        self.reading = readings[max(votes, key=votes.count)]
        self.pooled = pool(problem.graph, self.reading.embedding.points, 2)
        self._points, self._pooled = (
            each[readings.sample] for each in (self.reading.denoised, self.pooled)
        )
        self._fits: dict[int, tuple[float, float]] = {}

    def __call__(self, count: int) -> float:
        """Return the gain from the last of ``count`` clusters, over that from the next ones."""
        nearby = range(count - 1, count + _LOOK_AHEAD + 1)
        self._fits |= {k: self._fit(k) for k in nearby if k not in self._fits}
        gains = -np.diff(np.log([self._fits[k][0] for k in nearby]))
        gains = gains.clip(max=TUNING.clear_gain)
        distinct = np.array([self._fits[k][1] for k in nearby[1:]])
        credits = TUNING.least_credit + (1 - TUNING.least_credit) * distinct
        # Later clusters that are not distinct count less, but not so little that slices stand out.
        later = gains[1:] * np.sqrt(credits[1:])
        return float(credits[0] * gains[0] / max(*later, TUNING.least_gain))

    def best(self, counts: list[int]) -> tuple[int, ...]:
        """Return up to three of ``counts`` by falling criterion, but none where it dips."""
        values = {count: self(count) for count in counts}

        def dips(count: int) -> bool:
            return all(values.get(count + step, -np.inf) > values[count] for step in (-1, 1))

        ranked = sorted(values, key=values.__getitem__, reverse=True)
        return tuple(count for count in ranked if not dips(count))[:N_LEVELS]

    def _fit(self, count: int) -> tuple[float, float]:
        """Return the `sized_spread` of a clustering, and how distinct its closest clusters are."""
        centres = best_centres(self._points, count, SEARCH_STARTS, np.random.default_rng(0))
        labels = nearest(self._points, centres)
        spread = float(np.sum((self._points - centres[labels]) ** 2, dtype=float)) / len(labels)
        spread = sized_spread(max(spread, _LEAST_SPREAD), self._points, centres)
        return spread, float(separations(self._pooled, labels).min())


def separations(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the `separation` of each cluster from its closest, or 0 if there is no pair."""
    sizes = np.bincount(labels)
    if len(sizes) < 2 or not sizes.all():
        return np.zeros(1)
    centres = cluster_means(points, labels, len(sizes))
    closest = np.linalg.norm(centres[:, None] - centres, axis=2).argsort(axis=1)[:, 1]
    parts = [points[labels == k] for k in range(len(sizes))]
    return np.array([separation(parts[k], parts[other]) for k, other in enumerate(closest)])


def separation(first: np.ndarray, second: np.ndarray) -> float:
    """Return 0 for two halves of one cloud of points, rising to 1 for two distinct clouds."""
    axis = first.mean(axis=0) - second.mean(axis=0)
    # The median deviation overlooks the mixed pixels along a border.
    along = [part @ axis for part in (first, second)]
    middles = [float(np.median(values)) for values in along]
    deviations = [np.abs(values - middle) for values, middle in zip(along, middles, strict=True)]
    deviation = 1.4826 * max(float(np.median(part)) for part in deviations)
    apart = (middles[0] - middles[1]) / max(deviation, 1e-12)
    return float(np.interp(apart, (TUNING.one_cloud, TUNING.two_clouds), (0, 1)))


def grow(problem: Problem) -> Hierarchy:
    """Find up to ``problem.n_clusters`` nested regions.

    Those of the best level are merged upwards and split downwards.
    """
    readings, criterion = readings_of(problem), LevelCriterion(problem)
    levels = criterion.best([*range(2, problem.n_clusters + 1)])
    anchor = readings.regions(criterion.reading.name, levels[0])
    numbered = np.unique(anchor.labels, return_inverse=True)[1]
    labels, parents = _merged_upwards(anchor.reading.denoised, numbered)
    _split_downwards(problem, readings, anchor, labels, parents)
    return _measured(
        problem, criterion, Partition(labels, anchor.reading, anchor.tau), parents, levels
    )


def grow_below(problem: Problem, labels: np.ndarray, parents: list[int]) -> Hierarchy:
    """Return the hierarchy of a given shape around one cut, whose ``labels`` are orders of birth.

    All that lies above the cut follows from it. The regions below it are found anew.
    """
    if len(labels) != problem.X.shape[0]:
        raise InputError(OTHER_SPECTRA)
    criterion, order = LevelCriterion(problem), readings_of(problem).components.order
    present, labels = set(np.unique(labels).tolist()), labels.copy()
    for child, parent in enumerate(parents, 1):
        if child not in present:
            leaving = _smaller_half(problem, criterion.reading, order[labels[order] == parent])
            if not len(leaving):
                raise InputError(OTHER_SPECTRA)
            labels[leaving] = child
    levels = criterion.best([*range(2, problem.n_clusters + 1)])
    return _measured(problem, criterion, Partition(labels, criterion.reading, 0.0), parents, levels)


def _measured(
    problem: Problem,
    criterion: LevelCriterion,
    finest: Partition,
    parents: list[int],
    levels: tuple[int, ...],
) -> Hierarchy:
    """Return the hierarchy of the finest regions, with the support for each split."""
    readings, labels, points = readings_of(problem), finest.labels, finest.reading.denoised
    components, support, coarser = readings.components, [], labels.copy()
    for child, parent in reversed(list(enumerate(parents, 1))):
        parts = criterion.pooled[coarser == parent], criterion.pooled[coarser == child]
        noise = components.chance * finest.reading.embedding.noise
        support.append(separation(*parts) * _beyond_chance(*parts, noise))
        coarser[coarser == child] = parent
    levels = tuple(count for count in levels if count <= len(parents) + 1)
    if share := readings.gradual_share(finest):
        problem.notes.append(describe_gradual())
    problem.notes += components.describe_sample()
    return Hierarchy(labels, parents, support[::-1], levels, points, components.precision, share)


def _gain(first: np.ndarray, second: np.ndarray, spread: float) -> float:
    """Return what parting two regions gains, from each one's size followed by its sum of points.

    As in `best_centres`, the entropy of the sizes counts against it, in step with the spread.
    """
    m, n = first[0], second[0]
    fit = m * n / (m + n) * np.sum((first[1:] / m - second[1:] / n) ** 2)
    return fit + TUNING.size_weight * spread * (m * np.log(m / (m + n)) + n * np.log(n / (m + n)))


def _spread(points: np.ndarray, totals: list[np.ndarray]) -> float:
    between = sum(total[1:] @ total[1:] / total[0] for total in totals)
    return max(np.einsum("ij,ij->", points, points, dtype=float) - between, 0) / len(points)


def _totals(points: np.ndarray) -> np.ndarray:
    return np.append(len(points), points.sum(axis=0, dtype=float))


def _merged_upwards(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Merge as Ward does, and number all regions in the order in which they would part."""
    totals = {k: _totals(points[labels == k]) for k in range(labels.max() + 1)}
    merges = []
    while len(totals) > 1:
        spread = _spread(points, list(totals.values()))
        order = sorted(totals, key=lambda k: -totals[k][0])
        pairs = [(large, small) for i, large in enumerate(order) for small in order[i + 1 :]]
        large, small = min(pairs, key=lambda pair: _gain(totals[pair[0]], totals[pair[1]], spread))
        totals[large] = totals[large] + totals.pop(small)
        merges.append((large, small))
    numbers = np.argsort([*totals, *(small for _, small in reversed(merges))])
    return numbers[labels].astype(np.int32), [int(numbers[large]) for large, _ in reversed(merges)]


def _split_downwards(
    problem: Problem, readings: Readings, anchor: Partition, labels: np.ndarray, parents: list[int]
) -> None:
    """Split the region that gains most, again and again. The last two are changed in place."""
    points, order, offers = anchor.reading.denoised, readings.components.order, {}
    totals = [_totals(points[labels == k]) for k in range(len(parents) + 1)]
    while len(totals) < problem.n_clusters:
        for k in range(len(totals)):
            if k not in offers:
                with progress.one_step("Splitting regions", len(totals), problem.n_clusters):
                    leaving = _smaller_half(problem, anchor.reading, order[labels[order] == k])
                offers[k] = leaving, _totals(points[leaving])
        spread = _spread(points, totals)
        gains = {
            k: _gain(totals[k] - part, part, spread) for k, (_, part) in offers.items() if part[0]
        }
        if not gains:
            return
        parent = max(gains, key=gains.__getitem__)
        leaving, part = offers.pop(parent)
        labels[leaving] = len(totals)
        totals[parent] = totals[parent] - part
        totals.append(part)
        parents.append(parent)


def _smaller_half(problem: Problem, reading: Reading, shuffled: np.ndarray) -> np.ndarray:
    """Split the region of these pixels as `auto` would, and return those that leave it, if any."""
    assert problem.graph is not None
    rows = np.sort(shuffled)
    points = reading.embedding.points[rows]
    if np.ptp(points, axis=0).max() < 1e-4:
        return rows[:0]
    middle = points.mean(axis=0)
    sample = reading.denoised[shuffled[:POLISH_SAMPLE]] - middle
    halves = nearest(reading.denoised[rows] - middle, best_centres(sample, 2, 4, problem.rng))
    tau = reading.embedding.border_cost(problem.smoothing)
    assignment = Assignment(points - middle, problem.graph.within(rows), tau, halves, 2)
    assignment.settle()
    if np.bincount(assignment.labels, minlength=2).min() > np.bincount(halves).min() / 4:
        halves = assignment.labels  # unless the cost of borders has squeezed one half out
    return rows[halves == np.bincount(halves, minlength=2).argmin()]


def _beyond_chance(first: np.ndarray, second: np.ndarray, noise: np.ndarray) -> float:
    """Return 0 if a search would find such a difference in noise, rising to 1 at twice that."""
    step, m, n = first.mean(axis=0) - second.mean(axis=0), len(first), len(second)
    along = (step @ noise @ step) / max(step @ step, 1e-20)
    found = m * n / (m + n) * (step @ step) / max(along, 1e-20)
    by_chance = (len(step) ** 0.5 + 4) ** 2 + min(m, n) / 2  # the best place, and the best outline
    return float(np.clip(found / by_chance - 1, 0, 1))
