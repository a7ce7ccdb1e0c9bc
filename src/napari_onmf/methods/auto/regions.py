"""The regions that `auto` finds, which its factorisation starts from."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_onmf.core import progress
from napari_onmf.methods.auto.edges import (
    FIRM,
    GENTLE,
    Changes,
    best_on_edges,
    measure_changes,
    without_gradual,
)
from napari_onmf.methods.auto.features import Features, denoise, find_features, temper_outliers
from napari_onmf.methods.auto.patterns import RANK, Patterns, find_patterns
from napari_onmf.methods.auto.refine import MOST_ROUNDS, SETTLED, Assignment
from napari_onmf.methods.auto.start import Start, best_start
from napari_onmf.methods.base import Problem

_LEAST_GRADUAL = 0.1  # of the coherent variance: setting less aside is not worth a second search
_LEAST_SCARCITY = 0.02
_IN_DOUBT = (
    "In doubt: quite different regions fit nearly as well, depending on which gradual changes "
    "count as tissue. Compare a run with ignore_gradual=False, or paint a few strokes."
)


@dataclass(frozen=True)
class View:
    """One way to see the pixels.

    Attributes
    ----------
    features : Features
        The pixels as points.
    denoised : numpy.ndarray
        Those points after total-variation denoising.
    gradual_share : float
        The share of the coherent variance that was set aside as nuisance.
    """

    features: Features
    denoised: np.ndarray
    gradual_share: float = 0.0


@dataclass(frozen=True)
class Regions:
    """Labels from 0, with the view, the clusters and the cost of a border that gave them."""

    labels: np.ndarray
    view: View
    clusters: Start
    tau: float


def patterns_of(problem: Problem, low_counts: bool = True) -> Patterns:
    """Return the problem's leading patterns, cached where possible."""
    key = _key(problem, low_counts)
    return problem.remember(key, partial(find_patterns, problem.X, problem.graph, *key))


def features_of(problem: Problem, low_counts: bool = True, even_lengths: bool = False) -> Features:
    """Return the problem's pixels as points, cached where possible."""
    patterns = patterns_of(problem, low_counts)
    compute = partial(find_features, patterns, patterns.even_metric if even_lengths else None)
    return problem.remember((*_key(problem, low_counts), "features", even_lengths), compute)


def views_of(problem: Problem, low_counts: bool = True, ignore_gradual: bool = True) -> list[View]:
    """Return the plain view, and then those without gradual changes, if there are any to speak of.

    A nuisance in bright ions also reaches all others through the normalisation. So it is set aside
    in two ways: gently, which suits tissue with gradients of its own, and firmly at even lengths.
    """
    patterns, graph = patterns_of(problem, low_counts), problem.graph
    key = _key(problem, low_counts)
    found = [(features_of(problem, low_counts), 0.0)]
    for even, left_over in [(False, GENTLE), (True, FIRM)] if ignore_gradual else []:
        if (changes := _changes_of(problem, low_counts, even)) is not None:
            compute = partial(
                without_gradual, features_of(problem, low_counts, even), changes, left_over
            )
            steady = problem.remember((*key, "steady", even), compute)
            if steady[1] >= _LEAST_GRADUAL:
                found.append(steady)
    views = []
    for number, (features, share) in enumerate(found):
        if graph is not None and patterns.scarcity >= _LEAST_SCARCITY:
            features = temper_outliers(features, patterns, graph)
        smooth = partial(denoise, features, graph, problem.smoothing)
        denoised = problem.remember((*key, number, problem.smoothing), smooth)
        views.append(View(features, denoised, share))
    return views


