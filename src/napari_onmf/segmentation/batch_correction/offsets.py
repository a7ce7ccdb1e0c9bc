"""Lay the masses of several sections on those of the first."""

from dataclasses import replace

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.peak_lists import from_ppm, to_ppm
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.sampling import plan_runs
from napari_onmf.core.source import to_dense
from napari_onmf.spectra.axis_alignment import is_continuous
from napari_onmf.spectra.recalibration.correction import calibrate, correct_together, ions_of
from napari_onmf.spectra.recalibration.matching import MassRange, match_peaks

_LEAST_PPM = 1.0
_LEAST_MATCHED = 0.3  # of the shorter list of peaks


def on_one_scale(cubes: list[Cube], recipe: Recipe) -> tuple[list[Cube], Recipe, list[float]]:
    """Return the sections without their mass offsets, the recipe, and each offset in ppm.

    The offset of profile spectra is 0 here. It is in their notes, in channels.
    """
    moved, recipe = correct_together(cubes, recipe)
    offsets = [0.0] * len(cubes)
    if not isinstance(recipe, Recipe) or recipe.mass_drift != "correct":
        return moved, recipe, offsets
    lead, spectrum = moved[0], None
    for place, cube in enumerate(cubes[1:], 1):
        if (ions := ions_of(cube, recipe)) is not None and recipe.ions:
            offsets[place] = _shifted(ions.axis, lead.axis)[1]
        elif is_continuous(np.sort(lead.axis)):
            if {cube.axis_kind, lead.axis_kind} <= {"m/z", "channel"}:
                spectrum = _sampled_mean(lead) if spectrum is None else spectrum
                standard = f"'{lead.name}'"
                moved[place] = calibrate(moved[place], recipe, lead.axis, spectrum, standard)
        else:
            moved[place], offsets[place] = on_peaks(moved[place], lead.axis)
    return moved, recipe, offsets


def on_peaks(cube: Cube, axis: np.ndarray) -> tuple[Cube, float]:
    """Return a table of peaks with its masses on the scale of ``axis``, and its offset in ppm."""
    if cube.axis_kind != "m/z" or is_continuous(np.sort(cube.axis)):
        return cube, 0.0
    masses, offset = _shifted(cube.axis, axis)
    return (replace(cube, axis=masses) if offset else cube), offset


def describe_offset(offset: float, name: str, standard: str) -> list[str]:
    """Return the note on a mass offset, if there is one."""
    side = "above" if offset > 0 else "below"
    note = f"The masses of '{name}' lay {abs(offset):.3g} ppm {side} those of {standard}"
    return [f"{note}, and were matched allowing for that."] if offset else []


def _shifted(masses: np.ndarray, standard: np.ndarray) -> tuple[np.ndarray, float]:
    own, other = to_ppm(masses), np.sort(to_ppm(standard))
    span = MassRange(float(other[0]), float(other[-1]))
    found = match_peaks(np.sort(own), np.array([0, len(own)]), other, span, None, wary=True)
    shifts = span.shifts(found.terms[0], own)
    offset = float(np.median(shifts))
    if found.pairs[0] < _LEAST_MATCHED * min(len(own), len(other)) or abs(offset) < _LEAST_PPM:
        return masses, 0.0
    return from_ppm(own - shifts), offset


def _sampled_mean(cube: Cube) -> np.ndarray:
    total = np.zeros(cube.n_channels)
    for start, stop, rows in plan_runs(cube.source, 24, 8):
        spectra = to_dense(cube.source.read(start, stop)[rows])
        total += np.nan_to_num(spectra, posinf=0, neginf=0).sum(axis=0, dtype=float)
    return total
