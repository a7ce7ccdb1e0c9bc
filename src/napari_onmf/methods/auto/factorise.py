"""The ONMF-TV iterations that end `auto`.

With z a pixel's point, u its memberships (0 or more, summing to 1), V >= 0 the spectra and c their
points, they minimise

    sum |z - u c|^2  +  orthogonality / 2 * sum_kl (U'U)_kl |c_k - c_l|^2  +  tau TV(U) / 2.

The second term charges the overlap of U's columns. At an orthogonality of 1 no mixture pays, and
below it the objective is convex in U and in V.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_onmf.methods.auto.embedding import Embedding
from napari_onmf.methods.auto.readings import Partition
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.mixtures import mixture_steps

_BORDER_WIDTH = 2  # pixels on either side that may be mixed; the rest stay in their region
_STEPS, _PROJECTIONS = 8, 40


@dataclass(frozen=True)
class Factors:
    """Memberships that sum to 1, non-negative spectra with their points, and the objective."""

    memberships: np.ndarray
    spectra: np.ndarray
    centres: np.ndarray
    objective: float


def factorise(
    regions: Partition, count: int, graph: PixelGraph | None, orthogonality: float, tau: float
) -> Iterator[Factors]:
    """Yield the factors after each update of the memberships and then of the spectra."""
    embedding = regions.reading.embedding
    points = embedding.points
    free, neighbours, weights = _near_borders(regions.labels, graph)
    bonds = (tau / 2 * weights).astype(np.float32)
    dual = np.zeros((*neighbours.shape, count), np.float32)
    U = np.eye(count, dtype=np.float32).take(regions.labels, axis=0)
    # The fixed pixels enter through their sums alone, so an iteration costs only the borders.
    near, inside = points[free], U.copy()
    inside[free] = 0
    sums_inside = (inside.T @ points).astype(float)
    sizes_inside = inside.sum(axis=0, dtype=float)
    del inside
    is_free = np.zeros(len(U), bool)
    is_free[free] = True
    edge_weights = np.where(is_free[neighbours], 0.5, 1) * bonds  # some edges are seen twice
    energy = float(np.einsum("ij,ij->", points, points, dtype=float))
    forth = embedding.projection.astype(float)
    inverse = np.linalg.pinv(forth.T @ forth, hermitian=True) @ forth.T

    def fit() -> tuple[np.ndarray, np.ndarray, float]:
        mixed = U[free].astype(float)
        sizes, sums = sizes_inside + mixed.sum(axis=0), sums_inside + mixed.T @ near
        gram = (1 - orthogonality) * (np.diag(sizes_inside) + mixed.T @ mixed)
        gram += np.diag(orthogonality * sizes + 1e-9)
        V, centres = _spectra_at(np.linalg.solve(gram, sums), embedding, inverse)
        value = energy + np.vdot(gram @ centres - 2 * sums, centres)
        for side in range(len(bonds)):
            value += edge_weights[:, side] @ np.abs(mixed - U[neighbours[:, side]]).sum(axis=1)
        return V, centres, float(value)

    V, centres, objective = fit()
    while True:
        if orthogonality < 1 and len(free):
            middle = centres.mean(axis=0)  # on the simplex any origin will do; this one is fastest
            spokes = centres - middle
            curvature = 2 * (1 - orthogonality) * spokes @ spokes.T
            slopes = orthogonality * (spokes**2).sum(axis=1) - 2 * (near - middle) @ spokes.T
            dual_step = max(float(bonds.max()), 1e-6)
            step = 1 / (np.linalg.eigvalsh(curvature)[-1] + 2 * len(bonds) * dual_step)
            model = (
                np.asarray(part, np.float32) for part in (curvature, slopes, (step, dual_step))
            )
            U = U.copy()
            mixture_steps(U, dual, free, neighbours, bonds, *model, _STEPS)
            V, centres, objective = fit()
        yield Factors(U, V, centres.astype(np.float32), objective)


def _near_borders(
    labels: np.ndarray, graph: PixelGraph | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pixels near a border, their neighbours on each side, and each side's weight."""
    if graph is None:
        return np.zeros(0, np.intp), np.zeros((0, 0), np.int32), np.zeros(0)
    sides = np.vstack([graph.forward, graph.backward])
    near = (labels[sides] != labels).any(axis=0)
    for _ in range(_BORDER_WIDTH - 1):
        near = near | near[sides].any(axis=0)
    free = np.flatnonzero(near)
    return free, graph.neighbours[free], graph.bonds


def _spectra_at(
    centres: np.ndarray, embedding: Embedding, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return non-negative spectra whose points are ``centres``, by alternating projections.

    The loadings give the likeliest spectra to start from. Only steps along ``inverse``, the
    pseudoinverse of the projection, are orthogonal, and so cannot diverge.
    """
    wanted = embedding.mean + centres @ embedding.loadings
    for _ in range(_PROJECTIONS):
        V = np.maximum(wanted, 0)
        reached = (V - embedding.mean) @ embedding.projection
        if np.abs(reached - centres).max() < 1e-3:
            break
        wanted = V + (centres - reached) @ inverse
    return V, reached
