"""Fixed text that follows the modality: "{Channels}" reads "Ions", "Bands" or "Elements"."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from qtpy.QtGui import QAction
from qtpy.QtWidgets import QComboBox, QWidget

from napari_onmf.core.cube import Cube
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.core.vocabulary import Vocabulary

_TITLES = {"Ions": "{Channels}"}
_PLACEHOLDER = re.compile(r"\{(a_channel|channels?|total|signal|specimen)\}", re.I)
_PROPERTIES = ("text", "toolTip", "placeholderText")
_COMBINED = "a ratio a/b, or a normalised difference (a-b)/(a+b). Then press Enter."


def title_of(key: str) -> str:
    """Return the title of a page or a view. Its key is the same for every modality."""
    return _TITLES.get(key, key)


class Wording:
    """Finds the placeholders of `Vocabulary.fill` in widgets that have just been built.

    Text that is set later, and so may hold the user's own words, is never touched: a page fills
    that itself, from ``session.words``.
    """

    def __init__(self, *roots: QWidget) -> None:
        self._words: Vocabulary | None = None
        self._templates = [
            (text, write)
            for root in roots
            for part in (*root.findChildren(QWidget), *root.findChildren(QAction))
            for text, write in _texts(part)
            if isinstance(text, str) and _PLACEHOLDER.search(text)
        ]

    def speak(self, words: Vocabulary) -> None:
        """Put these words in."""
        if words != self._words:
            self._words = words
            for text, write in self._templates:
                write(words.fill(text))


def _texts(part: Any) -> Iterator[tuple[Any, Callable[[str], object]]]:
    for name in _PROPERTIES:
        yield part.property(name), partial(part.setProperty, name)
    if isinstance(part, QComboBox):
        for index in range(part.count()):
            yield part.itemText(index), partial(part.setItemText, index)


def search_hint(cube: Cube | None) -> tuple[str, str]:
    """Return a placeholder and a tooltip."""
    if cube is not None and may_hold_masses(cube):
        return "m/z, PC 34:1, TIC, a/b", (
            "Type an m/z, a lipid (PC 34:1), a formula with its adduct (C5H13NO [M+H]+), a name "
            f"of your list, TIC,\n{_COMBINED} A term may end in a tolerance, as +/- 10 ppm."
        )
    what = "name" if cube is None or cube.channel_names else cube.axis_kind
    return f"{what}, total, a/b", f"Type a position, the name of a channel, 'total',\n{_COMBINED}"
