"""A table that sorts numbers as numbers."""

# PyQt's stubs say that every getter may return None.
# mypy: disable-error-code="union-attr"

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker, QSize, Qt, Signal
from qtpy.QtGui import QColor, QIcon, QKeySequence, QPainter, QPen, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemDelegate,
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
    editable: bool = False
    handle: bool = False
    link: bool = False
    locked: bool = False


def plain_tooltip(text: str) -> str:
    """Keep Qt from taking a name such as ``<b>`` in a tooltip for markup."""
    wrap = "pre" if "\n" in text else "pre-wrap"
    return text and f"<p style='white-space: {wrap}'>{html.escape(text)}</p>"


def number_cell(value: float) -> Cell:
    """Return a value of any size with four digits or so, and no exponent unless it needs one."""
    return Cell(value, ",.0f" if 1000 <= abs(value) < 1e9 else ".4g")


def marker_cell(marker: Any, axis_kind: str) -> Cell:
    """Return a row of `find_markers` as its channel's name, or else its position."""
    if name := getattr(marker, "channel_name", ""):
        return Cell(name, link=True)
    return Cell(marker.position, ".4f" if axis_kind == "m/z" else ".6g", link=True)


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
    toggles : bool
        Whether a click on the only selected row lets go of it.
    """

    chosen = Signal(object)
    """Emitted with the key of a row that is clicked, or reached with the arrow keys."""
    picked = Signal()
    """Emitted when the user has changed the selection."""
    typed = Signal(object, str, int)
    """Emitted with the key of a row, the text that was typed into a cell, and its column."""
    handled = Signal(object)
    """Emitted with the key of a row whose ``handle`` is clicked, which selects nothing."""

    def __init__(
        self,
        tooltip: str,
        rows: int = 8,
        *,
        grows: bool = False,
        sortable: bool = False,
        toggles: bool = False,
    ) -> None:
        super().__init__()
        self._rows, self._grows, self._sortable = rows, grows, sortable
        self._toggles, self._letting_go = toggles, False
        self._content: Any = None
        self._waiting: Any = None
        self._keys: Sequence[Any] = ()
        self._widths: list[int] = []
        self._elastic = 0
        self.setToolTip(tooltip)
        triggers = QAbstractItemView.EditTrigger
        self.setEditTriggers(triggers.DoubleClicked | triggers.EditKeyPressed)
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
        self.itemSelectionChanged.connect(self.picked)
        # A click on another cell ends the typing too, so the current column may be that one's.
        self.itemChanged.connect(lambda i: self.typed.emit(self._key(i), i.text(), i.column()))

    def fill(
        self,
        titles: Sequence[str | Cell],
        rows: Iterable[Sequence[Any]],
        keys: Sequence[Any] | None = None,
    ) -> None:
        """Replace the content. A row's key is its position unless ``keys`` are given."""
        rows = list(rows)
        if self.state() == QAbstractItemView.State.EditingState:  # the user is typing in a cell
            self._waiting = titles, rows, keys
            return
        # New keys may print as the old ones did, as the sections of a reopened study do.
        self._keys = range(len(rows)) if keys is None else keys
        if (content := repr((titles, rows, keys))) != self._content:
            self._content = content
            with QSignalBlocker(self):
                self._fill(titles, rows)

    def _fill(self, titles: Sequence[str | Cell], rows: list[Sequence[Any]]) -> None:
        self.setSortingEnabled(False)
        self.clear()
        self.setColumnCount(len(titles))
        self.setRowCount(len(rows))
        for column, title in enumerate(titles):
            self.setHorizontalHeaderItem(column, _Item(title))
        for number, values in enumerate(rows):
            for column, value in enumerate(values):
                item = _Item(value)
                item.setData(_KEY, number)
                self.setItem(number, column, item)
        self.setSortingEnabled(self._sortable)
        self._titles.resizeSections(QHeaderView.ResizeMode.ResizeToContents)
        self._widths = [self.columnWidth(column) for column in range(len(titles))]
        named = [
            k for k, cell in enumerate(rows[-1] if rows else ()) if getattr(cell, "editable", 0)
        ]
        self._elastic = named[0] if named else int(np.argmax(self._widths)) if titles else 0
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
        return [self._key(item) for item in self.selectedItems() if item.column() == 0]

    def select_keys(self, keys: Sequence[Any]) -> None:
        """Select these rows and no others, without announcing that."""
        if set(self.selected_keys()) != set(keys):
            with QSignalBlocker(self):
                for row, column in np.ndindex(self.rowCount(), self.columnCount()):
                    self.item(row, column).setSelected(self._key(self.item(row, 0)) in keys)

    def closeEditor(self, editor: Any, hint: Any) -> None:
        """Show what came in while the user was typing."""
        super().closeEditor(editor, QAbstractItemDelegate.EndEditHint.NoHint)
        waiting, self._waiting, self._content = self._waiting, None, None
        if waiting is not None:
            selected = self.selected_keys()
            self.fill(*waiting)
            self.select_keys(selected)

    def mousePressEvent(self, event: Any) -> None:
        """Note whether this click is on the only selected row."""
        item, plain = self.itemAt(event.pos()), event.modifiers() == Qt.KeyboardModifier.NoModifier
        if isinstance(item, _Item) and item.is_handle:
            self.handled.emit(self._key(item))
            return
        again = item is not None and self.selected_keys() == [self._key(item)]
        left = event.button() == Qt.MouseButton.LeftButton
        self._letting_go = self._toggles and plain and again and left
        super().mousePressEvent(event)

    def mouseReleaseEvent(self, event: Any) -> None:
        """Let go of the row, unless the click has a meaning of its own."""
        letting_go, self._letting_go = self._letting_go, False
        super().mouseReleaseEvent(event)
        if letting_go and not getattr(self.itemAt(event.pos()), "is_link", False):
            self.clearSelection()

    def mouseMoveEvent(self, event: Any) -> None:
        """Select nothing if the hand slips on a handle."""
        if not getattr(self.itemAt(event.pos()), "is_handle", False):
            super().mouseMoveEvent(event)

    def key_at(self, row: int) -> Any:
        """Return the key of a row."""
        return self._key(self.item(row, 0))

    def _key(self, item: Any) -> Any:
        return self._keys[item.data(_KEY)]

    def sizeHint(self) -> QSize:
        """Ask for the height of the rows, and of a scroll bar where one may be needed."""
        rows = self._rows if self._grows else min(self.rowCount(), self._rows)
        return QSize(200, self.height_for(rows))

    def height_for(self, rows: int) -> int:
        """Return the height that shows so many rows."""
        wide = self._titles.length() > self.viewport().width() + 2
        bar = self.horizontalScrollBar().sizeHint().height() if wide else 0
        return self._titles.sizeHint().height() + rows * _ROW_HEIGHT + bar + 6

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
        if (item := self.item(row, 0)) is not None:
            self.chosen.emit(self._key(item))


