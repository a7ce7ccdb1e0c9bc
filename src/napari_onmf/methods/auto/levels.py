"""Which numbers of clusters the data support: those after which a further one gains little."""

from dataclasses import dataclass

import numpy as np

from napari_onmf.methods.auto.start import best_start

# A cluster that halves the spread is beyond doubt. Capping its gain there keeps one strong split,
# such as tissue from glass, from hiding the finer ones.
_CLEAR_GAIN = np.log(2)
_LEAST_GAIN = 0.02
_LEAST_SPREAD = 1e-3  # of the variance: what is left below that is the work of the denoising
_LOOK_AHEAD = 2
_N_LEVELS = 3
SEARCH_STARTS = 12


@dataclass(frozen=True)
class Level:
    """A number of clusters, the gain in fit from the last, and that gain over the next ones'."""

    count: int
    gain: float
    criterion: float

    @property
    def stands_out(self) -> bool:
        """Whether it is more than a step in a smooth decline of the gains."""
        return self.criterion >= 2 and self.gain >= 0.12


class Judge:
    """Judges numbers of clusters for (pixels, d) ``points``."""

    def __init__(self, points: np.ndarray, rng: np.random.Generator) -> None:
        self._points, self._rng = points, rng
        self._spreads: dict[int, float] = {}

    def __call__(self, count: int) -> Level:
        """Judge ``count`` clusters, 2 or more."""
        nearby = range(count - 1, count + _LOOK_AHEAD + 1)
        self._spreads |= {k: self._spread(k) for k in nearby if k not in self._spreads}
        gains = -np.diff(np.log([self._spreads[k] for k in nearby]))
        gain = min(gains[0], _CLEAR_GAIN)
        return Level(count, gain, gain / max(*gains[1:], _LEAST_GAIN))

    def _spread(self, count: int) -> float:
        """Return the mean squared distance of a point from its cluster's centre."""
        points = self._points
        start = best_start(points, count, SEARCH_STARTS, self._rng)
        residuals = points - start.centres[start.gains(points).argmax(axis=1)]
        spread = float(np.einsum("ij,ij->", residuals, residuals, dtype=float)) / len(points)
        return max(spread, _LEAST_SPREAD)


def best_levels(levels: list[Level]) -> tuple[int, ...]:
    """Return the count with the highest criterion, and two more that stand out or gain much."""
    best = max(levels, key=lambda level: level.criterion)
    ranked = sorted(levels, key=lambda level: (not level.stands_out, -level.gain))
    return (best.count, *(level.count for level in ranked if level is not best))[:_N_LEVELS]
