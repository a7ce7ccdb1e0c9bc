"""One colour picture from the channels of a fluorescence scan."""

from typing import Any

import numpy as np

MOST_CHANNELS = 64

# Blue first, as the first channel is nearly always the nuclear stain.
_COLORS = np.array([(0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 0, 1), (1, 1, 0), (0, 1, 1)], np.float32)
_SAMPLE = 1024  # pixels along a side


def composite(levels: list[Any]) -> list[Any]:
    """Return 8-bit RGB for levels that have channels last, each stretched to its own range."""
    smallest = levels[-1]
    top, left = (max((size - 4 * _SAMPLE) // 2, 0) for size in smallest.shape[:2])
    middle = smallest[top : top + 4 * _SAMPLE, left : left + 4 * _SAMPLE]
    step = max(middle.shape[:2]) // _SAMPLE + 1
    sample = np.nan_to_num(np.asarray(middle[::step, ::step]))
    brightest = np.percentile(sample, 99.8, axis=(0, 1))
    colors = np.resize(_COLORS, (len(brightest), 3))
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
