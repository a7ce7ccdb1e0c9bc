"""Match the ions of different files, whose calibrations may differ."""

from dataclasses import replace

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.peak_lists import from_ppm, to_ppm
from napari_onmf.spectra.peak_picking.ion_source import IonSource
from napari_onmf.spectra.peak_picking.ions import Ions
from napari_onmf.spectra.recalibration.matching import MassRange, match_peaks

_RANGE_SLACK = 0.05  # a file's outermost peaks lie a little inside the range that was measured


def common_ions(files: list[Ions], bins: list[np.ndarray]) -> np.ndarray:
    """Return the m/z of every ion of any file, within the range that all their bins cover.

    An ion that only one section has is kept, since it may be what sets that section apart.
    """
    axis = files[0].axis
    for ions in files[1:]:
        partners, positions = _partners(ions, axis)
        _check_overlap(int((partners >= 0).sum()), ions.axis, axis, "one section")
        axis = np.union1d(axis, from_ppm(positions[partners < 0]))
    low, high = max(own[0] for own in bins), min(own[-1] for own in bins)
    return axis[(axis >= low * (1 - _RANGE_SLACK)) & (axis <= high * (1 + _RANGE_SLACK))]


def on_ions(ions: Ions, axis: np.ndarray, name: str) -> tuple[Ions, int]:
    """Return a file's intensities at the ions of ``axis``, and how many of those it has."""
    partners = _partners(ions, axis)[0]
    matched = np.flatnonzero(partners >= 0)
    _check_overlap(len(matched), ions.axis, axis, name)
    own = ions.source
    windows = np.zeros((len(axis), 2), np.int64)
    windows[partners[matched]] = own.windows[matched]
    source = IonSource(own.peaks, own.cells, windows, own.n_values)
    if own.in_memory() is not None:
        source.hold()
    return replace(ions, source=source, axis=axis), len(matched)


def _partners(ions: Ions, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each ion's place on ``axis`` or -1, and its position in that calibration."""
    own, other = to_ppm(ions.axis), to_ppm(axis)
    span = MassRange(float(other[0]), float(other[-1]))
    found = match_peaks(own, np.array([0, len(own)]), other, span, ions.jitter, wary=True)
    own = own - span.shifts(found.terms[0], own)
    nearest, back = _nearest(own, other), _nearest(other, own)
    close = np.abs(other[nearest] - own) < 4 * max(ions.jitter, found.scatter[0])
    return np.where(close & (back[nearest] == np.arange(len(own))), nearest, -1), own


def _nearest(positions: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.searchsorted((others[1:] + others[:-1]) / 2, positions)


def _check_overlap(n_shared: int, own: np.ndarray, other: np.ndarray, name: str) -> None:
    if n_shared < max(min(len(own), len(other)) // 10, 2):
        raise InputError(
            f"Only {n_shared} channels are common to all the spectra: {name} has {len(own):,} ions "
            f"from {own[0]:g} to {own[-1]:g}, to match with {len(other):,} from {other[0]:g} to "
            f"{other[-1]:g}. Segment it by itself, with a recipe that has learnt nothing."
        )
