"""Simulated scenes that vary in noise, K, region size, thin structures and rare classes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_onmf.simulation.anatomy import cell_mosaic, cores, glands, gut_section, smooth_field
from napari_onmf.simulation.faults import with_heavy_tails
from napari_onmf.simulation.spectra import simulate_spectra

SHAPE = (72, 80)
N_CHANNELS = 300
NOISES = (0.5, 1.0, 1.5, 2.0, 2.5)  # from 48 ions in a typical peak down to 2
LOW, MODERATE = NOISES[:2]  # k-means solves the first, and speckles at the second


@dataclass(frozen=True)
class Scene:
    """A cube with channels last, and its reference labels (0 is unlabelled)."""

    name: str
    cube: np.ndarray
    truth: np.ndarray
    noise: float | None = None

    @property
    def n_classes(self) -> int:
        return len(np.unique(self.truth[self.truth > 0]))


def patches(n_classes: int, size: float, rng: np.random.Generator) -> np.ndarray:
    """Return winding regions, about three times `size` pixels across."""
    return np.argmax([smooth_field(SHAPE, size, rng) for _ in range(n_classes)], axis=0) + 1


def thin_lines(rng: np.random.Generator) -> np.ndarray:
    """Return three classes of patches, crossed by lines of a fourth that are two pixels wide."""
    truth = patches(3, 7, rng)
    truth[10::24] = truth[11::24] = truth[:, 14::26] = truth[:, 15::26] = 4
    return truth


def rare_class(rng: np.random.Generator) -> np.ndarray:
    """Return four classes of patches, and two spots of a fifth that cover 1.5 % of the image."""
    truth = patches(4, 7, rng)
    rows, cols = np.indices(SHAPE)
    for row, col in rng.integers(8, min(SHAPE) - 8, (2, 2)):
        truth[np.hypot(rows - row, cols - col) < 3.7] = 5
    return truth


def family(seed: int = 0, noises: tuple[float, ...] = NOISES) -> Iterator[Scene]:
    """Yield seven layouts at each level of noise."""
    for noise in noises:
        rng = np.random.default_rng([seed, round(100 * noise)])
        layouts = {
            "gut section": gut_section(SHAPE, rng),
            "3 classes": patches(3, 6, rng),
            "8 classes": patches(8, 6, rng),
            "small regions": patches(5, 2.5, rng),
            "large regions": patches(5, 10, rng),
            "thin lines": thin_lines(rng),
            "rare class": rare_class(rng),
        }
        for name, truth in layouts.items():
            cube = np.zeros((*SHAPE, N_CHANNELS), np.float32)
            cube[truth > 0] = simulate_spectra(truth, N_CHANNELS, noise, rng).counts
            yield Scene(name, cube, truth, noise)


def like_tissue(seed: int = 0) -> Iterator[Scene]:
    """Yield what real sections have: heavy tails, thin glands, separate cores and single cells."""
    rng = np.random.default_rng(seed)
    large = np.argmax([smooth_field((150, 150), 22, rng) for _ in range(3)], axis=0) + 1
    layouts = {
        "heavy tails": gut_section(SHAPE, rng),
        "glands": glands(SHAPE, rng),
        "cores": cores(SHAPE, 3, rng),
        "cell mosaic": large,
    }
    for name, truth in layouts.items():
        kinds, mask = cell_mosaic(truth, rng) if name == "cell mosaic" else truth, truth > 0
        cube = np.zeros((*truth.shape, 120), np.float32)
        cube[mask] = simulate_spectra(kinds, 120, 0.7, rng).counts
        if name in ("heavy tails", "glands"):
            cube[mask] = with_heavy_tails(cube[mask], mask, 1.0, rng)
        yield Scene(name, cube, truth)
