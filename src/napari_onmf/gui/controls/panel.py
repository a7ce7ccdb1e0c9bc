"""What every widget is built from: a scrolling column of controls above a progress line."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QFrame,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_onmf.gui.canvas.viewer import prepare_viewer
from napari_onmf.gui.docking import WANTED_HEIGHT, keep_in_view, make_room
from napari_onmf.gui.worker import Runner

_WIDTH = 340
_LAYOUT_MILLISECONDS = 60


class Panel(Container):
    """The base of the docked widgets. It scrolls, so that any number of them fit a small screen."""

    def __init__(self, viewer: Viewer, height: int) -> None:
        super().__init__(labels=False)
        self.viewer = prepare_viewer(viewer)
        self.runner = Runner(self.viewer)
        self.scroll = _Scroll()
        self.margins = (4, 4, 4, 4)
        self.native.layout().addWidget(self.scroll)
        self.native.layout().addWidget(self.runner)
        self.native.setProperty(WANTED_HEIGHT, height)
        Delay(self.native, 0, partial(make_room, self.native)).start()  # it is docked by then
        refit = partial(keep_in_view, self.viewer, self.viewer.canvas.size[1])
        if not self.viewer.window.dock_widgets:
            Delay(self.native, _LAYOUT_MILLISECONDS, refit).start()
        self.native.installEventFilter(_Closing(self.native))

    @property
    def idle(self) -> bool:
        """Whether the panel has finished its work and caught up with the layers."""
        if any(runner.busy for runner in self.native.findChildren(Runner)):
            return False
        return not any(delay.isActive() for delay in self.native.findChildren(Delay))

    def lay_out(self, *parts: Widget | QWidget) -> None:
        """Fill the panel from top to bottom."""
        self.scroll.setWidget(column(*parts))

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """Return a button whose errors are shown in the panel."""
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(self.guarded(action))
        return button

    def guarded(self, action: Callable[..., object], arguments: int = 0) -> Callable[..., None]:
        """Return a slot that passes on its first ``arguments``, and shows errors in the panel."""

        def slot(*given: Any) -> None:
            try:
                action(*given[:arguments])
            except Exception as error:
                self.runner.fail(error)

        return slot

    def ask_to_open(self, title: str, kinds: str) -> list[Path]:
        """Ask for files. The list is empty if the user cancels."""
        return [
            Path(name) for name in QFileDialog.getOpenFileNames(self.native, title, "", kinds)[0]
        ]

    def ask_to_open_one(self, title: str, kinds: str) -> Path | None:
        """Ask for one file."""
        name = QFileDialog.getOpenFileName(self.native, title, "", kinds)[0]
        return Path(name) if name else None

    def ask_to_save(self, title: str, name: str, suffix: str) -> Path | None:
        """Ask where to write a file with this suffix."""
        chosen = QFileDialog.getSaveFileName(self.native, title, name + suffix, f"(*{suffix})")[0]
        if not chosen or chosen.lower().endswith(suffix):
            return Path(chosen) if chosen else None
        path = Path(chosen + suffix)
        # The dialog asked about overwriting another name than this one, so let it ask again.
        return self.ask_to_save(title, chosen, suffix) if path.exists() else path

    def copy(self, call: str) -> None:
        """Put a call on the clipboard."""
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(call)
        self.runner.say("Copied. Paste it into napari's console (the >_ button).")


class Delay(QTimer):
    """Calls ``action`` once, a while after the last of any number of calls of ``start``."""

    def __init__(self, owner: QObject, milliseconds: int, action: Callable[[], None]) -> None:
        super().__init__(owner)
        self.setSingleShot(True)
        self.setInterval(milliseconds)
        self.timeout.connect(action)


class _Closing(QObject):
    """Stops the work of a panel whose dock is closed, since napari does not delete the panel."""

    def eventFilter(self, panel: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            closed = panel.parent() is None
            for delay in panel.findChildren(Delay):
                delay.blockSignals(closed)
            for runner in panel.findChildren(Runner) if closed else ():
                runner.cancel()
        return False


class _Scroll(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setMinimumWidth(_WIDTH)

    def sizeHint(self) -> QSize:
        body = self.widget()
        return QSize(_WIDTH, body.sizeHint().height() if body else 0)


def form(*widgets: Widget) -> Container:
    """Return controls one below another, each beside its label."""
    container = Container(widgets=widgets)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    align_labels(container)
    return container


def align_labels(container: Container) -> None:
    """Give a form's labels one width, which napari's style sheet stops magicgui from doing."""
    lines = [widget.native.parentWidget() for widget in container]
    labels = [line.findChild(QLabel) for line in lines if line is not container.native]
    width = max((x.fontMetrics().horizontalAdvance(x.text()) for x in labels), default=0)
    for label in labels:
        label.setStyleSheet(f"min-width: {round(1.15 * width) + 4}px")


def row(*widgets: Widget, **options: Any) -> Container:
    """Return controls side by side."""
    container = Container(widgets=widgets, layout="horizontal", labels=False, **options)
    container.margins = (0, 0, 0, 0)
    for place, widget in enumerate(widgets):
        container.native.layout().setStretch(place, not isinstance(widget, PushButton))
    return container


def column(*parts: Widget | QWidget) -> QWidget:
    """Return parts one below another. Spare height goes to plots and tables, or else below."""
    body = QWidget()
    layout = QVBoxLayout(body)
    layout.setContentsMargins(2, 2, 2, 2)
    for part in parts:
        native = part.native if isinstance(part, Widget) else part
        grows = native.sizePolicy().verticalPolicy() == QSizePolicy.Policy.Expanding
        layout.addWidget(native, int(grows))
    layout.addStretch()
    return body


class Section(QWidget):
    """A part that opens at a click. Unlike superqt's, it follows content whose height changes."""

    def __init__(self, title: str, *parts: Widget | QWidget) -> None:
        super().__init__()
        self._title = title
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self._body = column(*parts)
        self.header = QPushButton()
        self.header.setCheckable(True)
        self.header.setToolTip("Show or hide this part.")
        self.header.setStyleSheet("text-align: left; background: transparent; padding-left: 0")
        self.header.toggled.connect(self._show)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.header)
        layout.addWidget(self._body)
        self._show(False)

    def open(self) -> None:
        """Show the content."""
        self.header.setChecked(True)

    def _show(self, opened: bool) -> None:
        self.header.setText(f"{'▾' if opened else '▸'}  {self._title}")
        self._body.setVisible(opened)
