"""Fewer channels: picking peaks and binning. Both sum channels, as one sparse product."""

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.source import Block
from napari_onmf.spectra.peak_picking import peak_table

_NEIGHBOURHOOD = 101  # channels over which the noise is judged


def bin_matrix(axis: np.ndarray, width: float, unit: str) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the (channels, bins) matrix that sums into bins, and the centres of those in use.

    The edges depend on the width alone, so that cubes with different axes share their bins.
    """
    if unit == "ppm" and axis.min() <= 0:
        raise InputError("Bins in ppm need an axis above zero. Give the width in axis units.")
    positions, step = (np.log(axis), np.log1p(width * 1e-6)) if unit == "ppm" else (axis, width)
    # The small addition keeps a channel on an edge, such as 0.3 / 0.1, from rounding down.
    numbers, owners = np.unique(np.floor(positions / step + 1e-6), return_inverse=True)
    centres = (numbers + 0.5) * step
    return _summing(owners, len(numbers)), np.exp(centres) if unit == "ppm" else centres


def peak_matrix(axis: np.ndarray, peaks: tuple) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the (channels, peaks) matrix that sums each peak's stretch, and the apexes."""
    low, apex, high = np.array(peaks, float).reshape(-1, 3).T
    owners = np.searchsorted(low, axis, side="right") - 1
    owners[axis > np.append(high, -np.inf)[owners]] = -1
    if (owners < 0).all():
        raise InputError(
            "None of the recipe's picked peaks lies on this cube's axis. Use recipe.forget() to "
            "pick peaks anew."
        )
    return _summing(owners, len(apex)), apex


def pick_peaks(sample: Block, axis: np.ndarray, snr: float, max_peaks: int) -> tuple:
    """Find the peaks of the mean spectrum.

    Parameters
    ----------
    sample : array or CSR array
        (pixels, channels), finite and non-negative.
    axis : numpy.ndarray
        Rising positions of the channels.
    snr : float
        The least prominence, in standard errors of the mean spectrum.
    max_peaks : int
        The most prominent peaks are kept, up to this many.

    Returns
    -------
    tuple of (low, apex, high)
        Stretches of the axis in rising order, which do not overlap.
    """
    mean, noise = _mean_and_noise(sample)
    # A peak ends at a gap of the axis, so that the ions of a peak list stay apart.
    links = np.diff(axis) <= 2.5 * peak_table.usual_steps(axis)
    peaks = peak_table.pick_peaks(axis, mean, links, snr * noise, max_peaks)
    if not len(peaks.channels):
        raise InputError(
            f"No peak stands {snr:g} times above the noise. Lower peak_snr, or use bins."
        )
    return as_tuples(np.insert(peaks.bounds, 1, axis[peaks.channels], axis=1))


def _mean_and_noise(sample: Block) -> tuple[np.ndarray, np.ndarray]:
    count = sample.shape[0]
    if sparse.issparse(sample):
        sample = sample.astype(float)
        sums, squares = sample.sum(axis=0), (sample * sample).sum(axis=0)
    else:
        sums = sample.sum(axis=0, dtype=float)
        squares = np.einsum("ij,ij->j", sample, sample, dtype=float)
    mean = sums / count
    error = np.sqrt(np.maximum(squares / count - mean**2, 0) / count)
    # A marker varies much between pixels, and that is signal: its neighbours tell the noise.
    return mean, np.minimum(error, ndimage.median_filter(error, _NEIGHBOURHOOD))


def _summing(owners: np.ndarray, n_groups: int) -> sparse.csr_array:
    used = np.flatnonzero(owners >= 0)
    entries = np.ones(len(used), np.float32), (used, owners[used])
    return sparse.csr_array(entries, shape=(len(owners), n_groups))
