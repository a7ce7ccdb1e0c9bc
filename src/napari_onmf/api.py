"""The public functions that take a cube, made to take a file's path as well.

The layers below ``io`` cannot open files, so it is done for them here.
"""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any

_HOMES = {
    "preprocess": "cube.preprocess",
    "detect_tissue": "analysis.regions.tissue",
    "suggest_clusters": "analysis.regions.cluster_count",
    "segment": "pipeline.segment",
    "segment_together": "pipeline.sections",
    "apply_result": "pipeline.transfer",
    "compare_methods": "analysis.scores.method_comparison",
    "find_markers": "analysis.molecules.markers",
    "split_cluster": "analysis.regions.refine",
    "relabel": "analysis.regions.refine",
    "align_stain": "analysis.alignment.registration",
    "write_report": "io.report.write",
}


def _opening_paths(function: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        bound = signature.bind(*arguments, **keywords)
        given = bound.arguments
        if "data" in given:
            given["data"] = _open(given["data"], given.get("channel_axis"))
        if isinstance(given.get("sections"), list | tuple):
            given["sections"] = [_open(section, None) for section in given["sections"]]
        if isinstance(given.get("stain"), str | os.PathLike):
            from napari_onmf.io.stains.read import read_stain

            given["stain"] = read_stain(given["stain"])
        if isinstance(given.get("mask"), str | os.PathLike):
            given["mask"] = _open_labels(given["mask"], given["data"], given.get("channel_axis"))
        return function(*bound.args, **bound.kwargs)

    call.__module__ = __name__
    return call


def _open(data: Any, channel_axis: int | None) -> Any:
    if not isinstance(data, str | os.PathLike):
        return data
    from napari_onmf.io.cubes.read import read_cube

    return read_cube(data, channel_axis=channel_axis)


def _open_labels(path: Any, data: Any, channel_axis: int | None) -> Any:
    from napari_onmf.cube.convert import as_cube
    from napari_onmf.io.annotations.truth import read_truth

    return read_truth(path, as_cube(data, channel_axis))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    function = getattr(import_module(f"napari_onmf.{_HOMES[name]}"), name)
    globals()[name] = wrapped = _opening_paths(function)
    return wrapped
