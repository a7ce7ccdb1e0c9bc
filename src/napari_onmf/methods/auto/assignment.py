"""How `auto` assigns pixels to centres when borders have a cost."""

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.threads import over_rows
from napari_onmf.methods.auto.kmeans import closeness
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.numerics.clustering import border_length, mean_field_step
from napari_onmf.numerics.graph import PixelGraph

SETTLED = 1e-3  # the share of pixels that may still change their label in a converged round
_MOST_ROUNDS = 30
_STEPS = 3  # in a round


class Assignment:
    """Labels that approach the least sum of squared distances plus ``tau`` times the borders.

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
        self._points, self._tau = points, tau
        self._graph = graph if tau > 0 else None
        self._beliefs = np.eye(n_clusters, dtype=np.float32).take(labels, axis=0)

    def centres(self) -> np.ndarray:
        """Return the mean point of each cluster."""
        mass = np.ones(len(self._beliefs), np.float32) @ self._beliefs
        return (self._beliefs.T @ self._points) / mass.clip(1e-6)[:, None]

    def improve(self, centres: np.ndarray) -> float:
        """Move the borders for one round, and return the share of pixels whose label changed."""
        before, gains = self.labels, closeness(self._points, centres)
        if self._graph is None:
            self.labels = gains.argmax(axis=1).astype(np.int32)
            self._beliefs = np.eye(len(centres), dtype=np.float32).take(self.labels, axis=0)
        else:
            gains /= np.float32(max(TUNING.temperature * self._tau, 1e-20))
            sides = self._graph.neighbours, self._graph.bonds / np.float32(TUNING.temperature)
            self.labels, updated = np.empty_like(before), np.empty_like(self._beliefs)
            for _ in range(_STEPS):
                over_rows(
                    mean_field_step, len(gains), self._beliefs, updated, gains, *sides, self.labels
                )
                self._beliefs, updated = updated, self._beliefs
        return np.count_nonzero(before != self.labels) / len(before)

    def settle(self) -> bool:
        """Move centres and borders in turn. Return False if the borders squeeze a cluster out."""
        n_found = np.count_nonzero(np.bincount(self.labels))
        for done in range(_MOST_ROUNDS):
            progress.report("Moving borders", done, _MOST_ROUNDS)
            moved = self.improve(self.centres())
            if np.count_nonzero(np.bincount(self.labels)) < n_found:
                return False
            if moved < SETTLED:
                break
        return True

    def objective(self, centres: np.ndarray) -> float:
        """Return the value that the labels have with these centres."""
        away = self._points - centres.take(self.labels, axis=0)
        value = float(np.einsum("ij,ij->", away, away, dtype=float))
        if self._graph is None:
            return value
        graph = self._graph
        return value + self._tau * border_length(self.labels, graph.forward, graph.weights)


def margins(points: np.ndarray, centres: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return how far each point lies from its nearest rival: 0 on the divide, 1 at its centre."""
    gains = closeness(points, centres)
    apart = ((centres[:, None] - centres) ** 2).sum(axis=2).clip(1e-12)
    own = np.take_along_axis(gains, labels[:, None], 1)[:, 0]
    margin = np.ones(len(points), np.float32)
    for rival in range(len(centres)):
        lead = (own - gains[:, rival]) / apart[rival][labels]
        np.minimum(margin, lead, out=margin, where=labels != rival)
    return margin.clip(0)
