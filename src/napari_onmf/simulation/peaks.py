"""What a mass analyser does to the masses: jitter, drift and stray peaks.

Each function takes a (pixels, channels) table in the order of the run, simulated or real.
"""

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.peak_lists import PeakLists

DRIFT_KINDS = ("linear", "wavy", "stepped", "random")


def drift_course(kind: str, n_pixels: int, rng: np.random.Generator) -> np.ndarray:
    """Return a drift for each pixel of a run, from -1 to 1.

    Parameters
    ----------
    kind : {"linear", "wavy", "stepped", "random"}
        A steady slide, slow swings, a few recalibrations, or a new error in each pixel.
    n_pixels : int
        The length of the run.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    numpy.ndarray
    """
    time = np.linspace(0, 1, n_pixels)
    if kind == "linear":
        course = time
    elif kind == "wavy":
        course = np.sin(2 * np.pi * (rng.uniform(1.5, 3) * time + rng.random())) + time
    elif kind == "stepped":
        course = rng.permutation(4).astype(float)[
            np.searchsorted(np.sort(rng.uniform(0.1, 0.9, 3)), time)
        ]
    elif kind == "random":
        course = rng.random(n_pixels)
    else:
        raise InputError(f"A drift is one of {', '.join(DRIFT_KINDS)}, not {kind!r}.")
    return 2 * (course - course.min()) / (np.ptp(course) or 1) - 1


def centroided(
    table: np.ndarray,
    masses: np.ndarray,
    rng: np.random.Generator,
    *,
    jitter: float = 1.5,
    weak_jitter: float = 0.0,
    drift: np.ndarray | float = 0.0,
    strays: np.ndarray | float = 0.0,
    stray_height: float = 0.5,
    stray_decay: float = 0.0,
) -> PeakLists:
    """Turn a table of ion intensities into a list of peaks for each pixel.

    Parameters
    ----------
    table, masses : numpy.ndarray
        The intensities, of which 0 gives no peak, and the m/z of each column.
    rng : numpy.random.Generator
        The source of randomness.
    jitter : float
        The standard deviation of a peak's mass, in ppm.
    weak_jitter : float
        The jitter goes as (median intensity / intensity) to this power; counting gives 0.5.
    drift : numpy.ndarray or float
        The error of the masses in ppm. It is broadcast to the table.
    strays : numpy.ndarray or float
        The mean number of peaks at random masses, in any pixel or in each.
    stray_height : float
        Their usual intensity, over the median of the ions.
    stray_decay : float
        Strays are rarer at the highest mass than at the lowest, by e to this power.

    Returns
    -------
    PeakLists
    """
    pixels, ions = np.nonzero(table)
    values = table[pixels, ions].astype(np.float32)
    usual = float(np.median(values))
    errors = (
        jitter * np.clip((usual / values) ** weak_jitter, 0.3, 4) * rng.standard_normal(len(ions))
    )
    mz = masses[ions] * (1 + 1e-6 * (errors + np.broadcast_to(drift, table.shape)[pixels, ions]))

    hosts = np.repeat(np.arange(len(table)), rng.poisson(strays, len(table)))
    places = rng.random(len(hosts))
    if stray_decay:
        places = -np.log1p(places * np.expm1(-stray_decay)) / stray_decay
    heights = usual * stray_height * rng.lognormal(0, 0.5, len(hosts))
    pixels, mz = np.append(pixels, hosts), np.append(mz, masses.min() + places * np.ptp(masses))
    order = np.argsort(pixels * (2 * masses.max()) + mz, kind="stable")
    values = np.append(values, heights.astype(np.float32))
    return PeakLists(
        mz[order], values[order], np.searchsorted(pixels[order], range(len(table) + 1))
    )


def with_profile_drift(table: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Move profile spectra up the axis by ``shifts`` channels, which is broadcast to the table."""
    from scipy.interpolate import PchipInterpolator

    edges = np.arange(table.shape[1] + 1)
    shifts = np.broadcast_to(shifts, table.shape)
    moved = np.empty(table.shape, np.float32)
    # Through the running sum, so that the peaks keep their areas, and their widths as well.
    for row, (spectrum, shift) in enumerate(zip(table, shifts, strict=True)):
        below = PchipInterpolator(edges, np.append(0, np.cumsum(spectrum, dtype=float)))
        moved[row] = np.diff(below((edges - np.append(shift, shift[-1])).clip(0, edges[-1])))
    return moved.clip(0)


def with_spikes(table: np.ndarray, count: float, rng: np.random.Generator) -> np.ndarray:
    """Add to each profile spectrum about ``count`` stray peaks, each one channel wide."""
    hosts = np.repeat(np.arange(len(table)), rng.poisson(count, len(table)))
    heights = np.quantile(table.mean(axis=0), 0.9) * rng.lognormal(0, 0.5, len(hosts))
    result = table.astype(np.float32)
    np.add.at(result, (hosts, rng.integers(table.shape[1], size=len(hosts))), heights)
    return result
