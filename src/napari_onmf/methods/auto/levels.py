"""Which numbers of clusters the data support: those after which a further one gains little."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.methods.auto.regions import View
from napari_onmf.methods.auto.start import best_start
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import pool

# A cluster that halves the spread is beyond doubt. Capping its gain there keeps one strong split,
# such as tissue from glass, from hiding the finer ones.
_CLEAR_GAIN = np.log(2)
_LEAST_GAIN = 0.02
_LEAST_SPREAD = 1e-3  # of the variance: what is left below that is the work of the denoising
_LOOK_AHEAD = 2
_LEAST_CREDIT = 0.3
_JUDGED_PIXELS = 2**14
# Medians this many deviations apart: the halves of one Gaussian cloud, and two distinct clouds.
_APART = (2.3, 4.5)
N_LEVELS = 3
SEARCH_STARTS = 12


@dataclass(frozen=True)
class Level:
    """A number of clusters, the gain in fit from the last, and how it stands out."""

    count: int
    gain: float
    criterion: float

    @property
    def stands_out(self) -> bool:
        """Whether it is more than a step in a smooth decline of the gains."""
        return self.criterion >= 2 and self.gain >= 0.12


class Judge:
    """Judges numbers of clusters, on a sample of the pixels of one view."""

    def __init__(self, view: View, graph: PixelGraph, rng: np.random.Generator) -> None:
        sample = np.random.default_rng(0).permutation(graph.n_pixels)[:_JUDGED_PIXELS]
        self._points, self._rng = view.denoised[sample], rng
        self._pooled = pool(graph, view.features.points, 2)[sample]
        self._fits: dict[int, tuple[float, float]] = {}

    def __call__(self, count: int) -> Level:
        """Judge ``count`` clusters, 2 or more."""
        nearby = range(count - 1, count + _LOOK_AHEAD + 1)
        self._fits |= {k: self._fit(k) for k in nearby if k not in self._fits}
        gains = -np.diff(np.log([self._fits[k][0] for k in nearby]))
        gain = min(gains[0], _CLEAR_GAIN)
        # Slices of a gradient gain as well, but they are not distinct.
        credit = _LEAST_CREDIT + (1 - _LEAST_CREDIT) * self._fits[count][1]
        return Level(count, gain, credit * gain / max(*gains[1:], _LEAST_GAIN))

    def _fit(self, count: int) -> tuple[float, float]:
        """Return the spread about the centres, and how distinct the likest clusters are."""
        start = best_start(self._points, count, SEARCH_STARTS, self._rng)
        labels, centres = start.gains(self._points).argmax(axis=1), start.centres
        spread = float(np.sum((self._points - centres[labels]) ** 2, dtype=float)) / len(labels)
        parts = [self._pooled[labels == k] for k in range(count)]
        distinct = 0.0
        if count > 1 and all(map(len, parts)):
            nearest = np.linalg.norm(centres[:, None] - centres, axis=2).argsort(axis=1)[:, 1]
            distinct = min(apartness(parts[k], parts[other]) for k, other in enumerate(nearest))
        return max(spread, _LEAST_SPREAD), distinct


def apartness(first: np.ndarray, second: np.ndarray) -> float:
    """Return 0 for two halves of one cloud of points, rising to 1 for two distinct clouds."""
    axis = first.mean(axis=0) - second.mean(axis=0)
    # The median deviation overlooks the mixed pixels along a border.
    along = [part @ axis for part in (first, second)]
    middles = [float(np.median(values)) for values in along]
    deviations = [np.abs(values - middle) for values, middle in zip(along, middles, strict=True)]
    deviation = 1.4826 * max(float(np.median(part)) for part in deviations)
    return float(np.interp((middles[0] - middles[1]) / max(deviation, 1e-12), _APART, (0, 1)))


def best_levels(levels: list[Level]) -> tuple[int, ...]:
    """Return the count with the highest criterion, and two more that stand out or gain much."""
    best = max(levels, key=lambda level: level.criterion)
    ranked = sorted(levels, key=lambda level: (not level.stands_out, -level.gain))
    return (best.count, *(level.count for level in ranked if level is not best))[:N_LEVELS]
