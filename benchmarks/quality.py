"""Compare auto and ipalm with their peers, on public and on simulated scenes.

ONMF_DATA=folder python -m benchmarks.quality [--seeds 5] [--only PART] [--methods ...]

BANKSY needs the extra "benchmarks".
"""

import argparse
import os
import time
import warnings
from collections.abc import Iterable, Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

import napari_onmf as onmf
from benchmarks.peers import PEERS
from benchmarks.simulated_scenes import LOW, MODERATE, Scene, family, like_tissue
from napari_onmf.segmentation.cache import clear_cache

METHODS = ("auto", "ipalm", *PEERS)
REAL_FOLDERS = ("real_tissue", "scenes", "more_scenes")


def public_scenes(folder: str) -> Iterator[Scene]:
    for path in sorted(Path(os.environ["ONMF_DATA"], folder).glob("*.npz")):
        with np.load(path) as scene:
            if "cube" in scene and "truth" in scene:
                yield Scene(path.stem, scene["cube"].astype(np.float32), scene["truth"])


def label(scene: Scene, method: str, seed: int) -> np.ndarray:
    """Cluster every pixel that is not empty, with the true K and no cache."""
    if method not in PEERS:
        clear_cache()
        return onmf.segment(scene.cube, scene.n_classes, method, random_state=seed).labels
    mask = scene.cube.any(axis=-1)
    labels = np.zeros(mask.shape, int)
    labels[mask] = PEERS[method](scene.cube[mask], mask, scene.n_classes, seed) + 1
    return labels


def measure(scenes: Iterable[Scene], n_seeds: int, methods: list[str]) -> pd.DataFrame:
    """Return the means over seeds, a row for each scene and method."""
    rows = []
    for scene in scenes:
        for method in methods:
            started = time.perf_counter()
            runs = [label(scene, method, seed) for seed in range(n_seeds)]
            seconds = (time.perf_counter() - started) / n_seeds
            scores = pd.DataFrame([onmf.compare(run, scene.truth).scores for run in runs]).mean()
            pairs = [onmf.compare(*pair).scores["ari"] for pair in combinations(runs, 2)]
            rows.append(
                {
                    "scene": scene.name,
                    "noise": scene.noise,
                    "method": method,
                    "ARI": scores["ari"],
                    "van Dongen": scores["vd_n"],
                    "seed agreement": np.mean(pairs) if pairs else np.nan,
                    "seconds": seconds,
                }
            )
    return pd.DataFrame(rows)


def show(title: str, results: pd.DataFrame, *groupings: str) -> None:
    means = results.groupby("method")[["ARI", "van Dongen", "seed agreement", "seconds"]].mean()
    tables = {f"ARI by {by}": results.pivot_table("ARI", "method", by) for by in groupings}
    for name, table in {**tables, "means": means}.items():
        print(
            f"\n{title}: {name}\n{table.loc[results['method'].unique()].round(3).to_string()}",
            flush=True,
        )


def thin_lines_and_suggested_count(n_seeds: int) -> None:
    thin = [s for seed in range(n_seeds) for s in family(seed, (LOW,)) if s.name == "thin lines"]
    for method in "auto", "blur + k-means":
        dice = np.mean([onmf.compare(label(s, method, 0), s.truth).dice[4] for s in thin])
        print(f"Dice of lines two pixels wide at low noise, {method}: {dice:.3f}")
    scenes = [scene for seed in range(n_seeds) for scene in family(seed, (MODERATE,))]
    right = sum(onmf.suggest_clusters(scene.cube).best == scene.n_classes for scene in scenes)
    print(f"Suggested K is right on {right} of {len(scenes)} simulated scenes of moderate noise")


def main() -> None:
    parser = argparse.ArgumentParser(description="Score auto and ipalm beside their peers.")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=("public", "simulated", "count"))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    methods = options.methods
    warnings.simplefilter("ignore", ConvergenceWarning)
    for method in methods:  # compile and import before anything is timed
        label(next(family()), method, 0)
    if options.only in (None, "public") and "ONMF_DATA" in os.environ:
        for folder in REAL_FOLDERS:
            show(folder, measure(public_scenes(folder), options.seeds, methods), "scene")
    elif options.only in (None, "public"):
        print("The public scenes are skipped: set ONMF_DATA to the folder that holds scenes/.")
    if options.only in (None, "simulated"):
        show("Simulated scenes", measure(family(), options.seeds, methods), "noise", "scene")
        show("Simulated tissue", measure(like_tissue(), options.seeds, methods), "scene")
    if options.only in (None, "count"):
        thin_lines_and_suggested_count(options.seeds)


if __name__ == "__main__":
    main()
