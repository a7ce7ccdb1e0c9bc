"""False findings and power of compare_groups, on simulated studies from spectra to tables.

python -m benchmarks.groups.statistics [number of studies without an effect]
"""

import sys

import numpy as np

from benchmarks.speed.measure import show
from napari_onmf.segmentation.sections import segment_together
from napari_onmf.simulation.studies import Tissue, region_map
from napari_onmf.stats.groups.comparison import FINDING, GroupComparison, compare_measured
from napari_onmf.stats.groups.design import Design
from napari_onmf.stats.groups.measure import measure

FIRST_SEED = 1000  # the test was developed on seeds below it
N_REGIONS, N_IONS, N_CHANGED, SHAPE = 3, 100, 10, (18, 20)


def compare(seed: int, each: int, variation: float, fold: float) -> GroupComparison:
    """Segment and compare two groups, measured on two days. The first ions change by `fold`."""
    rng = np.random.default_rng(seed)
    tissue = Tissue.draw(rng, N_REGIONS, N_IONS, contrast=0.5)
    days = rng.lognormal(0, 0.3, (2, N_IONS))
    spreads = variation * rng.lognormal(0, 0.25, N_IONS)  # some ions vary more than others
    changes = np.ones(N_IONS)
    changes[:N_CHANGED] = fold ** np.resize([1.0, -1.0], N_CHANGED)
    cubes, groups, batches = [], [], []
    for number in range(2 * each):
        # Half of a subject's own variation is common to its regions.
        own = rng.standard_normal(N_IONS) + rng.standard_normal((N_REGIONS, N_IONS))
        factors = days[number % 2] * np.exp(spreads * own / np.sqrt(2))
        truth = region_map(SHAPE, rng.dirichlet([10, 7, 5]), rng)
        cubes.append(tissue.measure(truth, factors * changes ** (number >= each), rng))
        groups.append("treated" if number >= each else "control")
        batches.append(number % 2)
    results = segment_together(cubes, N_REGIONS)
    design = Design.of([cube.name for cube in cubes], groups, None, batches)
    return compare_measured(measure(cubes, results), results, design)


def main(count: int = 200, first: int = FIRST_SEED) -> None:
    found = []
    for seed in range(first, first + count):
        each, variation = (3, 4, 6, 6)[seed % 4], (0.1, 0.2, 0.3)[seed % 3]
        null = compare(seed, each, variation, 1)
        found.append([(table["q_value"] < FINDING).any() for table in (null.ions, null.areas)])
    detail = "ions {:.1%}, areas {:.1%}".format(*np.mean(found, axis=0))
    either = 100 * np.any(found, axis=1).mean()
    show(f"% of {count} studies without an effect that find any", either, detail, at_most=7)
    for variation in (0.1, 0.2, 0.3):
        hits, false = [], []
        for seed in range(first + count, first + count + 10):
            ions = compare(seed, 6, variation, 2).ions
            changed, called = ions["channel"] < N_CHANGED, ions["q_value"] < FINDING
            hits.append(called[changed].mean())
            false.append((called & ~changed).sum() / max(called.sum(), 1))
        what = f"twofold changes found, with subjects that vary by {variation}"
        show(what, np.mean(hits), f"{np.mean(false):.1%} of the findings are false", at_least=0.9)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
