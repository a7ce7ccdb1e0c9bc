"""How `auto` assigns pixels to centres when borders have a cost."""

import numpy as np

from napari_onmf.methods.auto.start import Start
from napari_onmf.numerics.clustering import border_length, mean_field_sweep
from napari_onmf.numerics.graph import PixelGraph

SETTLED = 5e-4  # the share of pixels that may still change their label in a converged round
MOST_ROUNDS = 50

_TEMPERATURE = 0.3  # of the border cost: warm enough for borders to move, too cold to blur them


class Assignment:
    """Labels that approach the least sum of each pixel's cost and ``tau`` times the borders.

    Each pixel holds a belief in each cluster, updated from its neighbours' (mean-field inference).
    Unlike hard labels, beliefs let a whole stretch of border slide.

    Parameters
    ----------
    points : numpy.ndarray
        (pixels, d) in float32.
    graph : PixelGraph or None
        The neighbours.
    tau : float
        The cost of one edge between unlike labels.
    labels : numpy.ndarray
        Where to start, from 0.
    n_clusters : int
        K.
    """

    def __init__(
        self,
        points: np.ndarray,
        graph: PixelGraph | None,
        tau: float,
        labels: np.ndarray,
        n_clusters: int,
    ) -> None:
        self.labels = labels.astype(np.int32)
        self.objective = np.inf
        self._points = points
        self._energy = float(np.einsum("ij,ij->", points, points, dtype=float))
        self._graph = graph if tau > 0 else None
        self._tau = tau
        self._beliefs = np.eye(n_clusters, dtype=np.float32)[labels]
        if self._graph is not None:
            ends = np.vstack([self._graph.forward, self._graph.backward])
            self._neighbours = np.ascontiguousarray(ends.T)
            self._bonds = (np.tile(self._graph.weights, 2) / _TEMPERATURE).astype(np.float32)

    def centres(self) -> np.ndarray:
        """Return the mean point of each cluster."""
        mass = np.ones(len(self._beliefs), np.float32) @ self._beliefs
        return (self._beliefs.T @ self._points) / mass.clip(1e-6)[:, None]

    def improve(self, clusters: Start) -> float:
        """Sweep the image down and up, and return the share of pixels whose label changed."""
        before, gains = self.labels, clusters.gains(self._points)
        unit, borders = 1.0, 0.0
        if self._graph is None:
            self.labels = gains.argmax(axis=1).astype(np.int32)
            self._beliefs = np.eye(gains.shape[1], dtype=np.float32)[self.labels]
        else:
            unit = max(_TEMPERATURE * self._tau, 1e-20)
            gains /= np.float32(unit)
            self.labels = np.empty_like(before)
            for backwards in (False, True):
                mean_field_sweep(
                    self._beliefs, gains, self._neighbours, self._bonds, self.labels, backwards
                )
            borders = border_length(self.labels, self._graph.forward, self._graph.weights)
        gained = unit * np.take_along_axis(gains, self.labels[:, None], 1).sum(dtype=float)
        self.objective = self._energy - gained + self._tau * borders
        return np.count_nonzero(before != self.labels) / len(before)


def margins(points: np.ndarray, clusters: Start, labels: np.ndarray) -> np.ndarray:
    """Return how far each point lies from its nearest rival: 0 on the divide, 1 at its centre."""
    centres, gains = clusters.centres, clusters.gains(points)
    apart = ((centres[:, None] - centres) ** 2).sum(axis=2).clip(1e-12)
    own = np.take_along_axis(gains, labels[:, None], 1)[:, 0]
    margin = np.ones(len(points), np.float32)
    for rival in range(len(centres)):
        lead = (own - gains[:, rival]) / apart[rival][labels]
        np.minimum(margin, lead, out=margin, where=labels != rival)
    return margin.clip(0)
