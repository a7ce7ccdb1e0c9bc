"""What a run knows of the tree that it was cut from: its splits, and the styles of its nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from napari_onmf.core.results.segmentation import Segmentation, cluster_color


class Fork(NamedTuple):
    """The two parts of a node, how distinct they are from 0 to 1, and the channel that shows it."""

    children: tuple[int, int]
    support: float
    marker: int


@dataclass(frozen=True, eq=False)
class Outline:
    """A tree of regions as the study shows and saves it. The root is node 0.

    Attributes
    ----------
    forks : mapping
        The `Fork` of each node that has parts, from the coarsest to the finest.
    levels : tuple of int
        The well-supported numbers of regions, the best first.
    leaves : tuple of int
        The node of each of the run's regions.
    names, colors : mapping
        What nodes were called, and their colours, when they were last regions.
    batches : tuple of str
        Those of the sections when it was grown.
    grown : tuple or None
        The `RegionTree` and its sections. It is not saved, but grown again when it is needed.
    """

    forks: Mapping[int, Fork]
    levels: tuple[int, ...]
    leaves: tuple[int, ...]
    names: Mapping[int, str] = field(default_factory=dict)
    colors: Mapping[int, str] = field(default_factory=dict)
    batches: tuple[str, ...] = ()
    grown: tuple[Any, list[Any]] | None = None

    def walk(self, node: int = 0, depth: int = 0) -> Iterator[tuple[int, int]]:
        """Yield a node and all below it down to the leaves, each with its depth."""
        yield node, depth
        for child in () if node in self.leaves else self.forks[node].children:
            yield from self.walk(child, depth + 1)

    def numbers(self, node: int) -> list[int]:
        """Return the regions that a node is made of."""
        return sorted(self.leaves.index(n) + 1 for n, _ in self.walk(node) if n in self.leaves)

    def toggled(self, node: int) -> list[int]:
        """Return the leaves once a leaf has been opened, or a node above some has been closed."""
        others = set(self.leaves) - {below for below, _ in self.walk(node)}
        return sorted(others | set(self.forks[node].children if node in self.leaves else [node]))

    def moved(self, result: Segmentation, leaves: list[int]) -> "Outline":
        """Return the outline at other leaves, which take after the regions of a result."""
        names, colors = dict(self.names), dict(self.colors)
        for k, node in enumerate(self.leaves, 1):
            colors |= dict.fromkeys(self._line_of(node), result.colors[k - 1])
            if result.names[k - 1] != f"Cluster {k}":
                names[node] = result.names[k - 1]
        spare = (c for c in map(cluster_color, range(1, 256)) if c not in colors.values())
        outline = replace(self, leaves=tuple(leaves), names=names, colors=colors)
        for node, _ in outline.walk():
            if node not in colors:
                colors |= dict.fromkeys(self._line_of(node), next(spare))
            if node in names and node not in leaves:
                for part, child in enumerate(self.forks[node].children, 1):
                    names.setdefault(child, f"{names[node]}.{part}")
        return outline

    def styled(self, result: Segmentation) -> Segmentation:
        """Return a result of these leaves with their names and colours."""
        names = [self.names.get(node, f"Cluster {k}") for k, node in enumerate(self.leaves, 1)]
        return replace(result, names=names, colors=[self.colors[node] for node in self.leaves])

    def _line_of(self, node: int) -> list[int]:
        """Return the nodes that share a colour: a first part keeps that of its parent."""
        above = {fork.children[0]: parent for parent, fork in self.forks.items()}
        while node in above:
            node = above[node]
        line = [node]
        while line[-1] in self.forks:
            line.append(self.forks[line[-1]].children[0])
        return line
