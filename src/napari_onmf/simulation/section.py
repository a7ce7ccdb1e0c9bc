"""A whole simulated MALDI section: cube, ground truth and stain."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.source import TableSource
from napari_onmf.simulation import faults, peaks
from napari_onmf.simulation.anatomy import CLASS_NAMES, gut_section
from napari_onmf.simulation.spectra import simulate_spectra
from napari_onmf.simulation.stain import simulate_stain

_PIXEL_SIZE = 50.0  # micrometres
_STAIN_ZOOM = 6


@dataclass(frozen=True)
class SimulatedSection:
    """A simulated section with everything that is known about it.

    Attributes
    ----------
    cube : Cube
        The spectra. Only the tissue is measured.
    truth : numpy.ndarray
        Classes from 1, and 0 off the tissue.
    class_names : tuple of str
        The name of class ``k`` is at ``k - 1``.
    markers : dict
        For each class, the apex channels of its planted marker peaks.
    """

    cube: Cube
    truth: np.ndarray
    class_names: tuple[str, ...]
    markers: dict[int, list[int]]

    @property
    def stain_to_grid(self) -> np.ndarray:
        """The 3 x 3 matrix from (row, col, 1) in `stain` to the cube's grid."""
        step = 1 / _STAIN_ZOOM
        corner = (step - 1) / 2  # pixel centres, not corners, have whole coordinates
        return np.array([[step, 0, corner], [0, step, corner], [0, 0, 1]])

    @cached_property
    def stain(self) -> np.ndarray:
        """An H&E-like RGB picture of the same field, at six times the resolution."""
        rows, cols = self.truth.shape
        shape = rows * _STAIN_ZOOM, cols * _STAIN_ZOOM
        return simulate_stain(self.truth, self.stain_to_grid, shape)


def simulate_section(
    shape: tuple[int, int] = (96, 120),
    n_channels: int = 400,
    *,
    noise: float = 1.0,
    n_pixels: int | None = None,
    random_state: int = 0,
    crystals: float = 0.0,
    fading: float = 0.0,
    dry_rim: float = 0.0,
    counts: float | None = None,
    stray_peaks: float = 0.0,
    mass_drift: float = 0.0,
) -> SimulatedSection:
    """Simulate a MALDI image of a gut section with a tumour, in six classes.

    Parameters
    ----------
    shape : tuple of int
        Rows and columns of the field. The result is cropped to the tissue.
    n_channels : int
        The length of a spectrum.
    noise : float
        Scales the pixel-to-pixel noise. At 1, k-means speckles; at 0.3, it hardly does.
    n_pixels : int, optional
        The exact number of measured pixels; 62 % of the field by default.
    random_state : int
        The same seed gives the same section.
    crystals : float
        Adds matrix ions that follow crystals, with this much intensity beside the tissue's 1.
    fading, dry_rim : float
        Let each ion change gradually over the run, or towards the edge. At 1, a typical ion
        changes by a factor of e.
    counts : float, optional
        The mean number of ions in a pixel, for a faint acquisition.
    stray_peaks : float
        The mean number of spikes at random masses in a pixel.
    mass_drift : float
        By how many channels the peaks wander either way during the run.

    Returns
    -------
    SimulatedSection
    """
    check_strengths(crystals=crystals, fading=fading, dry_rim=dry_rim, counts=counts or 0)
    check_strengths(stray_peaks=stray_peaks, mass_drift=mass_drift)
    rng = np.random.default_rng(random_state)
    truth = gut_section(shape, rng, n_pixels)
    rows, cols = np.nonzero(truth)
    truth = truth[rows.min() : rows.max() + 1, cols.min() : cols.max() + 1].copy()
    spectra = simulate_spectra(truth, n_channels, noise, rng)
    table = spectra.counts
    if crystals:
        table = faults.with_crystals(table, truth > 0, crystals, rng)
    if fading:
        table = faults.with_fading(table, fading, rng)
    if dry_rim:
        table = faults.with_dry_rim(table, truth > 0, dry_rim, rng)
    if mass_drift:
        shifts = mass_drift * peaks.drift_course("wavy", len(table), rng)
        table = peaks.with_profile_drift(
            table, shifts[:, None] * spectra.axis / spectra.axis.mean()
        )
    if stray_peaks:
        table = peaks.with_spikes(table, stray_peaks, rng)
    if counts:
        table = faults.with_few_counts(table, counts, rng)
    cube = Cube(
        TableSource(table),
        truth > 0,
        spectra.axis,
        axis_kind="m/z",
        geometry=Geometry(pixel_size=(_PIXEL_SIZE, _PIXEL_SIZE)),
        name="simulated section",
    )
    return SimulatedSection(cube, truth, CLASS_NAMES, spectra.markers)


def check_strengths(**strengths: float) -> None:
    """Refuse a fault whose strength is negative or not finite."""
    for name, value in strengths.items():
        if not 0 <= value < np.inf:
            raise InputError(f"{name} must be a number, 0 or more, not {value!r}.")
