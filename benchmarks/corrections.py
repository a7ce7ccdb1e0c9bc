"""Correct a finished map stroke by stroke, and see how much else a new region's stroke moves.

ONMF_DATA=folder python -m benchmarks.corrections [--seeds 5] [--folders scenes real_tissue]
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

import napari_onmf as onmf
from benchmarks.quality import public_scenes
from benchmarks.simulated_scenes import Scene
from benchmarks.speed.measure import ari
from benchmarks.strokes import stroke_within

N_STROKES = 10


def paint(study: onmf.Study, number: int, places: list[tuple[int, int]]) -> None:
    """Add a stroke as the workbench does."""
    section = study[0]
    strokes = np.zeros(section.shape, int) if section.hints is None else section.hints.labels.copy()
    strokes[tuple(np.transpose(places))] = number
    study.set_hints(strokes, hold=True)
    study.follow_hints()


def largest_patch(classes: np.ndarray) -> np.ndarray:
    """Return the largest connected patch of one class."""
    patches = []
    for label in np.unique(classes[classes > 0]):
        parts = ndimage.label(classes == label)[0]
        patches.append(parts == 1 + np.bincount(parts.ravel())[1:].argmax())
    return max(patches, key=np.count_nonzero)


def inner(patch: np.ndarray) -> np.ndarray:
    """Keep off a patch's border where it is wide enough, as a hand would."""
    core = ndimage.binary_erosion(patch)
    return core if np.count_nonzero(core) >= 20 else patch


def corrected(scene: Scene, first: onmf.Segmentation, seed: int) -> list[list[float]]:
    """Return the ARI before and after each stroke: where no stroke ever lies, and everywhere."""
    study, rng = onmf.Study(), np.random.default_rng(seed)
    section = study.add_section(scene.cube)
    study.add_result(first)
    truth, maps = scene.truth * (first.labels > 0), [first.labels]
    region_of = np.zeros(truth.max() + 1, int)
    for region, label in onmf.compare(first, truth).matching.items():
        region_of[label] = region
    painted = np.zeros(truth.shape, bool)
    for _ in range(N_STROKES):
        wrong = truth * (region_of[truth] != maps[-1]) * ~painted
        if wrong.any():
            places = stroke_within(inner(largest_patch(wrong)), rng)
            label = truth[places[0]]
            region_of[label] = region_of[label] or study.add_region()
            paint(study, region_of[label], places)
            painted[tuple(np.transpose(places))] = True
        maps.append(section.require_run().labels)
    return [[ari(labels, scored) for labels in maps] for scored in (truth * ~painted, truth)]


def with_new_region(cube: onmf.Cube, where: np.ndarray, seed: int) -> dict[str, float]:
    """Add a region to a map of four, with the largest that the stroke does not lie in locked."""
    study = onmf.Study()
    study.add_section(cube)
    before = study.segment(4)[0].labels
    places = stroke_within(where & (before > 0), np.random.default_rng(seed))
    locked = min({1, 2, 3, 4} - {before[place] for place in places})
    after = {}
    for lock in False, True:
        study.lock_regions([locked] if lock else [])
        paint(study, study.add_region(), places)
        after[lock] = study.result().labels
        study.undo()  # the stroke
        study.undo()  # the region
    moved = after[False] != before
    return {
        "% into the new region": 100 * np.mean(after[False][before > 0] == 5),
        "% between other regions": 100 * np.mean((moved & (after[False] != 5))[before > 0]),
        "locked pixels moved": np.count_nonzero((after[True] == locked) != (before == locked)),
    }


def new_regions(seeds: range) -> pd.DataFrame:
    folder = Path(os.environ["ONMF_DATA"])
    cubes = {
        "bladder": onmf.read_cube(folder / "scenes/bladder.npz"),
        "Tumour 5": onmf.read_cube(folder / "tissue/tumour/ExampleTumor5-Reg.csv"),
    }
    rows = {}
    for name, cube in cubes.items():
        trials = pd.DataFrame(with_new_region(cube, cube.mask, seed) for seed in seeds)
        rows[name] = trials.max()
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Score strokes on a finished map.")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--folders", nargs="*", default=["scenes", "more_scenes", "real_tissue"])
    given = parser.parse_args()
    seeds = range(given.seeds)  # the constants were chosen with seeds from 100
    print(f"A new region, at most\n{new_regions(seeds).round(1).to_string()}", flush=True)
    for folder in given.folders:
        rows = {}
        for scene in public_scenes(folder):
            first = onmf.segment(scene.cube, scene.n_classes)
            rows[scene.name] = np.mean([corrected(scene, first, seed) for seed in seeds], axis=0)
        means = np.mean(list(rows.values()), axis=0)
        unpainted = {name: scores[0] for name, scores in rows.items()}
        table = pd.DataFrame(unpainted | {"mean": means[0], "mean, with painted": means[1]}).T
        print(f"\n{folder}: ARI by strokes\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
