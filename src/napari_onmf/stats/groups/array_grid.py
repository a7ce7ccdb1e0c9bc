"""Fit the rows and columns of a tissue microarray to the fragments of tissue on a slide.

The array may be tilted, sheared or curved, and its cores cracked, touching or lost. A core's place
decides whose it is, so every place that the fit cannot vouch for comes with the reason.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, spatial

_FEWEST_CORES, _FEWEST_UNLIKE_CORES, _FEWEST_TO_CURVE = 4, 8, 24
_ONE_CORE, _SEVERAL_CORES = 1.15, 1.6  # widths, in those of a typical core
_OFF_GRID, _NEXT_LINE, _EMPTY_LINE = 0.3, 0.7, 1.75  # distances, in those between lines
_LEAST_ON_GRID = 0.8  # of the cores
_STEEPEST = 30  # degrees; beyond it, rows and columns are easily taken for each other
_ANGLES = np.radians(np.arange(0, 180, 15))
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])

Place = tuple[int, int]


@dataclass
class ArrayLayout:
    """The cores of a slide.

    Attributes
    ----------
    cores : dict
        The (n, 2) pixels of the core in each (row, column), from 0.
    uncertain : dict
        Why a place may be the wrong one.
    remarks : dict
        What was done to get the core in a place.
    tilt : float
        In degrees.
    """

    cores: dict[Place, np.ndarray]
    uncertain: dict[Place, str] = field(default_factory=dict)
    remarks: dict[Place, str] = field(default_factory=dict)
    tilt: float = 0.0


def fit_array(fragments: list[np.ndarray]) -> ArrayLayout:
    """Give the (n, 2) pixels of each connected fragment a row and a column."""
    widths, sizes = np.array([_width(own) for own in fragments]), list(map(len, fragments))
    width = float(np.quantile(widths, 0.5, weights=sizes, method="inverted_cdf"))
    large = widths > _SEVERAL_CORES * width
    singles = [own for own, is_large in zip(fragments, large, strict=True) if not is_large]
    cores = [np.vstack([singles[at] for at in own]) for own in _mend_cracks(singles, width)]
    alike = np.mean([_width(core) > width / _SEVERAL_CORES for core in cores]) >= _LEAST_ON_GRID
    if len(cores) < (_FEWEST_CORES if alike else _FEWEST_UNLIKE_CORES):
        return _in_reading_order(fragments, is_array=False)
    grid = _Grid(np.array([_middle(core) for core in cores]), width)
    layout = grid.lay_out(cores, [fragments[at] for at in np.flatnonzero(large)])
    return layout or _in_reading_order(fragments, is_array=True)


class _Grid:
    """Lines of cores in two directions, in coordinates in which they run straight."""

    def __init__(self, centres: np.ndarray, width: float) -> None:
        self._centres, self._width = centres, width
        self.tilt = _tilt(centres, width)
        self._curvature = np.zeros((self._terms(centres).shape[1], 2))
        neighbour = spatial.KDTree(centres).query(centres, 2)[0][:, 1]
        self.pitch = np.full(2, max(np.median(neighbour), width))
        for _ in range(3):
            straight = self.straighten(centres)
            self.lines = [_lines(straight[:, axis], self.pitch[axis]) for axis in (0, 1)]
            for axis, lines in enumerate(self.lines):
                if len(lines) > 2:
                    self.pitch[axis] = np.quantile(np.diff(lines), 0.5, method="lower")
            self._unbend()

    def straighten(self, points: np.ndarray) -> np.ndarray:
        return _turned(points, self.tilt) - self._terms(points) @ self._curvature

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's nearest lines, and how far from them it lies, in pitches."""
        straight = self.straighten(points)
        gaps = [(straight[:, [a]] - self.lines[a]) / self.pitch[a] for a in (0, 1)]
        nearest = np.column_stack([np.abs(own).argmin(axis=1) for own in gaps])
        return nearest, np.column_stack([np.abs(own).min(axis=1) for own in gaps])

    def lay_out(self, cores: list[np.ndarray], large: list[np.ndarray]) -> ArrayLayout | None:
        """Return the cores by their places, or None if too few lie on the grid."""
        typical = float(np.median([len(core) for core in cores]))
        parts = [self._cut(fragment, typical) for fragment in large]
        was_cut = [False] * len(cores) + [len(own) > 1 for own in parts for _ in own]
        cores = cores + [part for own in parts for part in own]
        nearest, offsets = self.locate(np.array([_middle(core) for core in cores]))
        (rows, row_gap), (cols, col_gap) = map(_numbered, self.lines, self.pitch)
        layout, astray = ArrayLayout({}, tilt=self.tilt), set()
        for core, (row, col), offset, cut in zip(cores, nearest, offsets, was_cut, strict=True):
            place = int(rows[row]), int(cols[col])
            whole = layout.cores[place] = np.vstack([layout.cores.get(place, core[:0]), core])
            if cut:
                layout.remarks[place] = "touches another core, and was cut from it halfway"
            if offset.max() > _OFF_GRID:
                astray.add(place)
                layout.uncertain[place] = "it lies between the rows or columns of the array"
            elif _width(whole) > max(_SEVERAL_CORES * self._width, self.pitch.max()):
                astray.add(place)
                layout.uncertain[place] = "it is wider than one core"
        if len(astray) > (1 - _LEAST_ON_GRID) * len(layout.cores):
            return None
        for place in layout.cores:
            if abs(self.tilt) > _STEEPEST:
                layout.uncertain[place] = f"the array is tilted by {abs(self.tilt):.0f} degrees"
            elif place[0] > row_gap or place[1] > col_gap:
                line = "row" if place[0] > row_gap else "column"
                layout.uncertain[place] = (
                    f"an empty {line} before it was counted, which the array's map may not do"
                )
        return layout

    def _cut(self, fragment: np.ndarray, typical: float) -> list[np.ndarray]:
        """Part a fragment between the places that it fills."""
        _, index, counts = np.unique(
            self.locate(fragment)[0], axis=0, return_inverse=True, return_counts=True
        )
        filled = np.flatnonzero(counts > typical / 2)
        if len(filled) < 2:
            return [fragment]
        middles = [fragment[index.ravel() == at].mean(axis=0) for at in filled]
        owners = spatial.KDTree(middles).query(fragment)[1]
        return [fragment[owners == at] for at in np.unique(owners)]

    def _terms(self, points: np.ndarray) -> np.ndarray:
        y, x = (_turned(points - self._centres.mean(axis=0), self.tilt) / self._width).T
        curved = [y * y, x * x, x * y] if len(self._centres) >= _FEWEST_TO_CURVE else []
        return np.column_stack([y, x, *curved])

    def _unbend(self) -> None:
        """Fit how the cores of a line stray from it along its length, and move the lines."""
        nearest, offsets = self.locate(self._centres)
        used = offsets.max(axis=1) < _OFF_GRID
        if len(self._centres) < _FEWEST_UNLIKE_CORES or not used.any():
            return
        turned, terms = _turned(self._centres, self.tilt)[used], self._terms(self._centres)[used]
        for axis, lines in enumerate(self.lines):
            # A term in the line's own direction alone would only move the lines.
            along = [at for at in range(terms.shape[1]) if at not in (axis, axis + 2)]
            members = np.eye(len(lines))[nearest[used, axis]]
            strays = turned[:, axis] - members @ lines
            design = np.hstack([members, terms[:, along]])
            penalty = np.diag([1e-6] * len(lines) + [1.0] * len(along))
            fitted = np.linalg.solve(design.T @ design + penalty, design.T @ strays)
            self.lines[axis] = lines + fitted[: len(lines)]
            self._curvature[along, axis] = fitted[len(lines) :]


