"""Score strokes and the tree of regions against the truth.

ONMF_DATA=folder python -m benchmarks.steering [--only strokes|tree]
"""

import argparse
import os
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier

import napari_onmf as onmf
from benchmarks.peers import normalised
from benchmarks.quality import public_scenes
from benchmarks.simulated_scenes import Scene, family
from benchmarks.speed.measure import ari
from benchmarks.strokes import paint

SEEDS = range(5)  # the constants were chosen with seeds from 100


def forest(scene: Scene, hints: np.ndarray, seed: int) -> np.ndarray:
    mask, labels = scene.cube.any(axis=-1), np.zeros_like(hints)
    table, painted = normalised(scene.cube[mask]), hints[mask] > 0
    model = RandomForestClassifier(random_state=seed).fit(table[painted], hints[mask][painted])
    labels[mask] = model.predict(table)
    return labels


def with_strokes(scene: Scene) -> Iterator[dict[str, float]]:
    """Yield, for each seed, the ARI on the pixels that were not painted."""
    unguided = onmf.segment(scene.cube, scene.n_classes).labels
    for seed in SEEDS:
        strokes = {f"{count} a class": paint(scene.truth, count, seed) for count in (1, 2, 5, 10)}
        strokes["2, a fifth astray"] = paint(scene.truth, 2, seed, astray=0.2)
        row = {
            name: ari(onmf.segment(scene.cube, hints=hints).labels, scene.truth * (hints == 0))
            for name, hints in strokes.items()
        }
        hints = strokes["2 a class"]
        unpainted = scene.truth * (hints == 0)
        row["forest, 2"] = ari(forest(scene, hints, seed), unpainted)
        yield row | {"unguided": ari(unguided, unpainted)}


def with_tree(scene: Scene) -> dict[str, float]:
    tree, count = onmf.region_tree(scene.cube), scene.n_classes
    return {
        "cut": ari(tree.cut(count).labels, scene.truth),
        "segment": ari(onmf.segment(scene.cube, count).labels, scene.truth),
        "true K suggested": float(count in tree.levels),
    }


def show(title: str, columns: dict[str, pd.Series | dict[str, float]]) -> None:
    table = pd.DataFrame(columns)
    print(f"\n{title}\n{table.assign(mean=table.mean(axis=1)).round(3).to_string()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Score strokes and the tree of regions.")
    parser.add_argument("--only", choices=("strokes", "tree"))
    only = parser.parse_args().only
    for folder in ("scenes", "more_scenes") if "ONMF_DATA" in os.environ else ():
        scenes = list(public_scenes(folder))
        if only != "tree":
            show(folder, {s.name: pd.DataFrame(with_strokes(s)).mean() for s in scenes})
        if only != "strokes":
            show(folder, {s.name: with_tree(s) for s in scenes})
    if only != "strokes":
        rows = pd.DataFrame({"noise": scene.noise, **with_tree(scene)} for scene in family())
        show("Simulated scenes by noise", dict(rows.groupby("noise").mean().iterrows()))


if __name__ == "__main__":
    main()
