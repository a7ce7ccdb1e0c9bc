"""Do napari's one-off work for Labels layers in the background.

Its first Labels layer imports and compiles for seconds, which would freeze the window in mid-run.
"""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap

from napari_onmf.core import progress


@cache
def start_warming_up() -> Future[None]:
    """Begin the work, once."""
    executor = ThreadPoolExecutor(1, "onmf-warm-up")
    future = executor.submit(_colour_some_labels)
    executor.shutdown(wait=False)
    return future


def wait_until_warm() -> None:
    """Wait for the work in a worker. If it failed, the first real layer does it instead."""
    while wait([start_warming_up()], timeout=0.1).not_done:
        progress.checkpoint("Compiling (slow on first use only)")


def _colour_some_labels() -> None:
    labels = np.eye(2, dtype=np.uint8)
    colormap = DirectLabelColormap(color_dict={None: "gray", 0: "transparent", 1: "red"})
    Labels(labels, colormap=colormap)
    colormap.map(labels)
