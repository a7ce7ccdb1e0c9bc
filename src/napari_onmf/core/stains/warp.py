"""The non-rigid part of a registration: a thin-plate spline on the cube's grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.stains.planes import lattice

MAX_KNOTS = 2000


@dataclass(frozen=True, eq=False)
class Warp:
    """A smooth displacement of the grid.

    Attributes
    ----------
    knots, shifts : numpy.ndarray
        (n, 2): the grid's point ``knot`` shows what the matrix alone lays at ``knot + shift``.
    """

    knots: np.ndarray
    shifts: np.ndarray

    @cached_property
    def _spline(self) -> RBFInterpolator:
        return RBFInterpolator(self.knots, self.shifts, kernel="thin_plate_spline")

    def apply(self, points: Any) -> np.ndarray:
        """Return where the matrix alone lays what these points of the grid show."""
        points = np.asarray(points, float)
        return points + self._spline(points.reshape(-1, 2)).reshape(points.shape)

    def undo(self, points: Any) -> np.ndarray:
        """Invert `apply`, by Newton's method."""
        goal = np.asarray(points, float).reshape(-1, 2)
        found, pending = goal.copy(), np.arange(len(goal))
        for _ in range(40):
            progress.checkpoint()
            miss = goal[pending] - self.apply(found[pending])
            length = np.hypot(*miss.T)
            far = length > 1e-6
            if not far.any():
                break
            pending, miss, length = pending[far], miss[far], length[far]
            step = (np.linalg.pinv(self._slopes(found[pending])) @ miss[..., None])[..., 0]
            found[pending] += (
                step * np.minimum(1, 2 * length / (np.hypot(*step.T) + 1e-12))[:, None]
            )
        return found.reshape(np.shape(points))

    def folds(self) -> bool:
        """Return whether it turns some place among its knots inside out."""
        spread = lattice((40, 40)).reshape(-1, 2) / 39 * np.ptp(self.knots, axis=0)
        return bool(np.linalg.det(self._slopes(self.knots.min(axis=0) + spread)).min() <= 0)

    def _slopes(self, points: np.ndarray) -> np.ndarray:
        here = self.apply(points)
        return np.stack([self.apply(points + step) - here for step in 0.01 * np.eye(2)], -1) / 0.01

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as lists."""
        return {"knots": self.knots.tolist(), "shifts": self.shifts.tolist()}

    @classmethod
    def from_dict(cls, stored: Any) -> "Warp":
        """Rebuild a warp from `to_dict`."""
        try:
            both = np.array([stored["knots"], stored["shifts"]], float)
            if both.shape[2:] != (2,) or both.shape[1] > MAX_KNOTS or not np.isfinite(both).all():
                raise ValueError
            warp = cls(*both)
            warp.apply(warp.knots[:1])
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                "The registration's warp is damaged. Register the stain again."
            ) from error
        return warp
