"""Laying controls out: forms, rows, columns and parts that fold."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from qtpy.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)


def scrolling(body: QWidget) -> QScrollArea:
    """Return a frameless area in which a body scrolls where it does not fit."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(body)
    return area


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
    container.native.layout().setSpacing(4)
    for place, widget in enumerate(widgets):
        container.native.layout().setStretch(place, not isinstance(widget, PushButton))
    return container


def column(*parts: Widget | QWidget) -> QWidget:
    """Return parts one below another. Spare height goes to plots and tables, or else below."""
    body = QWidget()
    layout = QVBoxLayout(body)
    layout.setContentsMargins(2, 2, 2, 2)
    layout.setSpacing(4)
    for part in parts:
        native = part.native if isinstance(part, Widget) else part
        grows = native.sizePolicy().verticalPolicy() == QSizePolicy.Policy.Expanding
        layout.addWidget(native, int(grows))
    layout.addStretch()
    return body


def beside(*parts: Widget | QWidget, shares: Sequence[int] = ()) -> QWidget:
    """Return tables or plots side by side, with equal ``shares`` of the width by default."""
    body = QWidget()
    body.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
    layout = QHBoxLayout(body)
    layout.setContentsMargins(0, 0, 0, 0)
    for part, share in zip(parts, shares or [1] * len(parts), strict=True):
        layout.addWidget(part.native if isinstance(part, Widget) else part, share)
    return body


class Fold(QWidget):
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
