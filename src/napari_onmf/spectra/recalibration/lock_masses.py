"""Absolute recalibration of the m/z axis: by a known offset, and to lock masses.

Drift correction has made the pixels agree with each other by then, so only the axis changes.
"""

from dataclasses import replace

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.sampling import finite_mean, sample_spectra
from napari_onmf.spectra.preprocessing.adaptive_baseline import noise_of
from napari_onmf.spectra.recalibration.correction import correct_masses

_CLEAR = 5.0  # a lock peak stands this many standard errors above its surroundings


def calibration_of(recipe: Recipe | None) -> Recipe | None:
    """Return the default recipe with this one's recalibration, or None if it has none."""
    if recipe is None or not (recipe.mass_offset or recipe.lock_masses):
        return None
    names = "mass_offset", "lock_masses", "lock_tolerance"
    return Recipe(**{name: getattr(recipe, name) for name in names})


def on_true_masses(cube: Cube, recipe: Recipe | None) -> Cube:
    """Return the spectra as measured, on the axis that the recipe's recalibration gives them."""
    if (calibration := calibration_of(recipe)) is None or not may_hold_masses(cube):
        return cube
    return recalibrate(correct_masses(cube, calibration)[0], calibration)


def recalibrate(cube: Cube, recipe: Recipe) -> Cube:
    """Return the cube with the recipe's offset taken off its axis, and then its lock masses met.

    The error in ppm is interpolated between lock masses, and held constant beyond them.
    """
    if not recipe.mass_offset and not recipe.lock_masses:
        return cube
    if not may_hold_masses(cube):
        raise InputError(f"{cube.name} has no axis of masses, so it cannot be recalibrated.")
    axis, notes = cube.axis, list[Diagnostic]()
    if recipe.mass_offset:
        axis = axis / (1 + 1e-6 * recipe.mass_offset)
        told = f"An offset of {recipe.mass_offset:+.4g} ppm was taken off the masses."
        notes.append(note("recalibrated", told))
    if recipe.lock_masses:
        locks, tolerance = np.array(recipe.lock_masses), recipe.lock_tolerance
        measured = _measured_masses(cube, axis, locks, 1e-6 * tolerance)
        found = np.isfinite(measured)
        missing = f"No peak lies within {tolerance:g} ppm of m/z " + ", ".join(
            f"{mass:.10g}" for mass in locks[~found]
        )
        if not found.any():
            raise InputError(f"{missing}. Check the lock masses, or widen their tolerance.")
        locks, measured = locks[found], measured[found]
        if (np.diff(measured) <= 0).any():
            raise InputError("Two lock masses lead to the same peak. Narrow their tolerance.")
        errors = measured / locks - 1
        axis = axis / (1 + np.interp(axis, measured, errors))
        each = (f"{1e6 * e:+.1f} ppm at m/z {m:.10g}" for e, m in zip(errors, locks, strict=True))
        notes.append(note("recalibrated", f"Mass errors were corrected: {', '.join(each)}."))
        if not found.all():
            notes.append(warning("lock_mass_missing", f"{missing}, so it was not used as a lock."))
    return replace(cube, axis=axis, notes=(*cube.notes, *notes))


def _measured_masses(cube: Cube, axis: np.ndarray, locks: np.ndarray, reach: float) -> np.ndarray:
    """Return where the tallest peak near each lock mass lies, or NaN where there is none."""
    order = np.argsort(axis, kind="stable")
    axis, heights = axis[order], finite_mean(sample_spectra(cube.source))[order]
    if cube.representation == "profile":
        axis, heights = _centroids(axis, heights)
    near = (np.abs(axis / locks[:, None] - 1) <= reach) & (heights > 0)
    tallest = [axis[own][heights[own].argmax()] if own.any() else np.nan for own in near]
    return np.array(tallest)


def _centroids(axis: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle at half height of each clear peak of a profile, and its prominence."""
    from scipy.signal import find_peaks

    _, found = find_peaks(mean, prominence=2 * _CLEAR * noise_of(mean), width=0, wlen=201)
    middles = (found["left_ips"] + found["right_ips"]) / 2
    return np.interp(middles, np.arange(len(axis)), axis), found["prominences"]
