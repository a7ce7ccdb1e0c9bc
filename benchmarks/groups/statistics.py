"""False findings and power of compare_groups, on simulated studies from spectra to tables.

python -m benchmarks.groups.statistics [studies of each kind] [first seed]
"""

import sys
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import napari_onmf as onmf
from benchmarks.speed.measure import show
from napari_onmf.simulation.studies import Tissue, region_map
from napari_onmf.stats.groups.comparison import compare_measured
from napari_onmf.stats.groups.design import Design
from napari_onmf.stats.groups.measure import measure
from napari_onmf.stats.groups.tables import FINDING

FIRST_SEED = 1000  # the test was developed on seeds below it
N_TISSUES, N_IONS, N_CHANGED, SHAPE, EACH = 3, 100, 10, (18, 20), 6
KINDS = {
    "null": "nothing differs",
    "one": "ten ions are doubled in one tissue",
    "all": "ten ions are doubled in all tissues",
    "area": "one tissue shrinks from 40 to 15 %",
    "lesion": "only the treated have a fourth tissue, in 15 %",
}
GROUPS, DAYS = ["control"] * EACH + ["treated"] * EACH, [0, 1] * EACH
_ABOUT_AREAS = ("same_tissue", "area_or_ions")


class Simulated(NamedTuple):
    """The sections, their true tissues, and the tissues in which ions or shares changed."""

    cubes: list[onmf.Cube]
    truths: np.ndarray
    changed: list[int]


def simulate(seed: int, kind: str, variation: float = 0.2) -> Simulated:
    """Draw six subjects a group, measured on two days."""
    rng = np.random.default_rng(seed)
    tissue = Tissue.draw(rng, N_TISSUES + 1, N_IONS, contrast=0.5)
    days = rng.lognormal(0, 0.3, (2, N_IONS))
    spreads = variation * rng.lognormal(0, 0.25, N_IONS)  # some ions vary more than others
    changed = {"one": [1 + seed % 3], "all": [1, 2, 3], "area": [1], "lesion": [4]}.get(kind, [])
    cubes, truths = [], []
    for group, day in zip(GROUPS, DAYS, strict=True):
        # Half of a subject's own variation is common to its tissues.
        own = rng.standard_normal(N_IONS) + rng.standard_normal((N_TISSUES + 1, N_IONS))
        factors, usual = days[day] * np.exp(spreads * own / np.sqrt(2)), [0.4, 0.35, 0.25]
        if group == "treated" and kind in ("one", "all"):
            factors[np.subtract(changed, 1), :N_CHANGED] *= 2
        if group == "treated":
            usual = {"area": [0.15, 0.5, 0.35], "lesion": [0.25, 0.35, 0.25, 0.15]}.get(kind, usual)
        truths.append(region_map(SHAPE, rng.dirichlet(np.multiply(usual, 60)), rng))
        cubes.append(tissue.measure(truths[-1], factors, rng))
    return Simulated(cubes, np.array(truths), changed)


def score_study(
    found: onmf.GroupComparison, labels: np.ndarray, study: Simulated
) -> dict[str, Any]:
    """Score a comparison. A region stands for the tissue that most of it is."""
    tissue_of = {
        k: np.bincount(study.truths[labels == k]).argmax() for k in np.unique(labels[labels > 0])
    }
    ions, areas, whole = (
        table[table["q_value"] < FINDING] for table in (found.ions, found.areas, found.tissue)
    )
    right = ions["cluster"].map(tissue_of).isin(study.changed) & (ions["channel"] < N_CHANGED)
    hits = set(zip(ions["cluster"][right].map(tissue_of), ions["channel"][right], strict=True))
    warned = [k for each in found.diagnostics if each.code in _ABOUT_AREAS for k in each.regions]
    return {
        "found": len(hits) / max(N_CHANGED * len(study.changed), 1),
        "found as a whole": np.count_nonzero(whole["channel"] < N_CHANGED) / N_CHANGED,
        "false": np.count_nonzero(~right) / max(len(ions), 1),
        "any ion": len(ions) > 0,
        "any as a whole": len(whole) > 0,
        "any area": len(areas) > 0,
        "area unwarned": not areas["cluster"].isin(warned).all(),
        "right area": areas["cluster"].map(tissue_of).isin(study.changed).any(),
    }


def runs(count: int, first: int) -> Iterator[tuple[dict[str, Any], Simulated, list[Any]]]:
    """Segment ``count`` studies of each kind, number of regions, and way of naming batches."""
    cases = product(range(count), KINDS, ("true", "one more", "twice"), (False, True))
    for seed, (_, kind, regions, named) in enumerate(cases):
        study = simulate(first + seed + seed // 30, kind)
        true = len(np.unique(study.truths))
        n_clusters = {"true": true, "one more": true + 1, "twice": 2 * true}[regions]
        results = onmf.segment_together(study.cubes, n_clusters, batches=DAYS if named else None)
        yield {"kind": kind, "regions": regions, "batches named": named}, study, results


def score(study: Simulated, results: list[Any]) -> dict[str, Any]:
    """Compare the groups, with the days as a covariate."""
    design = Design.of([""] * len(GROUPS), GROUPS, None, DAYS)
    found = compare_measured(study.cubes, measure(study.cubes, results), results, design)
    return score_study(found, np.array([result.labels for result in results]), study)


def report(table: pd.DataFrame) -> None:
    """Print the figures of each case, and then those with a target."""
    print(table.groupby(["kind", "regions", "batches named"]).mean().round(2).to_string())
    ions, null = table[table["kind"].isin(["one", "all"])], table[table["kind"] == "null"]
    detail = f"{len(ions)} studies; {ions['false'].mean():.1%} of the findings are false"
    show("twofold changes found", ions["found"].mean(), detail, at_least=0.8)
    same = pd.concat([ions, null])
    detail = f"{len(same)} studies; {same['any area'].mean():.1%} with those that were warned of"
    show("false changes of area, unwarned", same["area unwarned"].mean(), detail, at_most=0.07)
    for kind in "area", "lesion":
        own = table["right area"][table["kind"] == kind]
        show(f"found: {KINDS[kind]}", own.mean(), f"{len(own)} studies", at_least=0.8)
    for what in "any ion", "any as a whole", "any area":
        show(f"null studies with {what}", null[what].mean(), f"{len(null)} studies", at_most=0.07)


def main(count: int = 20, first: int = FIRST_SEED) -> None:
    report(pd.DataFrame([case | score(*run) for case, *run in runs(count, first)]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
