"""Baseline removal and smoothing along the channels of a dense (pixels, channels) block."""

import numpy as np
from scipy import ndimage

_FWHM_IN_SIGMAS = 2.3548


def remove_baseline(block: np.ndarray, kind: str, width: int) -> np.ndarray:
    """Return the spectra less a baseline that passes under all peaks narrower than ``width``."""
    if kind == "tophat":
        floor = ndimage.minimum_filter1d(block, width | 1, axis=1, mode="nearest")
        return block - ndimage.maximum_filter1d(floor, width | 1, axis=1, mode="nearest")
    # SNIP (Ryan et al. 1988), with a shrinking window, which leaves a smoother baseline.
    baseline = block.copy()
    for reach in range(min(width // 2, (block.shape[1] - 1) // 2), 0, -1):
        between = baseline[:, : -2 * reach] + baseline[:, 2 * reach :]
        between *= 0.5
        np.minimum(baseline[:, reach:-reach], between, out=baseline[:, reach:-reach])
    return block - baseline


def smooth(block: np.ndarray, kind: str, width: int) -> np.ndarray:
    """Return the spectra smoothed over ``width`` channels, and not below zero."""
    if kind == "gaussian":
        return ndimage.gaussian_filter1d(block, width / _FWHM_IN_SIGMAS, axis=1)
    from scipy.signal import savgol_coeffs

    # A parabola passes through any three points, so five is the least that smooths.
    weights = savgol_coeffs(max(width | 1, 5), 2)
    return np.maximum(ndimage.convolve1d(block, weights, axis=1), 0)
