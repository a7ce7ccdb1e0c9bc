"""Whether the default gives the same answer twice, and says so where it is uncertain.

ONMF_DATA=folder python -m benchmarks.steadiness
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import napari_onmf as onmf
from benchmarks.quality import REAL_FOLDERS, public_scenes
from benchmarks.simulated_scenes import Scene
from benchmarks.speed.measure import ari

TURNS = (lambda image: image[::-1], lambda image: image.swapaxes(0, 1))  # each undoes itself


def warnings_of(result: onmf.Segmentation) -> str:
    return ", ".join(each.code for each in result.diagnostics if each.level == "warning")


def examine(scene: Scene) -> dict[str, object]:
    cube, count, truth = scene.cube, scene.n_classes, scene.truth
    result = onmf.segment(cube, count)
    turned = [turn(onmf.segment(turn(cube).copy(), count).labels) for turn in TURNS]
    turned.append(onmf.segment(cube[..., ::-1].copy(), count).labels)
    row = {
        "ARI": ari(result.labels, truth),
        "best other": max((ari(o.labels, truth) for o in result.alternatives), default=np.nan),
        "warned": warnings_of(result),
        "turned": min(ari(labels, result.labels) for labels in turned),
    }
    for name in "sqrt", "log":
        other = onmf.segment(cube, count, recipe=onmf.Recipe(transform=name))
        row[name] = f"{ari(other.labels, truth):.3f}{'!' if warnings_of(other) else ''}"
    return row | {"K": count, "levels": onmf.region_tree(cube, 10).levels}


def sections_together(folder: Path) -> None:
    paths = (folder / "tissue" / "tumour" / f"ExampleTumor{n}-colData.csv" for n in (2, 5))
    tumours = [onmf.read_cube(path) for path in paths]
    for count in 4, 5, 6, 8:
        runs = [onmf.segment_together(tumours[::step], count)[::step] for step in (1, -1)]
        both = [np.concatenate([result.labels.ravel() for result in run]) for run in runs]
        sizes = np.bincount(runs[0][1].labels.ravel())[1:]
        print(
            f"Tumours, K = {count}: the two orders agree by {ari(*both):.3f}, and the largest "
            f"region has {sizes.max() / sizes.sum():.0%} of Tumour 5",
            *map(warnings_of, runs[0]),
        )
    pair = [scene for scene in public_scenes("real_tissue") if "starmap" in scene.name]
    joint = onmf.segment_together([scene.cube for scene in pair], 4)
    for scene, result in zip(pair, joint, strict=True):
        together, apart = (
            ari(r.labels, scene.truth) for r in (result, onmf.segment(scene.cube, 4))
        )
        print(f"{scene.name}: {together:.3f} together and {apart:.3f} apart")


def conditions(folder: Path) -> None:
    for name in "crystals", "fading", "faint", "profile_drift", "single_cells":
        path = folder / "conditions" / f"{name}.npz"
        with np.load(path) as stored:
            truth = stored["truth"]
        result = onmf.segment(path, int(truth.max()))
        others = {other.title: round(ari(other.labels, truth), 3) for other in result.alternatives}
        print(f"{name} (simulated): {ari(result.labels, truth):.3f} {others} {warnings_of(result)}")


if __name__ == "__main__":
    rows = {s.name: examine(s) for folder in REAL_FOLDERS for s in public_scenes(folder)}
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string(), "\n! is a warning")
    sections_together(Path(os.environ["ONMF_DATA"]))
    conditions(Path(os.environ["ONMF_DATA"]))
