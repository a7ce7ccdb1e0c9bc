"""The demo itself, which demo.py starts: open the sample, press Run and score the result."""

import sys
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QEventLoop, QTimer

PLUGIN = "napari-onmf"
WINDOW = (1366, 768)


def pause(milliseconds: int) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(*widgets: Any) -> None:
    """Wait until the widgets have finished their work and the window is drawn."""
    while not all(widget.idle for widget in widgets):
        pause(50)
    pause(300)


def open_demo() -> tuple[napari.Viewer, Any, Any]:
    """Return the viewer, the Segment widget and the Ground truth widget, with Run pressed."""
    viewer = napari.Viewer(title="napari-onmf: a simulated section")
    viewer.window.resize(*WINDOW)
    viewer.open_sample(PLUGIN, "simulated")
    segment = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment")[1]
    truth = viewer.window.add_plugin_dock_widget(PLUGIN, "Ground truth")[1]
    pause(200)
    viewer.reset_view()
    segment.form.clusters.value = int(truth.truth.value.data.max())
    segment.run_button.native.click()
    return viewer, segment, truth


def main() -> None:
    viewer, segment, truth = open_demo()
    if len(sys.argv) == 1:
        napari.run()
        return
    settle(segment, truth)
    if truth.comparison is None:
        sys.exit(f"The demo failed: {segment.runner.message.text()} {truth.runner.message.text()}")
    viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)
    print("Scores on the simulated section:")
    for title, value, better in truth.comparison.table.itertuples(index=False):
        print(f"  {title:<40}{value:6.3f}  ({better} is better)")
    print(f"Screenshot: {Path(sys.argv[1]).resolve()}")
    viewer.close()


if __name__ == "__main__":
    main()
