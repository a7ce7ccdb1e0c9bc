"""Joint regions across days, beside Harmony with k-means.

python -m benchmarks.groups.days. The real data need ONMF_DATA.
"""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import harmonypy
import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

import napari_onmf as onmf
from benchmarks.centroided_files import cropped, write_peaks
from benchmarks.quality import public_scenes
from benchmarks.speed.measure import ari, show
from napari_onmf.simulation.peaks import centroided
from napari_onmf.simulation.studies import simulate_days

SEEDS = range(100, 110)  # the correction was developed on seeds below 100


def joint_ari(labels: list[Any], truths: list[np.ndarray]) -> float:
    found = [getattr(each, "labels", each).ravel() for each in labels]
    return ari(np.concatenate(found), np.concatenate([truth.ravel() for truth in truths]))


def harmony(arrays: list[np.ndarray], n_clusters: int) -> list[list[np.ndarray]]:
    """Cluster 32 components of log-normalised spectra after Harmony: by default, and tuned."""
    masks = [array.any(axis=-1) for array in arrays]
    table = np.concatenate([array[mask] for array, mask in zip(arrays, masks, strict=True)])
    totals, sizes = table.sum(axis=1, keepdims=True), [mask.sum() for mask in masks]
    days = pd.DataFrame({"day": np.repeat(np.arange(len(arrays)), sizes).astype(str)})
    scores = PCA(32, random_state=0).fit_transform(np.log1p(table * np.median(totals) / totals))
    measured, found = np.concatenate([mask.ravel() for mask in masks]), []
    for options in ({}, {"sigma": 0.3}):  # its default clusters are too narrow to bridge the days
        mixed = np.asarray(
            harmonypy.run_harmony(scores, days, "day", verbose=False, **options).Z_corr
        )
        points = mixed if len(mixed) == len(table) else mixed.T
        labels = np.zeros(len(measured), int)
        labels[measured] = KMeans(n_clusters, n_init=10, random_state=0).fit_predict(points) + 1
        found.append([labels])
    return found


def scores(cubes: list[Any], truths: list[np.ndarray]) -> list[float]:
    """Return the ARI of auto and kmeans, corrected and not, and of Harmony, default and tuned."""
    count = max(int(truth.max()) for truth in truths)
    ours = [
        onmf.segment_together(cubes, count, method, batch_correction=on)
        for method in ("auto", "kmeans")
        for on in (True, False)
    ]
    peers = harmony([cube.to_array() for cube in cubes], count)
    return [joint_ari(labels, truths) for labels in ours + peers]


def bladder_in_three(
    scene: Any, axis: int, spread: float, ppm: float, seed: int, folder: Path | None = None
) -> float:
    """Return the joint ARI of the thirds: as arrays, or as centroided files in `folder`."""
    rng, cubes, truths = np.random.default_rng(seed), [], []
    parts = (np.array_split(scene[name], 3, axis) for name in ("cube", "truth"))
    for offset, third, truth in zip((0, ppm, -ppm), *parts, strict=True):
        third = (third * rng.lognormal(0, spread, third.shape[-1])).astype(np.float32)
        if folder is None:
            masses = scene["axis"] * (1 + 1e-6 * offset)
            cubes.append(onmf.Cube.from_array(third, axis=masses, axis_kind="m/z"))
            truths.append(truth)
        else:
            measured = third.any(axis=2)
            peaks = centroided(third[measured], scene["axis"], rng, drift=offset)
            cubes.append(write_peaks(folder / f"{len(cubes)}.imzML", peaks, measured))
            truths.append(cropped(truth, measured))
    results = onmf.segment_together(cubes, 5, batch_correction=bool(spread))
    return joint_ari(results, truths)


def other_scenes_in_three() -> None:
    """Print the joint ARI of each public scene, cut by rows and by columns, with gains or none."""
    print("| Scene | No gains | Gains | Gains, not corrected | Lose 0.1 | Of those, unwarned |")
    for scene in (s for folder in ("scenes", "more_scenes") for s in public_scenes(folder)):
        rows = []
        for axis in 0, 1:
            parts, truths = (np.array_split(each, 3, axis) for each in (scene.cube, scene.truth))
            run = partial(onmf.segment_together, n_clusters=scene.n_classes)
            clean = joint_ari(run(parts, batch_correction=False), truths)
            for seed, spread in zip(SEEDS, (0.3, 0.3, 0.5, 0.5), strict=False):
                gains = np.random.default_rng(seed).lognormal(0, spread, (3, scene.cube.shape[-1]))
                cubes = [p * g.astype(np.float32) for p, g in zip(parts, gains, strict=True)]
                results, plain = run(cubes), run(cubes, batch_correction=False)
                warned = any(d.level == "warning" for r in results for d in r.diagnostics)
                rows.append((clean, joint_ari(results, truths), joint_ari(plain, truths), warned))
        clean, ours, plain, warned = np.array(rows).T
        means, lost = (f"{each.mean():.2f}" for each in (clean, ours, plain)), ours < clean - 0.1
        print("", scene.name, *means, lost.sum(), np.sum(warned[lost] == 0), "", sep=" | ")


def main() -> None:
    others = "uncorrected {1:.3f}; kmeans {2:.3f}, uncorrected {3:.3f}; "
    others += "Harmony + k-means {4:.3f}, with sigma=0.3 {5:.3f}"
    for spread in (0, 0.3, 0.5):
        rows = np.array([scores(*simulate_days(np.random.default_rng(s), spread)) for s in SEEDS])
        detail = f"worst {rows[:, 0].min():.3f}; " + others.format(*rows.mean(axis=0))
        show(f"simulated, spread {spread}: joint ARI", rows[:, 0].mean(), detail, at_least=0.95)
    if "ONMF_DATA" not in os.environ:
        print("The rest is skipped: set ONMF_DATA to the folder of public data.")
        return
    data = Path(os.environ["ONMF_DATA"])
    days = np.load(data / "conditions" / "three_days.npz")
    found = scores([onmf.Cube.from_array(cube) for cube in days["cubes"]], list(days["truths"]))
    show("three_days.npz: joint ARI", found[0], others.format(*found), at_least=0.95)
    scene = dict(np.load(data / "scenes" / "bladder.npz"))
    with tempfile.TemporaryDirectory() as folder:
        for axis, files in (1, None), (0, None), (1, Path(folder)):
            clean = bladder_in_three(scene, axis, 0, 0, 0, files)
            for spread in (0.3, 0.5):
                seeds = SEEDS[: 2 if files else 5]
                found = [bladder_in_three(scene, axis, spread, 5, s, files) for s in seeds]
                what = f"bladder cut by {('rows', 'columns')[axis]}{' as imzML' if files else ''}"
                detail = f"{clean:.3f} without gains; {np.round(found, 3)} with them"
                loss = clean - np.mean(found)
                show(f"{what}, spread {spread}: loss of ARI", loss, detail, at_most=0.05)
    other_scenes_in_three()


if __name__ == "__main__":
    main()
