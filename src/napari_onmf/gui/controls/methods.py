"""The methods in families, under names that say what they do."""

from psygnal import Signal

from napari_onmf.gui.controls.choices import Choice
from napari_onmf.methods import citations
from napari_onmf.methods.registry import METHODS

_AUTOMATIC, _CLASSIC = "Automatic (recommended)", "Classic baselines"
_BY_PAPER = {
    citations.FERNSEL: "Smooth as it clusters (Fernsel)",
    citations.POMPILI_2013: "One region a pixel (Pompili)",
    citations.POMPILI_2014: "One region a pixel (Pompili)",
    citations.WANG: "Harden mixtures slowly (Wang)",
    citations.LIU: "Curb outliers (Liu)",
}
# A method that is not named here goes by its title.
_PLAIN_NAMES = {
    "ipalm": "Fast (iPALM)",
    "palm": "Steady (PALM)",
    "spring": "On random parts (SPRING)",
    "mul1": "Small, safe steps (MUL1)",
    "mul2": "Larger steps (MUL2)",
    "em-onmf": "Fast (EM-ONMF)",
    "onp-mf": "No luck needed (ONP-MF)",
    "sncp": "Gently (SNCP)",
    "nsncp": "Sharply (NSNCP)",
    "bounded": "Limit each value",
    "norm-bounded": "Limit the overall size",
    "kmeans": "Nearest mean (k-means)",
    "spherical-kmeans": "Nearest shape (spherical)",
    "choi": "Soft memberships (Choi)",
    "ding": "Soft, small steps (Ding)",
    "kimura": "Remove overlap (Kimura)",
    "li": "Charge for overlap (Li)",
    "pnmf": "From real pixels (projective)",
    "nmf": "Overlapping parts (plain NMF)",
}


def method_families() -> dict[str, dict[str, str]]:
    """Return, for each family, the plain name of each of its methods by its key."""
    families: dict[str, dict[str, str]] = {
        title: {} for title in (_AUTOMATIC, *_BY_PAPER.values(), _CLASSIC)
    }
    for name, method in METHODS.items():
        papers = (title for paper, title in _BY_PAPER.items() if method.citation.startswith(paper))
        family = _AUTOMATIC if name == "auto" else next(papers, _CLASSIC)
        families[family][name] = _PLAIN_NAMES.get(name, method.title)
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
        self.variant.visible = len(self._families[family]) > 1
        method = METHODS[name]
        self.family.tooltip = self.variant.tooltip = f"{method.title}: {method.summary}"
        self.changed.emit()
