"""Simulated spectra as instruments record them: Raman with fluorescence, and linear MALDI-TOF."""

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.source import TableSource
from napari_onmf.simulation.anatomy import CLASS_NAMES, gut_section, smooth_field
from napari_onmf.simulation.section import SimulatedSection, check_strengths


def simulate_raman(
    shape: tuple[int, int] = (64, 80),
    n_channels: int = 600,
    *,
    fluorescence: float = 5.0,
    cosmic_rays: float = 0.05,
    random_state: int = 0,
) -> SimulatedSection:
    """Simulate a raw Raman map of a gut section with a tumour, in six classes.

    The bands lie at random places, and stand for no real molecule.

    Parameters
    ----------
    shape : tuple of int
        Rows and columns of the field.
    n_channels : int
        The length of a spectrum, which runs from 600 to 1800 cm⁻¹.
    fluorescence : float
        The mean intensity of the background, beside the bands' 1. It lies in patches that have
        nothing to do with the classes.
    cosmic_rays : float
        The mean number of spikes in a spectrum.
    random_state : int
        The same seed gives the same section.

    Returns
    -------
    SimulatedSection
    """
    check_strengths(fluorescence=fluorescence, cosmic_rays=cosmic_rays)
    rng = np.random.default_rng(random_state)
    truth, axis = gut_section(shape, rng), np.linspace(600, 1800, n_channels)
    centres, widths = rng.uniform(630, 1770, 30), rng.uniform(8, 26, 30)
    bands = 1 / (1 + ((axis - centres[:, None]) / (widths[:, None] / 2)) ** 2)
    signal, markers = _class_spectra(truth, bands, rng)
    humps = np.exp(
        -0.5 * ((axis - rng.uniform(400, 2000, (3, 1))) / rng.uniform(300, 700, (3, 1))) ** 2
    )
    counts = rng.poisson(60 * (signal + fluorescence * _background(truth, humps, rng)))
    table = counts.astype(np.float32)
    for _ in range(rng.poisson(cosmic_rays * len(table))):
        row, first = rng.integers(len(table)), rng.integers(n_channels)
        struck = table[row, first : first + rng.integers(1, 4)]
        struck += np.round(rng.lognormal(7.5, 0.8) * rng.uniform(0.3, 1, len(struck)))
    cube = Cube(
        TableSource(table),
        truth > 0,
        axis,
        axis_kind="wavenumber",
        axis_unit="cm⁻¹",
        geometry=Geometry(pixel_size=(10.0, 10.0)),
        name="simulated Raman map",
        stated_modality="raman",
    )
    return SimulatedSection(cube, truth, CLASS_NAMES, markers)


def simulate_tof(
    shape: tuple[int, int] = (56, 64),
    n_channels: int = 3000,
    *,
    baseline: float = 3.0,
    n_peaks: int = 80,
    random_state: int = 0,
) -> SimulatedSection:
    """Simulate raw linear MALDI-TOF spectra, whose peaks broaden with their mass.

    ``baseline`` is the mean intensity of the falling background, beside the peaks' 1. The other
    arguments are those of `simulate_raman`.
    """
    check_strengths(baseline=baseline)
    rng = np.random.default_rng(random_state)
    truth, axis = gut_section(shape, rng), np.linspace(2000**0.5, 18000**0.5, n_channels) ** 2
    centres = np.exp(rng.uniform(np.log(2100), np.log(17000), (n_peaks, 1)))
    sigmas = centres / (0.25 * n_channels)
    signal, markers = _class_spectra(truth, np.exp(-0.5 * ((axis - centres) / sigmas) ** 2), rng)
    tails = np.exp(-(axis - axis[0]) / np.array([[900], [2500], [9000]]))
    counts = rng.poisson(8 * (signal + baseline * _background(truth, tails, rng)))
    cube = Cube(
        TableSource(counts.astype(np.float32)), truth > 0, axis, "m/z", name="simulated TOF"
    )
    return SimulatedSection(cube, truth, CLASS_NAMES, markers)


def _class_spectra(
    truth: np.ndarray, shapes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, dict[int, list[int]]]:
    """Return spectra of mean 1 in which each class has its own heights, and one peak doubled."""
    classes, n_classes = truth[truth > 0] - 1, len(CLASS_NAMES)
    heights = rng.lognormal(0, 0.6, len(shapes)) * rng.lognormal(0, 0.15, (n_classes, len(shapes)))
    planted = rng.permutation(len(shapes))[:n_classes]
    heights[np.arange(n_classes), planted] *= 2
    own = heights[classes] * rng.lognormal(0, 0.15, (len(classes), len(shapes)))
    spectra = (own * rng.lognormal(0, 0.2, (len(classes), 1))) @ shapes
    markers = {k + 1: [int(shapes[peak].argmax())] for k, peak in enumerate(planted)}
    return spectra / spectra.mean(), markers


def _background(truth: np.ndarray, curves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a mixture of curves, of mean 1, that varies in patches and from pixel to pixel."""
    fields = [smooth_field(truth.shape, max(truth.shape) / 14, rng)[truth > 0] for _ in curves]
    amounts = np.exp(0.6 * np.array(fields).T + rng.normal(0, 0.15, (len(fields[0]), len(curves))))
    background = amounts @ (curves / curves.mean(axis=1, keepdims=True))
    return background / background.mean()
