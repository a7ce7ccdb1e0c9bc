"""The longest stall of napari's window during a run, beside that while it is idle."""

import time
from collections.abc import Callable

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

import napari_onmf as onmf
from benchmarks.speed.measure import show


def longest_stall(start: Callable[[], None], busy: Callable[[], bool]) -> float:
    """Return the longest gap between the ticks of a 5 ms timer, in milliseconds."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick() -> None:
        ticks.append(time.perf_counter())
        if len(ticks) == 2:
            start()
        elif not busy():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    return 1000 * float(np.diff(ticks).max())


def main() -> None:
    viewer = napari.Viewer()
    cube = onmf.simulate_section((106, 132), 20_000, n_pixels=8725).cube
    onmf.add_to_viewer(viewer, cube)
    widget = viewer.window.add_plugin_dock_widget("napari-onmf", "Segment")[1]

    def pause(action: Callable[[], None] = lambda: None) -> float:
        end = time.perf_counter() + 1
        return longest_stall(action, lambda: time.perf_counter() < end)

    pause()
    redraw = pause(lambda: viewer.dims.set_current_step(0, 7))
    for method in "auto", "auto", "ipalm":
        widget.form.method.value = method
        pause()
        stall = longest_stall(widget.run_button.native.click, lambda: widget.runner.busy)
        detail = f"{method}, {widget.runner.message.text()!r}; a slider step {redraw:.0f} ms"
        show("longest stall of the window in ms", max(stall, pause()), detail, at_most=100)
    viewer.close()


if __name__ == "__main__":
    main()
