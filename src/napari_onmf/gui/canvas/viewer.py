"""What is done once to each viewer that the plugin meets."""

from weakref import WeakSet

from napari.viewer import Viewer
from qtpy.QtWidgets import QOpenGLWidget

from napari_onmf.gui.canvas.channel import follow_channels

_prepared: WeakSet[Viewer] = WeakSet()


def prepare_viewer(viewer: Viewer) -> Viewer:
    """Make a viewer ready for cubes, and return it."""
    # napari hands plugins a proxy, through which a layer is never identical to itself.
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _prepared:
        _prepared.add(viewer)
        follow_channels(viewer)
        if isinstance(viewer, Viewer):  # a bare ViewerModel has no window
            _remove_layers_safely(viewer)
    return viewer


def _remove_layers_safely(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context the current one before a layer is removed.

    napari 0.9 sends its pending drawing commands then, to whichever context is current. With Mesa,
    removing a cube from under its labels otherwise crashes the next frame.
    """
    canvas = viewer.window.main_menu.window().findChild(QOpenGLWidget)
    if canvas is not None:
        viewer.layers.events.removing.connect(lambda event: canvas.makeCurrent())
