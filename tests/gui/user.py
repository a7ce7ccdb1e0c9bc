"""What a person does with the mouse, for the tests to do too."""

import threading

from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QInputDialog,
    QLineEdit,
    QMessageBox,
    QSplitter,
)

import napari_onmf as onmf
from napari_onmf.core import progress
from napari_onmf.gui.session import Session

TIMEOUT = 180_000  # milliseconds; the first run compiles


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.session, self.clicks = Session.of(viewer), 0
        for dialog in (QMessageBox, QInputDialog):  # one that no test expects would wait for ever
            monkeypatch.setattr(dialog, "exec", lambda _: 1 / 0)

    @property
    def bench(self):
        return self.session.workbench

    @property
    def study(self):
        return onmf.get_study(self.viewer)

    @property
    def message(self):
        return self.bench.message.text()

    @property
    def warnings(self):
        return " ".join(self.bench.header.diagnostics.warnings)

    @property
    def notes(self):
        return " ".join(self.bench.header.diagnostics.notes)

    @property
    def caption(self):
        overlay = self.viewer.canvas.overlays.text
        return overlay.text if overlay.visible else None

    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def layer(self, role, section=None):
        return self.session.mirror.layer_of(self.study[section], role)

    def page(self, title):
        """Open the workbench if need be, and click a page's tab."""
        self.session.open_workbench()
        self.settle()
        self.click(self.bench.tabs.switch.buttons[title])
        return self.bench.pages[title]

    def figure(self, *panels):
        """Open the dialog for figures, and tick these panels alone."""
        self.click((page := self.page("Export")).figure_button)
        for name, tick in page.figure.panels.items():
            tick.value = name in panels
        self.settle()
        return page.figure

    def result_tab(self, title):
        """Click a tab of the results panel."""
        buttons = self.bench.results.switch.buttons.values()
        self.click(next(b for b in buttons if b.text() == title and b.isVisible()))

    def view(self, name):
        self.click(self.bench.header.views[name])

    def run(self, count, method="kmeans"):
        page = self.page("Segment")
        page.form.clusters.value, page.form.method.value = count, method
        self.click(page.run_button)

    def _click(self, widget, position, modifier=Qt.KeyboardModifier.NoModifier):
        assert widget.isVisible()
        self.clicks += 1
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, modifier, position)
        self.settle()

    def press(self, button):
        """Click without waiting for the work."""
        button = getattr(button, "native", button)
        assert button.isVisible() and button.isEnabled()
        self.clicks += 1
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def click(self, button):
        self.press(button)
        self.settle()

    def click_row(self, table, row, column=0, add=False):
        modifier = Qt.KeyboardModifier.ControlModifier if add else Qt.KeyboardModifier.NoModifier
        table.scrollToItem(table.item(row, column))
        self._click(
            table.viewport(), table.visualItemRect(table.item(row, column)).center(), modifier
        )

    def region_action(self, title):
        """Choose an entry of the region list's menu."""
        menu = self.bench.regions.menu
        assert menu.actions[title].isEnabled()
        self.clicks += 2
        menu.actions[title].trigger()
        self.settle()

    def add_region(self, name=""):
        def answer(dialog):
            dialog.setTextValue(name)
            return True

        self._monkeypatch.setattr(QInputDialog, "exec", answer)
        self.click(self.bench.regions.strokes.add_button)

    def name_region(self, name):
        self.bench.regions.menu.actions["Rename"].trigger()  # as F2 does
        editor = self.bench.regions.table.findChildren(QLineEdit)[-1]
        self.qtbot.keyClicks(editor, name)
        self.qtbot.keyClick(editor, Qt.Key.Key_Return)
        self.qtbot.wait(1)
        self.settle()

    def on_plot(self, plot, x):
        box = plot.getViewBox()
        self.qtbot.waitUntil(lambda: box.viewRange()[0][0] <= x <= box.viewRange()[0][1])
        return plot.mapFromScene(box.mapViewToScene(QPointF(x, box.viewRect().center().y())))

    def click_plot(self, plot, x, modifier=Qt.KeyboardModifier.NoModifier):
        self._click(plot.viewport(), self.on_plot(plot, x), modifier)

    def drag_plot(self, plot, start, stop):
        left, area = Qt.MouseButton.LeftButton, plot.viewport()
        self.qtbot.mousePress(area, left, pos=self.on_plot(plot, start))
        for x in ((start + stop) / 2, stop):
            self.qtbot.wait(30)  # pyqtgraph drops moves that follow each other faster
            self.qtbot.mouseMove(area, self.on_plot(plot, x))
        self.qtbot.mouseRelease(area, left, pos=self.on_plot(plot, stop))
        self.settle()

    def type(self, field, text):
        field.native.selectAll()
        self.qtbot.keyClick(field.native, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(field.native, text)
        self.qtbot.keyClick(field.native, Qt.Key.Key_Return)
        self.settle()

    def settle(self):
        """Wait until the workbench has caught up with the layers."""
        self.session.catch_up()
        for _ in range(2):
            self.qtbot.wait(1)
            self.qtbot.waitUntil(lambda: self.bench is None or self.bench.idle, timeout=TIMEOUT)

    def will_answer(self, *answers):
        """Click these buttons of the next questions, and return the list that gets their texts."""
        asked, answers = [], list(answers)

        def answer(box):
            asked.append(box.text())
            text = answers.pop(0)
            next(b for b in box.buttons() if b.text().replace("&", "") == text).click()

        self._monkeypatch.setattr(QMessageBox, "exec", answer)
        return asked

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

    def drop(self, *paths):
        mime = QMimeData()
        mime.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        canvas = self.window.centralWidget().findChild(QSplitter)
        keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        for kind, place in (QDragEnterEvent, QPoint(5, 5)), (QDropEvent, QPointF(5, 5)):
            QApplication.sendEvent(canvas, kind(place, Qt.DropAction.CopyAction, mime, *keys))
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
        self.viewer.window.remove_dock_widget("all")
        self.session.set_study(onmf.Study())
        self.viewer.layers.clear()
        self.settle()
        size = self.window.width(), self.window.height()
        self.window.resize(1366, 768)
        assert size == (1366, 768), f"the window outgrew a laptop's screen: {size}"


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


def cells(table):
    columns = range(table.columnCount())
    return [[table.item(row, c).text() for c in columns] for row in range(table.rowCount())]
