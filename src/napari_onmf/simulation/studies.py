"""Simulated studies: sections of one tissue, from several subjects, measured on several days."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.simulation.anatomy import smooth_field


@dataclass(frozen=True)
class Tissue:
    """The m/z of each ion, and its (regions, ions) mean counts in a pixel."""

    masses: np.ndarray
    heights: np.ndarray

    @classmethod
    def draw(
        cls, rng: np.random.Generator, n_regions: int = 5, n_ions: int = 200, contrast: float = 0.25
    ) -> "Tissue":
        """Draw regions that share all ions, with a spread of ``contrast`` in their logarithms."""
        heights = rng.lognormal(1.5, 1, n_ions) * rng.lognormal(0, contrast, (n_regions, n_ions))
        return cls(np.sort(rng.uniform(400, 1000, n_ions)), heights)

    def measure(
        self, truth: np.ndarray, factors: np.ndarray | float, rng: np.random.Generator
    ) -> Cube:
        """Count ions on a map of regions from 1. ``factors`` is broadcast to the heights."""
        expected = (self.heights * factors).astype(np.float32)[truth - 1]
        expected *= rng.lognormal(0, 0.25, (*truth.shape, 1))
        expected *= np.exp(0.3 * rng.standard_normal(expected.shape, np.float32))
        counts = rng.poisson(expected).astype(np.float32)
        return Cube.from_array(counts, axis=self.masses, axis_kind="m/z", pixel_size=50)


def region_map(shape: tuple[int, int], shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw patches of regions, numbered from 1, that cover these shares of an image."""
    sizes = np.round(np.asarray(shares) / np.sum(shares) * shape[0] * shape[1]).astype(int)
    truth = np.zeros(shape, np.int32)
    *smaller, largest = np.argsort(sizes)
    for region in smaller:
        field = np.where(truth > 0, np.inf, smooth_field(shape, min(shape) / 8, rng))
        truth.flat[np.argsort(field, axis=None)[: sizes[region]]] = region + 1
    return np.where(truth > 0, truth, largest + 1).astype(np.int32)


def simulate_days(
    rng: np.random.Generator,
    spread: float,
    n_sections: int = 3,
    shape: tuple[int, int] = (40, 48),
    tissue: Tissue | None = None,
    lesion: float = 0.1,
    evenness: float = 1.5,
) -> tuple[list[Cube], list[np.ndarray]]:
    """Return sections and their truths, each with its own gain for each ion.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of randomness.
    spread : float
        The standard deviation of the logarithm of a gain.
    n_sections, shape, tissue
        What to measure.
    lesion : float
        The last region's share of the last section. No other section has it.
    evenness : float
        The parameter of the Dirichlet distribution of the other shares.
    """
    tissue = tissue or Tissue.draw(rng)
    (n_regions, n_ions), cubes, truths = tissue.heights.shape, [], []
    for number in range(n_sections):
        own = lesion * (number == n_sections - 1)
        shares = np.append((1 - own) * rng.dirichlet(np.full(n_regions - 1, evenness)), own)
        truths.append(region_map(shape, shares, rng))
        cubes.append(tissue.measure(truths[-1], rng.lognormal(0, spread, n_ions), rng))
    return cubes, truths
