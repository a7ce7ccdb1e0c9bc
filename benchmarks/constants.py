"""Choose the default's constants with one source of data left out at a time.

ONMF_DATA=folder python -m benchmarks.constants [--draws 30]

Settings are drawn from wide ranges, with no regard to those in use. For each source, the draw with
the best mean over the other sources is scored on it. That estimates what tuning gives on data from
a new laboratory. It does not allow for the choice of the model, for which all scenes were seen.
"""

import argparse
from dataclasses import asdict

import numpy as np
import pandas as pd

from benchmarks.quality import REAL_FOLDERS, public_scenes
from benchmarks.simulated_scenes import Scene
from benchmarks.speed.measure import ari
from napari_onmf import Cube
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.driver import run
from napari_onmf.segmentation.cache import clear_cache
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.problem import pose_for_auto

RANGES = {
    "noise_floor": (0.002, 0.02, 0.2),
    "crowded_floor": (0, 30, 100),
    "dimensions": (8, 12, 16),
    "whitening": (0, 0.125, 0.25),
    "edge_weight": (0, 0.4, 0.75, 1),
    "smooth_edge_weight": (0, 0.2, 0.4, 0.8),
    "slow_change": (0.03, 0.07, 0.15),
    "noise_change": (0.03, 0.1, 0.3),
    "tempering": (0, 0.3, 1, 3),
    "smooth_tempering": (0, 0.17, 0.5),
    "size_weight": (0, 0.17, 0.35),
    "denoising": (0.4, 0.7, 1.2),
    "border_cost": (1.5, 2.5, 4),
}
# Scenes that share an instrument, a laboratory or a way of labelling are left out together.
SOURCES = {"starmap": "STARmap", "her2st": "her2st", "salami": "salami"}
SOURCES |= {"samson": "unmixing", "jasper": "unmixing"}


def score(scene: Scene) -> float:
    pixels = select_pixels(Cube.from_array(scene.cube))
    problem = pose_for_auto(pixels, n_clusters=scene.n_classes)
    return ari(pixels.to_image(run(AUTO, problem, AUTO.settings({})).labels + 1), scene.truth)


def scores_with(constants: dict[str, float], scenes: list[Scene]) -> dict[str, float]:
    for name, value in constants.items():
        object.__setattr__(TUNING, name, value)
    clear_cache()
    return {scene.name: score(scene) for scene in scenes}


def main() -> None:
    parser = argparse.ArgumentParser(description="Leave one source out when choosing constants.")
    parser.add_argument("--draws", type=int, default=30)
    scenes = [s for f in REAL_FOLDERS for s in public_scenes(f) if "simulation" not in s.name]
    in_use, rng = scores_with(asdict(TUNING), scenes), np.random.default_rng(0)
    draws = [
        {name: values[rng.integers(len(values))] for name, values in RANGES.items()}
        for _ in range(parser.parse_args().draws)
    ]
    table = pd.DataFrame([scores_with(draw, scenes) for draw in draws])
    sources = {name: SOURCES.get(name.split("_")[0], name) for name in table}
    by_source = table.T.groupby(sources).mean().T
    best = {name: by_source.drop(columns=name).mean(axis=1).idxmax() for name in by_source}
    report = pd.DataFrame(
        {
            "in use": in_use,
            "left out": {name: table[name][best[sources[name]]] for name in table},
            "median draw": table.median(),
            "worst draw": table.min(),
        }
    )
    report.loc["mean"] = report.mean()
    print(report.round(3).to_string())


if __name__ == "__main__":
    main()
