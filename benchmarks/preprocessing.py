"""Sweep baselines, fluorescence and spikes, check the real scenes, and time baseline removal.

python -m benchmarks.preprocessing [sweeps] [scenes] [speed]. The scenes need ONMF_DATA.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import napari_onmf as onmf
from benchmarks.speed.measure import ari, first_run, show
from napari_onmf.simulation.raw_spectra import simulate_tof
from napari_onmf.spectra.preprocessing.apply import prepare

PLAIN = onmf.Recipe().decide()

# The steps were developed on seed 0.
SEEDS = (101, 102, 103)
SWEEPS: list[tuple[Any, dict[str, Any]]] = [
    *((simulate_tof, {"baseline": level}) for level in (0, 0.3, 3, 20)),
    (simulate_tof, {"baseline": 3, "n_peaks": 400}),
    *((onmf.simulate_raman, {"fluorescence": x, "cosmic_rays": 0}) for x in (0, 1, 5, 50)),
    *((onmf.simulate_raman, {"fluorescence": 0, "cosmic_rays": x}) for x in (0.01, 0.1, 1)),
    (onmf.simulate_raman, {"fluorescence": 20, "cosmic_rays": 1}),
]
CONDITIONS = {"raw_tof": None, "raw_raman": None, "few_elements": "elemental"}
# Their files have no axis, and would be left alone as "unknown".
STATED = dict.fromkeys(("jasper_ridge", "samson", "muufl"), "reflectance")


def score(cube: onmf.Cube, truth: np.ndarray, recipe: onmf.Recipe | None = None) -> float:
    count = len(np.unique(truth[truth > 0]))
    return ari(onmf.segment(cube, count, recipe=recipe).labels, truth)


def steps_taken(cube: onmf.Cube) -> str:
    chosen = set(prepare(cube, onmf.Recipe()).recipe.automatic) - set(PLAIN.automatic)
    return ", ".join(f"{name}={value}" for name, value in sorted(chosen))


def sweeps() -> None:
    print("| Simulation | Steps off | Default | Steps taken |\n|---|---|---|---|")
    for simulate, settings in SWEEPS:
        sections = [simulate(**settings, random_state=seed) for seed in SEEDS]
        off, on = (
            np.mean([score(each.cube, each.truth, recipe) for each in sections])
            for recipe in (PLAIN, None)
        )
        taken = " or ".join(sorted({steps_taken(each.cube) or "none" for each in sections}))
        title = ", ".join(f"{name} {value}" for name, value in settings.items())
        print(f"| {sections[0].cube.name}, {title} | {off:.2f} | {on:.2f} | {taken} |", flush=True)


def scenes() -> None:
    data = Path(os.environ["ONMF_DATA"])
    for name, modality in CONDITIONS.items():
        path = data / "conditions" / f"{name}.npz"
        cube, truth = onmf.read_cube(path, modality=modality), np.load(path)["truth"]
        detail = f"{score(cube, truth, PLAIN):.2f} without {steps_taken(cube)}"
        show(name, score(cube, truth), detail, at_least=0.95)
    for folder in ("scenes", "more_scenes", "real_tissue"):
        for path in sorted((data / folder).glob("*.npz")):
            cube = onmf.read_cube(path, modality=STATED.get(path.stem))
            if not (taken := steps_taken(cube)):
                print(f"{path.stem} ({cube.modality}): left alone")
                continue
            truth = np.load(path)["truth"]
            before = score(cube, truth, PLAIN)
            detail = f"from {before:.3f}, by {taken}"
            show(f"{path.stem}, loss", before - score(cube, truth), detail, at_most=0.02)


def clocks(work: Callable[[], Any]) -> np.ndarray:
    """Return the wall time and the processor time of `work`, each the median of three."""
    times = []
    for _ in range(3):
        started = np.array([time.perf_counter(), time.process_time()])
        work()
        times.append([time.perf_counter(), time.process_time()] - started)
    return np.median(times, axis=0)


def speed() -> None:
    cube = simulate_tof((140, 150), 4000).cube
    runs = {
        baseline: partial(first_run, cube, 6, recipe=onmf.Recipe(baseline=baseline))
        for baseline in ("none", "auto", "tophat", "snip", "als")
    }
    for baseline in runs:  # this compiles
        onmf.segment(simulate_tof((20, 20), 4000).cube, 6, recipe=onmf.Recipe(baseline=baseline))
    without = clocks(runs.pop("none"))
    for baseline, run in runs.items():
        wall, processor = clocks(run) / without
        detail = f"{processor:.2g} in processor time; {cube.n_pixels:,} x {cube.n_channels:,}"
        show(f"A run with baseline={baseline} over one without", wall, detail, at_most=4)


if __name__ == "__main__":
    for part in (sweeps, scenes, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
