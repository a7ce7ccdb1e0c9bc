"""Drop-down lists whose entries come from the study."""

from collections.abc import Iterable
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtWidgets import QComboBox


class Choice(ComboBox):
    """A list that is filled from outside. ``changed`` is emitted only for the user's own choice."""

    def __init__(self, **options: Any) -> None:
        self._entries: list[tuple[str, Any]] = []
        super().__init__(choices=lambda _: self._entries, **options)
        make_narrow(self)

    def offer(self, entries: Iterable[tuple[str, Any]], current: Any = None) -> None:
        """List (title, value) pairs, and show the one that holds now."""
        titled: dict[str, Any] = {}
        for title, value in entries:
            while title in titled:  # magicgui keeps one entry of each title
                title += " "
            titled[title] = value
        with self.changed.blocked():
            if list(titled.items()) != self._entries:
                self._entries = list(titled.items())
                self.choices = []
                self.reset_choices()
            if current in self.choices and current != self.value:
                self.value = current


def make_narrow(box: ComboBox) -> ComboBox:
    """Stop a long entry from widening the dock."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(6)
    return box
