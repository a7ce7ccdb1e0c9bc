"""The group test by itself, on simulated sections of one tissue: no clustering is involved.

python -m benchmarks.groups.designs [studies of each kind]
"""

import sys
import warnings

import numpy as np

import napari_onmf as onmf
from benchmarks.speed.measure import show

N_IONS, FIRST_SEED = 200, 1000
SIX_AND_SIX = list(range(6)), list(range(6, 12))
PARTLY_PAIRED = [0, 1, 2, 3, 4, 5], [0, 1, 2, 6, 7, 8]


def study(seed: int, n_changed: int, subjects: tuple[list[int], list[int]]) -> tuple[int, int]:
    """Double the first ions, in subjects that vary by 0.2. Count the right and false findings."""
    rng = np.random.default_rng(seed)
    heights, own = rng.lognormal(3, 1, N_IONS), rng.lognormal(0, 0.14, (12, N_IONS))
    cubes, groups = [], []
    for group, members in enumerate(subjects):
        for subject in members:
            means = heights * own[subject] * rng.lognormal(0, 0.14, N_IONS) * rng.lognormal(0, 0.3)
            means[:n_changed] *= 1 + group
            cubes.append(rng.poisson(means, (6, 6, N_IONS)).astype(np.float32))
            groups.append(group)
    with warnings.catch_warnings(action="ignore"):
        table = onmf.compare_groups(cubes, None, groups, subjects=np.concatenate(subjects))
    found = table["q_value"] < 0.05
    return found[:n_changed].sum(), found[n_changed:].sum()


def main(count: int = 200) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    for title, subjects in ("unpaired", SIX_AND_SIX), ("partly paired", PARTLY_PAIRED):
        null = np.mean([study(seed, 0, subjects)[1] > 0 for seed in seeds])
        show(f"{title}: null studies that find anything", null, f"{count} studies", at_most=0.07)
        for n_changed in 40, 80:
            right, false = np.mean([study(seed, n_changed, subjects) for seed in seeds[::10]], 0)
            detail = f"{right:.1f} of {n_changed} changes found"
            what = f"{title}, {n_changed / N_IONS:.0%} of the ions doubled: false share of findings"
            show(what, false / (right + false), detail, at_most=0.05)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
