"""Segment MALDI images and hyperspectral cubes with orthogonal NMF.

Each name is imported on first use, so that importing the package loads neither Qt, napari nor
the numerical libraries.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "read_cube": "io.cubes.read",
    "read_truth": "io.annotations.truth",
    "read_stain": "io.stains.read",
    "Cube": "cube.cube",
    "Recipe": "cube.recipe",
    "preprocess": "api",
    "simulate_section": "simulation.section",
    "detect_tissue": "api",
    "suggest_clusters": "api",
    "segment": "api",
    "segment_together": "api",
    "apply_result": "api",
    "Segmentation": "pipeline.segmentation",
    "load_result": "pipeline.result_file",
    "ONMF": "pipeline.estimator",
    "compare": "analysis.scores.agreement",
    "compare_methods": "api",
    "find_markers": "api",
    "region_areas": "analysis.regions.summary",
    "merge_clusters": "analysis.regions.refine",
    "rename_cluster": "analysis.regions.refine",
    "split_cluster": "api",
    "relabel": "api",
    "align_stain": "api",
    "align_landmarks": "analysis.alignment.registration",
    "export": "io.export.write",
    "write_report": "api",
    "add_to_viewer": "gui.layers",
    "InputError": "errors",
    "Cancelled": "errors",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-onmf")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
