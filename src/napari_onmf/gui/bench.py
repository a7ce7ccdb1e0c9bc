"""What the pages work with: the session, the workers, and the line for messages."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton, Widget
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication, QWidget

from napari_onmf.core.errors import InputError
from napari_onmf.gui.call import Call, console_text, study_call
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.results import ResultsPanel, ResultTab
from napari_onmf.gui.session import Session
from napari_onmf.gui.worker import Runner, describe_error, plain_label
from napari_onmf.study.section import Section

_ERROR_STYLE = "color: #e0524a"  # readable on both themes


class Bench(QWidget):
    """Carries out the user's actions. Each is a `Call`, so each can be copied.

    Attributes
    ----------
    runs, edits : Runner
        For long work and for short, so that naming a region or saving need not wait for a run.
    results : ResultsPanel
        The wide panel below the canvas. See `Page.add_result`.
    markers : Derived
        The marker table of the active section.
    naming : Call or None
        What gives its candidate names, as they are set on the Ions page.
    """

    asked_differences = Signal()
    """Emitted to have the selected regions compared."""
    asked_colocalized = Signal(object)
    """Emitted with an ion, to have those listed that look like it."""
    asked_to_list = Signal(object)
    """Emitted with features, or their file, to have them put on the study's list."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.viewer = session, session.viewer
        self.message, self.results = plain_label(), ResultsPanel()
        self.runs, self.edits = Runner(self.viewer, self), Runner(self.viewer, self, patient=True)
        for runner in (self.runs, self.edits):
            runner.cancelled.connect(self.say)
            runner.failed.connect(self.fail)
        self.markers = Derived(self, "Finding markers", shown=True)
        self.naming: Call | None = None

    def call(self, method: str, /, *arguments: Any, **keywords: Any) -> Call:
        """Return a call of one of the study's methods."""
        return study_call(self.session.study, method, *arguments, **keywords)

    def perform(
        self,
        stage: str,
        call: Call,
        done: Callable[[Any], object] = lambda value: None,
        *,
        long: bool = False,
        on: Iterable[Section] = (),
        preview: Callable[[np.ndarray], None] | None = None,
    ) -> None:
        """Make a call in a worker, and then hand its value to ``done``.

        Parameters
        ----------
        stage : str
            What to show meanwhile. Long work replaces that of the same stage, and waits for no
            other.
        on : iterable of Section
            Deleting the cube of one of these cancels the work.
        preview : callable, optional
            Given the labels as they form.
        """
        runner = self.runs if long else self.edits
        if runner.task is not None and not (long and runner.task == stage):
            raise InputError(f"{runner.task} is still going on. Wait for it, or press Cancel.")

        def finish(value: Any) -> None:
            self.session.last_call = (call,)
            done(value)

        cubes = [self.session.mirror.layer_of(section, "cube") for section in on]
        runner.start(stage, call.make, finish, layers=cubes, preview=preview)
        self.say("")

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """Return a button for an action."""
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(self.guarded(action))
        return button

    def guarded(self, action: Callable[..., object], arguments: int = 0) -> Callable[..., None]:
        """Return a slot that passes on its first ``arguments``, and shows errors as a sentence."""

        def slot(*given: Any) -> None:
            try:
                self.session.catch_up()
                action(*given[:arguments])
            except Exception as error:
                self.fail(error)
                self.session.changed.emit()  # a control may show a choice that was refused

        return slot

    def say(self, text: str) -> None:
        """Show a message at the foot of the dock."""
        if self.message.styleSheet():  # restyling is slow
            self.message.setStyleSheet("")
        self.message.setText(text)
        self.message.setVisible(bool(text))

    def fail(self, error: Exception) -> None:
        """Show an error as a sentence."""
        self.say(describe_error(error))
        self.message.setStyleSheet(_ERROR_STYLE)

    def copy(self, *calls: Call) -> None:
        """Put calls on the clipboard."""
        if not calls:
            raise InputError("There is nothing to copy yet. This gives the call of your last step.")
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(console_text(*calls))
        self.say("Copied. Paste it into napari's console (the >_ button).")

    def ask_to_save(self, title: str, name: str, *suffixes: str) -> Path | None:
        """Ask where to write a file, starting beside the study or else beside its cube."""
        section = self.session.section
        beside = self.session.study.path or (section and section.cube and section.cube.path)
        return dialogs.ask_to_save(title, name, suffixes, beside.parent if beside else None)


class Derived(QObject):
    """A value that is worked out from the study in the background, anew when its inputs change.

    Attributes
    ----------
    value : object
        None while it is not known.
    problem : str
        Why it could not be worked out.
    """

    ready = Signal()

    def __init__(self, bench: Bench, stage: str, shown: bool = False) -> None:
        super().__init__(bench)  # type: ignore[arg-type]
        self.runner, self._stage = Runner(bench.viewer, bench, shown, patient=True), stage
        self.value: Any = None
        self.problem = ""
        self._inputs: tuple[Any, ...] = ()
        self.runner.failed.connect(lambda error: self._finish(None, describe_error(error)))

    def want(self, inputs: tuple[Any, ...] = (), work: Callable[[], Any] | None = None) -> bool:
        """Start the work unless it was done for these inputs, and return whether they are new."""
        if len(inputs) == len(self._inputs) and all(map(_same, inputs, self._inputs)):
            return False
        self._inputs, self.value, self.problem = inputs, None, ""
        self.runner.cancel()
        if work is not None:
            self.start(work)
        return True

    def start(self, work: Callable[[], Any]) -> None:
        """Do the work for the inputs that were last wanted."""
        self.runner.start(self._stage, work, self._finish)

    def _finish(self, value: Any, problem: str = "") -> None:
        self.value, self.problem = value, problem
        self.ready.emit()


class Page:
    """A part of the workbench. It builds its ``body`` once, and `refresh` follows the study."""

    title = ""
    body: QWidget

    def __init__(self, bench: Bench) -> None:
        self.bench, self.session = bench, bench.session

    def add_result(self, title: str, *parts: Widget | QWidget, tall: bool = True) -> ResultTab:
        """Put a table, a plot or a gallery in the wide panel, for as long as this page is shown."""
        return self.bench.results.add_tab(title, *parts, page=self.title, tall=tall)

    def refresh(self) -> None:
        """Show the study as it is now. This is called often, so it must be quick."""


def _same(first: Any, second: Any) -> bool:
    arrays = isinstance(first, np.ndarray) or isinstance(second, np.ndarray)
    return first is second or (not arrays and bool(first == second))
