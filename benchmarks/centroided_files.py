"""Simulated centroided sections, written as imzML by pyimzML."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyimzml.ImzMLWriter import ImzMLWriter

from napari_onmf.core.peak_lists import PeakLists
from napari_onmf.simulation.anatomy import gut_section


@dataclass
class IonTable:
    """The intensity of each ion in each pixel at which `truth` is not 0."""

    truth: np.ndarray
    table: np.ndarray
    masses: np.ndarray


def simulate_ions(
    rng: np.random.Generator, n_pixels: int = 2000, n_ions: int = 200, isotopes: bool = False
) -> IonTable:
    """Count ions in the six classes of a gut section. Weak ones are missed in many pixels."""
    side = int(np.sqrt(n_pixels / 0.62))
    truth = gut_section((side, side + 1), rng, n_pixels)
    heights = rng.lognormal(2, 1, n_ions) * rng.lognormal(0, 0.35, (truth.max(), n_ions))
    masses = rng.uniform(400, 1000, n_ions)
    if isotopes:
        first, step = np.arange(n_ions) // 3 * 3, np.arange(n_ions) % 3
        masses, heights = masses[first] + 1.00335 * step, 2 * heights[:, first] * 0.45**step
    expected = heights[truth[truth > 0] - 1] * rng.lognormal(0, 0.25, (n_pixels, 1))
    table = rng.poisson(expected * rng.lognormal(0, 0.2, expected.shape)).astype(np.float32)
    order = np.argsort(masses)
    return IonTable(truth, np.where(table < 3, 0, table)[:, order], masses[order])


def cropped(truth: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Cut the truth to the box around the measured pixels, as the reader cuts the grid."""
    rows, cols = np.nonzero(measured)
    return truth[rows.min() : rows.max() + 1, cols.min() : cols.max() + 1]


def write_peaks(
    path: Path,
    peaks: PeakLists,
    mask: np.ndarray,
    mz_dtype: type = np.float64,
    order: np.ndarray | None = None,
) -> Path:
    """Write the peaks of the pixels of `mask`, in raster order or in the given one."""
    places = np.argwhere(mask).tolist()
    with ImzMLWriter(str(path), mode="processed", mz_dtype=mz_dtype) as writer:
        for pixel in range(len(places)) if order is None else order:
            own, (row, col) = slice(*peaks.pointers[pixel : pixel + 2]), places[pixel]
            if own.stop > own.start:
                writer.addSpectrum(peaks.mz[own], peaks.values[own], (col + 1, row + 1))
    return path
