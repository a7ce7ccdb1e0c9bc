"""The one way that the window runs long work: in a thread worker, with progress and Cancel."""

import atexit
import logging
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Layer
from napari.qt.threading import create_worker
from napari.utils.notifications import show_info
from napari.viewer import Viewer
from qtpy.QtCore import QEventLoop, QObject, Qt, QThreadPool, QTimer, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import (
    QApplication,
    QGridLayout,
    QLabel,
    QProgressBar,
    QProgressDialog,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from napari_onmf.core.errors import Cancelled, InputError
from napari_onmf.core.progress import Progress, observe
from napari_onmf.gui.warm_up import start_warming_up, wait_until_warm

_POLL_MILLISECONDS = 50
_PREVIEW_SECONDS = 0.3
# Labels that settle sooner are not worth a layer: napari stalls to add one, and to remove it.
_FIRST_PREVIEW_SECONDS = 1.0
_PATIENT_SECONDS = 0.6
_PICTURE_MILLISECONDS, _PICTURE_PIXELS = 400, 280

_jobs: WeakSet["WorkerJob"] = WeakSet()


class WorkerJob:
    """One piece of work. It leaves its latest report for the GUI to fetch, so none pile up."""

    def __init__(self, work: Callable[[], Any], stage: str, previews: bool = False) -> None:
        self.task, self.since = stage, time.monotonic()
        self.latest = Progress(stage)
        self.labels: Any = None
        self.value: Any = None
        self.error: Exception | None = None
        self.cancelled = False
        self._work = work
        self.next_preview: float | None = None if previews else math.inf

    def start(self, finished: Callable[[], None]) -> None:
        """Start the thread. ``finished`` must be a method of a QObject of the GUI thread."""
        _jobs.add(self)
        self._worker = create_worker(self._run, _start_thread=False)
        self._worker.finished.connect(finished)
        self._worker.start()

    def cancel(self) -> None:
        """Stop the work at its next report."""
        self.cancelled = True

    def _run(self) -> None:
        try:
            with observe(self._hear):
                self.value = self._work()
        except Exception as error:  # kept for the window, which shows it
            self.error = error

    def _hear(self, report: Progress) -> None:
        # napari asks its workers to abort when it quits.
        if self.cancelled or self._worker.abort_requested:
            raise Cancelled
        self.latest = replace(report, preview=None)
        if not report.preview:
            return
        if self.next_preview is None:
            self.next_preview = time.monotonic() + _FIRST_PREVIEW_SECONDS
        if time.monotonic() >= self.next_preview:
            self.next_preview = math.inf  # until the GUI has shown this one
            self.labels = report.preview()


# Asking Qt for these among thousands of children takes long enough to starve the workers.
_WAITED_FOR: "WeakSet[Delay | Runner]" = WeakSet()


def is_busy(owners: tuple[QObject, ...]) -> bool:
    """Return whether a `Runner` is at work, or a `Delay` pending, within any of ``owners``."""
    for each in list(_WAITED_FOR):
        with suppress(RuntimeError):  # Qt has deleted it
            if not (each.isActive() if isinstance(each, Delay) else each.busy):
                continue
            within: Any = each
            while within is not None:
                if any(within is owner for owner in owners):
                    return True
                within = within.parent()
    return False


class Delay(QTimer):
    """Calls ``action`` once, a while after the last of any number of calls of ``start``."""

    def __init__(self, owner: QObject, milliseconds: int, action: Callable[[], None]) -> None:
        super().__init__(owner)
        _WAITED_FOR.add(self)
        self.setSingleShot(True)
        self.setInterval(milliseconds)
        self.timeout.connect(action)


class Runner(QWidget):
    """Runs one job at a time. While it does, it shows the stage, a bar and a Cancel button.

    A job that is started in mid-run cancels the running one, and begins when that has ended.
    With ``patient``, the bar appears only once a job proves slow, so that the dock keeps still.
    """

    cancelled = Signal(str)
    """Emitted with the reason when a job is given up or replaced."""
    ended = Signal()
    """Emitted when a job is over, whichever way, before its outcome is handed on."""
    failed = Signal(object)
    """Emitted with the error of a job."""

    def __init__(
        self, viewer: Viewer, owner: QWidget, shown: bool = True, patient: bool = False
    ) -> None:
        super().__init__(owner)  # type: ignore[arg-type]
        _WAITED_FOR.add(self)
        self._patience = (_PATIENT_SECONDS if patient else 0) if shown else math.inf
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.setToolTip("Stop the work. Nothing that you had is lost.")
        self.cancel_button.clicked.connect(lambda: self.cancel())
        self.stage = plain_label()
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(0)
        layout.addWidget(self.stage, 0, 0)
        layout.addWidget(self.bar, 1, 0)
        layout.addWidget(self.cancel_button, 0, 1, 2, 1)
        self.bar.setFixedHeight(6)
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        self._wanted: WorkerJob | None = None
        self._running: WorkerJob | None = None
        self._layers: list[Layer] = []
        self._show_activity()
        viewer.layers.events.removed.connect(self._on_layer_removed)
        start_warming_up()

    @property
    def busy(self) -> bool:
        """Whether a job is waiting, running or still ending."""
        return self._running is not None

    @property
    def task(self) -> str | None:
        """The stage that the current job was started with, or None."""
        return None if self._wanted is None else self._wanted.task

    def start(
        self,
        stage: str,
        work: Callable[[], Any],
        done: Callable[[Any], object],
        *,
        layers: Iterable[Layer | None] = (),
        preview: Callable[[Any], None] | None = None,
    ) -> None:
        """Call ``work`` in a thread, and then ``done`` with its value in the GUI thread.

        Parameters
        ----------
        stage : str
            What to show until the work reports a stage of its own.
        work, done : callable
            An error in either is emitted as `failed`.
        layers : iterable of Layer
            Removing one of these from the viewer cancels the work.
        preview : callable, optional
            Given the label image as it stands, a few times a second.
        """

        def work_when_warm() -> Any:
            wait_until_warm()
            return work()

        self.cancel("")
        self._wanted = WorkerJob(work_when_warm, stage, preview is not None)
        self._done, self._preview = done, preview
        self._layers = [layer for layer in layers if layer is not None]
        self.stage.setText(f"{stage}…")
        self._start_wanted()

    def cancel(self, message: str = "Cancelled.") -> None:
        """Give the job up. Whatever it still returns is ignored."""
        if self._wanted is not None:
            self._wanted.cancel()
            self._release()
            self.cancelled.emit(message)

    def _start_wanted(self) -> None:
        if self._running is None and self._wanted is not None:
            self._running = self._wanted
            self.destroyed.connect(self._running.cancel)
            self._running.start(self._on_finished)
        self._show_activity()

    def _release(self) -> None:
        self._wanted, self._layers = None, []
        self._show_activity()
        self.ended.emit()

    def _show_activity(self) -> None:
        active = self._wanted is not None
        self.bar.setRange(0, 0)
        self.setVisible(active and not self._patience)
        self._timer.start() if active else self._timer.stop()

    def _poll(self) -> None:
        job = self._wanted
        if job is None:
            return
        if time.monotonic() - job.since >= self._patience:
            self.stage.setText(f"{job.latest.stage}…")
            _show_fraction(self.bar, job.latest)
            self.show()
        labels, job.labels = job.labels, None
        if labels is not None and self._preview:
            self._preview(labels)
            job.next_preview = time.monotonic() + _PREVIEW_SECONDS

    def _on_finished(self) -> None:
        job, self._running = self._running, None
        assert job is not None
        self.destroyed.disconnect(job.cancel)
        if job is not self._wanted:
            self._start_wanted()
            return
        self._release()
        try:
            if job.error is not None:
                raise job.error
            self._done(job.value)
        except Exception as error:
            self.failed.emit(error)

    def _on_layer_removed(self, event: Any) -> None:
        # Closing the viewer removes every layer, so this covers that too.
        if event.value in self._layers:
            self.cancel(f"Cancelled, because '{event.value.name}' was removed.")


def run_modally(
    stage: str, work: Callable[[], Any], picture: Callable[[], np.ndarray] | None = None
) -> Any:
    """Return what ``work`` returns, keeping the window alive meanwhile behind a progress dialog.

    This is for readers, writers and samples, which napari expects to answer at once. If the work
    proves slow, ``picture`` is called beside it, and its RGB image is shown in the dialog.
    """
    if QApplication.instance() is None:
        return work()
    job, loop = WorkerJob(work, stage), QEventLoop()
    dialog = QProgressDialog("", "Cancel", 0, 0, QApplication.activeWindow())
    dialog.setWindowTitle("ONMF")
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setMinimumDuration(400)
    label, bar = plain_label(), QProgressBar()
    dialog.setLabel(label)
    dialog.setBar(bar)
    dialog.canceled.connect(job.cancel)

    def poll() -> None:
        label.setText(f"{job.latest.stage}…")
        _show_fraction(bar, job.latest)

    thumbnail = _DialogPicture(dialog, label, picture)
    timer = QTimer(dialog)
    timer.timeout.connect(poll)
    timer.start(_POLL_MILLISECONDS)
    # The job starts from inside the loop, so that it cannot end before the loop has begun.
    QTimer.singleShot(0, lambda: job.start(loop.quit))
    loop.exec()
    timer.stop()
    thumbnail.stop()
    dialog.reset()
    dialog.deleteLater()
    if job.error is not None:
        raise job.error
    return job.value


class _DialogPicture(QObject):
    """Works out a picture once a dialog has been up for a while, and puts it above the text."""

    def __init__(
        self, dialog: QWidget, label: QLabel, picture: Callable[[], np.ndarray] | None
    ) -> None:
        super().__init__(dialog)  # type: ignore[arg-type]
        self._dialog, self._label = dialog, label
        self._job = WorkerJob(lambda: picture and picture(), "")
        self._delay = Delay(self, _PICTURE_MILLISECONDS, lambda: self._job.start(self._show))
        if picture is not None:
            self._delay.start()

    def stop(self) -> None:
        self._delay.stop()
        self._job.cancel()

    def _show(self) -> None:
        if self._job.value is None or self._job.cancelled:  # the work itself reports any error
            return
        rgb = np.ascontiguousarray(255 * self._job.value, np.uint8)
        (height, width), raw = rgb.shape[:2], rgb.tobytes()
        image = QImage(raw, width, height, 3 * width, QImage.Format.Format_RGB888)
        size = _PICTURE_PIXELS, _PICTURE_PIXELS, Qt.AspectRatioMode.KeepAspectRatio
        pixmap: QPixmap = QPixmap.fromImage(image.scaled(*size))
        shown = QLabel(self._label)
        shown.setPixmap(pixmap)
        shown.setAlignment(Qt.AlignmentFlag.AlignCenter)
        shown.setToolTip("A rough overview from a sample of the spectra.")
        # A progress dialog has no layout to add to, so the picture lies in its label's margin.
        room = pixmap.height() + 16
        self._label.setContentsMargins(0, room, 0, 0)
        wide = max(self._dialog.width(), _PICTURE_PIXELS + 40)
        self._dialog.resize(wide, self._dialog.height() + room)
        shown.resize(self._label.width(), room)
        shown.show()


def describe_error(error: Exception) -> str:
    """Return an error as a sentence for the user. An unforeseen one is logged in full as well."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, Cancelled):
        return "Cancelled."
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Use a mask, or bin the spectra under Prepare."
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error}"
    logging.getLogger("napari_onmf").error("Unexpected error", exc_info=error)
    return f"Something went wrong ({type(error).__name__}: {error}). The log has the details."


def notify(text: str) -> None:
    """Show a message in napari's corner, where no widget is open to show it."""
    show_info(text.replace("<", "<\N{ZERO WIDTH SPACE}"))  # so that a name is never markup


def plain_label(text: str = "") -> QLabel:
    """Return a label that wraps, and never takes a name such as ``<b>`` for markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)  # a long path must not widen the dock
    label.setSizePolicy(policy)
    return label


def _show_fraction(bar: QProgressBar, report: Progress) -> None:
    # In thousandths, because a count of bytes overflows Qt's integers.
    bar.setRange(0, 1000 if report.total else 0)
    bar.setValue(min(int(1000 * report.done / max(report.total, 1)), 999))


@atexit.register
def _end_jobs() -> None:
    for job in list(_jobs):
        job.cancel()
    pool: QThreadPool | None = QThreadPool.globalInstance()
    if _jobs and pool is not None:
        pool.waitForDone(5000)
