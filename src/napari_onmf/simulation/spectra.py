"""Simulated MALDI spectra for any map of classes."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core import progress
from napari_onmf.simulation.anatomy import smooth_field

_MARKERS_PER_CLASS = 2
_COUNTS_PER_PEAK = 12.0  # mean ions in a peak of one pixel, at noise 1


@dataclass(frozen=True)
class SimulatedSpectra:
    """Ion counts, with what was planted in them.

    Attributes
    ----------
    counts : numpy.ndarray
        (pixels, channels) in float32, for the pixels of class 1 and up in raster order.
    axis : numpy.ndarray
        The m/z of each channel.
    markers : dict
        For each class, the apex channels of the peaks that are raised in it alone.
    """

    counts: np.ndarray
    axis: np.ndarray
    markers: dict[int, list[int]]


def simulate_spectra(
    truth: np.ndarray, n_channels: int, noise: float, rng: np.random.Generator
) -> SimulatedSpectra:
    """Give each labelled pixel a noisy spectrum of its class.

    All classes share their peaks, at somewhat different heights, over a falling baseline. Heights
    drift smoothly across the section and jump from pixel to pixel, the total ion count varies, and
    ions are counted with Poisson noise.

    Parameters
    ----------
    truth : numpy.ndarray
        Classes from 1 on a 2D or 3D grid; 0 is not measured.
    n_channels : int
        The length of a spectrum.
    noise : float
        Scales the pixel-to-pixel noise. At 1, k-means speckles; at 0.3, it hardly does.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    SimulatedSpectra
    """
    measured = truth > 0
    classes, n_classes = truth[measured] - 1, int(truth.max())
    n_peaks = max(min(n_channels // 5, 150), min(n_channels, 3 * n_classes))
    spacing = n_channels / n_peaks
    apexes = ((np.arange(n_peaks) + rng.uniform(0.35, 0.65, n_peaks)) * spacing).astype(int)
    shapes = np.exp(-0.5 * ((np.arange(n_channels) - apexes[:, None]) / (spacing / 9)) ** 2)
    shapes = (shapes / shapes.sum(axis=1, keepdims=True)).astype(np.float32)
    baseline = np.exp(-3 * np.arange(n_channels) / n_channels)
    baseline = (0.15 * baseline / baseline.sum()).astype(np.float32)

    common = rng.lognormal(0, 0.8, n_peaks)
    heights = common * rng.lognormal(0, 0.17, (n_classes, n_peaks))
    planted = np.resize(rng.permutation(n_peaks), (n_classes, _MARKERS_PER_CLASS))
    for k, peaks in enumerate(planted):
        heights[:, peaks] = 0.5 * np.median(common)
        heights[k, peaks] *= 4
    heights /= heights.sum(axis=1, keepdims=True)

    length = max(truth.shape) / 10
    fields = np.column_stack([smooth_field(truth.shape, length, rng)[measured] for _ in range(3)])
    drift = rng.normal(0, 0.03, (2, n_peaks))
    ions = np.exp(0.2 * fields[:, 2] + rng.normal(0, 0.25, len(classes)))
    ions *= _COUNTS_PER_PEAK * n_peaks / max(noise, 1e-2) ** 2

    counts = np.empty((len(classes), n_channels), np.float32)
    step = max(2**21 // n_channels, 1)
    for start in range(0, len(classes), step):
        progress.report("Simulating", start, len(classes))
        part = slice(start, start + step)
        peaks = heights[classes[part]]
        jumps = rng.normal(0, 0.3 * noise, peaks.shape)
        peaks = (peaks * np.exp(fields[part, :2] @ drift + jumps)).astype(np.float32)
        counts[part] = rng.poisson((peaks @ shapes + baseline) * ions[part, None])
    markers = {k + 1: sorted(apexes[peaks].tolist()) for k, peaks in enumerate(planted)}
    return SimulatedSpectra(counts, np.linspace(600, 1000, n_channels), markers)
