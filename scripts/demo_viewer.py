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


def settle(bench: Any) -> None:
    """Wait until the workbench has finished its work and the window is drawn."""
    pause(150)
    while not bench.idle:
        pause(50)
    pause(300)


def open_sample() -> tuple[napari.Viewer, Any]:
    """Return the viewer with the simulated section, and its workbench."""
    viewer = napari.Viewer(title="napari-onmf: a simulated section")
    viewer.window.resize(*WINDOW)
    viewer.open_sample(PLUGIN, "simulated")
    bench = viewer.window.add_plugin_dock_widget(PLUGIN, "Workbench")[1].workbench
    settle(bench)
    return viewer, bench


def press_run(bench: Any) -> None:
    """Ask for as many regions as the sample has classes."""
    page = bench.turn_to("Segment")
    page.form.clusters.value = int(bench.session.study[0].truth.labels.max())
    page.run_button.native.click()


def main() -> None:
    viewer, bench = open_sample()
    press_run(bench)
    score = bench.turn_to("Score")
    if len(sys.argv) == 1:
        napari.run()
        return
    settle(bench)
    if score.comparison is None:
        sys.exit(f"The demo failed: {bench.message.text()} {score.remarks.text()}")
    viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)
    print("Scores on the simulated section:")
    for title, value, better in score.comparison.table.itertuples(index=False):
        print(f"  {title:<40}{value:6.3f}  ({better} is better)")
    print(f"Screenshot: {Path(sys.argv[1]).resolve()}")
    viewer.close()


if __name__ == "__main__":
    main()
