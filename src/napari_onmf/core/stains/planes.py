"""Moving points, and sampling and filtering stacks of planes: (n, rows, cols) in float32."""

from typing import Any

import numpy as np
from scipy import ndimage

_MOST_SEGMENTS = 5000  # of an edge


def moved(points: Any, matrix: np.ndarray) -> np.ndarray:
    """Return points, with (row, col) along the last axis, after a 3 x 3 matrix."""
    return np.asarray(points, float) @ matrix[:2, :2].T + matrix[:2, 2]


def scaling(step: Any, corner: Any = 0.0) -> np.ndarray:
    """Return the matrix from larger pixels, which start at a corner, to the plain ones."""
    matrix = np.diag([*np.broadcast_to(step, 2), 1.0])
    matrix[:2, 2] = corner + (np.asarray(step) - 1) / 2
    return matrix


def zoom_of(matrix: np.ndarray) -> float:
    """Return the factor by which a matrix enlarges lengths, on average."""
    return float(np.sqrt(abs(np.linalg.det(matrix[:2, :2]))))


def fit_affine(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the 3 x 3 matrix that takes (n, 2) points closest to their targets."""
    solution = np.linalg.lstsq(np.insert(source, 2, 1, axis=1), target)[0]
    return np.vstack([solution.T, [0, 0, 1]])


def lattice(shape: Any) -> np.ndarray:
    """Return the (row, col) of each pixel, as (rows, cols, 2)."""
    return np.moveaxis(np.indices(tuple(shape), float), 0, -1)


def sample(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate all planes at once, linearly. They are 0 beyond their frame."""
    height, width = planes.shape[1:]
    rows, cols = points[..., 0].astype(np.float32), points[..., 1].astype(np.float32)
    inside = (rows > -0.5) & (rows < height - 0.5) & (cols > -0.5) & (cols < width - 0.5)
    rows, cols = rows.clip(0, height - 1.001), cols.clip(0, width - 1.001)
    top, left = np.floor(rows), np.floor(cols)
    down, right = rows - top, cols - left
    first, flat = top.astype(int) * width + left.astype(int), planes.reshape(len(planes), -1)
    a, b, c, d = (flat.take(first + k, axis=1, mode="clip") for k in (0, 1, width, width + 1))
    a += (b - a) * right
    c += (d - c) * right
    return (a + (c - a) * down) * inside


def blur(planes: np.ndarray, sigma: Any) -> np.ndarray:
    """Blur each plane."""
    return ndimage.gaussian_filter(planes, sigma, mode="nearest", truncate=2.5, axes=(-2, -1))


def blur_where(planes: np.ndarray, weight: np.ndarray, sigma: Any) -> np.ndarray:
    """Blur each plane, with no regard to what it holds where the weight is 0."""
    return blur(planes * weight, sigma) / (blur(weight, sigma) + np.float32(1e-4))


def detail(planes: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
    """Return what is finer than ``sigma``, with about the same contrast everywhere.

    A few strong spots would otherwise outvote the rest of the section, and match by chance.
    """
    fine = (planes - blur_where(planes, weight, sigma)) * (weight > 0)
    power = (fine**2 * weight).sum(axis=(1, 2), keepdims=True) / (weight.sum() + 1e-6)
    fine /= np.sqrt(power + 0.02 * power.mean() + 1e-12)
    return fine / np.sqrt(blur_where((fine**2).mean(axis=0), weight, sigma) + np.float32(0.3))


def whitened(planes: np.ndarray, weight: np.ndarray, keep: int | None = None) -> np.ndarray:
    """Return the leading principal components, each with a variance of up to 1."""
    flat = planes.reshape(len(planes), -1)
    variances, axes = np.linalg.eigh((flat * weight.ravel()) @ flat.T / (weight.sum() + 1e-6))
    axes = axes / np.sqrt(variances.clip(0) + 0.02 * variances[-1] + 1e-12)
    return (axes[:, ::-1][:, :keep].T @ flat).reshape(-1, *planes.shape[1:])


def grown(mask: np.ndarray, radius: float) -> np.ndarray:
    """Return the mask with all that lies within a distance of it."""
    return ndimage.distance_transform_edt(~mask) <= radius if mask.any() else mask


def solid(mask: np.ndarray, closing: int, least: float = 0.1) -> np.ndarray:
    """Close cracks and holes, and drop threads and islands under a share of the largest."""
    margin = 2 * closing
    padded = ndimage.binary_closing(np.pad(mask, margin, mode="edge"), iterations=closing)
    filled = np.pad(
        ndimage.binary_fill_holes(padded[margin:-margin, margin:-margin]), margin, "edge"
    )
    opened = ndimage.binary_opening(filled, iterations=closing)[margin:-margin, margin:-margin]
    islands, _ = ndimage.label(opened)
    sizes = np.bincount(islands.ravel())
    sizes[0] = 0
    return (sizes > sizes.max() * least)[islands]


def subdivided(ring: np.ndarray, longest: float) -> np.ndarray:
    """Return a ring, closed, with corners added so that a warp can carry its edges."""
    ring = ring if (ring[0] == ring[-1]).all() else np.concatenate([ring, ring[:1]])
    edges = np.diff(ring, axis=0)
    segments = np.ceil(np.hypot(*edges.T) / longest).clip(1, _MOST_SEGMENTS).astype(int)
    edge = np.repeat(np.arange(len(edges)), segments)
    segment = np.arange(len(edge)) - (np.cumsum(segments) - segments)[edge]
    return np.concatenate(
        [ring[edge] + edges[edge] * (segment / segments[edge])[:, None], ring[-1:]]
    )
