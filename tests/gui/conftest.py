import gc
import os
import sys

import pytest

import napari_onmf as onmf
from tests.gui.user import User


@pytest.fixture(scope="session", autouse=True)
def _screen_and_settings():
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        pytest.skip("needs a display: run 'python3 scripts/test.py', which starts Xvfb")
    from napari.settings import get_settings

    # Shapes layers would otherwise spend many seconds on compiling.
    get_settings().experimental.triangulation_backend = "Pure python"


@pytest.fixture(scope="session")
def _window(qapp):
    """One real viewer for all tests, since opening one takes seconds."""
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    _canvas_of(viewer).setUpdatesEnabled(False)  # see the fixture `drawn`
    yield viewer
    viewer.close()
    gc.unfreeze()


@pytest.fixture
def user(_window, qtbot, monkeypatch):
    # napari collects garbage for each layer that is removed, which is slow on a large heap.
    gc.collect()
    gc.freeze()
    user = User(_window, qtbot, monkeypatch)
    yield user
    user.tidy_up()


@pytest.fixture
def drawn(user):
    """Let napari draw its canvas. Without a graphics card that is slow, so few tests do."""
    _canvas_of(user.viewer).setUpdatesEnabled(True)
    yield
    _canvas_of(user.viewer).setUpdatesEnabled(False)


def _canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


@pytest.fixture
def viewer(user):
    return user.viewer


@pytest.fixture(scope="session")
def section():
    return onmf.simulate_section((40, 50), 120, noise=0.5)


@pytest.fixture(scope="session")
def _result(section):
    return onmf.segment(section.cube, 6, "kmeans")


@pytest.fixture
def cube_layer(viewer, section):
    return onmf.add_to_viewer(viewer, section.cube)


@pytest.fixture
def clusters(viewer, cube_layer, _result):
    return onmf.add_to_viewer(viewer, _result)
