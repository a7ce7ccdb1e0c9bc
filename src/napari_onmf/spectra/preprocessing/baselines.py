"""The classic baselines of a dense float32 (pixels, channels) block, as compiled loops."""

import numpy as np

from napari_onmf.core.threads import inline, kernel

_ALS_ROUNDS = 50
_ALS_PIXELS = 32  # solved side by side, which fills the processor's vector registers
_ALS_THINNING = 4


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
    for j in range(reach):
        one[j], one[reach + n + j] = values[0], values[n - 1]
    middle = one[reach:]
    for j in range(n):
        middle[j] = values[j]
    covered = 1
    while covered < width:  # each round joins two windows, so their width doubles
        step = min(covered, width - covered)
        covered += step
        ahead = one[step:]
        for j in range(len(ahead)):
            other[j] = min(one[j], ahead[j])
        for j in range(len(ahead)):  # swapping the two arrays would keep the loop from vectorising
            one[j] = other[j]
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
                middle[j] = min(middle[j], between[j])
    return baseline


def als(block: np.ndarray, stiffness: float, asymmetry: float) -> np.ndarray:
    """Return the baseline of asymmetric least squares (Eilers and Boelens 2005)."""
    baseline = np.empty_like(block)
    for start in range(0, len(block), _ALS_PIXELS):
        spectra = np.ascontiguousarray(block[start : start + _ALS_PIXELS].T, float)
        baseline[start : start + _ALS_PIXELS] = _expectile(spectra, stiffness, asymmetry).T
    return baseline


def _expectile(spectra: np.ndarray, stiffness: float, asymmetry: float) -> np.ndarray:
    """Reweight until no point changes sides. The problem is convex, so any start ends the same."""
    if len(spectra) < 3:
        return spectra
    weights, work = np.ones(spectra.shape), np.zeros((3, len(spectra) + 4, spectra.shape[1]))
    if stiffness > _ALS_THINNING**6 and len(spectra) > 100:  # a thinned spectrum is a good start
        thinned = np.ascontiguousarray(spectra[::_ALS_THINNING])
        rough = _expectile(thinned, stiffness / _ALS_THINNING**4, asymmetry)
        _reweigh(spectra, np.repeat(rough, _ALS_THINNING, axis=0), asymmetry, weights)
    bands, curves = _penalty(len(spectra), stiffness), work[2, 2:-2]
    for _ in range(_ALS_ROUNDS):
        _solve_banded(spectra, weights, bands, work)
        if not _reweigh(spectra, curves, asymmetry, weights):
            break
    return curves


@kernel
def _reweigh(spectra: np.ndarray, curves: np.ndarray, asymmetry: float, weights: np.ndarray) -> int:
    """Set the weights, and return how many have changed."""
    changed = 0
    for i in range(spectra.shape[0]):
        for k in range(spectra.shape[1]):
            weight = asymmetry if spectra[i, k] > curves[i, k] else 1 - asymmetry
            changed += weight != weights[i, k]
            weights[i, k] = weight
    return changed


def whittaker(curves: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """Smooth each column of a (points, curves) array, with a penalty on second differences."""
    if len(curves) < 3:
        return curves.copy()
    work = np.zeros((3, len(curves) + 4, curves.shape[1]))
    curves, weights = np.ascontiguousarray(curves), np.ascontiguousarray(weights)
    _solve_banded(curves, weights, _penalty(len(curves), stiffness), work)
    return work[2, 2:-2]


def _penalty(n_points: int, stiffness: float) -> np.ndarray:
    """Return the main diagonal of the penalty, and the two above it."""
    each = np.full(n_points - 2, float(stiffness))
    return np.array([np.convolve(each, taps) for taps in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])


@kernel
def _solve_banded(
    curves: np.ndarray, weights: np.ndarray, bands: np.ndarray, work: np.ndarray
) -> None:
    """Solve (W + P) z = W y by L D L', and leave z in ``work[2]``.

    In ``work``, two rows of zeros on either side stand in for the points beyond the ends.
    """
    n, lanes = curves.shape
    # Each row holds D times the entry of L below the diagonal, the inverse of D, and the solution.
    below, inverse, z = work[0], work[1], work[2]
    for point in range(n):
        i, main, first = point + 2, bands[0, point], bands[1, point]
        last, earlier = bands[2, max(point - 1, 0)], bands[2, max(point - 2, 0)]
        for k in range(lanes):
            near, far = below[i - 1, k] * inverse[i - 1, k], earlier * inverse[i - 2, k]
            inverse[i, k] = 1 / (weights[point, k] + main - near * below[i - 1, k] - far * earlier)
            below[i, k] = first - last * near
            z[i, k] = weights[point, k] * curves[point, k] - near * z[i - 1, k] - far * z[i - 2, k]
    for point in range(n - 1, -1, -1):
        i, second = point + 2, bands[2, point]
        for k in range(lanes):
            z[i, k] = (z[i, k] - below[i, k] * z[i + 1, k] - second * z[i + 2, k]) * inverse[i, k]
