"""Simulated sections of real formulas, in which it is known which peak is whose isotope."""

from dataclasses import dataclass

import molmass
import numpy as np

import napari_onmf as onmf
from napari_onmf.molecules.adducts import parse_adduct
from napari_onmf.molecules.formulas import hill_formula, parse_formula
from napari_onmf.molecules.library import LIPID, built_in
from napari_onmf.simulation.anatomy import gut_section, smooth_field

SHAPE = (44, 52)


@dataclass(frozen=True)
class Envelopes:
    """A cube, with the mass, the monoisotopic peak and any lipid's formula for each true peak."""

    cube: onmf.Cube
    masses: np.ndarray
    parents: np.ndarray
    formulas: list[str]


def simulate_envelopes(
    seed: int,
    n_molecules: int = 150,
    error_ppm: float = 1.0,
    resolution: float = 100_000,
    counts: float = 60.0,
    threshold: float = 0.0,
    profile: bool = False,
) -> Envelopes:
    """Simulate lipids, peptides of charge 1 and 2, and peaks that only pose as isotopes.

    A third of the lipids come with the same lipid less a double bond, in much the same place, 9 mDa
    above their second isotope. Peaks that the resolution does not part are one, of the stronger.
    """
    rng = np.random.default_rng(seed)
    truth = gut_section(SHAPE, rng)
    mask = truth > 0
    brightness = np.exp(0.3 * smooth_field(SHAPE, 6, rng)[mask] + rng.normal(0, 0.3, mask.sum()))

    def pattern(spread: float = 0.8) -> np.ndarray:
        levels = rng.normal(0, spread, truth.max() + 1)[truth[mask]]
        slow = spread / 4 * smooth_field(SHAPE, 4, rng)[mask]
        return np.exp(levels + slow + rng.normal(0, 0.2, len(levels)))

    peaks: list[tuple[float, np.ndarray, int, str]] = []  # mass, image, its parent's place, formula

    def add(atoms: dict[str, int], charge: int, image: np.ndarray, name: str = "") -> None:
        lines = list(molmass.Formula(hill_formula(atoms)).spectrum(min_intensity=1).values())
        parent = len(peaks)
        for line in lines:
            if (share := line.fraction / lines[0].fraction) * image.mean() > counts / 60:
                mz = line.mass / charge - molmass.ELECTRON.mass
                peaks.append((mz, share * image, parent, name))

    lipids = built_in("positive").query(f"kind == {LIPID!r} and usual == 1 and 450 < mz < 950")
    for lipid in lipids.sample(n_molecules, random_state=seed).itertuples():
        image, kind = counts * rng.lognormal(0, 1) * pattern(), rng.random()
        atoms = parse_adduct(lipid.adduct).ion(parse_formula(lipid.formula)[0])
        if kind < 0.7:
            add(atoms, 1, image, lipid.formula)
            if rng.random() < 1 / 3:
                twin = image * rng.lognormal(-0.5, 0.7) * pattern(0.2)
                molecule = parse_formula(lipid.formula)[0]
                name = hill_formula(molecule | {"H": molecule["H"] + 2})
                add(atoms | {"H": atoms["H"] + 2}, 1, twin, name)
        elif kind < 0.85:
            charge = int(rng.integers(1, 3))
            residues = charge * rng.uniform(5, 8.5)
            averagine = {"C": 4.94, "H": 7.76, "N": 1.36, "O": 1.48}
            atoms = {symbol: round(residues * n + rng.normal()) for symbol, n in averagine.items()}
            add(atoms, charge, image)
        else:  # of spacing, ratio and image, one is wrong
            mz, fault = rng.uniform(450, 950), rng.integers(3)
            gap = 1.00335 + (fault == 0) * rng.choice([-1, 1]) * rng.uniform(0.02, 0.1)
            second = counts * pattern() if fault == 1 else image * (3 if fault == 2 else 0.4)
            second = second * (0.4 * image.mean() / second.mean() if fault == 1 else 1)
            peaks.append((mz, image, len(peaks), ""))
            peaks.append((mz + gap, second, len(peaks), ""))

    masses, images, parents, formulas = _merged(peaks, resolution)
    measured = masses * (1 + 1e-6 * rng.normal(0, error_ppm, len(masses)))
    axis, expected = measured, images.T * brightness[:, None]
    if profile:
        axis = np.exp(np.arange(np.log(448), np.log(960), 0.4 / resolution))
        distances = (np.log(axis) - np.log(measured)[:, None]).astype(np.float32) * resolution
        expected = expected.astype(np.float32) @ (0.38 * np.exp(-2.77 * distances**2)) + 0.2
    table = rng.poisson(expected).astype(np.float32)
    array = np.zeros((*SHAPE, len(axis)), np.float32)
    array[mask] = table * (table >= threshold)
    cube = onmf.Cube.from_array(array, axis=axis, axis_kind="m/z", polarity="positive")
    return Envelopes(cube, measured, parents, formulas)


def _merged(peaks: list, resolution: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    masses, images, parents, formulas = (np.array(part) for part in zip(*peaks, strict=True))
    order, heights = np.argsort(masses), images.mean(axis=1)
    cuts = np.flatnonzero(np.diff(np.log(masses[order])) > 1 / resolution) + 1
    groups = np.split(order, cuts)
    leaders = np.array([group[heights[group].argmax()] for group in groups])
    places = np.empty(len(masses), int)
    for place, group in enumerate(groups):
        places[group] = place
    centres = np.array([np.average(masses[group], weights=heights[group]) for group in groups])
    summed = np.array([images[group].sum(axis=0) for group in groups])
    return centres, summed, places[parents[leaders]], formulas[leaders].tolist()


def grouping_counts(truth: Envelopes) -> np.ndarray:
    """Count the peaks that were given their true parent, that were given one, and that have one."""
    found = onmf.group_isotopes(truth.cube)["monoisotopic_channel"].to_numpy()
    axis, own = truth.cube.axis, np.arange(len(truth.masses))
    channels = np.abs(axis - truth.masses[:, None]).argmin(axis=1)
    parents = np.abs(truth.masses - axis[found[channels], None]).argmin(axis=1)
    claimed = (parents != own) & (found[channels] != channels)
    right = claimed & (parents == truth.parents)
    return np.array([right.sum(), claimed.sum(), (truth.parents != own).sum()])
