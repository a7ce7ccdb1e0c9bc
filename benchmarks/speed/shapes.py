"""Narrow and tall cubes, and how time and memory grow with the size of a cube."""

import os
from functools import partial
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from benchmarks.peers import blur_k_means
from benchmarks.speed.measure import ari, first_run, peak_bytes, show, timed


def simulated(n_pixels: int, n_channels: int) -> tuple[onmf.Cube, np.ndarray]:
    side = round((n_pixels / 0.62) ** 0.5)
    section = onmf.simulate_section((side, side), n_channels, n_pixels=n_pixels)
    return section.cube, section.truth


def beside_peer(name: str, cube: onmf.Cube, truth: np.ndarray, repeats: int) -> None:
    k, table = int(truth.max()), cube.source.in_memory()
    filled = table.any(axis=1)
    mask, table = cube.to_image(filled), table if filled.all() else table[filled]
    seconds, result = timed(partial(first_run, cube, k), 3)
    peer, labels = timed(partial(blur_k_means, table, mask, k, 0), repeats)
    image = np.zeros(mask.shape, int)
    image[mask] = labels + 1
    scores = f"ARI {ari(result.labels, truth):.3f} and {ari(image, truth):.3f}"
    detail = f"{seconds:.2f} s and {peer:.2f} s; {scores}"
    show(f"{name} / PCA + blur + k-means", seconds / peer, detail, at_most=1)


def narrow_and_tall() -> None:
    onmf.segment(simulated(1000, 200)[0], 6)
    if "ONMF_DATA" in os.environ:
        with np.load(Path(os.environ["ONMF_DATA"], "scenes", "bladder.npz")) as scene:
            cube = onmf.Cube.from_array(np.ascontiguousarray(scene["cube"]))
            beside_peer("bladder", cube, scene["truth"], 5)
    else:
        print("The bladder is skipped: set ONMF_DATA to the folder that holds scenes/.")
    beside_peer("1,000,000 x 200, simulated", *simulated(1_000_000, 200), 1)


def scaling() -> None:
    def cost(n_pixels: int, n_channels: int) -> np.ndarray:
        run = partial(first_run, simulated(n_pixels, n_channels)[0], 6)
        return np.array([timed(run, 3)[0], peak_bytes(run) / 1e6])

    for what, small, large in (
        ("pixels (100,000 to 1,000,000 x 200)", (100_000, 200), (1_000_000, 200)),
        ("channels (8,725 x 2,000 to 20,000)", (8725, 2000), (8725, 20_000)),
    ):
        costs = zip(("time", "memory"), ("s", "MB"), cost(*small), cost(*large), strict=True)
        for measure, unit, before, after in costs:
            detail = f"{before:.3g} to {after:.3g} {unit}"
            show(f"{measure} for ten times the {what}", after / before, detail, at_most=12)
