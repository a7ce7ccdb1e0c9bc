"""Bands of an optical cube that carry no picture: dead ones, and those that hold only noise."""

import numpy as np

# Where the atmosphere's water vapour lets next to no light through, in nanometres.
_WATER = ((1330, 1480), (1780, 1990), (2440, 2700))
_DARK = 0.03  # of the usual band's signal
_FEWEST = 32  # pixels


def find_dead_bands(sample: np.ndarray) -> np.ndarray:
    """Return which bands of a dense sample are mostly NaN, or the same in every pixel."""
    finite = np.isfinite(sample).mean(axis=0)
    missing = finite < 0.5 * np.median(finite)
    values = _usable(sample, missing)
    if len(values) < _FEWEST:
        return missing
    constant = np.ptp(values, axis=0) == 0
    # Where many bands never change, that is the nature of the data and no fault.
    return missing | constant if constant.mean() < 0.3 else missing


def find_noisy_bands(
    sample: np.ndarray, dead: np.ndarray, nanometres: np.ndarray | None
) -> np.ndarray:
    """Return which other bands hold only noise, from a sample of runs of neighbouring pixels.

    No band is bad for its wavelength alone: in the laboratory the water bands are the signal.
    """
    values = _usable(sample, dead)
    if len(values) < _FEWEST:
        return np.zeros_like(dead)
    values = values.astype(float)
    level, noise = np.abs(values.mean(axis=0)), np.square(np.diff(values, axis=0)).mean(axis=0) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        coherence, snr = 1 - noise / values.var(axis=0), level / np.sqrt(noise)
    usual_level, usual_coherence, usual_snr = (np.median(x[~dead]) for x in (level, coherence, snr))
    # A band in which nothing differs has no picture either, but it is no noisier than the rest.
    noisy = snr < usual_snr / 3
    # Where neighbours differ in any band, a band of noise cannot be told by that.
    blank = (coherence < usual_coherence / 3) & (usual_coherence > 0.3)
    absorbed = np.zeros_like(dead) if nanometres is None else in_water_bands(nanometres)
    absorbed &= (level < _DARK * usual_level) | (noisy & (coherence < 0.5))
    return ~dead & (absorbed | (noisy & blank))


def in_water_bands(nanometres: np.ndarray) -> np.ndarray:
    """Return which wavelengths the atmosphere absorbs."""
    return np.any([(nanometres >= low) & (nanometres <= high) for low, high in _WATER], axis=0)


def _usable(sample: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Return the pixels that are finite and hold no fill value, with 0 in the bands left out."""
    values = np.where(left_out, 0, sample).astype(np.float32, copy=False)
    values = values[np.isfinite(values).all(axis=1)]
    return values[np.ptp(values, axis=1) > 0]
