"""The maps that the readings of a cube give, and which of them `auto` returns."""

from collections.abc import Callable, Hashable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from napari_onmf.core.lazy import cached_property
from napari_onmf.methods.auto import embedding as embed
from napari_onmf.methods.auto.assignment import Assignment
from napari_onmf.methods.auto.components import Components, components_key, components_of
from napari_onmf.methods.auto.embedding import Embedding
from napari_onmf.methods.auto.kmeans import POLISH_SAMPLE, best_centres, cluster_means, nearest
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.neighbourhoods import mean_products

T = TypeVar("T")

BALANCED, EDGES, COARSE, UNWEIGHTED = "balanced", "edges", "coarse", "unweighted"
TITLES = {
    BALANCED: "balanced",
    EDGES: "without gradual changes",
    COARSE: "coarser",
    UNWEIGHTED: "by the strongest signals",
}


@dataclass(frozen=True)
class Reading:
    """One way to see the pixels: its name in `TITLES`, its points, and those after denoising."""

    name: str
    embedding: Embedding
    denoised: np.ndarray


@dataclass(frozen=True)
class Partition:
    """Labels from 0, with the reading and the cost of a border that gave them."""

    labels: np.ndarray
    reading: Reading
    tau: float


class Readings:
    """The readings of one problem. Each is worked out when it is first asked for, and cached.

    Parameters
    ----------
    problem : Problem
        The data.
    low_counts, ignore_gradual, n_starts
        The settings of `auto`.

    Attributes
    ----------
    components : Components
        The reduction that all readings share.
    """

    def __init__(
        self,
        problem: Problem,
        low_counts: bool = True,
        ignore_gradual: bool = True,
        n_starts: int | None = None,
    ) -> None:
        self._problem, self._graph = problem, problem.graph
        self._low_counts, self._ignore_gradual = low_counts, ignore_gradual
        self._n_starts, self._seed = n_starts, int(problem.rng.integers(2**31))
        self._starts: dict[tuple[str, int], np.ndarray] = {}
        self._readings: dict[str, Reading] = {}
        self.components = components_of(problem, low_counts)
        self.sample = self.components.order[:POLISH_SAMPLE]

    @cached_property
    def names(self) -> list[str]:
        """The readings that the image is large enough for, the usual one first."""
        if self._edges is None:
            return [BALANCED]
        return [*TITLES] if self._problem.smoothing else [BALANCED, EDGES, UNWEIGHTED]

    def __getitem__(self, name: str) -> Reading:
        """Return a reading. One that the image is too small for is the usual one."""
        name = name if name == BALANCED or name in self.names else BALANCED
        if name not in self._readings:
            compute = partial(self._read, name)
            key = name, self._ignore_gradual, self._problem.smoothing
            # Strokes and reruns need these two. The others would crowd them out of the cache.
            is_kept = name in (BALANCED, EDGES)
            self._readings[name] = self._remember(key, compute) if is_kept else compute()
        return self._readings[name]

    def forget(self, name: str) -> None:
        """Free the memory of a reading."""
        self._readings.pop(name, None)

    def start(self, name: str, count: int) -> np.ndarray:
        """Return the centres that k-means finds in a reading."""
        if (name, count) not in self._starts:
            sample, rng = self[name].denoised[self.sample], np.random.default_rng(self._seed)
            self._starts[name, count] = best_centres(sample, count, self.n_starts(count), rng)
        return self._starts[name, count]

    def n_starts(self, count: int) -> int:
        """Return how many starts k-means tries for ``count`` clusters."""
        return self._n_starts or max(24, 5 * count)

    def sampled(self, name: str, count: int) -> np.ndarray:
        """Return the labels that a reading's start gives the pixels of `sample`."""
        return nearest(self[name].denoised[self.sample], self.start(name, count))

    def fit(self, labels: np.ndarray) -> float:
        """Return the `wilks_fit` of labels for the pixels of `sample`."""
        return wilks_fit(self.linear.points[self.sample], labels)

    def best(self, count: int) -> str:
        """Return the usual reading, unless that without gradual changes explains clearly more."""
        if not self._ignore_gradual or EDGES not in self.names or count < 2:
            return BALANCED
        usual, other = (self.fit(self.sampled(name, count)) for name in (BALANCED, EDGES))
        return EDGES if other > clear_lead(self.components) * usual else BALANCED

    def gradual_share(self, regions: Partition) -> float:
        """Return how much of the usual reading lies within regions that ignore gradual changes."""
        if regions.reading.name != EDGES:
            return 0.0
        labels, usual = regions.labels[self.sample], self[BALANCED].denoised[self.sample]
        rest = usual - cluster_means(usual, labels, labels.max() + 1)[labels]
        return float(np.vdot(rest, rest) / np.vdot(usual, usual))

    def regions(self, name: str, count: int) -> Partition:
        """Cluster a reading, and settle the borders."""
        reading = self[name]
        labels = nearest(reading.denoised, self.start(reading.name, count))
        return _settled(reading, self._problem, labels, count)

    def shared_regions(self, name: str, count: int) -> Partition:
        """Return `regions` from a fixed seed, so that every stroke and every run shares them."""

        def compute() -> Partition:
            fixed = copy(self)
            fixed._seed, fixed._starts = 0, {}
            return fixed.regions(fixed.best(count) if name == "auto" else name, count)

        settings = self._ignore_gradual, self._n_starts, self._problem.smoothing
        return self._remember(("regions", name, count, *settings), compute)

    def _remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        return self._problem.remember(
            (components_key(self._problem, self._low_counts), key), compute
        )

    @cached_property
    def _base(self) -> Embedding:
        return embed.plain(self.components)

    @cached_property
    def _edges(self) -> np.ndarray | None:
        return self._remember(
            "edge directions",
            lambda: embed.edge_directions(self._base, self.components, self._graph),
        )

    @cached_property
    def linear(self) -> Embedding:
        """The usual reading before outliers are drawn in, which distorts it. It scores maps."""

        def compute() -> Embedding:
            edges = self._edges if self._ignore_gradual else None
            return embed.balanced(self._base, self.components, edges)

        return self._remember(("linear", self._ignore_gradual), compute)

    def _read(self, name: str) -> Reading:
        components, graph = self.components, self._graph
        if name == COARSE:
            assert graph is not None
            found = embed.coarser(self[BALANCED].embedding, components, graph)
            return Reading(name, found, found.points)
        if name == UNWEIGHTED:
            found = embed.unweighted(self._base, components)
        elif name == EDGES:
            base = embed.plain(components, even=components.size is None)
            edges = embed.edge_directions(base, components, graph, alone=True)
            assert edges is not None
            found = base.mixed(edges)
        else:
            found = self.linear
        if graph and components.neighbours is not None and self._low_counts and name != UNWEIGHTED:
            found = embed.tempered(found, components, graph)
        return Reading(name, found, found.denoised(graph, self._problem.smoothing))


