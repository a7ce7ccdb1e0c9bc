"""What the user should know about a cube, a result or a table, and what can be done about it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self, get_args

Level = Literal["note", "warning"]

_WARNING = "Warning: "


@dataclass(frozen=True)
class Remedy:
    """A run that answers a diagnostic.

    Attributes
    ----------
    title : str
        What it does, in words that fit on a button.
    options : dict
        The arguments to change in the call that gave the diagnostic.
    """

    title: str
    options: Mapping[str, Any] = field(default_factory=dict)


class Diagnostic(str):
    """A note or a warning, with a code that programs can rely on.

    A diagnostic is also its own sentence, so it can stand in any list of notes.

    Attributes
    ----------
    code : str
        The kind of finding, such as ``"scan_order"``. It stays when the wording changes.
    level : {"note", "warning"}
        A warning is a reason to distrust the result.
    message : str
        The finding in plain words. The text of a warning is this after "Warning: ".
    regions : tuple of int
        The regions that it concerns, if it does not concern all.
    remedy : Remedy or None
        What to try instead.
    """

    code: str
    level: Level
    message: str
    regions: tuple[int, ...]
    remedy: Remedy | None

    def __new__(
        cls,
        code: str,
        level: Level,
        message: str,
        regions: Iterable[int] = (),
        remedy: Remedy | None = None,
    ) -> Self:
        """Make the sentence, and keep its parts."""
        if level not in get_args(Level):
            raise ValueError(f"a diagnostic is a note or a warning, not {level!r}")
        self = super().__new__(cls, _WARNING + message if level == "warning" else message)
        self.code, self.level, self.message = code, level, message
        self.regions, self.remedy = tuple(map(int, regions)), remedy
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.level, self.message, self.regions, self.remedy)

    @classmethod
    def of(cls, text: str) -> "Diagnostic":
        """Return any note as a diagnostic. Plain text, as in an older file, has the code "text"."""
        if isinstance(text, Diagnostic):
            return text
        text = str(text)
        level: Level = "warning" if text.startswith(_WARNING) else "note"
        return cls("text", level, text.removeprefix(_WARNING))

    def to_dict(self) -> dict[str, Any]:
        """Return what a file must hold beside the text."""
        remedy = self.remedy and {"title": self.remedy.title, "options": dict(self.remedy.options)}
        return {"code": self.code, "regions": list(self.regions), "remedy": remedy}

    @classmethod
    def from_dict(cls, text: str, stored: Mapping[str, Any]) -> "Diagnostic":
        """Rebuild a diagnostic from its text and `to_dict`."""
        plain, remedy = cls.of(text), stored["remedy"]
        remedy = remedy and Remedy(str(remedy["title"]), dict(remedy["options"]))
        return cls(str(stored["code"]), plain.level, plain.message, stored["regions"], remedy)


def note(
    code: str, message: str, regions: Iterable[int] = (), remedy: Remedy | None = None
) -> Diagnostic:
    """Return a diagnostic that informs."""
    return Diagnostic(code, "note", message, regions, remedy)


def warning(
    code: str, message: str, regions: Iterable[int] = (), remedy: Remedy | None = None
) -> Diagnostic:
    """Return a diagnostic that gives a reason for distrust."""
    return Diagnostic(code, "warning", message, regions, remedy)


def diagnostics_of(notes: Iterable[str]) -> list[Diagnostic]:
    """Return notes as diagnostics, in their order."""
    return [Diagnostic.of(text) for text in notes]
