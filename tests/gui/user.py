"""What a person does with the mouse, for the tests to do too."""

import threading

from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from napari_onmf import progress

TIMEOUT = 180_000  # milliseconds; the first run compiles


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.widgets = []

    def open(self, name):
        dock, widget = self.viewer.window.add_plugin_dock_widget("napari-onmf", name, tabify=True)
        dock.raise_()
        self.widgets.append(widget)
        self.settle(widget)
        return widget

    def press(self, button):
        """Click without waiting for the work."""
        self.qtbot.mouseClick(getattr(button, "native", button), Qt.MouseButton.LeftButton)

    def click(self, button):
        self.press(button)
        self.settle()

    def click_row(self, table, row, add=False):
        modifier = Qt.KeyboardModifier.ControlModifier if add else Qt.KeyboardModifier.NoModifier
        table.scrollToItem(table.item(row, 0))
        position = table.visualItemRect(table.item(row, 0)).center()
        self.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, modifier, position)
        self.settle()

    def click_plot(self, plot, x):
        box = plot.getViewBox()
        self.qtbot.waitUntil(lambda: box.viewRange()[0][0] <= x <= box.viewRange()[0][1])
        place = plot.mapFromScene(box.mapViewToScene(QPointF(x, box.viewRect().center().y())))
        self.qtbot.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=place)
        self.settle()

    def type(self, field, text):
        field.native.selectAll()
        self.qtbot.keyClick(field.native, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(field.native, text)
        self.qtbot.keyClick(field.native, Qt.Key.Key_Return)
        self.settle()

    def settle(self, *widgets):
        """Wait until the widgets have caught up with the layers."""
        self.qtbot.waitUntil(lambda: all(w.idle for w in widgets or self.widgets), timeout=TIMEOUT)

    def will_choose(self, *paths):
        """Answer the next file dialogs."""
        names = [str(path) for path in paths]
        answers = {
            "getOpenFileName": names[0],
            "getSaveFileName": names[0],
            "getOpenFileNames": names,
        }
        for dialog, answer in answers.items():
            self._monkeypatch.setattr(QFileDialog, dialog, lambda *_, answer=answer: (answer, ""))

    def drop(self, path):
        mime = QMimeData()
        mime.setUrls([QUrl.fromLocalFile(str(path))])
        buttons = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        event = QDropEvent(QPointF(5, 5), Qt.DropAction.CopyAction, mime, *buttons)
        canvas = next(
            w for w in self.window.findChildren(QWidget) if type(w).__name__ == "QtViewer"
        )
        canvas.dropEvent(event)
        self.settle()

    @property
    def window(self):
        return self.viewer.window.main_menu.window()

    @property
    def clipboard(self):
        return QApplication.clipboard().text()

    def paste(self):
        """Run the clipboard as napari's console would, and return its variables."""
        variables = {"viewer": self.viewer}
        exec(self.clipboard, variables)
        return variables

    def tidy_up(self):
        self.viewer.layers.clear()
        self.settle()
        for widget in self.widgets:
            self.viewer.window.remove_dock_widget(widget.native)
            widget.native.deleteLater()
        self.qtbot.wait(1)


class Gate:
    """Stands in for slow work: it reports, and offers labels, until it is opened or cancelled."""

    def __init__(self, then, labels=None):
        self.entered, self.opened, self.left = (threading.Event() for _ in range(3))
        self._then, self._labels = then, labels

    def __call__(self, *arguments, **keywords):
        self.entered.set()
        try:
            for _ in range(TIMEOUT // 10):
                preview = None if self._labels is None else self._labels.copy
                progress.report("Waiting", 1, 4, preview)
                if self.opened.wait(0.01):
                    break
            return self._then(*arguments, **keywords)
        finally:
            self.left.set()


def message(widget):
    return widget.runner.message.text()


def cells(table):
    columns = range(table.columnCount())
    return [[table.item(row, c).text() for c in columns] for row in range(table.rowCount())]
