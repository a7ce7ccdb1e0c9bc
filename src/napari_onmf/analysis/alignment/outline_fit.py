"""Search for the rotation, scale, shift and mirroring that lay a stain's tissue on a cube's."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize

from napari_onmf import progress

_POINTS = 3000  # at which the fit is measured
_ANGLES = 72
_STARTS = 6
_INTERIOR_WEIGHT = 0.3  # of the explained share of the colours, beside the outlines' Dice
_CUT = 0.25  # the share of a frame's side that tissue covers where the frame cuts through it
_BEYOND_CUT = 0.2  # how much tissue beyond a cut counts; with 0, any small patch would fit


@dataclass(frozen=True)
class Fit:
    """A matrix from the grid to the picture, with its score and the Dice of the shared field."""

    matrix: np.ndarray
    score: float
    dice: float
    outline: np.ndarray


def sampling_step(tissue: np.ndarray) -> int:
    """Return the distance in pixels between the points at which a fit is measured."""
    return max(round(np.sqrt(tissue.sum() / _POINTS)), 1)


def fit_outlines(
    tissue: np.ndarray,
    features: np.ndarray,
    spacing: np.ndarray,
    outlines: list[np.ndarray],
    picture: np.ndarray,
) -> list[Fit]:
    """Return local optima from the most promising starts, best first.

    Parameters
    ----------
    tissue : numpy.ndarray
        The cube's filled tissue mask.
    features : numpy.ndarray
        (rows, cols, n): what the cube's pixels look like.
    spacing : numpy.ndarray
        The distance between the cube's rows and between its columns.
    outlines : list of numpy.ndarray
        Candidates for the picture's tissue mask.
    picture : numpy.ndarray
        (rows, cols, colours).
    """
    angles = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
    starts = []
    for done, outline in enumerate(outlines):
        for mirrored in (False, True):
            progress.report("Turning the stain", done, len(outlines))
            overlay = _Overlay(tissue, features, spacing, outline, picture, mirrored)
            scores = np.array([overlay.score(np.array([angle, 0, 0, 0])) for angle in angles])
            peaks = (scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1))
            starts += [(scores[k], angles[k], overlay) for k in np.flatnonzero(peaks)]
    starts.sort(key=lambda start: -start[0])
    # The best outline's other starts go on too: they show whether the fit is ambiguous.
    chosen = starts[:_STARTS]
    chosen += [start for start in starts[_STARTS:] if start[2].outline is starts[0][2].outline][:2]
    fits = []
    for done, (_, angle, overlay) in enumerate(chosen):
        progress.report("Aligning the stain", done, len(chosen))
        fits.append(overlay.refine(np.array([angle, 0, 0, 0])))
    return sorted(fits, key=lambda fit: -fit.score)


class _Overlay:
    """A pose is an angle, a log scale and a shift in radii, from matched centres and areas."""

    def __init__(
        self,
        tissue: np.ndarray,
        features: np.ndarray,
        spacing: np.ndarray,
        outline: np.ndarray,
        picture: np.ndarray,
        mirrored: bool,
    ) -> None:
        step = sampling_step(tissue)
        self.outline = outline
        self._points = np.argwhere(tissue[::step, ::step]) * step
        coarse = sampling_step(outline)
        self._stained = np.argwhere(outline[::coarse, ::coarse]) * coarse
        self._frames = _cut_frame(tissue), _cut_frame(outline)
        self._features = np.column_stack([features[*self._points.T], np.ones(len(self._points))])
        self._centres = self._points.mean(axis=0), np.argwhere(outline).mean(axis=0)
        self._radius = np.sqrt(outline.sum() / np.pi)
        zoom = np.sqrt(outline.sum() / tissue.sum())
        self._linear = np.diag(
            zoom * spacing / np.sqrt(spacing.prod()) * (1, -1 if mirrored else 1)
        )
        # Blurring to the distance between the points makes the score smooth in the pose.
        planes = [outline.astype(np.float32), *np.moveaxis(picture, -1, 0)]
        self._planes = [ndimage.gaussian_filter(plane, zoom * step / 2) for plane in planes]

    def matrix(self, pose: np.ndarray) -> np.ndarray:
        cos, sin = np.cos(pose[0]), np.sin(pose[0])
        matrix = np.eye(3)
        matrix[:2, :2] = np.exp(pose[1]) * np.array([[cos, -sin], [sin, cos]]) @ self._linear
        centre = self._centres[1] + self._radius * pose[2:]
        matrix[:2, 2] = centre - matrix[:2, :2] @ self._centres[0]
        return matrix

    def score(self, pose: np.ndarray) -> float:
        """Return the outlines' Dice, plus a part of how well the spectra explain the colours."""
        places = _moved(self.matrix(pose), self._points)
        cover = ndimage.map_coordinates(self._planes[0], places, order=1, mode="grid-constant")
        if not cover.any():
            return 0.0
        colors = np.column_stack(
            [ndimage.map_coordinates(p, places, order=1, mode="nearest") for p in self._planes[1:]]
        )
        colors = colors - np.average(colors, axis=0, weights=cover)
        weighted = self._features.T * cover
        cross = weighted @ colors
        explained = np.vdot(cross, np.linalg.lstsq(weighted @ self._features, cross)[0])
        total = cover @ (colors**2).sum(axis=1)
        dice = self._dice(pose, cover, _BEYOND_CUT)
        return float(dice * (1 + _INTERIOR_WEIGHT * explained / max(total, 1e-12)))

    def refine(self, pose: np.ndarray) -> Fit:
        simplex = pose + 0.05 * np.eye(5, 4)
        found = minimize(
            lambda pose: -self.score(pose),
            pose,
            method="Nelder-Mead",
            callback=lambda _: progress.checkpoint(),
            options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4, "maxfev": 300},
        )
        matrix = self.matrix(found.x)
        places = _moved(matrix, self._points)
        cover = ndimage.map_coordinates(self.outline, places, order=0, mode="grid-constant")
        return Fit(matrix, -found.fun, min(self._dice(found.x, cover, 0), 1.0), self.outline)

    def _dice(self, pose: np.ndarray, cover: np.ndarray, beyond_cut: float) -> float:
        """Where a frame cuts the tissue, what the other image has beyond it is no mismatch."""
        matrix = self.matrix(pose)
        seen = (
            _share_inside(_moved(matrix, self._points), self._frames[1]),
            _share_inside(_moved(np.linalg.inv(matrix), self._stained), self._frames[0]),
        )
        areas = (beyond_cut + (1 - beyond_cut) * np.array(seen)) * (1, np.exp(-2 * pose[1]))
        return float(2 * cover.mean() / max(areas.sum(), 1e-12))


def _moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return matrix[:2, :2] @ points.T + matrix[:2, 2:]


def _cut_frame(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest (row, col) of the frame; infinite where it cuts no tissue."""
    first = np.array([mask[:2].any(axis=0).mean(), mask[:, :2].any(axis=1).mean()])
    last = np.array([mask[-2:].any(axis=0).mean(), mask[:, -2:].any(axis=1).mean()])
    low = np.where(first > _CUT, -0.5, -np.inf)
    high = np.where(last > _CUT, np.subtract(mask.shape, 0.5), np.inf)
    return low[:, None], high[:, None]


def _share_inside(places: np.ndarray, frame: tuple[np.ndarray, np.ndarray]) -> float:
    margins = np.minimum(places - frame[0], frame[1] - places).min(axis=0)
    return float((margins + 0.5).clip(0, 1).mean())
