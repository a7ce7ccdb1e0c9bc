"""What napari calls for File > Save Selected Layers."""

from functools import partial
from typing import Any

import numpy as np

import napari_onmf as onmf
from napari_onmf.core.errors import Cancelled, InputError
from napari_onmf.gui.canvas.metadata import RESULT_KEY, SOURCE_KEY
from napari_onmf.gui.worker import describe_error, notify, run_modally


def write_result(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a result's layer as a .onmf file, brush strokes included."""
    try:
        run_modally("Saving", partial(_save, path, np.array(data), attributes))
    except (InputError, Cancelled) as error:  # napari would take these for "no such writer"
        notify(describe_error(error))
        return []
    return [path]


def _save(path: str, labels: np.ndarray, attributes: dict[str, Any]) -> None:
    metadata = attributes.get("metadata", {})
    result, cube = metadata.get(RESULT_KEY), metadata.get(SOURCE_KEY)
    if result is None:
        raise InputError(
            f"'{attributes.get('name')}' holds no finished segmentation, which a .onmf file needs. "
            "Save it as TIFF, or choose a layer that Segment has made."
        )
    if not np.array_equal(labels, result.labels):
        if cube is None:
            raise InputError("The brush strokes need the spectra. Open the cube as well.")
        result = onmf.relabel(result, cube, labels)
    result.save(path)
