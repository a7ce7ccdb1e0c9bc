"""How soon the map follows a stroke, and a cut of the tree."""

import os
from functools import partial
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from benchmarks.speed.measure import show, timed
from benchmarks.speed.paper_size import section, time_k_means
from benchmarks.strokes import paint


def after_a_stroke(cube: onmf.Cube, truth: np.ndarray, n_strokes: int = 2) -> float:
    """Return the median time for new strokes, once a first run has reduced the cube."""
    runs = [partial(onmf.segment, cube, hints=paint(truth, n_strokes, seed)) for seed in range(8)]
    return float(np.median([timed(run)[0] for run in runs][1:]))


def main() -> None:
    if "ONMF_DATA" in os.environ:
        with np.load(Path(os.environ["ONMF_DATA"], "scenes", "bladder.npz")) as scene:
            cube, truth = onmf.Cube.from_array(np.ascontiguousarray(scene["cube"])), scene["truth"]
        for count in 2, 10:
            seconds = after_a_stroke(cube, truth, count)
            show("a stroke on the bladder in s", seconds, f"{count} a class", at_most=0.3)
        seconds, tree = timed(partial(onmf.region_tree, cube))
        print(f"its tree: {seconds:.1f} s, and {timed(partial(tree.cut, 8), 5)[0]:.3f} s a cut")
    seconds, k_means = after_a_stroke(section().cube, section().truth), time_k_means()[0]
    detail = f"{seconds:.2f} s and {k_means:.2f} s"
    show("a stroke on the wide cube / KMeans", seconds / k_means, detail, at_most=0.05)
