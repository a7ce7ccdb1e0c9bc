"""Smoothing and derivatives along the channels of a dense (pixels, channels) block."""

import numpy as np
from scipy import ndimage

_FWHM_IN_SIGMAS = 2.3548


def smooth(block: np.ndarray, kind: str, width: int) -> np.ndarray:
    """Return the spectra smoothed over ``width`` channels."""
    if kind == "gaussian":
        return ndimage.gaussian_filter1d(block, width / _FWHM_IN_SIGMAS, axis=1)
    from scipy.signal import savgol_coeffs

    # A parabola passes through any three points, so five is the least that smooths.
    weights = savgol_coeffs(max(width | 1, 5), 2)
    return ndimage.convolve1d(block, weights, axis=1)


def differentiate(block: np.ndarray, order: int, width: int) -> np.ndarray:
    """Return the Savitzky-Golay derivative by channel, or 0 for fewer than three channels."""
    from scipy.signal import savgol_coeffs

    n = block.shape[1]
    width = min(width | 1, (n - 1) | 1)
    if width < 3:
        return np.zeros_like(block)
    reach = width // 2
    result = ndimage.convolve1d(block, savgol_coeffs(width, 2, deriv=order), axis=1)
    # The ends take the derivative of the parabola that fits the first or the last window.
    head = [savgol_coeffs(width, 2, deriv=order, pos=at, use="dot") for at in range(reach)]
    weights = np.array(head).T
    result[:, :reach] = block[:, :width] @ weights
    result[:, n - reach :] = (-1) ** order * block[:, n - width :] @ weights[::-1, ::-1]
    return result
