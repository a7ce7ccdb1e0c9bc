"""Decide the steps that a recipe leaves on "auto", from the cube's modality and its spectra.

A step is taken only where the modality makes it sensible and the spectra show the need for it.
"""

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note
from napari_onmf.core.modality import OPTICAL, wavelengths_in_nm
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.sampling import sample_spectra
from napari_onmf.core.source import Block, to_dense
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.spectra.preprocessing.adaptive_baseline import ResolvedPeaks
from napari_onmf.spectra.preprocessing.bad_bands import in_water_bands
from napari_onmf.spectra.preprocessing.cosmic_rays import find_spikes, remove_spikes
from napari_onmf.spectra.preprocessing.learning import bad_bands, read_sample
from napari_onmf.spectra.preprocessing.steps import wanted_channels

FEW_CHANNELS = 8
"""Dividing this many channels, or fewer, by their sum would lose too much of what they tell."""

_FEWEST_CHANNELS = 100  # in which a baseline or a spike can be told from the peaks
_ZONES = 8
_LEAST_SHARE = 0.1  # of the signal
# By this share of the peaks, a baseline must differ among pixels. Raman and infrared bands overlap,
# so their own wings move the valleys between them by about a tenth.
_LEAST_VARIATION = {"mass": 0.05, "raman": 0.2, "infrared": 0.2}


def concentration_is_signal(cube: Cube) -> bool:
    """Return whether a pixel's brightness tells of the sample, as it does in an elemental map."""
    return cube.modality == "elemental" or cube.n_channels <= FEW_CHANNELS


def decide(cube: Cube, recipe: Recipe, cleans: bool = True) -> Recipe:
    """Return the recipe with no step left on "auto". Unless it ``cleans``, only normalise."""
    if not recipe.undecided or cube.modality == "unknown":
        return recipe.decide()
    choices = {}
    if concentration_is_signal(cube):
        choices["normalization"] = "none"
    if cleans and cube.modality != "elemental" and {*recipe.undecided} != {"normalization"}:
        choices |= _cleaning(cube, recipe)
    return recipe.decide(**choices)


def _cleaning(cube: Cube, recipe: Recipe) -> dict[str, str]:
    choices, wanted = {}, wanted_channels(recipe, cube.axis)
    # A derivative, EMSC and the continuum are other ways to deal with a baseline.
    flattens = recipe.derivative != "none" or recipe.normalization in ("emsc", "continuum")
    asks_baseline = recipe.baseline == "auto" and not flattens and cube.modality != "reflectance"
    sample: Block
    if cube.modality in OPTICAL:
        sample = to_dense(read_sample(cube.source, Recipe(bad_bands="drop")))
        if recipe.bad_bands != "keep" and (bad := bad_bands(sample, cube) & wanted).any():
            choices["bad_bands"], wanted = "drop", wanted & ~bad
    elif asks_baseline and not cube.centroided:
        sample = sample_spectra(cube.source)
        if sparse.issparse(sample) and sample.size < np.prod(sample.shape) / 2:
            return choices  # a baseline fills the channels
        sample = to_dense(sample)
    else:
        return choices
    if wanted.sum() < _FEWEST_CHANNELS or cube.modality == "reflectance":
        return choices
    channels = np.flatnonzero(wanted)[np.argsort(cube.axis[wanted], kind="stable")]
    spectra = sample.take(channels, axis=1).astype(np.float32, copy=False)
    spectra = spectra[np.isfinite(spectra).all(axis=1) & spectra.any(axis=1)]
    if not len(spectra):
        return choices
    if cube.modality == "raman" and np.mean(spectra != 0) > 0.5:  # a lone photon is a spike too
        struck, is_band = find_spikes(spectra)
        if struck:
            choices["cosmic_rays"], spectra = "remove", remove_spikes(spectra, is_band)
    if asks_baseline:
        # A baseline that every pixel has in proportion to its peaks draws no region.
        share, variation = measure_baseline(spectra, cube.axis[channels])
        if share > _LEAST_SHARE and variation > _LEAST_VARIATION[cube.modality] * (1 - share):
            choices["baseline"] = "adaptive"
    return choices