def _width(pixels: np.ndarray) -> float:
    return float(np.ptp(pixels @ _DIRECTIONS, axis=0).max()) + 1


def _middle(pixels: np.ndarray) -> np.ndarray:
    """Return the middle of the outline, which a hole or a bite moves less than it does the mean."""
    return (pixels.min(axis=0) + pixels.max(axis=0)) / 2


def _turned(points: np.ndarray, degrees: float) -> np.ndarray:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return points @ np.array([[cos, sin], [-sin, cos]])


def _mend_cracks(fragments: list[np.ndarray], width: float) -> list[list[int]]:
    """Return groups of fragments that together are no wider than one core, the nearest first."""
    middles = np.array([_middle(own) for own in fragments])
    pairs = spatial.KDTree(middles).query_pairs(width, output_type="ndarray")
    apart = np.linalg.norm(middles[pairs[:, 0]] - middles[pairs[:, 1]], axis=1)
    owner = np.arange(len(fragments))
    for a, b in pairs[np.argsort(apart, kind="stable")]:
        both = np.flatnonzero(np.isin(owner, owner[[a, b]]))
        if _width(np.vstack([fragments[at] for at in both])) <= _ONE_CORE * width + 1:
            owner[both] = owner[a]
    return [np.flatnonzero(owner == own).tolist() for own in np.unique(owner)]


