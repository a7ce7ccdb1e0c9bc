"""What preparing and measuring a section does to its intensities, for simulated or real spectra.

Each function takes a (pixels, channels) table of the pixels of ``mask`` in raster order, and
returns a new one in float32.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.simulation.anatomy import smooth_field

MILD_FAULTS: dict[str, Any] = {
    "crystals": 0.01,
    "fading": 0.05,
    "stray_peaks": 3,
    "mass_drift": 0.8,
}
"""The arguments of `simulate_section` for an ordinary acquisition, as both samples have them."""

_MATRIX_IONS = 12
_IONS_PER_CRYSTAL_PEAK = 50  # on average, which sets the counting noise of the matrix ions


def with_crystals(
    table: np.ndarray, mask: np.ndarray, share: float, rng: np.random.Generator, size: float = 2.5
) -> np.ndarray:
    """Add matrix ions that follow crystals and not the tissue.

    Parameters
    ----------
    table, mask : numpy.ndarray
        The spectra, and where they lie.
    share : float
        The matrix ions' mean total, over that of the tissue's ions.
    rng : numpy.random.Generator
        Chooses the channels and places the crystals.
    size : float
        The radius of a crystal, in pixels.

    Returns
    -------
    numpy.ndarray
    """
    count = min(_MATRIX_IONS, max(table.shape[1] // 4, 1))
    channels = rng.choice(table.shape[1], count, replace=False)
    cover = np.exp(0.8 * smooth_field(mask.shape, size, rng)[mask])
    expected = np.outer(cover, rng.lognormal(0, 0.5, count))
    ions = rng.poisson(expected * (_IONS_PER_CRYSTAL_PEAK / expected.mean()))
    result = table.astype(np.float32)
    result[:, channels] += ions * (share * table.sum(dtype=float) / ions.sum())
    return result


def with_fading(table: np.ndarray, strength: float, rng: np.random.Generator) -> np.ndarray:
    """Let each ion gain or fade at its own rate, from the first pixel of the run to the last.

    Parameters
    ----------
    table : numpy.ndarray
        The spectra, in the order of the run.
    strength : float
        The spread, between ions, of the logarithm of the change over the whole run.
    rng : numpy.random.Generator
        Draws the rates.

    Returns
    -------
    numpy.ndarray
    """
    return _with_gains(table, np.linspace(-0.5, 0.5, len(table)), strength, rng)


def with_dry_rim(
    table: np.ndarray, mask: np.ndarray, strength: float, rng: np.random.Generator
) -> np.ndarray:
    """Let each ion rise or fall gradually towards the edge of the section.

    Parameters
    ----------
    table, mask : numpy.ndarray
        The spectra, and where they lie.
    strength : float
        The spread, between ions, of the logarithm of the change from the core to the edge.
    rng : numpy.random.Generator
        Draws the changes.

    Returns
    -------
    numpy.ndarray
    """
    outline = np.pad(ndimage.binary_fill_holes(mask), 1)
    depth = ndimage.distance_transform_edt(outline)[(slice(1, -1),) * mask.ndim][mask]
    return _with_gains(table, np.exp(-3 * depth / depth.max()), strength, rng)


def with_heavy_tails(
    table: np.ndarray, mask: np.ndarray, strength: float, rng: np.random.Generator
) -> np.ndarray:
    """Let the three brightest ions flare up in small spots, as lipid droplets and salts do.

    Parameters
    ----------
    table, mask : numpy.ndarray
        The spectra, and where they lie.
    strength : float
        The spread, over the pixels, of the logarithm of those ions' gains.
    rng : numpy.random.Generator
        Places the spots.

    Returns
    -------
    numpy.ndarray
    """
    result = table.astype(np.float32)
    for channel in np.argsort(table.sum(axis=0))[-3:]:
        result[:, channel] *= np.exp(strength * smooth_field(mask.shape, 1.0, rng)[mask])
    return result


def with_few_counts(table: np.ndarray, counts: float, rng: np.random.Generator) -> np.ndarray:
    """Count only a few ions of each spectrum.

    Parameters
    ----------
    table : numpy.ndarray
        The spectra.
    counts : float
        The mean number of ions in a pixel.
    rng : numpy.random.Generator
        Draws the counts.

    Returns
    -------
    numpy.ndarray
    """
    return rng.poisson(table * (counts * len(table) / table.sum(dtype=float))).astype(np.float32)


def _with_gains(
    table: np.ndarray, course: np.ndarray, strength: float, rng: np.random.Generator
) -> np.ndarray:
    rates = strength * rng.standard_normal(table.shape[1:])
    gains = np.outer(course.astype(np.float32), rates.astype(np.float32))
    return np.multiply(table, np.exp(gains, out=gains), out=gains)