def measure_baseline(spectra: np.ndarray, axis: np.ndarray) -> tuple[float, float]:
    """Return the baseline's share of the signal, and by how much of the signal pixels differ in it.

    Both are 0 unless the mean spectrum is a curve with peaks that point up, as no peak list is.
    """
    mean = spectra.mean(axis=0, dtype=float)
    peaks = ResolvedPeaks.of(mean, axis)
    if not peaks.point_up or not len(peaks.channels) or np.median(peaks.channels) < 2:
        return 0.0, 0.0
    floor = ndimage.grey_opening(mean, int(10 * np.percentile(peaks.channels, 75)) | 1)
    # Each zone's level is read where the mean spectrum is nearest its floor. Two halves of those
    # channels have unrelated noise, so their covariance is that of the baseline alone.
    totals, variation = np.abs(spectra).sum(axis=1, dtype=float), 0.0
    for zone in np.array_split(np.arange(len(axis)), _ZONES):
        valleys = np.sort(zone[np.argsort((mean - floor)[zone])[: len(zone) // 4]])
        one, other = (spectra[:, valleys[half::2]].mean(axis=1) / totals for half in (0, 1))
        covariance = np.average(one * other, weights=totals)
        covariance -= np.average(one, weights=totals) * np.average(other, weights=totals)
        variation += len(zone) * np.sqrt(max(covariance, 0))
    return float(np.abs(floor).sum() / np.abs(mean).sum()), float(variation)


def describe_decisions(cube: Cube, recipe: Recipe) -> list[Diagnostic]:
    """Return a note for each step that was taken without being asked for, and for bands dropped."""
    chosen, learnt, notes = dict(recipe.automatic), recipe.learnt, []
    if learnt and learnt.bad_bands:
        remedy = Remedy("Keep all bands", {"bad_bands": "keep"})
        notes.append(note("bad_bands", _describe_bad_bands(cube, learnt.bad_bands), remedy=remedy))
    if chosen.get("cosmic_rays") == "remove":
        remedy = Remedy("Keep the spikes", {"cosmic_rays": "keep"})
        notes.append(note("cosmic_rays", "Cosmic rays were found and removed.", remedy=remedy))
    if learnt and learnt.peak_widths and chosen.get("baseline") == "adaptive":
        widths = dict.fromkeys(f"{float(f'{width:.2g}'):g}" for _, width in learnt.peak_widths)
        unit = "m/z" if cube.axis_kind == "m/z" else cube.axis_unit
        width = f"{' to '.join(widths)} {unit}".strip()
        told = f"A baseline was found and removed from under the peaks, which are {width} wide."
        remedy = Remedy("Keep the baseline", {"baseline": "none"})
        notes.append(note("baseline_removed", told, remedy=remedy))
    if chosen.get("normalization") == "none":
        words = vocabulary(cube.modality)
        why = "in an elemental map" if cube.modality == "elemental" else "with so few {channels}"
        told = f"Pixels were not normalised: {why}, a higher {{signal}} is a difference in itself."
        remedy = Remedy("Compare proportions only", {"normalization": "tic"})
        notes.append(note("not_normalized", words.fill(told), remedy=remedy))
    return notes


def _describe_bad_bands(cube: Cube, positions: tuple[float, ...]) -> str:
    rising = np.sort(cube.axis)
    turns = np.flatnonzero(np.diff(np.isin(rising, positions), prepend=False, append=False))
    places = [
        " to ".join(dict.fromkeys(f"{position:.6g}" for position in rising[[first, stop - 1]]))
        for first, stop in turns.reshape(-1, 2)
    ]
    told = "1 band was" if len(positions) == 1 else f"{len(positions)} bands were"
    told += " left out as dead or mere noise"
    nanometres = wavelengths_in_nm(cube)
    if nanometres is not None and in_water_bands(nanometres[np.isin(cube.axis, positions)]).any():
        told += ", as where water vapour absorbs"
    listed = ", ".join(places if len(places) <= 6 else [*places[:6], "and more"])
    return f"{told}: {listed} {cube.axis_unit}".rstrip(": ") + "."
