"""Spectra that each have their own m/z values, and what a sample of them shows."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.source import SpectraSource

_SAMPLE_SPECTRA, _SAMPLE_PEAKS, _FEWEST_SAMPLED = 256, 1_000_000, 32


@dataclass(frozen=True)
class PeakLists:
    """The peaks of several pixels, end to end: pixel ``i`` has ``pointers[i]:pointers[i + 1]``."""

    mz: np.ndarray
    values: np.ndarray
    pointers: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        """The pixel of each peak."""
        return np.repeat(np.arange(len(self.pointers) - 1, dtype=np.int32), np.diff(self.pointers))

    def take(self, kept: np.ndarray) -> "PeakLists":
        """Return the same pixels with only the peaks at which ``kept`` is true."""
        if kept.all():
            return self
        places = np.flatnonzero(kept)
        return PeakLists(
            self.mz[places], self.values[places], np.searchsorted(places, self.pointers)
        )

    def in_order(self) -> "PeakLists":
        """Return them with each pixel's peaks by rising m/z."""
        falls = np.flatnonzero(self.mz[1:] < self.mz[:-1]) + 1
        if np.isin(falls, self.pointers).all():
            return self
        order = np.lexsort((self.mz, self.owners))
        return PeakLists(self.mz[order], self.values[order], self.pointers)


class PeakSource(SpectraSource):
    """A source whose channels are bins, and which can give the peaks that were put in them.

    Attributes
    ----------
    has_chosen_bins : bool
        Whether the user gave the width of the bins. Such bins are used as they are.
    """

    has_chosen_bins: bool

    @abstractmethod
    def read_peaks(self, start: int, stop: int) -> PeakLists:
        """Return the peaks of pixels ``start`` to ``stop`` as they were measured."""


def to_ppm(mz: np.ndarray) -> np.ndarray:
    """Return positions on a scale whose differences are parts per million."""
    positions = np.maximum(mz, 1, dtype=float)
    np.log(positions, out=positions)
    positions *= 1e6
    return positions


def from_ppm(positions: Any) -> np.ndarray:
    """Undo `to_ppm`."""
    return np.exp(np.multiply(positions, 1e-6))


def sample_peaks(source: PeakSource) -> PeakLists:
    """Return the peaks of pixels from all over a source, the same ones each time."""
    picked: list[PeakLists] = []
    n_peaks = 0
    for pixel in np.random.default_rng(0).permutation(source.shape[0])[: 8 * _SAMPLE_SPECTRA]:
        progress.report("Sampling spectra", len(picked), _SAMPLE_SPECTRA)
        peaks = source.read_peaks(int(pixel), int(pixel) + 1)
        if peaks.values.any():
            picked.append(peaks)
            n_peaks += len(peaks.mz)
        enough = n_peaks > _SAMPLE_PEAKS and len(picked) >= _FEWEST_SAMPLED
        if enough or len(picked) == _SAMPLE_SPECTRA:
            break
    return PeakLists(
        np.concatenate([np.empty(0), *(peaks.mz for peaks in picked)]),
        np.concatenate([np.empty(0), *(peaks.values for peaks in picked)]),
        np.cumsum([0, *(len(peaks.mz) for peaks in picked)]),
    ).in_order()


def lattice_step(sample: PeakLists) -> float:
    """Return the step in ppm if centroids are rounded to the points of a grid, and else 0.

    Picking local maxima does this. One ion then hops between neighbouring points.
    """
    positions = to_ppm(sample.mz)
    distinct = np.diff(np.unique(positions))
    within = np.diff(positions)
    within = within[within > 0]
    if len(distinct) < 8 or not len(within):
        return 0.0
    alike = np.abs(distinct[1:] / distinct[:-1] - 1) < 0.05
    steps = distinct[1:][alike]
    if alike.mean() < 0.15:  # among masses that fall anywhere, one gap in forty is
        return 0.0
    step = float(np.quantile(steps[steps < 1.9 * np.quantile(steps, 0.2)], 0.75))
    # Ions in an even ladder are seen side by side, and the points of a grid hardly ever.
    return step if np.mean(within < 1.5 * step) < 0.1 else 0.0
