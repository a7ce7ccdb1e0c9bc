"""What napari calls for File > Save Selected Layers."""

from typing import Any

import numpy as np

import napari_onmf as onmf
from napari_onmf.errors import InputError
from napari_onmf.gui.metadata import RESULT_KEY, RUNNING_KEY, SOURCE_KEY, missing_source
from napari_onmf.gui.worker import run_modally


def write_result(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a result's layer as a .onmf file, brush strokes included."""
    metadata = attributes.get("metadata", {})
    result, cube = metadata.get(RESULT_KEY), metadata.get(SOURCE_KEY)
    if result is None or metadata.get(RUNNING_KEY):
        raise InputError(
            f"'{attributes.get('name')}' holds no finished segmentation, which a .onmf file needs. "
            "Save it as TIFF, or choose a layer that Segment has made."
        )
    brushed = not np.array_equal(data, result.labels)
    if brushed and cube is None:
        raise missing_source(result)
    run_modally(
        "Saving", lambda: (onmf.relabel(result, cube, data) if brushed else result).save(path)
    )
    return [path]
