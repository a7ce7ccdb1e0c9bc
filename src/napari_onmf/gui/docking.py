"""Room for a newly docked panel. napari would give it a sliver below the others."""

from itertools import pairwise

from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QTabBar, QWidget

WANTED_HEIGHT = "onmf_wanted_height"
"""The Qt property, on a panel, with the height at which it is comfortable."""


def make_room(panel: QWidget) -> None:
    """Share the height among our panels if they all fit, or else turn them into tabs."""
    dock, window = panel.parentWidget(), panel.window()
    if not isinstance(dock, QDockWidget) or not isinstance(window, QMainWindow):
        return
    area = window.dockWidgetArea(dock)
    ours = [
        other
        for other in window.findChildren(QDockWidget)
        if _wanted(other)
        and not (other.isFloating() or other.isHidden())
        and window.dockWidgetArea(other) == area
    ]
    if dock not in ours:
        return
    if sum(map(_wanted, ours)) <= (window.centralWidget() or window).height():
        window.resizeDocks(ours, list(map(_wanted, ours)), Qt.Orientation.Vertical)
        return
    for first, second in pairwise(ours):
        window.tabifyDockWidget(first, second)
    dock.raise_()
    for bar in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        bar.setElideMode(Qt.TextElideMode.ElideNone)
    for tabbed in ours:  # the plugin's name would leave no room for the panel's
        tabbed.setWindowTitle(tabbed.windowTitle().split(" (")[0].split(" and ")[0])


def keep_in_view(viewer: Viewer, width_before: int) -> None:
    """Zoom out by as much as the first dock has narrowed the canvas, so that nothing is cut off."""
    width = viewer.canvas.size[1]
    if 0 < width < width_before:
        viewer.scene.camera.zoom *= width / width_before


def _wanted(dock: QDockWidget) -> int:
    content = dock.widget()
    return 0 if content is None else content.property(WANTED_HEIGHT) or 0
