"""A strip of small pictures with captions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem

PICTURE_SIZE = 60, 90
"""The most rows and columns that a picture is shown with."""


class Gallery(QListWidget):
    """It scrolls sideways, and hides while it is empty."""

    chosen = Signal(object)
    """Emitted with the key of a picture that is clicked."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self._keys: list[Any] = []
        self.setToolTip(tooltip)
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setWrapping(False)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.setIconSize(QSize(*PICTURE_SIZE[::-1]))
        self.itemClicked.connect(lambda item: self.chosen.emit(self._keys[self.row(item)]))
        self.hide()

    def fill(self, entries: Sequence[tuple[Any, str, np.ndarray]]) -> None:
        """Show each (key, caption, RGBA bytes)."""
        self.clear()
        self._keys = [key for key, _, _ in entries]
        for _, caption, picture in entries:
            rows, cols = picture.shape[:2]
            raw = picture.tobytes()
            pixmap: Any = QPixmap.fromImage(
                QImage(raw, cols, rows, QImage.Format.Format_RGBA8888).copy()
            )
            icon = QIcon(pixmap)
            icon.addPixmap(pixmap, QIcon.Mode.Selected)  # or Qt would tint it
            self.addItem(QListWidgetItem(icon, caption))
        if entries:
            self.setFixedHeight(len(entries[0][2]) + self.fontMetrics().height() + 26)
            self.scrollToItem(self.item(0))
        self.setVisible(bool(entries))

    def point_at(self, key: Any) -> None:
        """Select the picture of a key, if there is one."""
        self.setCurrentRow(self._keys.index(key) if key in self._keys else -1)
