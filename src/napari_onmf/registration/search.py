"""Try every angle, mirroring and place of a cube on a stain, at low resolution."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from napari_onmf.core import progress
from napari_onmf.core.stains.planes import (
    blur,
    blur_where,
    detail,
    lattice,
    moved,
    sample,
    scaling,
    whitened,
)
from napari_onmf.registration.cube_view import BAND, CubeView
from napari_onmf.registration.stain_view import StainView

_ANGLES = 36
_CUBE_PLANES, _STAIN_PLANES = 4, 2
_BY_BOTH, _BY_STRUCTURE = 12, 8  # how many poses go on
_LARGEST = 420  # pixels along a side of the stain; a cube that is smaller beside it needs a click


class Search:
    """Correlates a cube with a stain, for all shifts at once.

    A pose is a matrix from the pixels of the `CubeView` to the stain's.
    """

    def __init__(self, cube: CubeView) -> None:
        self._cube = cube
        level = cube.levels[0]
        self._reach = int(np.hypot(*cube.points.T).max() / level.step) + 3
        outline = (level.cover - blur_where(level.cover, level.seen, BAND)) * level.seen
        outline /= max(float((outline**2).sum()), 1.0)
        leading = whitened(
            detail(level.components[-6:], level.inner, BAND), level.inner, _CUBE_PLANES
        )
        planes = np.concatenate([outline[None], leading / max(float(level.inner.sum()), 1.0)])
        self._turns = [
            np.array([[cos, -sin * side, 0], [sin, cos * side, 0], [0, 0, 1]])
            for angle in np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
            for cos, sin in [(np.cos(angle), np.sin(angle))]
            for side in (1, -1)
        ]
        around = (lattice((2 * self._reach + 1,) * 2) - self._reach) * level.step
        to_level = np.linalg.inv(level.to_cube)
        self._turned = [sample(planes, moved(around, to_level @ turn.T)) for turn in self._turns]

    def poses(
        self, view: StainView, centres: np.ndarray, zooms: Iterable[float], slack: float = 0.0
    ) -> list[np.ndarray]:
        """Return the most promising poses.

        The cube's centre stays within the box round the points ``centres``, widened by ``slack``
        radii of the cube. ``zooms`` are sizes of the cube's pixel in the stain's.
        """
        found: list[tuple[float, int, np.ndarray]] = []
        for zoom in zooms:
            margin = slack * self._cube.radius * zoom
            found += self._at(view, centres.min(0) - margin, centres.max(0) + margin, zoom)
        found.sort(key=lambda peak: -peak[0])
        kept: list[np.ndarray] = []
        for kind, count in enumerate((_BY_BOTH, _BY_BOTH + _BY_STRUCTURE)):
            for pose in (pose for _, by, pose in found if by == kind):
                if len(kept) >= count:
                    break
                places = moved(self._cube.points[::20], pose)
                if all(lie_apart(places, moved(self._cube.points[::20], p), 0.2) for p in kept):
                    kept.append(pose)
        return kept

    def _at(
        self, view: StainView, low: np.ndarray, high: np.ndarray, zoom: float
    ) -> list[tuple[float, int, np.ndarray]]:
        """Return each turn's best place by outline and structure, and by structure alone."""
        step = zoom * self._cube.levels[0].step
        rows, cols = np.ceil((high - low) / step).astype(int) + 1
        if rows * cols > _LARGEST**2:
            return []
        shape = [fft.next_fast_len(int(n + 2 * self._reach), True) for n in (rows, cols)]
        to_stain = scaling(step, low - (self._reach + 0.5) * step)
        planes, seen, tissue = view.at(moved(lattice(shape), to_stain), step)
        outline = (planes[0] - blur_where(planes[0], seen, BAND)) * seen
        inner = seen * (blur(tissue + 1 - seen, 1.0) > 0.85)
        structure = whitened(detail(planes[1:], inner, BAND), inner, _STAIN_PLANES)
        spectra = fft.rfft2(np.concatenate([outline[None], structure]))
        peaks = []
        for done, (turn, turned) in enumerate(zip(self._turns, self._turned, strict=True)):
            progress.report("Turning the stain", done, len(self._turns))
            own = fft.fft(fft.rfft(turned, shape[1]), shape[0], axis=1).conj()
            pairs = (own[1:, None] * spectra[1:]).reshape(-1, *own.shape[1:])
            pairs = np.concatenate([own[:1] * spectra[:1], pairs])
            matches = fft.irfft(fft.ifft(pairs, axis=1)[:, :rows], shape[1])[..., :cols]
            shared = np.einsum("krc,krc->rc", matches[1:], matches[1:])
            for kind, score in enumerate((matches[0] + 1.5 * shared, shared)):
                best = np.unravel_index(score.argmax(), score.shape)
                pose = np.diag([zoom, zoom, 1]) @ turn
                pose[:2, 2] = moved(np.add(best, self._reach), to_stain)
                peaks.append((float(score[best]), kind, pose))
        return peaks


def lie_apart(first: np.ndarray, second: np.ndarray, share: float) -> bool:
    """Return whether two placings of the same points differ by a share of their spread."""
    spread = np.sqrt(first.var(axis=0).sum())
    return bool(np.hypot(*(first - second).T).mean() > share * spread)
