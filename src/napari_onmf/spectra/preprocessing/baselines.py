"""The classic baselines of a dense float32 (pixels, channels) block, as compiled loops."""

import numpy as np

from napari_onmf.core.threads import inline, kernel

_ALS_ROUNDS = 50
_ALS_PIXELS = 16  # solved side by side, which fills the processor's vector registers


@kernel
def opening(block: np.ndarray, width: int) -> np.ndarray:
    """Return the morphological opening by an odd ``width``: the floor that a top-hat removes."""
    n, reach = block.shape[1], width // 2
    floor = np.empty_like(block)
    one, other = np.empty(n + 2 * reach, block.dtype), np.empty(n + 2 * reach, block.dtype)
    for row in range(len(block)):
        for j in range(n):
            floor[row, j] = block[row, j]
        # The second round is the same on the negated values, which makes it a running maximum.
        for _ in range(2):
            _negated_running_minimum(floor[row], width, one, other)
    return floor


@inline
def _negated_running_minimum(
    values: np.ndarray, width: int, one: np.ndarray, other: np.ndarray
) -> None:
    n, reach = len(values), width // 2
    one[:reach], one[reach + n :] = values[0], values[n - 1]
    middle = one[reach:]
    for j in range(n):
        middle[j] = values[j]
    covered = 1
    while covered < width:  # each round joins two windows, so their width doubles
        step = min(covered, width - covered)
        covered += step
        ahead = one[step:]
        for j in range(len(one) - covered + 1):
            other[j] = one[j] if one[j] < ahead[j] else ahead[j]
        one, other = other, one
    for j in range(n):
        values[j] = -one[j]


@kernel
def snip(block: np.ndarray, width: int) -> np.ndarray:
    """Return the SNIP baseline (Ryan et al. 1988). A shrinking window leaves it smoother."""
    n = block.shape[1]
    baseline, between = block.copy(), np.empty(n, block.dtype)
    for values in baseline:
        for reach in range(min(width // 2, (n - 1) // 2), 0, -1):
            middle, right = values[reach:], values[2 * reach :]
            for j in range(len(right)):
                between[j] = (values[j] + right[j]) * np.float32(0.5)
            for j in range(len(right)):
                middle[j] = between[j] if between[j] < middle[j] else middle[j]
    return baseline


def als(block: np.ndarray, stiffness: float, asymmetry: float) -> np.ndarray:
    """Return the baseline of asymmetric least squares (Eilers and Boelens 2005)."""
    baseline = np.empty_like(block)
    for start in range(0, len(block), _ALS_PIXELS):
        spectra = np.ascontiguousarray(block[start : start + _ALS_PIXELS].T, float)
        curves, above = whittaker(spectra, np.ones_like(spectra), stiffness), None
        for _ in range(_ALS_ROUNDS):
            before, above = above, spectra > curves
            if before is not None and np.array_equal(above, before):
                break
            weights = above * (2 * asymmetry - 1)
            weights += 1 - asymmetry
            curves = whittaker(spectra, weights, stiffness)
        baseline[start : start + _ALS_PIXELS] = curves.T
    return baseline


def whittaker(curves: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """Smooth each column of a (points, curves) array, with a penalty on second differences."""
    if len(curves) < 3:
        return curves.copy()
    each = np.full(len(curves) - 2, float(stiffness))
    bands = np.array([np.convolve(each, taps) for taps in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
    return _solve_banded(np.ascontiguousarray(curves), np.ascontiguousarray(weights), bands)


@kernel
def _solve_banded(curves: np.ndarray, weights: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Solve (W + P) z = W y by L D L', where ``bands`` holds three diagonals of the penalty P."""
    n, lanes = curves.shape
    # Two rows of zeros on either side stand in for the points beyond the ends.
    near, far, z = np.zeros((n + 4, lanes)), np.zeros((n + 4, lanes)), np.zeros((n + 4, lanes))
    pivots = np.ones((n + 4, lanes))
    for point in range(n):
        i, main, first, second = point + 2, bands[0, point], bands[1, point], bands[2, point]
        for k in range(lanes):
            carried = near[i - 1, k] * pivots[i - 1, k]
            pivot = weights[point, k] + main - near[i - 1, k] * carried
            pivots[i, k] = pivot - far[i - 2, k] ** 2 * pivots[i - 2, k]
            near[i, k] = (first - far[i - 1, k] * carried) / pivots[i, k]
            far[i, k] = second / pivots[i, k]
            known = near[i - 1, k] * z[i - 1, k] + far[i - 2, k] * z[i - 2, k]
            z[i, k] = weights[point, k] * curves[point, k] - known
    for i in range(n + 1, 1, -1):
        for k in range(lanes):
            z[i, k] = z[i, k] / pivots[i, k] - near[i, k] * z[i + 1, k] - far[i, k] * z[i + 2, k]
    return z[2:-2]
