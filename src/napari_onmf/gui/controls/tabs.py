"""Tabs whose bar wraps onto further lines, so that no font or style can make it overflow."""

from collections.abc import Hashable
from typing import Any

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QPushButton, QSizePolicy, QVBoxLayout, QWidget

_STYLE = (
    "QPushButton { padding: 3px 4px } QPushButton:checked { background: #2f6fd0; color: white }"
)
_GAP = 2


class Switch(QWidget):
    """A button for each key, of which one is down."""

    chosen = Signal(object)
    """Emitted with the key of a button that is clicked."""

    def __init__(self) -> None:
        super().__init__()
        self.buttons: dict[Any, QPushButton] = {}
        self.setStyleSheet(_STYLE)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def add(self, key: Hashable, title: str, tooltip: str = "") -> None:
        """Add a button at the end."""
        self.buttons[key] = button = QPushButton(title, self)  # type: ignore[call-overload]
        button.setCheckable(True)
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.setToolTip(tooltip)
        button.clicked.connect(lambda: self.chosen.emit(key))
        button.show()
        self._place()

    def set_current(self, current: Hashable) -> None:
        """Show which button is down."""
        for key, button in self.buttons.items():
            button.setChecked(key == current)

    def set_offered(self, key: Hashable, offered: bool) -> None:
        """Show or hide a button."""
        if self.buttons[key].isHidden() == offered:
            self.buttons[key].setVisible(offered)
            self._place()

    def minimumSizeHint(self) -> QSize:
        """Ask for the width of one button."""
        return QSize(max((b.width() for b in self.buttons.values()), default=0), self.height())

    def event(self, event: Any) -> bool:
        """Place the buttons anew when they or the bar change size."""
        if event.type() in (event.Type.Resize, event.Type.Show, event.Type.LayoutRequest):
            self._place()
        return super().event(event)

    def _place(self) -> None:
        left = top = bottom = 0
        for button in self.buttons.values():
            if button.isHidden():
                continue
            size = button.sizeHint()
            if left and left + size.width() > self.width():
                left, top = 0, bottom + _GAP
            button.setGeometry(left, top, size.width(), size.height())
            left, bottom = left + size.width() + _GAP, max(bottom, top + size.height())
        self.setFixedHeight(bottom)


class Tabs(QWidget):
    """A `Switch` above one of several bodies. Only the body on show asks for room.

    Attributes
    ----------
    current : object
        The key of the body on show.
    """

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.switch, self.bodies = Switch(), dict[Any, QWidget]()
        self.current: Any = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(2, 0, 2, 0)
        self._layout.setSpacing(2)
        self._layout.addWidget(self.switch)
        self.switch.chosen.connect(self.turn_to)

    def add(self, key: Hashable, title: str, body: QWidget) -> None:
        """Add a tab. The first is on show."""
        self.bodies[key] = body
        self._layout.addWidget(body, 1)
        self.switch.add(key, title)
        body.hide()
        if self.current is None:
            self.turn_to(key)

    def turn_to(self, key: Hashable) -> None:
        """Show a tab."""
        self.switch.set_current(key)
        if key != self.current:
            if self.current is not None:
                self.bodies[self.current].hide()
            self.current = key
            self.bodies[key].show()
            self.changed.emit()
