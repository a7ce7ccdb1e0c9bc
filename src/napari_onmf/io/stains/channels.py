"""One colour picture from separate channels: the planes of a colour scan, or fluorescence."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

MOST_CHANNELS = 64

_RED, _GREEN, _BLUE = _PRIMARIES = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_COLOR_NAMES = {
    _RED: re.compile(r"(.*[\W_])?red([\W_].*)?|r", re.I),
    _GREEN: re.compile(r"(.*[\W_])?green([\W_].*)?|g", re.I),
    _BLUE: re.compile(r"(.*[\W_])?blue([\W_].*)?|b", re.I),
}
_DYE = re.compile(r"dapi|hoechst|fitc|tritc|gfp|cy ?\d|alexa|af ?\d{3}|opal|texas", re.I)
# Blue first, as the first channel is nearly always the nuclear stain.
_USUAL_COLORS = (_BLUE, _GREEN, _RED, (1, 0, 1), (1, 1, 0), (0, 1, 1))
_SAMPLE = 1024  # pixels along a side


class StainChannel(NamedTuple):
    """What a file says of a channel. Its colour is red, green and blue, from 0 to 1."""

    name: str = ""
    color: tuple[float, ...] | None = None


def as_picture(
    levels: list[Any], channels: Sequence[StainChannel] = (), fluorescent: bool = False
) -> list[Any]:
    """Return RGB for levels that have channels last, in the colours that the file gives them.

    Three planes of a colour scan keep their values. Other channels are each stretched and mixed.
    """
    sample = _sample(levels[-1])
    count = sample.shape[-1]
    named = [_named_color(channel.name) for channel in channels]
    stated = [channel.color for channel in channels]
    colors: Any = next((c for c in (named, stated) if len(set(c) - {None}) == count), None)
    if count == 3 and not fluorescent and not any(_DYE.search(c.name) for c in channels):
        is_scan = colors is named or sample.dtype == np.uint8 or _is_brightfield(sample)
        if is_scan and colors in (None, list(_PRIMARIES)):
            return levels
        if is_scan and set(colors) == set(_PRIMARIES):
            return [level[..., [colors.index(each) for each in _PRIMARIES]] for level in levels]
    return _composite(levels, sample, np.resize(colors or _USUAL_COLORS, (count, 3)))


def _named_color(name: str) -> tuple[float, ...] | None:
    return next((color for color, words in _COLOR_NAMES.items() if words.fullmatch(name)), None)


def _sample(level: Any) -> np.ndarray:
    top, left = (max((size - 4 * _SAMPLE) // 2, 0) for size in level.shape[:2])
    middle = level[top : top + 4 * _SAMPLE, left : left + 4 * _SAMPLE]
    step = max(middle.shape[:2]) // _SAMPLE + 1
    return np.nan_to_num(np.asarray(middle[::step, ::step]))


def _is_brightfield(sample: np.ndarray) -> bool:
    """Return whether much of the picture is near white, which fluorescence never is."""
    scanned = sample[sample.any(axis=-1)]
    if not scanned.size:
        return False
    return bool((scanned.min(axis=-1) > 0.6 * np.percentile(scanned, 99.8)).mean() > 0.1)


def _composite(levels: list[Any], sample: np.ndarray, colors: np.ndarray) -> list[Any]:
    brightest = np.percentile(sample, 99.8, axis=(0, 1))
    mixing = 255 * colors / np.sqrt(colors.sum(axis=0).clip(1))
    mixing = (mixing / np.where(brightest > 0, brightest, np.inf)[:, None]).astype(np.float32)

    def mix(tile: np.ndarray) -> np.ndarray:
        return np.nan_to_num(tile.astype(np.float32) @ mixing).clip(0, 255).astype(np.uint8)

    return [
        mix(level)
        if isinstance(level, np.ndarray)
        else level.rechunk({2: -1}).map_blocks(mix, chunks=(*level.chunks[:2], 3), dtype="u1")
        for level in levels
    ]
