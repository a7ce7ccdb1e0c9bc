"""Improve a pose by Gauss-Newton steps: first turning and scaling it, then warping it.

The stain is regressed on the cube, so no colour has to mean the same in both. The score is the
information that they share, in their inner structure and in their outlines.
"""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.stains.planes import blur_where, detail, moved, zoom_of
from napari_onmf.registration.cube_view import BAND, CubeLevel, CubeView
from napari_onmf.registration.stain_view import StainView

_OUTLINE_WEIGHT = 0.25
_PIXELS_A_SAMPLE = 25.0  # neighbouring pixels are no independent evidence
_STRETCH = 0.03  # the expected difference in scale between two directions

BROAD = ((0.05, 0.8),)
"""The expected size and breadth of each kind of warp, in radii of the tissue."""
TIGHT = ((0.08, 0.8), (0.02, 0.33))
_MODES = 40  # for each kind


@dataclass(frozen=True, eq=False)
class Fit:
    """A pose on a view of the stain, after a warp that is given as weights of a `WarpBasis`."""

    view: StainView
    pose: np.ndarray
    score: float = 0.0
    warp: tuple["WarpBasis", np.ndarray] | None = None

    def to_stain(self, points: np.ndarray) -> np.ndarray:
        """Return where points of the `CubeView` lie on the stain."""
        if self.warp is not None:
            points = points + self.warp[0].at(points) @ self.warp[1]
        return moved(points, self.pose)


class WarpBasis:
    """Smooth displacements of a cube, scaled so that a weight of 1 is as much as is expected.

    They are a shift, a linear map, and the leading modes of a Gaussian process.
    """

    def __init__(self, cube: CubeView, kinds: tuple[tuple[float, float], ...] = ()) -> None:
        self._radius, self.kinds, modes = cube.radius, kinds, _MODES * len(kinds)
        self._knots = cube.points[::3]
        variances, vectors = np.linalg.eigh(self._kernel(self._knots))
        leading = np.argsort(-variances)[: min(modes, int((variances > 1e-7).sum()))]
        self._mixing = cube.radius * vectors[:, leading] / np.sqrt(variances[leading])
        self._on_levels: dict[CubeLevel, np.ndarray] = {}

    def _kernel(self, points: np.ndarray) -> np.ndarray:
        a, b = ((p / self._radius).astype(np.float32) for p in (points, self._knots))
        nearness = a @ b.T - ((a**2).sum(axis=-1)[..., None] + (b**2).sum(axis=-1)) / 2
        parts = (size**2 * np.exp(nearness / breadth**2) for size, breadth in self.kinds)
        return sum(parts, np.zeros_like(nearness))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return each displacement at the points, along a new last axis."""
        parts = [np.full((*points.shape[:-1], 1), self._radius), _STRETCH * points]
        if self._mixing.size:
            parts.append(self._kernel(points) @ self._mixing)
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def imitate(self, fit: Fit, points: np.ndarray) -> Fit:
        """Return the fit made of these displacements that lays the points as another does."""
        basis = self.at(points).astype(float)
        shifts = moved(fit.to_stain(points), np.linalg.inv(fit.pose)) - points
        weights = np.linalg.solve(basis.T @ basis + 0.1 * np.eye(basis.shape[1]), basis.T @ shifts)
        return Fit(fit.view, fit.pose, fit.score, (self, weights))

    def on(self, level: CubeLevel) -> np.ndarray:
        """Return the displacements as (pixels of a level, displacements)."""
        if level not in self._on_levels:
            self._on_levels[level] = self.at(level.points().reshape(-1, 2))
        return self._on_levels[level]


def turn_and_scale(level: CubeLevel, fit: Fit, steps: int) -> Fit:
    """Return the best pose nearby that keeps the cube's shape."""
    points = level.points()
    rows, cols = points.reshape(-1, 2).T
    one, zero = np.ones_like(rows), np.zeros_like(rows)
    down, right = np.array([rows, -cols, one, zero]), np.array([cols, rows, zero, one])
    pose, best = fit.pose, Fit(fit.view, fit.pose, -np.inf)
    for _ in range(steps):
        progress.checkpoint()
        score, pull, (rr, rc, cc) = _compare(level, fit.view, pose, points)
        if score > best.score:
            best = Fit(fit.view, pose, score)
        curvature = (down * rr + right * rc) @ down.T + (down * rc + right * cc) @ right.T
        change = np.linalg.solve(curvature + 1e-6 * np.eye(4), down @ pull[0] + right @ pull[1])
        length = np.hypot(change @ down, change @ right).mean() / level.step
        if length < 0.04:
            break
        grow, turn, *shift = change * min(1, 1.5 / length)
        pose = pose @ [[1 + grow, -turn, shift[0]], [turn, 1 + grow, shift[1]], [0, 0, 1]]
    return best


