"""How soon the window shows the map after a stroke, and after a click in the tree.

It needs a display, or xvfb-run, and takes the bladder from ONMF_DATA.
"""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

import napari_onmf as onmf
from benchmarks.speed.measure import show, timed
from benchmarks.speed.stalls import stalls
from benchmarks.strokes import paint


def until_shown(bench: Any, action: Callable[[], object]) -> float:
    """Return the seconds from an action until the layer holds the regions that it leads to."""
    session, loop, ends = bench.session, QEventLoop(), []
    before = session.section.run

    def look() -> None:
        if session.section.run is not before and not ends:
            ends.append(time.perf_counter())
            loop.quit()

    session.changed.connect(look)
    QTimer.singleShot(0, action)
    start = time.perf_counter()
    loop.exec()
    session.changed.disconnect(look)
    stalls(lambda: None, lambda: bench.idle)
    return ends[0] - start


def main() -> None:
    with np.load(Path(os.environ["ONMF_DATA"], "scenes", "bladder.npz")) as scene:
        cube, truth = onmf.Cube.from_array(np.ascontiguousarray(scene["cube"])), scene["truth"]
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    onmf.add_to_viewer(viewer, cube)
    bench = viewer.window.add_plugin_dock_widget("napari-onmf", "Segment")[1].workbench
    study = onmf.get_study(viewer)
    until_shown(bench, partial(study.set_hints, paint(truth, 2, 0)))
    bench.session.show("Regions")
    bench.regions.strokes.take_brush(1)
    layer = viewer.layers.selection.active
    places = np.random.default_rng(0).permutation(np.argwhere(truth == 1))[:7]
    window = np.median([until_shown(bench, partial(layer.paint, at, 1)) for at in places])
    alone = timed(partial(onmf.segment, study[0].cube, hints=study[0].hints), 5)[0]
    show("from a stroke to the map in s", window, f"segment alone {alone:.2f} s", at_most=0.3)

    until_shown(bench, bench.pages["Segment"].tree_button.native.click)
    click = partial(bench.regions.table.handled.emit, 1)
    seconds = []
    for _ in range(5):
        seconds.append(until_shown(bench, click))
        study.undo()
    print(f"from a click in the tree to the map: {np.median(seconds):.2f} s")
    viewer.close()


if __name__ == "__main__":
    main()
