"""The spectral axis: what its values mean, and finding channels on it."""

from typing import Literal

import numpy as np

from napari_onmf.core.errors import InputError

AxisKind = Literal["m/z", "wavelength", "wavenumber", "channel"]
Polarity = Literal["positive", "negative"]


def axis_title(kind: str, unit: str = "") -> str:
    """Return the title for a plot's spectral axis, such as ``"wavelength (nm)"``."""
    return f"{kind} ({unit})" if unit else kind


def describe_position(value: float, kind: str, unit: str = "") -> str:
    """Return a position on the axis in words, such as ``"m/z 741.5300"`` or ``"650 nm"``."""
    if kind == "m/z":
        return f"m/z {value:.4f}"
    return f"{value:.6g} {unit}" if unit else f"{kind} {value:.6g}"


def channels_near(axis: np.ndarray, value: float, tolerance: float = 0.0) -> np.ndarray:
    """Find the channels within ``tolerance`` of a position on the axis.

    Parameters
    ----------
    axis : numpy.ndarray
        Position of each channel, in any order.
    value : float
        The m/z, wavelength or wavenumber wanted.
    tolerance : float
        Half the width of the window. With 0, the nearest channel is taken.

    Returns
    -------
    numpy.ndarray
        Channel indices, at least one.

    Raises
    ------
    InputError
        If the position is outside the measured range, or no channel lies in the window.
    """
    distance = np.abs(axis - value)
    nearest = int(distance.argmin())
    if distance[nearest] <= tolerance:
        return np.flatnonzero(distance <= tolerance)
    low, high = axis.min(), axis.max()
    # Allow for a position that was typed with fewer digits than the first or last channel has.
    if not low - 1e-5 * abs(low) <= value <= high + 1e-5 * abs(high):
        raise InputError(f"{value:g} is outside the measured range, {low:g} to {high:g}.")
    if tolerance > 0:
        raise InputError(
            f"No channel lies within {tolerance:g} of {value:g}. The nearest is "
            f"{axis[nearest]:.4f}: widen the tolerance or ask for that."
        )
    return np.array([nearest])


def nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the index of the closest entry to each value."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def rounding_of(axis: np.ndarray) -> float:
    """Return the coarsest step of which all positions are multiples, as far as float32 can tell."""
    for step in (1, 0.5, 0.25, 0.1, 0.01, 0.001):
        if (np.abs(axis - step * np.round(axis / step)) <= 1e-7 * np.abs(axis)).all():
            return step
    return 0.0
