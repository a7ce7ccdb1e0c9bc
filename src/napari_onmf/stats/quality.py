"""Quality control of an acquisition, pixel by pixel. It needs no run."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.core.passes import map_blocks
from napari_onmf.core.peak_lists import PeakLists, PeakSource
from napari_onmf.core.sampling import finite_mean, sample_spectra
from napari_onmf.core.source import to_dense
from napari_onmf.spectra.normalization import spectrum_sizes
from napari_onmf.spectra.peak_picking.peak_table import peak_table

MEASURES = {"total": "{Total}", "peaks": "Peaks in a pixel", "mass_error": "Mass error (ppm)"}
"""The columns of `pixel_quality` that can be shown, with titles for a `Vocabulary` to fill."""

_REFERENCES = 30  # the strongest ions, on which the mass error is measured
_WEAKEST = 0.01  # of the strongest
_WINDOW = 150e-6  # how far from its usual mass a centroid is looked for
_PEAK_NOISE = 5  # standard deviations by which a peak of a profile stands out
_VALUES_AT_ONCE = 2**21


def pixel_quality(cube: Cube) -> pd.DataFrame:
    """Measure each spectrum as it was read, in one pass. `Study.quality_control` says what."""
    source = cube.source
    if not may_hold_masses(cube):
        sums = map_blocks(source, spectrum_sizes, "Checking spectra", shared=("tic",))
        return pd.DataFrame({"order": source.acquisition_order(), "total": np.hstack([*sums])})
    if cube.representation == "profile":
        order = np.argsort(cube.axis, kind="stable")
        shared = order, cube.axis[order], _profile_windows(cube, cube.axis[order])
        parts = list(map_blocks(source, _of_profiles, "Checking spectra", shared=shared))
    elif isinstance(source, PeakSource):
        references, parts = _strongest_ions(cube.shown), []
        for start, stop in pairwise(source.block_edges()):
            progress.report("Checking spectra", start, cube.n_pixels)
            parts.append(_of_peak_lists(source.read_peaks(start, stop), references))
    else:
        parts = list(map_blocks(source, _of_table, "Checking spectra"))
    totals, peaks, masses = (np.concatenate(each) for each in zip(*parts, strict=True))
    table = pd.DataFrame({"order": source.acquisition_order(), "total": totals, "peaks": peaks})
    found = pd.DataFrame(masses).dropna(axis=1, how="all")
    if found.shape[1]:
        table["mass_error"] = 1e6 * (found / found.median() - 1).median(axis=1)
    return table


def over_the_run(table: pd.DataFrame, measure: str, steps: int = 100) -> pd.DataFrame:
    """Return the quartiles ``low``, ``median`` and ``high`` at each ``percent`` of the run."""
    steps = max(min(steps, len(table) // 10), 1)
    stretch = table["order"].rank(method="first").sub(1) * steps // len(table)
    quartiles = table[measure].groupby(stretch).quantile(np.array([0.25, 0.5, 0.75])).unstack()
    quartiles.columns = pd.Index(["low", "median", "high"])
    return quartiles.assign(percent=100 * (quartiles.index + 0.5) / steps).reset_index(drop=True)


def _sample_mean(cube: Cube) -> np.ndarray:
    return finite_mean(sample_spectra(cube.source))


def _of_table(block: Any) -> tuple[np.ndarray, ...]:
    peaks = np.asarray((block > 0).sum(axis=1))
    return spectrum_sizes(block, "tic"), peaks, np.empty((block.shape[0], 0))


def _strongest_ions(cube: Cube) -> np.ndarray:
    """Return the rising m/z of strong ions, each far enough from the next to be told from it."""
    chosen: list[float] = []
    for mz in cube.axis[np.argsort(-_sample_mean(cube))[: 10 * _REFERENCES]]:
        if all(abs(mz / other - 1) > 2 * _WINDOW for other in chosen):
            chosen.append(mz)
    return np.sort(chosen[:_REFERENCES])


def _of_peak_lists(peaks: PeakLists, references: np.ndarray) -> tuple[np.ndarray, ...]:
    peaks = peaks.take(peaks.values > 0)
    counts, owners = np.diff(peaks.pointers), peaks.owners
    ion = np.searchsorted((references[1:] + references[:-1]) / 2, peaks.mz)
    near = np.flatnonzero(np.abs(peaks.mz / references[ion] - 1) < _WINDOW)
    near = near[np.argsort(peaks.values[near], kind="stable")]  # the strongest is written last
    masses = np.full((len(counts), len(references)), np.nan)
    masses[owners[near], ion[near]] = peaks.mz[near]
    return np.bincount(owners, peaks.values, len(counts)), counts, masses


def _profile_windows(cube: Cube, axis: np.ndarray) -> list[slice]:
    """Return the stretch of the rising axis around each of the strongest peaks."""
    peaks = peak_table(cube, _sample_mean(cube))
    strongest = np.argsort(-peaks.areas)[:_REFERENCES]
    # What barely shows in the mean is mere noise in one pixel, and would hide the drift.
    strongest = strongest[peaks.areas[strongest] > _WEAKEST * peaks.areas.max(initial=0)]
    centres, reach = peaks.positions[strongest], 3 * np.maximum(peaks.tolerances, peaks.step)
    ends = (np.searchsorted(axis, centres + side * reach[strongest]) for side in (-1, 1))
    return [slice(start, stop + 1) for start, stop in zip(*ends, strict=True)]


def _of_profiles(
    block: Any, order: np.ndarray, axis: np.ndarray, windows: list[slice]
) -> tuple[np.ndarray, ...]:
    counts, masses = np.zeros(block.shape[0], int), np.full((block.shape[0], len(windows)), np.nan)
    step = max(_VALUES_AT_ONCE // block.shape[1], 1)
    for start in range(0, block.shape[0], step):
        rows = slice(start, start + step)
        spectra = np.nan_to_num(to_dense(block[rows]).take(order, axis=1), posinf=0, neginf=0)
        counts[rows] = _count_peaks(spectra)
        for place, window in enumerate(windows):
            own = spectra[:, window]
            above = (own - (own.max(axis=1) + own.min(axis=1))[:, None] / 2).clip(0).astype(float)
            with np.errstate(invalid="ignore"):  # a flat stretch has no centroid
                masses[rows, place] = above @ axis[window] / above.sum(axis=1)
    return spectrum_sizes(block, "tic"), counts, masses


def _count_peaks(spectra: np.ndarray) -> np.ndarray:
    """Count the maxima that rise clear of the noise above the lowest point near them."""
    smooth = ndimage.uniform_filter1d(spectra, 3, axis=1)
    steps = np.abs(np.diff(spectra, axis=1))
    noise = np.median(steps[:, :: 1 + steps.shape[1] // 2000], axis=1, keepdims=True)
    is_top = smooth == ndimage.maximum_filter1d(smooth, 7, axis=1)
    is_top[:, 1:] &= smooth[:, 1:] > smooth[:, :-1]  # a plateau counts once
    height = smooth - ndimage.minimum_filter1d(smooth, 31, axis=1)
    return np.count_nonzero(is_top & (height > _PEAK_NOISE * noise), axis=1)
