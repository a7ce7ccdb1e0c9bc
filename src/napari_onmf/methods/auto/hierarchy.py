"""Nested regions. Those of the best-supported level are merged upwards and split downwards."""

from dataclasses import dataclass, replace

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods.auto.features import Features
from napari_onmf.methods.auto.levels import N_LEVELS, Judge, apartness, best_levels
from napari_onmf.methods.auto.refine import MOST_ROUNDS, SETTLED, Assignment
from napari_onmf.methods.auto.regions import Regions, find_regions, patterns_of
from napari_onmf.methods.auto.start import SIZE_WEIGHT, best_start
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import pool

_VOTING_COUNTS = (2, 3, 5)
_FEW_STARTS = 8
_DISTINCT = 0.9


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
        A weight for each channel, by its noise.
    """

    labels: np.ndarray
    parents: list[int]
    support: list[float]
    levels: tuple[int, ...]
    points: np.ndarray
    weights: np.ndarray


def grow(problem: Problem) -> Hierarchy:
    """Find up to ``problem.n_clusters`` nested regions."""
    assert problem.graph is not None

    def search(count: int, n_starts: int | None = None) -> Regions:
        own = replace(problem, n_clusters=min(count, problem.n_clusters), resolved={}, notes=[])
        return find_regions(own, n_starts)

    # Spreads compare only within one view, so levels are judged in the one that most runs choose.
    runs = [search(count, _FEW_STARTS) for count in _VOTING_COUNTS]
    shares = [run.view.gradual_share for run in runs]
    anchor = max(runs, key=lambda run: shares.count(run.view.gradual_share))
    judge = Judge(anchor.view, problem.graph, problem.rng)
    judged = [judge(count) for count in range(2, problem.n_clusters + 1)]
    levels = best_levels(judged)

    if clear := judged[levels[0] - 2].stands_out:
        anchor = search(levels[0])
    points = anchor.view.denoised
    labels, parents = _merged_upwards(points, np.unique(anchor.labels, return_inverse=True)[1])
    _split_downwards(problem, anchor, labels, parents)
    # Total variation leaves steps even in pure noise, so support is measured after a plain blur.
    features, support, coarser = anchor.view.features, [], labels.copy()
    pooled = pool(problem.graph, features.points, 2)
    for child, parent in reversed(list(enumerate(parents, 1))):
        parts = pooled[coarser == parent], pooled[coarser == child]
        support.append(apartness(*parts) * _beyond_chance(*parts, features))
        coarser[coarser == child] = parent
    support.reverse()
    # The finest level that only distinct splits lead to. It comes first unless another stands out.
    if (distinct := 1 + int(np.cumprod(np.array(support) >= _DISTINCT).sum())) > 1:
        levels = tuple(dict.fromkeys([*levels[: int(clear)], distinct, *levels]))
    levels = tuple(count for count in levels if count <= len(parents) + 1)[:N_LEVELS]
    weights = patterns_of(replace(problem, n_clusters=2)).weights
    return Hierarchy(labels, parents, support, levels, points, weights)


def _gain(first: np.ndarray, second: np.ndarray, spread: float) -> float:
    """Return what parting two regions gains, from each one's size followed by its sum of points."""
    m, n = first[0], second[0]
    fit = m * n / (m + n) * np.sum((first[1:] / m - second[1:] / n) ** 2)
    return fit + SIZE_WEIGHT * spread * (m * np.log(m / (m + n)) + n * np.log(n / (m + n)))


def _totals(points: np.ndarray) -> np.ndarray:
    return np.append(len(points), points.sum(axis=0, dtype=float))


def _spread(points: np.ndarray, totals: list[np.ndarray]) -> float:
    between = sum(total[1:] @ total[1:] / total[0] for total in totals)
    return max(np.einsum("ij,ij->", points, points, dtype=float) - between, 0) / len(points)


def _merged_upwards(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Merge the likest regions first, and number all in the order in which they would part."""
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
    problem: Problem, anchor: Regions, labels: np.ndarray, parents: list[int]
) -> None:
    """Split the region that gains most, again and again. Both arguments are changed in place."""
    points, offers = anchor.view.denoised, {}
    totals = [_totals(points[labels == k]) for k in range(len(parents) + 1)]
    while len(totals) < problem.n_clusters:
        progress.report("Splitting regions", len(totals), problem.n_clusters)
        for k in range(len(totals)):
            if k not in offers:
                leaving = _smaller_half(problem, anchor, labels == k)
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


def _smaller_half(problem: Problem, anchor: Regions, inside: np.ndarray) -> np.ndarray:
    """Split one region as `auto` would, and return the pixels that leave it, if any."""
    assert problem.graph is not None
    rows, view = np.flatnonzero(inside), anchor.view
    middle = view.denoised[rows].mean(axis=0)
    denoised = view.denoised[rows] - middle
    if np.ptp(view.features.points[rows], axis=0).max() < 1e-4:
        return rows[:0]
    start = best_start(denoised, 2, 4, problem.rng)
    halves = start.gains(denoised).argmax(axis=1)
    mask = np.zeros_like(problem.graph.mask)
    mask[problem.graph.mask] = inside
    graph = PixelGraph(mask, tuple(1 / problem.graph.weights))
    tau = view.features.border_cost(problem.smoothing)
    assignment = Assignment(view.features.points[rows] - middle, graph, tau, halves, 2)
    for _ in range(MOST_ROUNDS):
        if assignment.improve(replace(start, centres=assignment.centres())) < SETTLED:
            break
    if np.bincount(assignment.labels, minlength=2).min() > np.bincount(halves).min() / 4:
        halves = assignment.labels  # unless the cost of borders has squeezed one half out
    return rows[halves == np.bincount(halves, minlength=2).argmin()]


def _beyond_chance(first: np.ndarray, second: np.ndarray, features: Features) -> float:
    """Return 0 if a search would find such a difference in noise, rising to 1 at twice that."""
    step, m, n = first.mean(axis=0) - second.mean(axis=0), len(first), len(second)
    noise = features.chance * (step @ features.noise @ step) / max(step @ step, 1e-20)
    found = m * n / (m + n) * (step @ step) / max(noise, 1e-20)
    by_chance = (len(step) ** 0.5 + 4) ** 2 + min(m, n) / 2  # the best place, and the best outline
    return float(np.clip(found / by_chance - 1, 0, 1))
