"""Choose among mass spectra that must not be merged: of both polarities, or several MS levels."""

from typing import Any, NamedTuple

import numpy as np

from napari_onmf.core.axis import Polarity
from napari_onmf.core.diagnostics import Remedy, note
from napari_onmf.core.errors import AmbiguousInputError, InputError

_POLARITIES: dict[float, Polarity] = {1: "positive", -1: "negative"}


class Wanted(NamedTuple):
    """The options of `read_cube` that choose."""

    polarity: str | None = None
    ms_level: int | None = None
    ask: bool = False


def choose_scans(
    name: str, signs: np.ndarray, levels: np.ndarray, wanted: Wanted, notes: list[str]
) -> tuple[np.ndarray, Polarity | None]:
    """Return which spectra to read, and their polarity.

    ``signs`` is 1 or -1 and ``levels`` the MS level of each spectrum, or NaN where it is not given.
    """
    if wanted.polarity not in (None, *_POLARITIES.values()):
        raise InputError(f"polarity must be 'positive' or 'negative', not {wanted.polarity!r}.")
    levels = np.where(levels >= 1, levels, 1).clip(max=99).astype(int)
    found = {f"MS{level}": level for level in np.unique(levels).tolist()}
    kept = levels == _pick(name, "ms_level", found, wanted.ms_level, wanted.ask, notes)
    counts = {word: np.count_nonzero(signs[kept] == sign) for sign, word in _POLARITIES.items()}
    words = [word for word in sorted(counts, key=lambda word: -counts[word]) if counts[word]]
    if not words:  # the user may know what the file does not say
        return kept, next((word for word in counts if word == wanted.polarity), None)
    polarity = _pick(name, "polarity", {w: w for w in words}, wanted.polarity, wanted.ask, notes)
    if len(words) > 1:
        kept &= signs == (1 if polarity == "positive" else -1)
    return kept, polarity


def _pick(
    name: str, argument: str, found: dict[str, Any], given: Any, ask: bool, notes: list[str]
) -> Any:
    """Return the value that was given, or else the first that was found."""
    holds = f"{name} holds {' and '.join(found)} scans"
    if given is not None and given not in list(found.values()):
        raise InputError(f"{holds}, and none with {argument}={given!r}.")
    if given is None and len(found) > 1:
        if ask:
            raise AmbiguousInputError(f"{holds}, which cannot be merged.", argument, found)
        (title, _), (other, value), *_ = found.items()
        remedy = Remedy(f"Read the {other} scans", {argument: value})
        # The window asks in place of this, so it is only read by those who can give an argument.
        chosen = f"{holds}. Only the {title} ones were read; {argument}={value!r} gives others."
        notes.append(note("scans_chosen", chosen, remedy=remedy))
    return next(iter(found.values())) if given is None else given
