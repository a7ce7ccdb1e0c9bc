"""A cube with its masses put right: the first two steps of a recipe."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note
from napari_onmf.core.peak_lists import PeakSource
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.representation import representation_of
from napari_onmf.core.sampling import sample_spectra
from napari_onmf.core.source import Block, SpectraSource
from napari_onmf.spectra.axis_alignment.axes import check_overlap, match_axis
from napari_onmf.spectra.peak_picking.ion_source import IonSource
from napari_onmf.spectra.peak_picking.ions import Ions, find_ions
from napari_onmf.spectra.recalibration.profile_drift import (
    FEWEST_CHANNELS,
    FEWEST_SPECTRA,
    AlignedSource,
    ProfileDrift,
    ProfileGrid,
    find_profile_drift,
)

_KEEP_DRIFT = Remedy("Leave the drift", {"mass_drift": "keep"})


def correct_masses(cube: Cube, recipe: Recipe) -> tuple[Cube, Recipe]:
    """Return the cube without drift and strays, and the recipe with the ions that were found.

    A cube that needs nothing is returned itself.
    """
    ions = ions_of(cube, recipe)
    if ions is None:
        corrects = recipe.mass_drift == "correct" and recipe.ions != ()
        drift = profile_drift_of(cube) if corrects else None
        if drift is not None:
            cube = without_drift(
                cube, drift, f"drifted by up to {drift.extent:.2f} channels either way"
            )
        return cube, recipe
    notes = _notes(cube, ions)
    if recipe.stray_peaks == "drop" and recipe.ions is None:
        recipe = replace(recipe, ions=tuple(ions.axis.tolist()))
    elif recipe.stray_peaks == "drop" and not np.array_equal(recipe.ions or (), ions.axis):
        own, wanted = ions, np.array(recipe.ions)
        match = partial(_on_ions, own, wanted, cube.name)
        ions, matched = _once(cube.source, "matched", (recipe.ions, recipe.mass_drift), match)
        if matched < max(len(wanted), len(own.axis)):
            told = f"{matched:,} of the {len(own.axis):,} ions of {cube.name} are among the "
            notes += (note("ions_matched", f"{told}{len(wanted):,} that are used."),)
    return replace(cube, source=ions.source, axis=ions.axis, notes=notes, centroided=True), recipe


def ions_of(cube: Cube, recipe: Recipe) -> Ions | None:
    """Return the ions of a centroided cube, unless the user has chosen how to make channels."""
    source, steps = cube.source, (recipe.mass_drift == "correct", recipe.stray_peaks == "drop")
    chosen = recipe.needs_profile or recipe.ions == ()
    if not isinstance(source, PeakSource) or source.has_chosen_bins or chosen or not any(steps):
        return None

    def find() -> Ions | None:
        ions = find_ions(_detached(source), cube.mask, cube.axis, *steps)
        if ions is None:
            return None
        # Where the reader's bins were the ions already, they keep their positions.
        same = len(ions.axis) == cube.n_channels and not (ions.drift or ions.n_strays)
        if same and np.allclose(ions.axis, cube.axis, rtol=2e-6 * ions.jitter):
            return replace(ions, axis=cube.axis)
        return ions

    return _once(source, ("ions", steps), None, find)


def profile_drift_of(cube: Cube) -> ProfileDrift | None:
    """Return the drift of a cube of profile mass spectra, judged from a small sample."""

    def find() -> ProfileDrift | None:
        sample = profile_sample(cube)
        return sample and find_profile_drift(*sample)

    # An array in memory may have been edited since, and is quick to look at again.
    if not cube.source.files:
        return find()
    return _once(cube.source, "profile", (cube.axis_kind, cube.axis.tobytes()), find)


def profile_sample(cube: Cube) -> tuple[Block, ProfileGrid] | None:
    """Return a few spectra and their grid, or None if they cannot be profile mass spectra."""
    too_small = cube.n_channels < FEWEST_CHANNELS or cube.n_pixels < FEWEST_SPECTRA
    if cube.axis_kind not in ("m/z", "channel") or too_small or cube.channel_names:
        return None
    if cube.modality not in ("mass", "unknown"):
        return None
    sample = cache(partial(sample_spectra, cube.source))
    if isinstance(cube.source, AlignedSource) or representation_of(cube, sample) == "centroid":
        return None
    grid = ProfileGrid.of(cube.axis)
    return None if grid is None else (sample(), grid)


def _on_ions(ions: Ions, axis: np.ndarray, name: str) -> tuple[Ions, int]:
    """Return a file's intensities at the ions of ``axis``, and how many of those it has."""
    _, partners, matched, _ = match_axis(ions.axis, axis, ions.jitter)
    check_overlap(int(matched.sum()), ions.axis, axis, name)
    own = ions.source
    windows = np.zeros((len(axis), 2), np.int64)
    windows[partners[matched]] = own.windows[matched]
    source = IonSource(own.peaks, own.cells, windows, own.n_values)
    source.keep(in_memory=own.in_memory() is not None)
    return replace(ions, source=source, axis=axis), int(matched.sum())


def _detached(source: PeakSource) -> PeakSource:
    """Return a copy without findings. A finding that held its own source would outlive it."""
    twin = copy.copy(source)
    vars(twin).pop("findings", None)
    return twin


def _once(source: SpectraSource, name: Hashable, inputs: Any, find: Callable[[], Any]) -> Any:
    """Return what ``find`` gave for these inputs. Only the latest is kept under each name."""
    known, inputs = source.findings, (source.identity(), inputs)
    if name not in known or known[name][0] != inputs:
        known[name] = inputs, find()
    return known[name][1]


def without_drift(cube: Cube, drift: ProfileDrift, fault: str) -> Cube:
    """Return profile spectra moved back, with a note on what the peaks did."""
    moved = f"The peaks {fault}, and each spectrum was moved back."
    notes = (*cube.notes, note("drift_corrected", moved, remedy=_KEEP_DRIFT))
    return replace(cube, source=AlignedSource(cube.source, drift), notes=notes)


def _notes(cube: Cube, ions: Ions) -> tuple[str, ...]:
    if ions.axis is cube.axis:
        return cube.notes
    notes = [each for each in cube.notes if Diagnostic.of(each).code != "peaks_binned"]
    told = f"Peaks were gathered in {len(ions.axis):,} channels, centred on the ions."
    notes.append(note("ions_picked", told))
    if ions.drift:
        moved = f"The masses drifted by up to {ions.drift:.3g} ppm either way, which was corrected."
        notes.append(note("drift_corrected", moved, remedy=_KEEP_DRIFT))
    if ions.n_strays:
        dropped = (
            f"{ions.n_strays:,} stray peaks ({100 * ions.n_strays / ions.n_peaks:.2g} % of all) "
            "were dropped: they recur no more than chance allows, and form no patch. Ion images "
            "still show them."
        )
        keep = Remedy("Keep the stray peaks", {"stray_peaks": "keep"})
        notes.append(note("strays_dropped", dropped, remedy=keep))
    return tuple(notes)