def readings_of(problem: Problem, settings: Mapping[str, Any] | None = None) -> Readings:
    """Return the readings that every step of a run shares, under those of a method's settings."""
    given = settings or {}
    own = given.get("low_counts", True), given.get("ignore_gradual", True), given.get("n_starts")
    return problem.hold(("readings", *own), partial(Readings, problem, *own))


def clear_lead(components: Components) -> float:
    """Return how many times better a map must fit for gradual changes to be left out."""
    return TUNING.clear_lead if components.are_counts else TUNING.smooth_clear_lead


def wilks_fit(points: np.ndarray, labels: np.ndarray) -> float:
    """Return how much ``labels`` explain of ``points``: minus the logarithm of Wilks' lambda.

    No weighting of the directions changes it, so it favours no reading.
    """
    centred = points - points.mean(axis=0)
    within = centred - cluster_means(centred, labels, labels.max() + 1)[labels]
    floor = 1e-6 * np.eye(points.shape[1])
    total, rest = (np.linalg.slogdet(mean_products(x) + floor)[1] for x in (centred, within))
    return float(total - rest)


def _settled(reading: Reading, problem: Problem, labels: np.ndarray, count: int) -> Partition:
    """Move the centres and the borders of ``labels`` in turn, until hardly a pixel changes."""
    tau = reading.embedding.border_cost(problem.smoothing)
    # When more clusters are asked for than the data hold, the cost of borders can squeeze one out.
    # The denoised points need less of that cost to stay coherent, so they are tried next.
    for points, weight in (reading.embedding.points, tau), (reading.denoised, tau / 8):
        assignment = Assignment(points, problem.graph, weight, labels, count)
        if assignment.settle():
            return Partition(assignment.labels, reading, weight)
    return Partition(labels, reading, 0.0)


def find_regions(problem: Problem) -> Partition:
    """Return the regions that `auto` starts its factorisation from, with its default settings."""
    readings = readings_of(problem)
    return readings.regions(readings.best(problem.n_clusters), problem.n_clusters)