def deform(level: CubeLevel, fit: Fit, basis: WarpBasis, steps: int) -> Fit:
    """Return the most probable mix of displacements, from those that the fit has."""
    modes, points = basis.on(level), level.points()
    weights = np.zeros((modes.shape[1], 2)) if fit.warp is None else fit.warp[1]
    prior = _PIXELS_A_SAMPLE * np.eye(weights.size)
    for done in range(steps + 1):
        progress.checkpoint()
        warped = points + (modes @ weights.astype(np.float32)).reshape(points.shape)
        score, pull, tensor = _compare(level, fit.view, fit.pose, warped)
        rr, rc, cc = ((modes.T * part) @ modes for part in tensor)
        slope = (pull @ modes).ravel() - prior @ weights.T.ravel()
        change = np.linalg.solve(np.block([[rr, rc], [rc, cc]]) + prior, slope).reshape(2, -1).T
        length = np.hypot(*(modes[::7] @ change).T).mean() / level.step
        if length < 0.03 or done == steps:
            break
        weights = weights + change * min(1, 1 / length)
    return Fit(fit.view, fit.pose, score, (basis, weights))


def _compare(
    level: CubeLevel, view: StainView, pose: np.ndarray, points: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the score, each pixel's pull on its point, and its stiffness as (rr, rc, cc)."""
    planes, seen, tissue = view.at(moved(points, pose), zoom_of(pose) * level.step)
    inner, field = level.inner * seen, level.seen * seen
    structure = detail(blur_where(planes[1:], inner, 0.6), inner, BAND)
    shared, pull, tensor = _regress(level.structure, structure, inner)
    score = shared * float((inner * tissue).sum())

    outlines = np.stack([level.cover, planes[0]])
    outlines = (outlines - blur_where(outlines, field, BAND)) * (field > 0)
    if np.vdot(outlines[0] * field, outlines[1]) > 1e-3:
        # The outline counts by its length, and not by the glass that happens to be round it.
        edge = field * (np.abs(outlines[0]) > 0.01)
        shared, outer_pull, outer_tensor = _regress(outlines[:1], outlines[1:], edge)
        score += _OUTLINE_WEIGHT * shared * float(edge.sum())
        pull, tensor = pull + _OUTLINE_WEIGHT * outer_pull, tensor + _OUTLINE_WEIGHT * outer_tensor
    return score / float(level.cover.sum()), pull / level.step, tensor / level.step**2


def _regress(
    cube: np.ndarray, stain: np.ndarray, weight: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    shared, expected, missed = explain(cube, stain, weight)
    # Slopes count only where both neighbours do; and a gross misfit, such as ink, counts little.
    trusted = np.zeros_like(weight)
    trusted[1:-1, 1:-1] = (
        weight[2:, 1:-1] * weight[:-2, 1:-1] * weight[1:-1, 2:] * weight[1:-1, :-2]
    )
    trusted /= 1 + (missed**2).mean(axis=0) / 6
    down, right = np.gradient(expected, axis=(1, 2))
    pairs = (down, -missed), (right, -missed), (down, down), (down, right), (right, right)
    sums = np.stack([np.einsum("krc,krc->rc", a, b) * trusted for a, b in pairs]).reshape(5, -1)
    return shared, sums[:2], sums[2:]


def explain(
    cube: np.ndarray, stain: np.ndarray, weight: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Regress a stain's planes on a cube's.

    Returns the information that they share, in nats a pixel, and the part of the stain that is
    explained and the rest, both in units of the rest's spread.
    """
    n = len(cube)
    both = np.concatenate([cube, stain]).reshape(n + len(stain), -1)
    moments = ((both * weight.ravel()) @ both.T / (weight.sum() + 1e-6)).astype(float)
    own, cross, total = (_steadied(moments[:n, :n]), moments[:n, n:], _steadied(moments[n:, n:]))
    slopes = np.linalg.solve(own, cross)
    rest = total - cross.T @ slopes
    shared = (np.linalg.slogdet(total)[1] - np.linalg.slogdet(rest)[1]) / 2
    unit = np.linalg.inv(np.linalg.cholesky(rest))
    expected = (unit @ slopes.T).astype(np.float32) @ both[:n]
    missed = unit.astype(np.float32) @ both[n:] - expected
    return float(shared), expected.reshape(stain.shape), missed.reshape(stain.shape)


def _steadied(moments: np.ndarray) -> np.ndarray:
    return moments + (0.02 * np.trace(moments) / len(moments) + 1e-9) * np.eye(len(moments))
