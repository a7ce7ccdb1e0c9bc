"""How long the window stalls during a run and a jump of the slider, and how soon Cancel works.

The peer is napari itself, adding and redrawing a Labels layer of the same size with no work
running, which no plugin can undercut.
"""

import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

import napari_onmf as onmf
from napari_onmf.segmentation.cache import clear_cache


def stalls(action: Callable[[], object], over: Callable[[], bool]) -> np.ndarray:
    """Return the seconds between turns of the event loop, from ``action`` until ``over``."""
    beats, loop, timer = [time.perf_counter()], QEventLoop(), QTimer()

    def beat() -> None:
        beats.append(time.perf_counter())
        if len(beats) > 10 and over():
            QTimer.singleShot(200, loop.quit)  # the last frame is still to be drawn

    timer.timeout.connect(beat)
    timer.start(2)
    QTimer.singleShot(0, action)
    loop.exec()
    timer.stop()
    return np.array([later - earlier for earlier, later in pairwise(beats)])


def show(title: str, gaps: np.ndarray) -> None:
    print(
        f"{title:<34}longest stall {1000 * gaps.max():5.0f} ms, "
        f"{np.count_nonzero(gaps > 0.1):3} over 100 ms in {gaps.sum():5.1f} s"
    )


def cancel_after(bench: Any, seconds: float) -> tuple[str, float]:
    """Return the stage in which a fresh run was cancelled, and how long it took to end."""
    clear_cache()
    start = time.perf_counter()
    stalls(bench.pages["Segment"].run, lambda: time.perf_counter() - start > seconds)
    stage, start = bench.runs.stage.text(), time.perf_counter()
    if not bench.runs.busy:
        return "already finished", 0.0
    bench.runs.cancel()
    loop = QEventLoop()
    while bench.runs.busy:
        loop.processEvents()
        time.sleep(0.001)
    return stage, time.perf_counter() - start


def jump_far(viewer: napari.Viewer, bench: Any, folder: str) -> None:
    """Move the slider far in a file of a million spectra, beside the plain read that this takes."""
    path = Path(folder, "large.npy")
    line = np.random.default_rng(0).random((1000, 200), np.float32)
    np.save(path, np.broadcast_to(line, (1000, 1000, 200)))
    viewer.layers.clear()
    layer = onmf.add_to_viewer(viewer, onmf.read_cube(path, channel_axis=2))
    stalls(viewer.reset_view, lambda: bench.idle)
    far, other = [c for c in (40, 70, 130, 160) if abs(viewer.dims.current_step[0] - c) > 16][:2]
    gaps = stalls(lambda: viewer.dims.set_current_step(0, far), lambda: layer.loaded)
    show("far jump of the slider", gaps)
    show("such a read on this thread", stalls(lambda: np.array(layer.data[other]), lambda: True))
    viewer.layers.clear()


def main() -> None:
    section = onmf.simulate_section((110, 130), 20_000, n_pixels=8725)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    onmf.add_to_viewer(viewer, section.cube)
    bench = viewer.window.add_plugin_dock_widget("napari-onmf", "Segment")[1].workbench
    page = bench.pages["Segment"]
    page.form.clusters.value = 6
    stalls(viewer.reset_view, lambda: bench.idle)

    for title, method in ("first run", "auto"), ("second run", "auto"), ("live labels", "onp-mf"):
        page.form.method.value = method
        show(f"{title} ({method})", stalls(page.run, lambda: bench.idle))
    page.form.method.value = "ipalm"
    placed = section.cube.geometry.layer_transform(2)
    labels = section.truth.astype(np.uint8)
    show("napari adds Labels", stalls(lambda: viewer.add_labels(labels, **placed), lambda: True))
    show("napari redraws them", stalls(viewer.layers[-1].refresh, lambda: True))
    viewer.layers.pop()
    for seconds in (0, 0.3, 0.8, 1.5):
        stage, delay = cancel_after(bench, seconds)
        print(f"Cancel during {stage:<20}takes {1000 * delay:5.0f} ms")
    with TemporaryDirectory() as folder:
        jump_far(viewer, bench, folder)
    viewer.close()


if __name__ == "__main__":
    main()