def find_regions(
    problem: Problem,
    n_starts: int | None = None,
    low_counts: bool = True,
    ignore_gradual: bool = True,
) -> Regions:
    """Cluster each view, keep the one whose borders lie on edges, and settle those borders.

    Parameters
    ----------
    problem : Problem
        The data. What the search came to goes into its ``resolved`` and ``notes``.
    n_starts, low_counts, ignore_gradual
        The settings of `auto`.

    Returns
    -------
    Regions
    """
    n_starts = n_starts or max(24, 5 * problem.n_clusters)
    views = views_of(problem, low_counts, ignore_gradual)
    starts = [best_start(v.denoised, problem.n_clusters, n_starts, problem.rng) for v in views]
    labels = [s.gains(v.denoised).argmax(axis=1) for s, v in zip(starts, views, strict=True)]
    best = 0
    if len(views) > 1 and problem.graph and (changes := _changes_of(problem, low_counts, False)):
        points = features_of(problem, low_counts).points
        best, in_doubt = best_on_edges(points, changes, problem.graph, labels)
        problem.notes += [_IN_DOUBT] if in_doubt else []
    regions = _settle(problem, views[best], starts[best], labels[best])

    patterns = patterns_of(problem, low_counts)
    problem.resolved.update(
        sketch_rank=patterns.basis.shape[1],
        noise_share=regions.view.features.noise_share,
        gradual_share=regions.view.gradual_share,
        n_starts=n_starts,
    )
    problem.notes += describe_gradual(regions.view.gradual_share)
    if patterns.scarcity >= _LEAST_SCARCITY:
        problem.notes.append(
            "The spectra hold few counts in many channels, so outlying pixels and weak channels "
            "were given less weight. Set low_counts=False to give them their full weight."
        )
    problem.notes += describe_sample(patterns)
    return regions


def describe_sample(patterns: Patterns) -> list[str]:
    """Return the note, if any, on pixels that the patterns were not learnt from."""
    note = (
        f"The main patterns were learnt from {patterns.n_learnt:,} of the pixels, which can "
        "miss a very small region. Set exact=True to learn from all."
    )
    return [note] if patterns.n_learnt < len(patterns.scores) else []


def describe_gradual(share: float) -> list[str]:
    """Return the note, if any, on gradual changes that were set aside."""
    note = (
        "Gradual changes without edges, such as matrix crystals, fading ions or a drier rim, were "
        f"left out of the comparison: {share:.0%} of the variation between areas. Set "
        "ignore_gradual=False if they are what you are looking for."
    )
    return [note] if share else []


def _key(problem: Problem, low_counts: bool) -> tuple[int, bool, bool]:
    # Ranks come in steps, so that runs with other numbers of clusters share their patterns.
    return RANK * (1 + problem.n_clusters // (RANK - 8)), problem.exact, low_counts


def _changes_of(problem: Problem, low_counts: bool, even: bool) -> Changes | None:
    if problem.graph is None or patterns_of(problem, low_counts).neighbours is None:
        return None
    features = features_of(problem, low_counts, even)
    compute = partial(measure_changes, features, problem.graph)
    return problem.remember((*_key(problem, low_counts), "changes", even), compute)


def _settle(problem: Problem, view: View, start: Start, labels: np.ndarray) -> Regions:
    """Move the centres and the borders in turn, until hardly a pixel changes."""
    n_found = np.count_nonzero(np.bincount(labels))
    tau = view.features.border_cost(problem.smoothing)
    # When more clusters are asked for than the data hold, the cost of borders can squeeze one out.
    # The denoised points need less of that cost to stay coherent, so they are tried next.
    attempts = (view.features.points, tau), (view.denoised, tau / 8), (view.denoised, 0.0)
    for points, weight in attempts:
        assignment = Assignment(points, problem.graph, weight, labels, problem.n_clusters)
        for done in range(MOST_ROUNDS):
            progress.report("Moving borders", done, MOST_ROUNDS)
            clusters = replace(start, centres=assignment.centres())
            moved = assignment.improve(clusters)
            lost = weight > 0 and np.count_nonzero(np.bincount(assignment.labels)) < n_found
            if lost or moved < SETTLED:
                break
        if not lost:
            break
    return Regions(assignment.labels, view, clusters, weight)
