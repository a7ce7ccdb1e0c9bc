"""The words of each modality, for the window, reports and messages."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Vocabulary:
    """What the users of one modality call things. Words are in lower case, as in a sentence.

    Attributes
    ----------
    title : str
        The modality itself, as a menu lists it.
    channel : str
        One channel: "ion", "band", "element" or "channel".
    total : str
        The sum of a spectrum, such as "total ion count".
    signal : str
        What a value measures, such as "intensity".
    specimen : str
        What is imaged, as opposed to its background: "tissue", "scene" or "sample".
    """

    title: str
    channel: str
    total: str = "total intensity"
    signal: str = "intensity"
    specimen: str = "sample"

    @property
    def channels(self) -> str:
        """The plural of ``channel``."""
        return f"{self.channel}s"

    @property
    def a_channel(self) -> str:
        """``channel`` after its indefinite article."""
        return f"{'an' if self.channel[0] in 'aeiou' else 'a'} {self.channel}"

    def fill(self, text: str) -> str:
        """Put the words in place of ``{channel}``, ``{channels}``, ``{total}`` and so on.

        ``{Channels}`` gives the word with a capital. Other braces are left as they are.
        """
        for name in ("channel", "channels", "a_channel", "total", "signal", "specimen"):
            word = getattr(self, name)
            text = text.replace(f"{{{name}}}", word)
            text = text.replace(f"{{{name.capitalize()}}}", word.capitalize())
        return text


VOCABULARIES = {
    "mass": Vocabulary("Mass spectra", "ion", "total ion count", specimen="tissue"),
    "elemental": Vocabulary("Elemental map", "element", "total signal", "signal"),
    "raman": Vocabulary("Raman", "band"),
    "infrared": Vocabulary("Infrared", "band", "total signal", "signal"),
    "reflectance": Vocabulary("Reflectance", "band", "brightness", "signal", "scene"),
    "unknown": Vocabulary("Unknown", "channel"),
}


def vocabulary(*modalities: str) -> Vocabulary:
    """Return the words of a modality. Several that differ, or none, get neutral words."""
    return VOCABULARIES[modalities[0] if len(set(modalities)) == 1 else "unknown"]


def words_of(owner: Any) -> Vocabulary:
    """Return the words for a cube or a result. One that records no modality goes by its axis."""
    modality = getattr(owner, "modality", None) or owner.source.get("modality")
    if str(modality) not in VOCABULARIES:
        modality = "mass" if owner.axis_kind == "m/z" else "unknown"
    return VOCABULARIES[modality]
