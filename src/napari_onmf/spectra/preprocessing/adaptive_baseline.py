"""A baseline that needs no width: a smooth curve through the stretches that hold no peak.

The axis is cut into cells as wide as the peaks are there. The mean spectrum, with far less noise
than any pixel, shows which cells hold a peak, and each pixel gets a curve through its other cells.
The curve runs through the middle of the noise. One under the noise, as a top-hat's is, leaves a
pedestal that grows with the baseline, and so brings the baseline's pattern back into the regions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.threads import kernel
from napari_onmf.spectra.preprocessing.baselines import whittaker

_STIFFNESS = 40.0  # the curve follows what is wider than about 15 cells
_NEIGHBOURHOOD = 25  # cells
_LEAST_CELL = 3  # channels
_IGNORED = 1e-6  # the weight of a peak: not zero, so that there is a curve whatever is left


@dataclass(frozen=True)
class ResolvedPeaks:
    """The peaks that stand out of a mean spectrum on a rising axis.

    Attributes
    ----------
    positions, widths : numpy.ndarray
        Their places and their full widths at half height, in the unit of the axis.
    channels : numpy.ndarray
        Those widths in channels.
    point_up : bool
        False where the sharp features are dips, as in transmittance.
    """

    positions: np.ndarray
    widths: np.ndarray
    channels: np.ndarray
    point_up: bool

    @classmethod
    def of(cls, mean: np.ndarray, axis: np.ndarray) -> "ResolvedPeaks":
        """Find the peaks, which may stand on a slope so steep that they are no local maxima."""
        from scipy.signal import find_peaks

        column, stiffness = mean[:, None], min((len(mean) / 50) ** 4, 1e10)
        detail = mean - whittaker(column, np.ones_like(column), stiffness)[:, 0]
        point_up = bool(np.sum(detail**3) > 0)
        for _ in range(4):
            weights = np.where(detail > 0, 0.05, 1.0)[:, None]
            detail = mean - whittaker(column, weights, stiffness)[:, 0]
        least = np.maximum(10 * noise_of(mean), 0.02 * detail.max())
        at, found = find_peaks(detail, prominence=least, width=(0, len(mean) / 10))
        places = np.arange(len(axis))
        left, right = (np.interp(found[side], places, axis) for side in ("left_ips", "right_ips"))
        return cls(axis[at], right - left, found["widths"], point_up)

    def width_law(self, axis: np.ndarray, broadens: bool) -> tuple[tuple[float, float], ...]:
        """Return (position, width) at both ends of the axis. Between them it is a power law."""
        ends = axis[[0, -1]]
        usual = self.widths > 0
        if not usual.any():
            return as_tuples(np.column_stack([ends, np.full(2, (np.ptp(ends) or 1) / 100)]))
        if not broadens or ends[0] <= 0:
            return as_tuples(np.column_stack([ends, np.full(2, np.median(self.widths[usual]))]))
        x, y = np.log(self.positions[usual][:500]), np.log(self.widths[usual][:500])
        run, rise = np.subtract.outer(x, x), np.subtract.outer(y, y)
        apart = run > 0.1
        # A constant resolving power gives 1, and no analyser broadens faster than the square.
        power = np.clip(np.median(rise[apart] / run[apart]), 0, 2) if apart.sum() >= 10 else 1.0
        widths = np.exp(np.median(y - power * x) + power * np.log(ends))
        return as_tuples(np.column_stack([ends, widths]))


class AdaptiveBaseline:
    """The baseline of spectra on one rising axis.

    Parameters
    ----------
    axis : numpy.ndarray
        The positions of the channels.
    widths : tuple of (position, width)
        From `ResolvedPeaks.width_law`.
    spans : tuple of (low, high)
        The stretches that hold peaks, from `peak_spans`.
    """

    def __init__(self, axis: np.ndarray, widths: tuple, spans: tuple = ()) -> None:
        (low, first), (high, last) = widths
        width = np.full(len(axis), first)
        if first != last and 0 < low < high:
            width *= (axis.clip(low, high) / low) ** (np.log(last / first) / np.log(high / low))
        steps = np.minimum(np.diff(axis, prepend=axis[0]) / width, 1 / _LEAST_CELL)
        cells = np.floor(np.cumsum(steps) + 1e-6)
        self._axis = axis
        self._edges = np.append(np.flatnonzero(np.diff(cells, prepend=-1)), len(axis))
        if len(self._edges) > 2:  # the last cell is a remnant
            self._edges = np.delete(self._edges, -2)
        middles = (self._edges[:-1] + self._edges[1:] - 1) / 2
        self._centres = np.interp(middles, np.arange(len(axis)), axis)
        self._in_peak = np.searchsorted(np.ravel(spans), self._centres) % 2 == 1
        # Each channel lies between two cells' centres, or beyond the outer pair.
        channels = np.arange(len(axis))
        self._left = (np.searchsorted(middles, channels) - 1).clip(0, max(len(middles) - 2, 0))
        gaps = np.diff(middles, append=np.inf)[self._left]
        self._shares = ((channels - middles[self._left]) / gaps).astype(np.float32)

    def peak_spans(self, mean: np.ndarray) -> tuple[tuple[float, float], ...]:
        """Return the stretches in which a mean spectrum rises above its baseline."""
        cells = _cell_means(mean[None].astype(np.float32), self._edges)
        noise = noise_of(mean)[self._edges[:-1]] / np.sqrt(np.diff(self._edges))
        in_peak = np.zeros(len(cells), bool)
        for _ in range(20):
            weights = np.where(in_peak, _IGNORED, 1.0)[:, None]
            rise = (cells - whittaker(cells, weights, _STIFFNESS))[:, 0]
            # Where peaks crowd, the lowest quarter of the cells has to carry the curve.
            lowest = ndimage.percentile_filter(rise, 25, _NEIGHBOURHOOD, mode="mirror")
            in_peak = rise > np.maximum(3 * noise, lowest)
        turns = np.flatnonzero(np.diff(in_peak, prepend=False, append=False)).reshape(-1, 2)
        return as_tuples(self._axis[self._edges[turns] - [0, 1]])

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """Return the baseline of each spectrum of a float32 block."""
        cells = _cell_means(block, self._edges)
        if len(cells) < 3:
            return np.broadcast_to(block.min(axis=1, keepdims=True), block.shape)
        weights = np.repeat(np.where(self._in_peak, _IGNORED, 1.0)[:, None], len(block), axis=1)
        curves = whittaker(cells, weights, _STIFFNESS)
        # A peak of a few pixels does not show in the mean spectrum, and must not lift their curve.
        for _ in range(3):
            again = np.flatnonzero(_ignore_peaks(cells - curves, weights))
            if not len(again):
                break
            curves[:, again] = whittaker(cells[:, again], weights[:, again], _STIFFNESS)
        return _interpolated(np.ascontiguousarray(curves.T, np.float32), self._left, self._shares)


def noise_of(mean: np.ndarray) -> np.ndarray:
    """Return the standard deviation about each channel, from differences that peaks hardly move."""
    if len(mean) < 5:
        return np.zeros(len(mean))
    differences = np.pad(np.abs(np.diff(mean, 4)), 2, mode="edge")
    noise = ndimage.median_filter(differences, 101, mode="mirror") / (0.6745 * np.sqrt(70))
    return np.maximum(noise, 1e-6 * np.abs(mean).max())


@kernel
def _cell_means(block: np.ndarray, edges: np.ndarray) -> np.ndarray:
    means = np.empty((len(edges) - 1, len(block)))
    for row in range(len(block)):
        for cell in range(len(edges) - 1):
            total = 0.0
            for j in range(edges[cell], edges[cell + 1]):
                total += block[row, j]
            means[cell, row] = total / (edges[cell + 1] - edges[cell])
    return means


@kernel
def _ignore_peaks(rises: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Take the weight off cells that rise far more than those around. Return whose curve to fit."""
    n, lanes = rises.shape
    sums, counts = np.zeros((n + 1, lanes)), np.zeros((n + 1, lanes))
    for i in range(n):
        for k in range(lanes):
            sums[i + 1, k] = sums[i, k] + weights[i, k] * abs(rises[i, k])
            counts[i + 1, k] = counts[i, k] + weights[i, k]
    changed = np.zeros(lanes, np.bool_)
    for i in range(n):
        low, high = max(i - _NEIGHBOURHOOD, 0), min(i + _NEIGHBOURHOOD + 1, n)
        for k in range(lanes):
            count, total = counts[high, k] - counts[low, k], sums[high, k] - sums[low, k]
            if weights[i, k] * rises[i, k] * count > 6 * total:
                weights[i, k], changed[k] = _IGNORED, True
    return changed


@kernel
def _interpolated(curves: np.ndarray, left: np.ndarray, shares: np.ndarray) -> np.ndarray:
    block = np.empty((len(curves), len(left)), np.float32)
    for row in range(len(curves)):
        for j in range(len(left)):
            before, after = curves[row, left[j]], curves[row, left[j] + 1]
            block[row, j] = before + shares[j] * (after - before)
    return block