def _swatch(color: str, locked: bool) -> QIcon:
    """Return a colour that selecting its row does not tint. Not every font has a padlock."""
    picture = QPixmap(16, 16)
    picture.fill(QColor(color))
    if locked:
        ink = QColor("black" if QColor(color).lightness() > 70 else "white")
        painter = QPainter(picture)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(ink, 1.5))
        painter.drawRoundedRect(5, 2, 6, 9, 3, 3)
        painter.fillRect(3, 7, 10, 7, ink)
        painter.end()
    icon = QIcon(picture)
    icon.addPixmap(picture, QIcon.Mode.Selected)
    return icon


class _Item(QTableWidgetItem):
    def __init__(self, content: Any) -> None:
        cell = content if isinstance(content, Cell) else Cell(content)
        self.value, self.is_handle, self.is_link = cell.value, cell.handle, cell.link
        is_text = isinstance(cell.value, str)
        super().__init__(
            "" if not is_text and math.isnan(cell.value) else f"{cell.value:{cell.form}}"
        )
        if not cell.editable:
            self.setFlags(self.flags() & ~Qt.ItemFlag.ItemIsEditable)
        if not is_text:
            self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        if cell.swatch:
            self.setIcon(_swatch(cell.swatch, cell.locked))
        if cell.background:
            self.setBackground(cell.background)
        if cell.tooltip:
            self.setToolTip(plain_tooltip(cell.tooltip))

    def for_spreadsheet(self) -> str:
        if isinstance(self.value, str):
            text = " ".join(self.value.split())
            return f"'{text}" if text.startswith(("=", "+", "-", "@", '"')) else text
        return "" if math.isnan(self.value) else f"{self.value:.10g}"

    def __lt__(self, other: Any) -> bool:
        return bool(self.value < other.value) or (self.text() == "" and other.text() != "")
