"""Notes and errors for the terminal, whose user gives options where a script gives arguments."""

import re
import shlex
import sys

from tqdm import tqdm

from napari_onmf.cli.parser import flags_for
from napari_onmf.core.diagnostics import Diagnostic
from napari_onmf.core.errors import AmbiguousInputError, InputError

# How readers name their arguments. --bin-width alone would be a field of the recipe.
_ARGUMENT = re.compile(
    r"(?<![^ ])(bin_width|channel_axis|ms_level|(?:variable|polarity|reflectance)(?==| does))"
    r"(?:=(?:True|(-?\d|'\w+'))?|\b)"
)


def in_options(text: str) -> str:
    """Return a note with options in the place of arguments, and with those of its remedy."""

    def option(found: re.Match[str]) -> str:
        name = "imzml-bin-width" if found[1] == "bin_width" else found[1].replace("_", "-")
        return f"--{name} {found[2] or ''}".rstrip()

    remedy = Diagnostic.of(text).remedy
    flags = remedy and flags_for(remedy.options)
    text = _ARGUMENT.sub(option, text)
    return f"{text} {remedy.title}: {flags}" if remedy and flags else text


def explain(error: BaseException) -> str:
    """Return an error as a sentence."""
    if not isinstance(error, InputError | OSError):
        return f"Unexpected {type(error).__name__}: {error}"
    if isinstance(error, AmbiguousInputError) and error.argument == "variable":
        names = (shlex.quote(str(name)) for name in list(error.choices.values())[:12])
        return f"{in_options(str(error)).removesuffix('.')} {' or '.join(names)}."
    return in_options(str(error))


def tell(text: str, about: object) -> None:
    """Print a note or a failure, above any progress bar."""
    tqdm.write(f"{about}: {in_options(text)}", file=sys.stderr)
