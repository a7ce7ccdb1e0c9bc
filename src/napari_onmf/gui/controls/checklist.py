"""A list of things to tick."""

# PyQt's stubs say that every getter may return None.
# mypy: disable-error-code="union-attr"

from collections.abc import Container
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

_ROW_HEIGHT = 22


class CheckList(QListWidget):
    """Entries with tick boxes, each standing for a key."""

    def __init__(self, tooltip: str, rows: int) -> None:
        super().__init__()
        self._keys: list[Any] = []
        self.setToolTip(tooltip)
        self.setFixedHeight(rows * _ROW_HEIGHT + 6)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def set_entries(self, titles: dict[Any, str]) -> None:
        """List a title for each key. New entries are ticked, and the others stay as they were."""
        unticked = set(self._keys) - set(self.ticked())
        self.clear()
        self._keys = list(titles)
        for title in titles.values():
            self.addItem(QListWidgetItem(title))
        self.tick(titles.keys() - unticked)

    def tick(self, keys: Container[Any]) -> None:
        """Tick these entries and no others."""
        for row, key in enumerate(self._keys):
            state = Qt.CheckState.Checked if key in keys else Qt.CheckState.Unchecked
            self.item(row).setCheckState(state)

    def ticked(self) -> list[Any]:
        """Return the keys of the ticked entries."""
        states = (self.item(row).checkState() for row in range(self.count()))
        return [
            key for key, s in zip(self._keys, states, strict=True) if s == Qt.CheckState.Checked
        ]
