"""Fill in what a recipe needs from the data, from a bounded sample of its pixels."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.recipe import Learnt, Recipe
from napari_onmf.core.sampling import plan_runs, stack
from napari_onmf.core.source import Block, SpectraSource
from napari_onmf.spectra.preprocessing.reduction import pick_peaks
from napari_onmf.spectra.preprocessing.steps import Steps, row_sums

SAMPLE_PIXELS = 4096
SAMPLE_VALUES = 2**24
_RUNS = 64  # pixels are read in runs, since a file gives neighbours almost for free


def read_sample(source: SpectraSource, recipe: Recipe) -> Block:
    """Return spectra from all over the cube: the same ones each time, and all of a small cube."""
    n_pixels, n_channels = source.shape
    stays_sparse = recipe.baseline == recipe.smoother == "none" and recipe.negatives == "clip"
    size = SAMPLE_PIXELS
    if not (source.is_sparse and stays_sparse):
        size = min(max(SAMPLE_VALUES // n_channels, _RUNS), size)
    if n_pixels <= size:
        progress.report("Sampling spectra", 0, 1)
        return source.read(0, n_pixels)
    parts: list[Block] = []
    reads = plan_runs(source, _RUNS, size // _RUNS)
    for start, stop, rows in reads:
        progress.report("Sampling spectra", len(parts), len(reads))
        parts.append(source.read(start, stop)[rows])
    return stack(parts)


def learn(recipe: Recipe, sample: Block, axis: np.ndarray) -> Recipe:
    """Return ``recipe`` with its shift, peaks, clip levels and log scale taken from ``sample``.

    A recipe that has them already, or that needs none, is returned as it is.
    """
    picks, clips = recipe.reduction == "peaks", recipe.hotspot_percentile
    shifts, logs = recipe.negatives == "shift", recipe.transform == "log"
    if recipe.learnt is not None or not (shifts or picks or clips or logs):
        return recipe
    learnt = Learnt(settings=recipe.signature())

    def knowing(**found: Any) -> Steps:
        nonlocal learnt
        learnt = replace(learnt, **found)
        progress.report("Fitting the preprocessing")
        return Steps(replace(recipe, learnt=learnt), axis, recipe.normalization)

    steps = knowing()
    block = steps.select(sample)[0]
    has_signal = row_sums(block != 0) > 0
    if not has_signal.any():
        raise InputError(
            "The preprocessing cannot be fitted: every sampled pixel is zero or holds NaN. If some "
            "bands are NaN throughout, exclude them; if the image is mostly empty, crop it."
        )
    block = steps.flatten(block if has_signal.all() else block[np.flatnonzero(has_signal)])
    if shifts:
        steps = knowing(shift=max(0.0, -float(block.min())))
    block = steps.lift(block, np.ones(block.shape[0], bool))
    if picks:
        steps = knowing(peaks=pick_peaks(block, steps.kept_axis, recipe.peak_snr, recipe.max_peaks))
    reduced = steps.reduce(block)
    if clips:
        levels = np.column_stack([steps.axis, _positive_percentiles(reduced, clips)])
        steps = knowing(clip_levels=as_tuples(levels))
    if logs:
        scaled = steps.normalize(steps.clip(reduced), block)
        values = scaled.data if sparse.issparse(scaled) else scaled
        positive = values[values > 0]
        steps = knowing(log_scale=float(np.median(positive)) if positive.size else 1.0)
    return steps.recipe


def _positive_percentiles(block: Any, percentile: float) -> np.ndarray:
    """Zeros do not count, or an ion that is found in few pixels would be clipped to nothing."""
    counts = np.asarray((block > 0).sum(axis=0))
    from_top = counts - np.floor((counts - 1) * percentile / 100).astype(int)
    if sparse.issparse(block):
        columns = sparse.csc_array(block)
        owners = np.repeat(np.arange(block.shape[1]), np.diff(columns.indptr))
        ordered = np.append(columns.data[np.lexsort((columns.data, owners))], 0)
        return np.where(counts > 0, ordered[columns.indptr[1:] - from_top], 0)
    return np.sort(block, axis=0)[-from_top, np.arange(block.shape[1])]
