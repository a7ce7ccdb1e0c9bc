"""Diagnostics as a short list: warnings in sight, notes folded, and a button for each remedy."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from napari_onmf.core.diagnostics import Diagnostic, Remedy, diagnostics_of
from napari_onmf.gui.controls.layout import scrolling
from napari_onmf.gui.worker import plain_label

_WARNING_STYLE = (
    "QWidget { background: #ffd666; color: #261b00 }"
    "QPushButton { background: #5c4400; color: white; padding: 2px 6px }"
)
_FOLDED_LINES, _OPEN_LINES = 4, 10


class DiagnosticList(QWidget):
    """While it is folded, the warnings share a few lines, and the longer ones are cut short.

    Parameters
    ----------
    action_for : callable, optional
        Returns what carries out a remedy, or None if the window cannot.

    Attributes
    ----------
    toggle : QPushButton
        Counts the diagnostics and unfolds them. It stands above them, unless it is put elsewhere.
    rows : list
        What is listed now. Each has its ``diagnostic``, and the ``button`` of its remedy or None.
    """

    def __init__(
        self, action_for: Callable[[Remedy], Callable[[], None] | None] = lambda remedy: None
    ) -> None:
        super().__init__()
        self._action_for, self.rows = action_for, list[_Row]()
        self._all: list[tuple[Diagnostic, str]] = []
        self.toggle = QPushButton()
        self.toggle.setCheckable(True)
        self.toggle.setToolTip("Show or hide the notes, and the whole text of each warning.")
        self.toggle.setStyleSheet("background: transparent; padding: 3px")
        self.toggle.toggled.connect(lambda: self._fill())
        self._area = scrolling(QWidget())
        self._area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.toggle, 0, Qt.AlignmentFlag.AlignLeft)
        layout.addWidget(self._area)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._fill()

    @property
    def warnings(self) -> list[Diagnostic]:
        """The warnings."""
        return [each for each, _ in self._all if each.level == "warning"]

    @property
    def notes(self) -> list[Diagnostic]:
        """The notes, folded or not."""
        return [each for each, _ in self._all if each.level == "note"]

    def show_all(self, notes: Iterable[str], subjects: Mapping[str, str] | None = None) -> None:
        """List these, each once. ``subjects`` may say what a diagnostic is about."""
        given = list(dict.fromkeys(diagnostics_of(notes)))
        given.sort(key=lambda each: each.level != "warning")
        listed = [(each, (subjects or {}).get(each, "")) for each in given]
        if [(*pair, pair[0].remedy) for pair in listed] != [(*p, p[0].remedy) for p in self._all]:
            self._all = listed
            self._fill()

    def resizeEvent(self, event: Any) -> None:
        """Break the lines for the new width."""
        super().resizeEvent(event)
        self._fit()

    def _fill(self) -> None:
        opened, body = self.toggle.isChecked(), QWidget()
        counts = {"warning": len(self.warnings), "note": len(self.notes)}
        told = [f"{n} {kind}" if n == 1 else f"{n} {kind}s" for kind, n in counts.items() if n]
        # The warnings are in sight, so they are counted only where there is nothing else.
        self.toggle.setText(f"{'▾' if opened else '▸'} {''.join(told[-1:])}")
        self.toggle.setVisible(bool(told))
        layout = QVBoxLayout(body)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(1)
        self.rows = [
            _Row(each, subject, self._action_for(each.remedy) if each.remedy else None)
            for each, subject in self._all
            if opened or each.level == "warning"
        ]
        for row in self.rows:
            layout.addWidget(row)
        # A remedy's own click may have led here, so its button must outlive this call.
        old: Any = self._area.takeWidget()
        old.deleteLater()
        self._area.setWidget(body)
        self._area.setVisible(bool(self.rows))
        self._fit()

    def _fit(self) -> None:
        share = max(_FOLDED_LINES // max(len(self.rows), 1), 1)
        width = self.width() - 16  # a scroll bar may come
        heights = [row.fit(width, None if self.toggle.isChecked() else share) for row in self.rows]
        tallest = _OPEN_LINES * self.fontMetrics().lineSpacing()
        needed = sum(heights) + len(heights) + 2 * self._area.frameWidth()
        self._area.setFixedHeight(min(needed, tallest))
        bars = Qt.ScrollBarPolicy
        self._area.setVerticalScrollBarPolicy(
            bars.ScrollBarAlwaysOn if needed > tallest else bars.ScrollBarAlwaysOff
        )


class _Row(QWidget):
    def __init__(
        self, diagnostic: Diagnostic, subject: str, action: Callable[[], None] | None
    ) -> None:
        super().__init__()
        self.diagnostic, self.label = diagnostic, plain_label()
        message = diagnostic.message[:1].upper() + diagnostic.message[1:]
        if diagnostic.message.startswith("m/z"):
            message = diagnostic.message
        sign = "⚠" if diagnostic.level == "warning" else "•"
        self._text = f"{sign} {subject}: {message}"
        if subject in message:  # as an empty one is
            self._text = f"{sign} {message}"
        layout = QHBoxLayout(self)
        layout.setContentsMargins(4, 1, 2, 1)
        layout.addWidget(self.label, 1)
        self.button: QPushButton | None = None
        if action is not None and diagnostic.remedy is not None:
            self.button = QPushButton(diagnostic.remedy.title.replace("&", "&&"))
            self.button.clicked.connect(lambda: action())
            layout.addWidget(self.button)
        if diagnostic.level == "warning":
            self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
            self.setStyleSheet(_WARNING_STYLE)

    def fit(self, width: int, most_lines: int | None) -> int:
        """Cut the text to some lines of a width, and return the height that the row then has."""
        self.label.ensurePolished()
        button = self.button.sizeHint() if self.button else None
        room = max(width - 12 - (button.width() if button else 0), 50)
        words, metrics = self._text.split(" "), self.label.fontMetrics()
        self.label.setText(self._text)
        limit = (most_lines + 0.9) * metrics.lineSpacing() if most_lines else float("inf")
        while len(words) > 2 and self.label.heightForWidth(room) > limit:
            words.pop()
            self.label.setText(" ".join(words) + "…")
        height = max(self.label.heightForWidth(room), button.height() if button else 0) + 2
        self.setFixedHeight(height)
        return height
