"""Fernsel 2021, section 4.4: whether TV helps the separated methods, and whether PALM wins."""

from typing import Any

import numpy as np
import pandas as pd

import napari_onmf as onmf
from benchmarks.papers.common import data_file, markdown_table
from napari_onmf.methods.registry import METHODS

SEPARATED = ["kmeans", "choi", "ding", "em-onmf", "onp-mf", "kimura", "li"]
PALM_FAMILY = ["palm", "ipalm", "spring"]
COMBINED = ["mul1", "mul2", *PALM_FAMILY]
# The others start from the SVD and draw nothing more, so one run stands for all.
SEEDED = ["kmeans", "choi", "ding", "em-onmf", "spring"]
SHOWN = {"vd_n": "VDn", "vi_n": "VIn", "entropy": "entropy", "ari": "ARI"}


def report(replicates: int) -> str:
    with np.load(data_file("scenes/bladder.npz")) as bladder:
        scenes = {"Bladder, K = 5": (bladder["cube"], bladder["truth"], 5)}
    section = onmf.simulate_section()
    scenes["Simulated section, K = 6"] = section.cube, section.truth, 6
    parts = [
        f"### {title}\n\n{_scene_report(*scene, replicates)}" for title, scene in scenes.items()
    ]
    note = f"Medians of {replicates} runs for {', '.join(SEEDED)}; one run for the others."
    return "\n\n".join([note, *parts])


def _scene_report(cube: Any, truth: np.ndarray, K: int, replicates: int) -> str:
    def scores(method: str, smoothing: float) -> pd.Series:
        own = METHODS[method].settings({}, image=False)
        seeds = range(replicates if method in SEEDED else 1)
        runs = (onmf.segment(cube, K, method, smoothing, None, seed, **own) for seed in seeds)
        return pd.DataFrame([onmf.compare(run, truth).scores for run in runs])[list(SHOWN)].median()

    plain = pd.DataFrame({method: scores(method, 0) for method in SEPARATED}).T
    smooth = pd.DataFrame({method: scores(method, 1) for method in SEPARATED + COMBINED}).T
    rows = []
    for method, row in smooth.iterrows():
        before = [f"{v:.3f} → " for v in plain.loc[method]] if method in SEPARATED else [""] * 4
        rows.append([f"`{method}`", *(f"{b}{v:.3f}" for b, v in zip(before, row, strict=True))])
    helped = int((smooth.loc[SEPARATED, "vd_n"] < plain["vd_n"]).sum())
    ranks = smooth["vd_n"].rank(method="min").astype(int)
    places = ", ".join(f"`{method}` {ranks[method]}" for method in PALM_FAMILY)
    return (
        f"{markdown_table(['method', *SHOWN.values()], rows)}\n\n"
        f"TV lowers VDn for {helped} of {len(SEPARATED)} separated methods. The lowest VDn is that "
        f"of `{ranks.idxmin()}`. Places of the PALM family among the twelve: {places}."
    )
