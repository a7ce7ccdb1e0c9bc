"""The methods in families, under the names that their papers give them."""

from psygnal import Signal
from qtpy.QtCore import Qt

from napari_onmf.gui.controls.choices import Choice
from napari_onmf.methods import citations
from napari_onmf.methods.registry import METHODS

_AUTOMATIC, _CLASSIC = "Automatic (recommended)", "Classic baselines"
_BY_PAPER = {
    citations.FERNSEL: "ONMF-TV (Fernsel)",
    citations.POMPILI_2013: "EM-ONMF, ONP-MF (Pompili)",
    citations.POMPILI_2014: "EM-ONMF, ONP-MF (Pompili)",
    citations.WANG: "SNCP, NSNCP (Wang)",
    citations.LIU: "Bounded NMF (Liu)",
}


def method_families() -> dict[str, dict[str, str]]:
    """Return, for each family, the title of each of its methods by its key."""
    families: dict[str, dict[str, str]] = {
        title: {} for title in (_AUTOMATIC, *_BY_PAPER.values(), _CLASSIC)
    }
    for name, method in METHODS.items():
        papers = (title for paper, title in _BY_PAPER.items() if method.citation.startswith(paper))
        family = _AUTOMATIC if name == "auto" else next(papers, _CLASSIC)
        families[family][name] = method.title
    return families


class MethodChoice:
    """Two lists: a ``family``, and its ``variant`` where it has several."""

    changed = Signal()

    def __init__(self) -> None:
        self._families = method_families()
        self.family, self.variant = Choice(label="method"), Choice(label="variant")
        self.family.changed.connect(lambda title: self._choose(next(iter(self._families[title]))))
        self.variant.changed.connect(self._choose)
        self._choose("auto")

    @property
    def value(self) -> str:
        """What ``method=`` takes."""
        return self.variant.value

    @value.setter
    def value(self, name: str) -> None:
        self._choose(name)

    def _choose(self, name: str) -> None:
        family = next(title for title, members in self._families.items() if name in members)
        self.family.offer(((title, title) for title in self._families), family)
        self.variant.offer(((title, key) for key, title in self._families[family].items()), name)
        for place, key in enumerate(self._families[family]):
            self.variant.native.setItemData(
                place, METHODS[key].summary, Qt.ItemDataRole.ToolTipRole
            )
        self.variant.visible = len(self._families[family]) > 1
        method = METHODS[name]
        self.family.tooltip = self.variant.tooltip = f"{method.title}: {method.summary}"
        self.changed.emit()
