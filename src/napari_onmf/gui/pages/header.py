"""The strip above the canvas: the view switch, and the notes of what is on show."""

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QHBoxLayout, QPushButton, QSizePolicy, QWidget

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.canvas.views import VIEWS, is_available
from napari_onmf.gui.controls.layout import column, scrolling
from napari_onmf.gui.worker import plain_label

WARNING = "Warning:"

_SWITCH_STYLE = (
    "QPushButton { padding: 3px 12px } QPushButton:checked { background: #2f6fd0; color: white }"
)
_WARNING_STYLE = "background: #ffd666; color: #261b00; padding: 3px 6px; font-weight: bold"


class Header(Page):
    """The notes stay for as long as their result is in hand. Warnings come first, in amber."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        switch = QWidget()
        switch.setStyleSheet(_SWITCH_STYLE)
        line = QHBoxLayout(switch)
        line.setContentsMargins(0, 0, 0, 0)
        line.setSpacing(2)
        self.views = {view: QPushButton(view) for view in VIEWS}
        for view, button in self.views.items():
            button.setCheckable(True)
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            button.setToolTip(VIEWS[view])
            button.clicked.connect(bench.guarded(lambda view=view: self.session.show(view)))
            line.addWidget(button)
        line.addStretch()
        self.warnings, self.notes = _Lines(most=6), _Lines(most=4)
        self.warnings.label.setStyleSheet(_WARNING_STYLE)
        self.body = column(switch, self.warnings.area, self.notes.area)
        self.body.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def refresh(self) -> None:
        session, sections = self.session, self.session.study.sections
        self.body.setVisible(bool(sections) and session.attended)
        for view, button in self.views.items():
            button.setChecked(view == session.display.view)
            button.setEnabled(any(is_available(view, section) for section in sections))
        owners: dict[str, list[str]] = {}
        for section in sections:
            source = section.result or (section.cube and section.cube.shown)
            for note in source.notes if source else ():
                if section is session.section or note.startswith(WARNING):
                    owners.setdefault(note, []).append(section.name)
        self.warnings.show(
            "\n".join(
                note + f" ({', '.join(names)})" * (len(names) < len(sections))
                for note, names in owners.items()
                if note.startswith(WARNING)
            )
        )
        self.notes.show(" ".join(note for note in owners if not note.startswith(WARNING)))


class _Lines(QObject):
    """Text that is as tall as it needs to be, and scrolls beyond some lines."""

    def __init__(self, most: int) -> None:
        self.label, self._most = plain_label(), most
        self.area = scrolling(self.label)
        super().__init__(self.area)  # type: ignore[arg-type]
        self.area.installEventFilter(self)  # type: ignore[arg-type]

    def show(self, text: str) -> None:
        self.label.setText(text)
        self.area.setVisible(bool(text))
        self._fit()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Resize:
            self._fit()
        return False

    def _fit(self) -> None:
        tallest = self._most * self.label.fontMetrics().lineSpacing() + 14
        needed, bar = self.label.heightForWidth(self.area.width()) + 4, Qt.ScrollBarPolicy
        self.area.setVerticalScrollBarPolicy(
            bar.ScrollBarAlwaysOn if needed > tallest else bar.ScrollBarAlwaysOff
        )
        self.area.setFixedHeight(min(needed, tallest))
