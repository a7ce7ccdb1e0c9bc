"""Sweep crystals, fading, a dry rim and low counts, on simulations and over the real bladder.

python -m benchmarks.tissue_faults. The bladder needs ONMF_DATA.
"""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from benchmarks.peers import blur_k_means
from benchmarks.simulated_scenes import SHAPE, patches
from benchmarks.speed.measure import ari
from napari_onmf.simulation import faults
from napari_onmf.simulation.anatomy import gut_section
from napari_onmf.simulation.spectra import simulate_spectra

Fault = Callable[[np.ndarray, np.ndarray, float, np.random.Generator], np.ndarray]

SEEDS = range(2000, 2006)  # the method was developed on seeds below 2000
FAULTS: dict[str, Fault] = {
    "none": lambda table, mask, strength, rng: table,
    "crystals": lambda table, mask, share, rng: faults.with_crystals(
        table, mask, share, rng, size=rng.uniform(1.5, 4)
    ),
    "fading": lambda table, mask, strength, rng: faults.with_fading(table, strength, rng),
    "dry rim": faults.with_dry_rim,
    "counts": lambda table, mask, counts, rng: faults.with_few_counts(table, counts, rng),
}
SIMULATED = {
    "none": (0,),
    "crystals": (0.1, 0.3, 1, 3),
    "fading": (0.3, 0.7, 1.5, 3),
    "dry rim": (0.5, 1, 2),
    "counts": (300, 130, 60, 30),
}
ON_BLADDER = {
    "none": (0,),
    "crystals": (0.3, 1),
    "fading": (0.3, 0.7, 1.5),
    "dry rim": (0.5, 1),
    "counts": (130, 20),
}


def simulated(name: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    is_gut, n_classes, size = rng.random() < 0.5, rng.integers(3, 7), rng.uniform(4, 7)
    truth = gut_section(SHAPE, rng) if is_gut else patches(n_classes, size, rng)
    cube = np.zeros((*SHAPE, 1500 if name == "counts" else 300), np.float32)
    cube[truth > 0] = simulate_spectra(truth, cube.shape[2], 0.7, rng).counts
    return cube, truth


def sweep(title: str, scene: Callable, strengths: dict[str, tuple[float, ...]]) -> None:
    print(f"\n{title}")
    print("| Fault | Strength | `auto` | lowest | blur + k-means | poor, unwarned | good, warned |")
    for name, levels in strengths.items():
        for strength in levels:
            rows = []
            for seed in SEEDS:
                rng = np.random.default_rng(seed)
                clean, truth = scene(name, rng)
                cube, mask = clean.astype(np.float32), clean.any(axis=2)
                cube[mask] = FAULTS[name](cube[mask], mask, strength, rng)
                mask, k = cube.any(axis=2), int(truth.max())
                result, peer = onmf.segment(cube, k), np.zeros_like(truth)
                peer[mask] = blur_k_means(cube[mask], mask, k, 0) + 1
                warned = any(note.startswith("Warning") for note in result.notes)
                rows.append((ari(result.labels, truth), ari(peer, truth), warned))
            ours, theirs, warned = np.array(rows).T
            missed, needless = np.sum((ours < 0.5) & (warned == 0)), np.sum(warned[ours > 0.7])
            scores = f"{ours.mean():.2f} | {ours.min():.2f} | {theirs.mean():.2f}"
            print(f"| {name} | {strength:g} | {scores} | {missed} | {needless:.0f} |", flush=True)


if __name__ == "__main__":
    sweep("Simulated", simulated, SIMULATED)
    if "ONMF_DATA" in os.environ:
        with np.load(Path(os.environ["ONMF_DATA"], "scenes", "bladder.npz")) as stored:
            bladder = stored["cube"], stored["truth"]
        sweep("Bladder", lambda name, rng: bladder, ON_BLADDER)
    else:
        print("The bladder is skipped: set ONMF_DATA to the folder that holds scenes/.")
