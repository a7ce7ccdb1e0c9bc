"""A read-only table that sorts numbers as numbers."""

# PyQt's stubs say that every getter may return None.
# mypy: disable-error-code="union-attr"

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QColor, QKeySequence
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QHeaderView,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
)

_ROW_HEIGHT = 21
_NARROWEST_NAME = 110
_KEY = Qt.ItemDataRole.UserRole


@dataclass(frozen=True)
class Cell:
    """A value with its number format, a colour swatch, a background or a tooltip."""

    value: Any
    form: str = ""
    swatch: str | None = None
    background: QColor | None = None
    tooltip: str = ""


class Table(QTableWidget):
    """Rows of values. Each row has a key, which survives sorting.

    Parameters
    ----------
    tooltip : str
        What the table shows.
    rows : int
        How many rows it shows before it scrolls.
    grows : bool
        Whether it takes spare height. If not, it is just as tall as its rows.
    sortable : bool
        Whether a click on a title sorts.
    """

    chosen = Signal(object)
    """Emitted with the key of a row that is clicked, or reached with the arrow keys."""

    def __init__(
        self, tooltip: str, rows: int = 8, *, grows: bool = False, sortable: bool = False
    ) -> None:
        super().__init__()
        self._rows, self._grows, self._sortable = rows, grows, sortable
        self._widths: list[int] = []
        self._elastic = 0
        self.setToolTip(tooltip)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px }")
        self._titles, numbers = self.horizontalHeader(), self.verticalHeader()
        numbers.hide()
        numbers.setMinimumSectionSize(_ROW_HEIGHT)
        numbers.setDefaultSectionSize(_ROW_HEIGHT)
        self._titles.setMinimumSectionSize(24)
        self._titles.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        policy = QSizePolicy.Policy
        self.setSizePolicy(policy.Preferred, policy.Expanding if grows else policy.Fixed)
        self.cellClicked.connect(self._announce)

    def fill(
        self,
        titles: Sequence[str | Cell],
        rows: Iterable[Sequence[Any]],
        keys: Sequence[Any] | None = None,
    ) -> None:
        """Replace the content. A row's key is its position unless ``keys`` are given."""
        rows = list(rows)
        self.setSortingEnabled(False)
        self.clear()
        self.setColumnCount(len(titles))
        self.setRowCount(len(rows))
        for column, title in enumerate(titles):
            self.setHorizontalHeaderItem(column, _Item(title))
        for number, values in enumerate(rows):
            for column, value in enumerate(values):
                item = _Item(value)
                item.setData(_KEY, number if keys is None else keys[number])
                self.setItem(number, column, item)
        self.setSortingEnabled(self._sortable)
        self._titles.resizeSections(QHeaderView.ResizeMode.ResizeToContents)
        self._widths = [self.columnWidth(column) for column in range(len(titles))]
        self._elastic = int(np.argmax(self._widths)) if titles else 0
        self._fit_columns()

    def resizeEvent(self, event: Any) -> None:
        """Fit the columns to the new width."""
        super().resizeEvent(event)
        self._fit_columns()

    def _fit_columns(self) -> None:
        """Let the widest column take the spare width, or give some up."""
        if self._widths:
            own = self._widths[self._elastic]
            room = self.viewport().width() - (sum(self._widths) - own)
            self.setColumnWidth(self._elastic, max(room, min(own, _NARROWEST_NAME)))
        self.updateGeometry()

    def selected_keys(self) -> list[Any]:
        """Return the keys of the selected rows."""
        return [item.data(_KEY) for item in self.selectedItems() if item.column() == 0]

    def sizeHint(self) -> QSize:
        """Ask for the height of the rows, and of a scroll bar where one may be needed."""
        rows = self._rows if self._grows else min(self.rowCount(), self._rows)
        wide = self._titles.length() > self.viewport().width() + 2
        bar = self.horizontalScrollBar().sizeHint().height() if wide else 0
        return QSize(200, self._titles.sizeHint().height() + rows * _ROW_HEIGHT + bar + 6)

    def minimumSizeHint(self) -> QSize:
        """Never shrink below the rows that were asked for."""
        return self.sizeHint()

    def keyPressEvent(self, event: Any) -> None:
        """Copy the selected rows for a spreadsheet, and announce moves by the arrow keys."""
        if event.matches(QKeySequence.StandardKey.Copy):
            QApplication.clipboard().setText(self._selection_as_text())
            return
        before = self.currentRow()
        super().keyPressEvent(event)
        if self.currentRow() != before:
            self._announce(self.currentRow())

    def _selection_as_text(self) -> str:
        columns = range(self.columnCount())
        lines = [[self.horizontalHeaderItem(column) for column in columns]]
        for row in sorted({item.row() for item in self.selectedItems()}):
            lines.append([self.item(row, column) for column in columns])
        return "\n".join("\t".join(item.for_spreadsheet() for item in line) for line in lines)

    def _announce(self, row: int, column: int = 0) -> None:
        self.chosen.emit(self.item(row, 0).data(_KEY))


class _Item(QTableWidgetItem):
    def __init__(self, content: Any) -> None:
        cell = content if isinstance(content, Cell) else Cell(content)
        self.value = cell.value
        is_text = isinstance(cell.value, str)
        super().__init__(
            "" if not is_text and math.isnan(cell.value) else f"{cell.value:{cell.form}}"
        )
        if not is_text:
            self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        if cell.swatch:
            self.setData(Qt.ItemDataRole.DecorationRole, QColor(cell.swatch))
        if cell.background:
            self.setBackground(cell.background)
        if cell.tooltip:
            self.setToolTip(cell.tooltip)

    def for_spreadsheet(self) -> str:
        if isinstance(self.value, str):
            text = " ".join(self.value.split())
            return f"'{text}" if text.startswith(("=", "+", "-", "@", '"')) else text
        return "" if math.isnan(self.value) else f"{self.value:.10g}"

    def __lt__(self, other: Any) -> bool:
        return bool(self.value < other.value) or (self.text() == "" and other.text() != "")
