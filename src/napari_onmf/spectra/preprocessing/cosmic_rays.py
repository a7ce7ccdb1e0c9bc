"""Cosmic rays: spikes of up to three channels, at places where no band is that sharp."""

import numpy as np

from napari_onmf.core.threads import inline, kernel

_LEAST_HEIGHT = 7.0  # standard deviations of the noise
_PROOF = 20.0  # the same, for a spike that shows that the cube has cosmic rays at all
_SHARPNESS = 0.75  # a band that is three channels wide at half its height reaches 0.71


def remove_spikes(block: np.ndarray, is_band: np.ndarray) -> np.ndarray:
    """Return the spectra with a straight line across each spike, but at ``is_band`` channels."""
    return _without_spikes(block, is_band)[0]


def find_spikes(sample: np.ndarray) -> tuple[int, np.ndarray]:
    """Return how many spectra of a sample hold a clear cosmic ray, and the channels of sharp bands.

    A ray strikes anywhere, so what recurs at one channel more often than chance allows is a band.
    """
    from scipy.special import pdtrc

    heights = _without_spikes(sample, np.zeros(sample.shape[1], bool))[1]
    counts = np.convolve((heights > 0).sum(axis=0), np.ones(3, int))[1:-1]
    rate = np.minimum(counts, 3 * np.median(counts) + 3).mean()
    is_band = (counts >= 3) & (pdtrc(np.maximum(counts - 1, 0), rate) < 1e-3 / len(counts))
    return int((heights[:, ~is_band] > _PROOF).any(axis=1).sum()), is_band


@inline
def _median(values: np.ndarray, start: int, stop: int, room: np.ndarray) -> float:
    """Return the median of a short stretch, which may overhang the ends."""
    count = 0
    for j in range(max(start, 0), min(stop, len(values))):
        place = count
        while place and room[place - 1] > values[j]:
            room[place] = room[place - 1]
            place -= 1
        room[place] = values[j]
        count += 1
    return room[(count - 1) // 2]


@kernel
def _without_spikes(block: np.ndarray, is_band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cleaned spectra, and at the top of each spike its height over the noise."""
    n = block.shape[1]
    cleaned, heights = block.copy(), np.zeros(block.shape, np.float32)
    curvature, room = np.zeros(n, block.dtype), np.empty(41, block.dtype)
    for row in range(len(block) if n >= 16 else 0):
        y = cleaned[row]
        for j in range(1, n - 1):
            curvature[j] = abs(y[j - 1] - 2 * y[j] + y[j + 1])
        # The mean of what is not far above the mean: a median is zero among small whole numbers.
        typical = curvature.sum() / n
        for _ in range(3):
            ceiling, typical = 3 * typical, 0.0
            for j in range(n):
                typical += min(curvature[j], ceiling) / n
        noise = typical / 1.95
        for j in range(n):
            sides = y[j - 3 if j >= 3 else j + 3] + y[j + 3 if j + 3 < n else j - 3]
            is_top = y[j] >= y[max(j - 1, 0)] and y[j] >= y[min(j + 1, n - 1)]
            if is_band[j] or not is_top or y[j] - sides / 2 <= 4 * noise:
                continue
            floor = _median(y, j - 3, j + 4, room)
            height = y[j] - floor
            if height <= _SHARPNESS * (y[j] - _median(y, j - 7, j + 8, room)):
                continue
            local = max(noise, _median(curvature, j - 20, j + 21, room) / 1.65)
            if height <= _LEAST_HEIGHT * local:
                continue
            heights[row, j] = height / local
            first, last = j, j
            while first > max(j - 3, 0) and y[first - 1] > floor + 2 * local:
                first -= 1
            while last < min(j + 3, n - 1) and y[last + 1] > floor + 2 * local:
                last += 1
            before = y[first - 1] if first else floor
            after = y[last + 1] if last + 1 < n else floor
            for k in range(first, last + 1):
                y[k] = before + (after - before) * (k - first + 1) / (last - first + 2)
    return cleaned, heights
