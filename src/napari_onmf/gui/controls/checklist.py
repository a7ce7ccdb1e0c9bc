"""A list of things to tick."""

# PyQt's stubs say that every getter may return None.
# mypy: disable-error-code="union-attr"

from collections.abc import Container
from typing import Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

_ROW_HEIGHT = 19


class CheckList(QListWidget):
    """Entries with tick boxes, each standing for a key. It is its page that scrolls."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self._titles: dict[Any, str] = {}
        self.setToolTip(tooltip)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def set_entries(self, titles: dict[Any, str], headings: Container[Any] = ()) -> None:
        """List a title for each key. New entries are ticked, and the others stay as they were."""
        if list(titles.items()) == list(self._titles.items()):
            return
        unticked = self._titles.keys() - set(self.ticked())
        self.clear()
        self._titles = titles
        for key, title in titles.items():
            item = QListWidgetItem(title)
            if key in headings:
                item.setFlags(Qt.ItemFlag.ItemIsEnabled)
                bold = self.font()
                bold.setBold(True)
                item.setFont(bold)
            item.setSizeHint(QSize(0, _ROW_HEIGHT))
            self.addItem(item)
        self.tick(titles.keys() - unticked)
        self.setFixedHeight(len(titles) * _ROW_HEIGHT + 6)

    def tick(self, keys: Container[Any]) -> None:
        """Tick these entries and no others."""
        for key, item in self._items():
            if item.flags() & Qt.ItemFlag.ItemIsUserCheckable:
                item.setCheckState(
                    Qt.CheckState.Checked if key in keys else Qt.CheckState.Unchecked
                )

    def ticked(self) -> list[Any]:
        """Return the keys of the ticked entries."""
        return [key for key, item in self._items() if item.checkState() == Qt.CheckState.Checked]

    def _items(self) -> list[tuple[Any, Any]]:
        return list(zip(self._titles, map(self.item, range(self.count())), strict=False))
