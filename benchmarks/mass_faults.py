"""Sweep stray peaks and mass drift on simulations, and lay them over the real bladder.

python -m benchmarks.mass_faults. The bladder needs ONMF_DATA.
"""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import napari_onmf as onmf
from benchmarks.centroided_files import IonTable, cropped, simulate_ions, write_peaks
from benchmarks.speed.measure import ari, show
from napari_onmf.simulation.peaks import centroided, drift_course

OFF = onmf.Recipe(mass_drift="keep", stray_peaks="keep")

# The correction was developed on seeds below 100, and with faults of the kinds in DEVELOPED.
SEEDS = (101, 102)
DEVELOPED: list[dict[str, Any]] = [
    {},
    *({"strays": count} for count in (30, 300, 2000)),
    *({"ppm": ppm, "course": "linear"} for ppm in (3, 10, 100)),
    *({"ppm": 20, "course": course, "strays": 60} for course in ("wavy", "stepped", "random")),
    {"ppm": 150, "jitter": 20, "weak_jitter": 0.3, "strays": 60},
]
SET_ASIDE: list[dict[str, Any]] = [
    {"ppm": 20, "course": "by column", "strays": 60},
    {"ppm": 20, "course": "by brightness", "strays": 60},
    {"ppm": 20, "course": "walk", "curvature": 1.0, "strays": 60},
    {"ppm": 10, "strays": 300, "stray_height": 4, "weak_jitter": 0.5, "shuffled": True},
    {
        "ppm": 60,
        "jitter": 8,
        "course": "stepped",
        "curvature": 0.5,
        "strays": 200,
        "stray_decay": 3,
    },
]
ON_BLADDER: list[dict[str, Any]] = [
    {"strays": 30},
    {"strays": 300},
    {"ppm": 8, "course": "linear"},
    {"ppm": 30, "strays": 100, "weak_jitter": 0.5},
    {"ppm": 100, "course": "stepped", "jitter": 15, "strays": 60},
]


def course_of(kind: str, ions: IonTable, rng: np.random.Generator) -> np.ndarray:
    """Add to `drift_course` a tilted slide, space charge, and a random walk."""
    if kind == "by column":
        course = np.nonzero(ions.truth)[1].astype(float)
    elif kind == "by brightness":
        course = ions.table.sum(axis=1)
    elif kind == "walk":
        course = np.cumsum(rng.standard_normal(len(ions.table)))
    else:
        return drift_course(kind, len(ions.table), rng)
    return 2 * (course - course.min()) / np.ptp(course) - 1


def acquire(
    path: Path,
    ions: IonTable,
    rng: np.random.Generator,
    ppm: float = 0,
    course: str = "wavy",
    curvature: float = 0,
    shuffled: bool = False,
    **faults: float,
) -> onmf.Cube:
    """Write the ions as centroided imzML with these faults, and open it."""
    along = (ions.masses - ions.masses.min()) / np.ptp(ions.masses)
    drift = ppm * np.outer(course_of(course, ions, rng), 1 - curvature * np.sin(np.pi * along))
    peaks = centroided(ions.table, ions.masses, rng, drift=drift, **faults)
    order = rng.permutation(len(ions.table)) if shuffled else None
    mz_dtype = np.float32 if shuffled else np.float64
    return onmf.read_cube(write_peaks(path, peaks, ions.truth > 0, mz_dtype, order))


def sweep_centroids(path: Path, cases: list[dict[str, Any]]) -> None:
    print("ARI   off   channels per ion")
    for faults in cases:
        rows = []
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            ions = simulate_ions(rng, isotopes=seed % 2 == 0)
            cube, truth = acquire(path, ions, rng, **faults), cropped(ions.truth, ions.truth)
            on, off = onmf.segment(cube, 6), onmf.segment(cube, 6, recipe=OFF)
            per_ion = len(on.axis) / ions.table.any(axis=0).sum()
            rows.append([ari(on.labels, truth), ari(off.labels, truth), per_ion])
        print("{:.2f}  {:.2f}  {:.2f}".format(*np.mean(rows, axis=0)), faults, flush=True)


def sweep_profiles() -> None:
    print("ARI   off   (a peak is 3.5 channels wide at half its height)")
    for faults in [{"mass_drift": d} for d in (0, 0.1, 0.3, 1, 3, 10)] + [{"stray_peaks": 30}]:
        rows = []
        for seed in SEEDS:
            section = onmf.simulate_section((60, 70), 2000, random_state=seed, **faults)
            results = (onmf.segment(section.cube, 6, recipe=recipe) for recipe in (None, OFF))
            rows.append([ari(result.labels, section.truth) for result in results])
        print("{:.2f}  {:.2f}".format(*np.mean(rows, axis=0)), faults, flush=True)


def over_bladder(path: Path, scene: Path) -> None:
    stored = np.load(scene)
    measured = stored["cube"].any(axis=2)
    ions = IonTable(measured, stored["cube"][measured], stored["axis"])
    truth, n_clusters = cropped(stored["truth"], measured), int(stored["truth"].max())
    clean = ari(onmf.segment(stored["cube"], n_clusters).labels, stored["truth"])
    print(f"as an array: ARI {clean:.3f}, {len(ions.masses)} channels")
    for faults in ON_BLADDER:
        cube = acquire(path, ions, np.random.default_rng(SEEDS[0]), **faults)
        result = onmf.segment(cube, n_clusters)
        score = ari(result.labels, truth)
        detail = f"ARI {score:.3f}, {len(result.axis)} channels"
        show(f"loss of ARI with {faults}", clean - score, detail, at_most=0.1)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "section.imzML")
        print("== Simulated centroids, faults of the kinds used in development")
        sweep_centroids(path, DEVELOPED)
        print("\n== Simulated centroids, faults that were set aside")
        sweep_centroids(path, SET_ASIDE)
        print("\n== Simulated profiles")
        sweep_profiles()
        print("\n== The real bladder, with simulated faults")
        if "ONMF_DATA" in os.environ:
            over_bladder(path, Path(os.environ["ONMF_DATA"], "scenes", "bladder.npz"))
        else:
            print("Skipped: set ONMF_DATA to the folder of public data.")


if __name__ == "__main__":
    main()
