"""Work in mid-run meets everything that a user can do to it."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_onmf as onmf
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.metadata import RESULT_KEY, RUNNING_KEY
from napari_onmf.gui.worker import run_modally
from tests.gui.user import TIMEOUT, Gate, message


@pytest.fixture
def widget(user, cube_layer):
    widget = user.open("Segment")
    widget.form.method.value = "kmeans"
    return widget


@pytest.fixture
def start(user, widget, section, monkeypatch):
    """Press Run, and return once the run is held up with live labels on show."""

    def start():
        gate = Gate(onmf.segment, (section.truth > 0).astype(np.int32))
        monkeypatch.setattr(onmf, "segment", gate)
        user.press(widget.run_button)
        user.qtbot.waitUntil(
            lambda: user.viewer.layers[-1].metadata.get(RUNNING_KEY) is True, timeout=TIMEOUT
        )
        return gate

    return start


def test_progress_and_live_labels_show_while_the_work_is_in_another_thread(user, widget, start):
    gate = start()
    live = user.viewer.layers[-1]
    assert (message(widget), widget.runner.bar.value()) == ("Waiting…", 250)
    assert widget.runner.cancel_button.isVisible()
    gate.opened.set()
    user.settle()
    assert live is user.viewer.layers[-1]
    np.testing.assert_array_equal(live.data, live.metadata[RESULT_KEY].labels)
    assert not widget.runner.cancel_button.isVisible()


def test_cancel_takes_the_live_labels_away(user, widget, start):
    gate = start()
    user.click(widget.runner.cancel_button)
    user.qtbot.waitUntil(lambda: len(user.viewer.layers) == 1)
    assert gate.left.is_set()
    assert message(widget) == "Cancelled."


def test_cancel_brings_the_last_result_back(user, widget, start):
    user.click(widget.run_button)
    before = widget.output.layer.data.copy()
    start()
    user.click(widget.runner.cancel_button)
    np.testing.assert_array_equal(widget.output.layer.data, before)


@pytest.mark.parametrize("position", [0, -1], ids=["cube", "live labels"])
def test_removing_a_layer_in_mid_run_stops_the_run(user, widget, start, position):
    gate = start()
    name = user.viewer.layers[position].name
    del user.viewer.layers[position]
    user.settle()
    assert gate.left.is_set()
    assert f"'{name}' was removed" in message(widget)
    assert not any(RESULT_KEY in layer.metadata for layer in user.viewer.layers)


def test_closing_the_dock_in_mid_run_stops_the_run(user, widget, start):
    gate = start()
    user.viewer.window.remove_dock_widget(user.widgets.pop().native)
    user.settle(widget)
    assert gate.left.is_set()
    assert len(user.viewer.layers) == 1


def test_run_again_waits_for_a_cancelled_run_and_ignores_its_result(user, widget, monkeypatch):
    segment, release, calls = onmf.segment, threading.Event(), []

    def deaf_at_first(cube, **arguments):
        calls.append(arguments["n_clusters"])
        if len(calls) == 1:
            release.wait(TIMEOUT / 1000)
            return "a result that must not be shown"
        return segment(cube, **arguments)

    monkeypatch.setattr(onmf, "segment", deaf_at_first)
    user.press(widget.run_button)
    user.qtbot.waitUntil(lambda: bool(calls), timeout=TIMEOUT)
    user.press(widget.runner.cancel_button)
    for count in (3, 4):
        widget.form.clusters.value = count
        user.press(widget.run_button)
    user.qtbot.wait(100)
    assert calls == [5]
    release.set()
    user.settle()
    assert calls == [5, 4]
    assert user.viewer.layers[-1].data.max() == 4


@pytest.mark.parametrize(
    ("error", "sentence"),
    [
        (InputError("<b>Too</b> few."), "<b>Too</b> few."),
        (MemoryError(), "ran out of memory"),
        (RuntimeError("surprise"), "RuntimeError: surprise"),  # napari's workers swallow these
    ],
)
def test_even_an_instant_error_in_the_worker_is_seen(user, widget, error, sentence):
    def fail():
        raise error

    widget.runner.start("Failing", fail, print)
    user.settle()
    assert sentence in message(widget)
    assert widget.runner.message.isVisible()
    assert widget.runner.message.textFormat() == Qt.TextFormat.PlainText


def test_modal_work_runs_in_another_thread_and_passes_its_error_on(qapp):
    assert run_modally("Working", threading.get_ident) != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        run_modally("Working", lambda: 1 / 0)


CLOSE_IN_MID_RUN = """
import napari, numpy as np, napari_onmf as onmf
from napari.settings import get_settings
from qtpy.QtCore import QTimer
from tests.gui.user import Gate

get_settings(path=None)
viewer = napari.Viewer()
viewer.add_image(np.ones((5, 8, 8)))
onmf.segment = gate = Gate(None, np.ones((8, 8), int))
viewer.window.add_plugin_dock_widget("napari-onmf", "Segment")[1].run_button.native.click()
timer = QTimer()
timer.timeout.connect(lambda: len(viewer.layers) == 2 and (timer.stop(), viewer.close()))
timer.start(20)
napari.run()
print("stopped", gate.left.wait(10))
"""


def test_closing_the_viewer_in_mid_run_ends_the_work_and_the_program(pytestconfig):
    finished = subprocess.run(
        [sys.executable, "-c", CLOSE_IN_MID_RUN],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        timeout=TIMEOUT / 1000,
    )
    assert (finished.returncode, finished.stdout.strip()) == (0, "stopped True"), finished.stderr
    assert "Traceback" not in finished.stderr
