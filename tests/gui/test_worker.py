"""Work in mid-run meets everything that a user can do to it."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_onmf as onmf
from napari_onmf.core.errors import InputError
from napari_onmf.gui.call import Call
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from napari_onmf.gui.worker import run_modally
from napari_onmf.study import runs
from tests.gui.user import TIMEOUT, Gate


@pytest.fixture
def page(user, cube_layer):
    page = user.page("Segment")
    page.form.method.value = "kmeans"
    return page


@pytest.fixture
def start(user, page, section, monkeypatch):
    """Press Run, and return once the run is held up with live labels on show."""

    def start():
        gate = Gate(onmf.segment, (section.truth > 0).astype(np.int32))
        monkeypatch.setattr(runs, "segment_cube", gate)
        user.press(page.run_button)
        user.qtbot.waitUntil(lambda: "preview" in user.viewer.layers, timeout=TIMEOUT)
        return gate

    return start


def test_progress_and_live_labels_show_while_the_work_is_in_another_thread(user, page, start):
    gate = start()
    assert (user.bench.runs.stage.text(), user.bench.runs.bar.value()) == ("Waiting…", 250)
    assert user.bench.runs.cancel_button.isVisible()
    gate.opened.set()
    user.settle()
    assert [RESULT_KEY in layer.metadata for layer in user.viewer.layers] == [False, True]
    assert not user.bench.runs.cancel_button.isVisible()


def test_cancel_takes_the_live_labels_away(user, page, start):
    gate = start()
    user.click(user.bench.runs.cancel_button)
    user.qtbot.waitUntil(lambda: len(user.viewer.layers) == 1)
    assert gate.left.is_set()
    assert user.message == "Cancelled."


def test_cancel_brings_the_last_result_back(user, page, start):
    user.click(page.run_button)
    before = user.layer("regions").data.copy()
    start()
    user.click(user.bench.runs.cancel_button)
    np.testing.assert_array_equal(user.layer("regions").data, before)


def test_removing_the_cube_in_mid_run_stops_the_run(user, page, start):
    gate = start()
    name = user.viewer.layers[0].name
    del user.viewer.layers[0]
    user.settle()
    assert gate.left.is_set()
    assert f"'{name}' was removed" in user.message
    assert not any(RESULT_KEY in layer.metadata for layer in user.viewer.layers)


def test_naming_a_region_in_mid_run_neither_waits_nor_loses_anything(user, page, start):
    user.click(page.run_button)
    gate = start()
    user.bench.regions.table.typed.emit(1, "muscle", 1)
    user.qtbot.waitUntil(lambda: user.study.result().names[0] == "muscle", timeout=TIMEOUT)
    gate.opened.set()
    user.settle()
    assert [run.result.names[0] for run in user.study[0].runs] == ["muscle", "muscle"]


def test_closing_the_dock_in_mid_run_stops_the_run(user, page, start):
    gate = start()
    user.viewer.window.remove_dock_widget("all")
    user.settle()
    assert gate.left.is_set()
    assert len(user.viewer.layers) == 1


def test_run_again_waits_for_a_cancelled_run_and_ignores_its_result(user, page, monkeypatch):
    segment, release, calls = onmf.segment, threading.Event(), []

    def deaf_at_first(cube, **arguments):
        calls.append(arguments["n_clusters"])
        if len(calls) == 1:
            release.wait(TIMEOUT / 1000)

        return segment(cube, **arguments)

    monkeypatch.setattr(runs, "segment_cube", deaf_at_first)
    user.press(page.run_button)
    user.qtbot.waitUntil(lambda: bool(calls), timeout=TIMEOUT)
    user.press(user.bench.runs.cancel_button)
    for count in (3, 4):
        page.form.clusters.value = count
        user.press(page.run_button)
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
def test_even_an_instant_error_in_the_worker_is_seen(user, page, error, sentence):
    def fail():
        raise error

    user.bench.perform("Failing", Call("", fail))
    user.settle()
    assert sentence in user.message
    assert user.bench.message.isVisible()
    assert user.bench.message.textFormat() == Qt.TextFormat.PlainText


def test_modal_work_runs_in_another_thread_and_passes_its_error_on(qapp):
    assert run_modally("Working", threading.get_ident) != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        run_modally("Working", lambda: 1 / 0)


CLOSE_IN_MID_RUN = """
import napari, numpy as np
from napari_onmf.study import runs
from napari.settings import get_settings
from qtpy.QtCore import QTimer
from tests.gui.user import Gate

get_settings(path=None)
viewer = napari.Viewer()
viewer.add_image(np.ones((5, 8, 8)))
runs.segment_cube = gate = Gate(None, np.ones((8, 8), int))
bench = viewer.window.add_plugin_dock_widget("napari-onmf", "Segment")[1].workbench
bench.pages["Segment"].run_button.native.click()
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
