"""The tree of regions, from coarse to fine. Any cut through it is a segmentation, with no pass."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note
from napari_onmf.core.errors import InputError
from napari_onmf.core.progress import Observer
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.io.inputs import open_cube, open_mask, open_sections
from napari_onmf.methods.auto.assignment import margins
from napari_onmf.methods.auto.hierarchy import Hierarchy, grow
from napari_onmf.methods.auto.kmeans import cluster_means
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.base import Iterate, Parameter, Problem
from napari_onmf.segmentation.batch_correction.micro_clusters import MicroClusters
from napari_onmf.segmentation.diagnose import MapCheck, diagnosed, diagnosed_together
from napari_onmf.segmentation.finish import number_by_size
from napari_onmf.segmentation.section_fit import with_fit
from napari_onmf.segmentation.sections import Joint, segment_together
from napari_onmf.segmentation.segment import segment

MAX_CLUSTERS = Parameter(
    "max_clusters", int, 16, "How many regions the finest level has.", minimum=2, maximum=64
)
_WEAK_SUPPORT = 0.15


@dataclass(frozen=True)
class Split:
    """A region of the tree and its two parts.

    Attributes
    ----------
    parent : int
        The node that is split. The root is node 0.
    children : tuple of int
        The part that keeps the parent's number and colour, and the part that is new.
    support : float
        0 if the parts are like two halves of one kind of tissue, up to 1 if they are distinct.
    markers : tuple of int
        For each part, the channel that stands highest above the other part, beside its noise.
    marker : int
        The stronger of those two.
    """

    parent: int
    children: tuple[int, int]
    support: float
    markers: tuple[int, int]
    marker: int


class RegionTree:
    """Nested regions, as `region_tree` returns them.

    Attributes
    ----------
    splits : list of Split
        From the coarsest to the finest. The first ``k - 1`` give ``cut(k)``.
    levels : tuple of int
        Up to three well-supported numbers of regions, the best first.
    max_clusters : int
        The number of regions when all are open.
    axis : numpy.ndarray
        The position of each channel that ``splits`` names.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        check: MapCheck,
        finest: list[Segmentation],
        micro: MicroClusters | None,
    ) -> None:
        self._hierarchy, self._check, self._finest, self._micro = hierarchy, check, finest, micro
        self.levels, self.axis = hierarchy.levels, finest[0].axis
        self.max_clusters = count = len(hierarchy.parents) + 1
        self._sizes = np.bincount(hierarchy.labels)
        # `segment` has numbered the finest regions by their size.
        self._places = np.argsort(number_by_size(hierarchy.labels, finest[0].n_clusters)[0])[:count]
        self._leaves = {0: np.ones(count, bool)}
        self._regions = {0: 0}  # the region, in the order of birth, that each node is numbered by
        self.splits: list[Split] = []
        born_of = np.eye(count, dtype=bool)
        for child, parent in reversed(list(enumerate(hierarchy.parents, 1))):
            born_of[parent] |= born_of[child]
        nodes = {0: 0}
        for child, parent in enumerate(hierarchy.parents, 1):
            node, children = nodes[parent], (2 * child - 1, 2 * child)
            nodes[parent], nodes[child] = children
            parts = self._leaves[node] & ~born_of[child], born_of[child]
            self._leaves |= zip(children, parts, strict=True)
            self._regions |= zip(children, (parent, child), strict=True)
            support = hierarchy.support[child - 1]
            self.splits.append(Split(node, children, support, *self._markers(parts)))

    def nodes(self, n_clusters: int) -> list[int]:
        """Return the nodes of ``cut(n_clusters)``, in the order of their labels."""
        limit = Parameter("n_clusters", int, 1, "", minimum=1, maximum=self.max_clusters)
        opened = self.splits[: limit.check(n_clusters) - 1]
        reached = {0, *(node for split in opened for node in split.children)}
        return self.in_order(reached - {split.parent for split in opened})

    def in_order(self, nodes: Iterable[int]) -> list[int]:
        """Return nodes in the order of the labels that `open` gives them."""
        nodes = list(nodes)
        known = nodes and all(node in self._leaves for node in nodes)
        if not known or (np.sum([self._leaves[node] for node in nodes], axis=0) != 1).any():
            raise InputError(f"The nodes {nodes} do not cover the tree's pixels exactly once.")
        return sorted(nodes, key=self._regions.__getitem__)

    def cut(self, n_clusters: int) -> Any:
        """Return the regions at one level. The next level splits exactly one of them.

        Parameters
        ----------
        n_clusters : int
            From 1 to ``max_clusters``. A region keeps its number at every level.

        Returns
        -------
        Segmentation
            Or a list with one for each section, if the tree was made from a list.
        """
        return self.open(self.nodes(n_clusters))

    def open(self, nodes: Iterable[int]) -> Any:
        """Return the regions of any nodes that together cover the tree.

        Parameters
        ----------
        nodes : iterable of int
            From ``splits``. They are labelled from 1, as `in_order` lists them.

        Returns
        -------
        Segmentation
            Or a list with one for each section, if the tree was made from a list.
        """
        nodes = self.in_order(nodes)
        members = np.array([self._leaves[node] for node in nodes])
        labels, points = members.argmax(axis=0)[self._hierarchy.labels], self._hierarchy.points
        confidence = margins(points, cluster_means(points, labels, len(nodes)), labels)
        ends = np.cumsum([np.count_nonzero(finest.labels) for finest in self._finest])[:-1]
        parts = zip(self._finest, np.split(labels, ends), np.split(confidence, ends), strict=True)
        results = [self._result(nodes, members, *part) for part in parts]
        evidence = self._check(labels, self._hierarchy.gradual_share)
        if self._micro is None:
            return diagnosed(results[0], evidence, self._weak_splits(nodes))
        return with_fit(
            diagnosed_together(results, evidence, self._weak_splits(nodes)), self._micro
        )

    def __repr__(self) -> str:
        return f"<RegionTree: up to {self.max_clusters} regions, best at {self.levels}>"

    def _means(self, members: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        weights = members * self._sizes
        return weights @ spectra[self._places] / weights.sum(axis=1, keepdims=True)

    def _markers(self, parts: tuple[np.ndarray, np.ndarray]) -> tuple[tuple[int, int], int]:
        means = self._means(np.array(parts), self._finest[0].compared_spectra)
        means /= means.sum(axis=1, keepdims=True)
        excess = (means[0] - means[1]) * self._hierarchy.weights
        return (int(excess.argmax()), int(excess.argmin())), int(np.abs(excess).argmax())

    def _result(
        self,
        nodes: list[int],
        members: np.ndarray,
        finest: Segmentation,
        labels: np.ndarray,
        confidence: np.ndarray,
    ) -> Segmentation:
        inside, spectra = finest.labels > 0, self._means(members, finest.spectra)
        image, sureness = np.zeros_like(finest.labels), np.zeros_like(finest.confidence)
        image[inside], sureness[inside] = labels + 1, confidence
        # A pixel holds as much of its region's spectrum as gives it the intensity that it had.
        intensity = finest.memberships @ finest.spectra.sum(axis=1).astype(np.float32)
        shares = np.eye(len(nodes) + 1)[:, 1:] / spectra.sum(axis=1)
        corrected = finest.corrected_spectra
        parameters = finest.parameters | {"n_clusters": len(nodes), "tree_nodes": nodes}
        parameters["max_clusters"] = finest.n_clusters
        parameters.pop("relative_error")  # it was measured for the finest regions
        return replace(
            finest,
            labels=image,
            memberships=shares.astype(np.float32)[image] * intensity[..., None],
            spectra=spectra,
            mean_spectra=self._means(members, finest.mean_spectra),
            corrected_spectra=None if corrected is None else self._means(members, corrected),
            confidence=sureness,
            parameters=parameters,
            names=[],
            colors=[cluster_color(self._regions[node] + 1) for node in nodes],
        )

    def _weak_splits(self, nodes: list[int]) -> list[Diagnostic]:
        pairs = [
            [nodes.index(child) + 1 for child in split.children]
            for split in self.splits
            if split.support < _WEAK_SUPPORT and set(split.children) <= set(nodes)
        ]
        named = ", ".join(f"{one} and {other}" for one, other in pairs)
        message = f"Clusters {named} are hardly distinct: they may divide one tissue."
        return [note("weak_split", message, np.unique(pairs))] if pairs else []


def region_tree(
    data: Any,
    max_clusters: int = 16,
    *,
    mask: Any = None,
    smoothing: float = 1.0,
    random_state: int | None = 0,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    progress: Observer | None = None,
    **options: Any,
) -> RegionTree:
    """Find nested regions, from coarse to fine. Cutting the tree does not read the cube again.

    Parameters
    ----------
    data : Cube, Image layer, path or array, or a list of them
        The spectra. Sections in a list share one tree, as in `segment_together`.
    max_clusters : int
        How many regions the finest level has, up to 64.
    mask, smoothing, random_state, recipe, channel_axis, progress
        As for `segment`. For a list of sections, ``mask`` is a list too.
    **options
        ``exact``, and for a list ``batches`` and ``batch_correction``.

    Returns
    -------
    RegionTree

    Examples
    --------
    >>> tree = onmf.region_tree("section.imzML")  # doctest: +SKIP
    >>> result = tree.cut(tree.levels[0])  # doctest: +SKIP
    """
    if isinstance(data, list | tuple):
        data, mask = open_sections(list(data), mask, channel_axis)
    else:
        data = open_cube(data, channel_axis)
        mask = open_mask(mask, data, channel_axis)
    several = isinstance(data, list)
    if unknown := options.keys() - {"exact", *(("batches", "batch_correction") if several else ())}:
        raise InputError(f"region_tree has no setting {unknown.pop()!r} for this data.")
    options |= {"recipe": recipe, "channel_axis": channel_axis, "progress": progress}
    options |= {"smoothing": smoothing, "random_state": random_state}
    return tree_of(data, mask, MAX_CLUSTERS.check(max_clusters), grow, options)


def tree_of(
    data: Cube | list[Cube],
    mask: Any,
    count: int,
    grower: Callable[[Problem], Hierarchy],
    options: dict[str, Any],
) -> RegionTree:
    """Return the tree of ``count`` regions that ``grower`` finds, with `segment`'s ``options``."""
    grown = []

    def solve(problem: Problem, **_: Any) -> Iterator[Iterate]:
        hierarchy = grower(problem)
        grown.append((hierarchy, MapCheck(problem)))
        U = np.eye(problem.n_clusters, dtype=np.float32)[hierarchy.labels]
        U *= np.sqrt(problem.X.squared_row_norms).astype(np.float32)[:, None]
        spectra = np.zeros((problem.n_clusters, problem.X.shape[1]))  # `segment` fits them
        yield Iterate(U, spectra, 0.0, True, confidence=partial(np.ones, len(U)))

    method: Any = replace(AUTO, solve=solve)
    if not isinstance(data, list):
        finest = [segment(data, count, method, mask=mask, **options)]
        return RegionTree(*grown[0], finest, None)
    finest = segment_together(data, count, method, masks=mask, **options)
    micro = Joint.of(data, finest[0].recipe).micro_clusters([each.labels for each in finest])
    return RegionTree(*grown[0], finest, micro)
