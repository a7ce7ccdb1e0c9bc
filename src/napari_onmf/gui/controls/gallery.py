"""Small pictures with captions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem, QSizePolicy

PICTURE_SIZE = 60, 90
"""The most rows and columns that a picture is shown with."""


class Gallery(QListWidget):
    """A strip that scrolls sideways and hides while it is empty, or a grid that fills a tab.

    Parameters
    ----------
    tooltip : str
        What the pictures show.
    size : (rows, cols)
        The most that a picture is shown with.
    grid : bool
        Whether the pictures wrap onto further lines.
    """

    chosen = Signal(object)
    """Emitted with the key of a picture that is clicked."""

    def __init__(
        self, tooltip: str, size: tuple[int, int] = PICTURE_SIZE, grid: bool = False
    ) -> None:
        super().__init__()
        self._grid = grid
        self._keys: list[Any] = []
        self.setToolTip(tooltip)
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setWrapping(grid)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        if grid:
            self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        else:
            self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            self.hide()
        self.setHorizontalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.setIconSize(QSize(*size[::-1]))
        self.itemClicked.connect(lambda item: self.chosen.emit(self._keys[self.row(item)]))

    def fill(self, entries: Sequence[tuple[Any, str, np.ndarray]]) -> None:
        """Show each (key, caption, RGBA bytes)."""
        self.clear()
        self._keys = [key for key, _, _ in entries]
        for _, caption, picture in entries:
            self.addItem(QListWidgetItem(as_icon(picture), caption))
        if entries and not self._grid:
            self.setFixedHeight(len(entries[0][2]) + self.fontMetrics().height() + 26)
            self.scrollToItem(self.item(0))
        self.setVisible(bool(entries) or self._grid)

    def point_at(self, key: Any) -> None:
        """Select the picture of a key, if there is one."""
        self.setCurrentRow(self._keys.index(key) if key in self._keys else -1)


def as_icon(picture: np.ndarray) -> QIcon:
    """Return (rows, cols, 4) bytes as an icon."""
    rows, cols = picture.shape[:2]
    raw = picture.tobytes()
    pixmap: Any = QPixmap.fromImage(QImage(raw, cols, rows, QImage.Format.Format_RGBA8888).copy())
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)  # or Qt would tint it
    return icon
