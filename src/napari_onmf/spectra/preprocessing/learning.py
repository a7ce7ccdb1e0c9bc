"""Fill in what a recipe needs from the data, from a bounded sample of its pixels."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.learnt import Learnt
from napari_onmf.core.modality import may_hold_masses, wavelengths_in_nm
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.sampling import plan_runs, stack
from napari_onmf.core.source import Block, SpectraSource, to_dense
from napari_onmf.spectra.preprocessing.adaptive_baseline import AdaptiveBaseline, ResolvedPeaks
from napari_onmf.spectra.preprocessing.bad_bands import find_dead_bands, find_noisy_bands
from napari_onmf.spectra.preprocessing.cosmic_rays import find_spikes
from napari_onmf.spectra.preprocessing.reduction import pick_peaks
from napari_onmf.spectra.preprocessing.steps import Steps, has_filters, row_sums

SAMPLE_PIXELS = 4096
SAMPLE_VALUES = 2**24
_RUNS = 64  # pixels are read in runs, since a file gives neighbours almost for free


def read_sample(source: SpectraSource, recipe: Recipe) -> Block:
    """Return spectra from all over the cube: the same ones each time, and all of a small cube."""
    n_pixels, n_channels = source.shape
    stays_sparse = not has_filters(recipe) and recipe.negatives == "clip"
    stays_sparse &= recipe.bad_bands != "drop"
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


def learn(recipe: Recipe, sample: Block, cube: Cube) -> Recipe:
    """Return a decided ``recipe`` with its `Learnt` taken from a ``sample`` of the cube.

    A recipe that has it already, or that needs none, is returned as it is.
    """
    picks, clips = recipe.reduction == "peaks", recipe.hotspot_percentile
    shifts, logs = recipe.negatives == "shift" and not recipe.is_signed, recipe.transform == "log"
    drops, despikes = recipe.bad_bands == "drop", recipe.cosmic_rays == "remove"
    adapts, signed = recipe.baseline == "adaptive", recipe.is_signed
    if recipe.learnt or not any([drops, despikes, adapts, shifts, picks, clips, signed, logs]):
        return recipe
    learnt = Learnt(settings=recipe.signature())

    def knowing(**found: Any) -> Steps:
        nonlocal learnt
        learnt = replace(learnt, **found)
        progress.report("Fitting the preprocessing")
        return Steps(replace(recipe, learnt=learnt), cube.axis, recipe.normalization)

    steps = knowing(bad_bands=as_tuples(cube.axis[bad_bands(sample, cube)]) if drops else ())
    block = steps.select(sample)[0]
    has_signal = row_sums(block != 0) > 0
    if not has_signal.any():
        raise InputError(
            "The preprocessing cannot be fitted: every sampled pixel is zero or holds NaN. If some "
            "bands are NaN throughout, exclude them; if the image is mostly empty, crop it."
        )
    block = block if has_signal.all() else block[np.flatnonzero(has_signal)]
    if despikes:
        steps = knowing(sharp_bands=as_tuples(steps.kept_axis[find_spikes(to_dense(block))[1]]))
    block = steps.despike(block)
    if adapts:
        steps = knowing(**_adaptive_baseline(_mean(block), steps, may_hold_masses(cube)))
    if not any([shifts, picks, clips, signed, logs]):
        return steps.recipe
    block = steps.flatten(block)
    if shifts:
        steps = knowing(shift=max(0.0, -float(block.min())))
    block = steps.lift(block, np.ones(block.shape[0], bool))
    if picks:
        steps = knowing(peaks=pick_peaks(block, steps.kept_axis, recipe.peak_snr, recipe.max_peaks))
    block = steps.derive(block)
    reduced = steps.reduce(block)
    if clips:
        levels = np.column_stack([steps.axis, _positive_percentiles(reduced, clips)])
        steps = knowing(clip_levels=as_tuples(levels))
    if recipe.normalization == "emsc":
        reference = np.column_stack([steps.axis, _mean(steps.clip(reduced))])
        steps = knowing(emsc_reference=as_tuples(reference))
    if signed:
        lowest = steps.normalize(steps.clip(reduced), block).min()
        steps = knowing(final_shift=max(0.0, -float(lowest)))
    if logs:
        scaled = steps.normalize(steps.clip(reduced), block)
        values = scaled.data if sparse.issparse(scaled) else scaled
        positive = values[values > 0]
        steps = knowing(log_scale=float(np.median(positive)) if positive.size else 1.0)
    return steps.recipe


def bad_bands(sample: Block, cube: Cube) -> np.ndarray:
    """Return which bands are dead or, in a reflectance cube, hold only noise.

    In other spectra, a stretch that holds only noise is the silence between bands.
    """
    values = to_dense(sample)
    dead = find_dead_bands(values)
    if cube.modality not in ("reflectance", "unknown"):
        return dead
    return dead | find_noisy_bands(values, dead, wavelengths_in_nm(cube))


def _adaptive_baseline(mean: np.ndarray, steps: Steps, broadens: bool) -> dict[str, Any]:
    axis, cuts = steps.kept_axis, steps.cuts
    widths = ResolvedPeaks.of(mean, axis).width_law(axis, broadens)
    spans: list[tuple[float, float]] = []
    for positions, values in zip(np.split(axis, cuts), np.split(mean, cuts), strict=True):
        spans += AdaptiveBaseline(positions, widths).peak_spans(values)
    return {"peak_widths": widths, "peak_spans": tuple(spans)}


def _mean(block: Any) -> np.ndarray:
    return np.asarray(block.sum(axis=0, dtype=float)).ravel() / block.shape[0]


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
