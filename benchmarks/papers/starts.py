"""What each method gains on images from the start of `auto`, and from its final assignment."""

from functools import cache
from typing import Any

import numpy as np

import napari_onmf as onmf
from benchmarks.papers.common import data_file, markdown_table
from benchmarks.simulated_scenes import Scene, family
from napari_onmf.methods.labelling import ASSIGN
from napari_onmf.methods.registry import METHODS

PUBLIC = {"chondro": 1, "lipid_simulation": 1, "jasper_ridge": 2, "samson": 2}  # and their strides
SIMULATED = (("8 classes", 1.0), ("small regions", 2.0))
CROP = np.s_[:48, :48]


@cache
def scenes() -> list[Scene]:
    found = []
    for name, stride in PUBLIC.items():
        with np.load(data_file(f"scenes/{name}.npz")) as scene:
            cube, truth = (scene[part][::stride, ::stride] for part in ("cube", "truth"))
        found.append(Scene(name, cube.astype(np.float32), truth))
    for scene in family(0, tuple(noise for _, noise in SIMULATED)):
        if (scene.name, scene.noise) in SIMULATED:
            found.append(Scene(scene.name, scene.cube[CROP].copy(), scene.truth[CROP]))
    return found


def outcomes(method: str, **settings: Any) -> list[tuple[float, bool]]:
    """Return the ARI on each scene, and whether the run converged."""
    results = (onmf.segment(s.cube, s.n_classes, method, **settings) for s in scenes())
    return [
        (onmf.compare(result, scene.truth).scores["ari"], result.parameters["converged"])
        for result, scene in zip(results, scenes(), strict=True)
    ]


def report(_: int) -> str:
    rows = []
    for name, method in METHODS.items():
        own, default = method.settings({}, image=False), outcomes(name)
        before = ["", "", ""]
        if "init" in own:
            before = [f"`{own['init']}`", *_means(outcomes(name, **own))]
        converged = f"{sum(done for _, done in default)} of {len(default)}"
        rows.append([f"`{name}`", *before, *_means(default), converged])
    header = ["own start", "public", "simulated", "by default: public", "simulated", "converged"]
    return markdown_table(["method", *header], rows)


def assignment_report(_: int) -> str:
    rows = []
    for name, method in METHODS.items():
        if ASSIGN in method.parameters:
            for start in method.settings({}, image=False)["init"], "auto":
                runs = (outcomes(name, init=start, assign=rule) for rule in ASSIGN.choices)
                means = (f"{np.mean([ari for ari, _ in run]):.2f}" for run in runs)
                rows.append([f"`{name}`", f"`{start}`", *means])
    return markdown_table(["method", "start", *(f"`{rule}`" for rule in ASSIGN.choices)], rows)


def _means(run: list[tuple[float, bool]]) -> list[str]:
    """Return the mean ARI on the public scenes, and on the simulated ones."""
    return [f"{part.mean():.2f}" for part in np.split(np.array(run)[:, 0], [len(PUBLIC)])]
