"""The Study menu, and the offer to recover work after a crash."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QMenu

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.layout import column, row
from napari_onmf.gui.hooks.opening import open_in, open_lost_work
from napari_onmf.gui.hooks.saving import may_leave, save_study
from napari_onmf.gui.worker import plain_label
from napari_onmf.study.recovery import LostWork, find_lost_work, recent_studies, remember_study
from napari_onmf.study.study import Study

_OFFER_STYLE = "background: #ffd666; color: #261b00; padding: 3px 6px"


class StudyMenu(Page):
    """Its ``button`` goes beside Save. Its ``body``, the offer, is no dialog, so it can wait."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.button = bench.button("Study", "New, Open, Save as, and recent studies.", self._fill)
        self.menu = QMenu(self.button.native)
        self.menu.aboutToShow.connect(bench.guarded(self._fill))
        self.button.native.setMenu(self.menu)
        self.offer = plain_label()
        self.offer.setStyleSheet(_OFFER_STYLE)
        self.recover_button = bench.button(
            "Recover", "Open the work as it was last copied.", lambda: self._recover(self._lost[0])
        )
        self.discard_button = bench.button("Discard", "Delete the copy.", self._discard)
        self.later_button = bench.button(
            "Later", "Keep the copy. It stays in the Study menu.", lambda: self._offer([])
        )
        buttons = row(self.recover_button, self.discard_button, self.later_button)
        self.body = column(self.offer, buttons)
        self._remembered: Path | None = None
        self._lost: list[LostWork] = []

    def look_for_lost_work(self) -> None:
        """Offer what a window that crashed has left."""
        self._offer(find_lost_work())

    def refresh(self) -> None:
        if (path := self.session.study.path) and path != self._remembered:
            self._remembered = path
            remember_study(path)

    def _offer(self, lost: list[LostWork]) -> None:
        self._lost = lost
        self.body.setVisible(bool(lost))
        if lost:
            self.offer.setText(f"napari ended with unsaved work on {_described(lost[0])}.")

    def _fill(self) -> None:
        self.menu.clear()
        self._add("New", self._new)
        self._add("Open…", self._open)
        self._add("Save as…", lambda: save_study(self.bench, ask=True))
        self.menu.addSeparator()
        for path in recent_studies():
            self._add(f"{path.stem}   ({path.parent})", partial(self._open_recent, path))
        self.menu.addSeparator()
        for lost in find_lost_work():
            self._add(f"Recover {_described(lost)}", partial(self._recover, lost))

    def _add(self, text: str, action: Callable[[], object]) -> None:
        self.menu.addAction(text.replace("&", "&&"), self.bench.guarded(action))

    def _new(self) -> None:
        if may_leave(self.session):
            self.session.set_study(Study())
            self.bench.say("")

    def _open(self) -> None:
        if path := dialogs.ask_to_open_one("Open a study", "Studies (*.onmf-study)"):
            open_in(self.session, [path])

    def _open_recent(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path} is gone. If it has moved, open it from where it is now.")
        open_in(self.session, [path])

    def _recover(self, lost: LostWork) -> None:
        open_lost_work(self.session, lost.path)
        self._offer([each for each in self._lost if each.path.exists()])

    def _discard(self) -> None:
        lost, *others = self._lost
        if dialogs.ask(f"Delete the unsaved work on {_described(lost)} for good?", "Delete"):
            lost.path.unlink(missing_ok=True)
            self._offer(others)


def _described(lost: LostWork) -> str:
    return f"{lost.title} ({lost.time:%d %b, %H:%M})"