def _tilt(centres: np.ndarray, width: float) -> float:
    """Return the angle at which most pairs of cores share a row or a column."""
    angles = np.arange(-45, 45, 0.25)
    pairs = np.zeros(len(angles))
    for at, angle in enumerate(angles):
        for positions in _turned(centres, angle).T:
            counts = np.bincount(np.round((positions - positions.min()) / width * 32).astype(int))
            near = ndimage.gaussian_filter1d(counts.astype(float), 8, mode="constant")
            pairs[at] += counts @ near * 8 * np.sqrt(2 * np.pi) / 2
    # Any two cores lie on some line, so a tilt must bring more than one pair into line.
    return float(angles[pairs.argmax()]) if pairs.max() > pairs[angles == 0][0] + 1 else 0.0


def _lines(positions: np.ndarray, pitch: float) -> np.ndarray:
    """Return where positions crowd, the fullest lines first taken, so a stray core makes none."""
    near = np.exp(-0.5 * ((positions[:, None] - positions) / (0.2 * pitch)) ** 2)
    crowds = near @ positions / near.sum(axis=1)
    lines: list[float] = []
    for at in np.argsort(-near.sum(axis=1), kind="stable"):
        if all(abs(crowds[at] - line) > _NEXT_LINE * pitch for line in lines):
            lines.append(crowds[at])
    return np.sort(lines)


def _numbered(lines: np.ndarray, pitch: float) -> tuple[np.ndarray, float]:
    """Return each line's number, with room for empty ones, and the last before an empty one."""
    steps = np.diff(lines) / pitch
    gaps = steps > _EMPTY_LINE
    numbers = np.append(0, np.cumsum(np.where(gaps, np.round(steps), 1))).astype(int)
    return numbers, numbers[gaps.argmax()] if gaps.any() else np.inf


def _in_reading_order(fragments: list[np.ndarray], is_array: bool) -> ArrayLayout:
    """Place a few sections, or cores that fit no grid, by their order along the image's rows."""
    spans = np.array([[own.min(axis=0), own.max(axis=0) + 1] for own in fragments])
    rows, cols = (_ranks(spans[:, :, axis]) for axis in (0, 1))
    clash = len(set(zip(rows, cols, strict=True))) < len(fragments)
    if clash:
        across = spans[:, :, 1].sum(axis=1) + np.arange(len(fragments)) / len(fragments)
        cols = np.sum((rows[:, None] == rows) & (across[:, None] > across), axis=1)
    places = list(zip(rows.tolist(), cols.tolist(), strict=True))
    reason = "the cores fit no grid, and were counted along the rows of the image"
    uncertain = dict.fromkeys(places, reason) if clash or is_array else {}
    return ArrayLayout(dict(zip(places, fragments, strict=True)), uncertain)


def _ranks(spans: np.ndarray) -> np.ndarray:
    """Return the row, or the column, of fragments with these (n, 2) starts and stops."""
    centres = spans.mean(axis=1)
    order = np.argsort(centres, kind="stable")
    steps = np.diff(centres[order]) > 0.5 * np.median(np.diff(spans))
    return np.append(0, np.cumsum(steps))[np.argsort(order)]
