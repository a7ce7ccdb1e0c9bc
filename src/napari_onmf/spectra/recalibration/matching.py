"""Find the shift that lays a list of peaks on landmarks. All positions are in ppm.

Every peak near a landmark votes for their difference. The true pairs agree, and the others
scatter, so the vote needs no first guess and allows for drift beyond the gap between neighbours.
A robust fit then lets the shift change with the mass.
"""

from dataclasses import dataclass

import numpy as np

from napari_onmf.core.threads import inline, kernel

REACH_PPM = 1000.0
"""The largest shift."""
_FEWEST_PAIRS = 4
_ROUNDS = 8


@dataclass(frozen=True)
class MassRange:
    """The stretch over which a shift is a parabola. Beyond it, the shift stays as at its end."""

    low: float
    high: float

    @property
    def half(self) -> float:
        """Half of its length."""
        return max(self.high - self.low, 1.0) / 2

    def scaled(self, positions: np.ndarray) -> np.ndarray:
        """Return positions from -1 to 1."""
        return np.clip((positions - self.low) / self.half - 1, -1, 1)

    def shifts(self, terms: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the shift at ``positions``. ``terms`` ends in an offset, a slope and a square."""
        t = self.scaled(positions)
        return terms[..., 0] + t * (terms[..., 1] + t * terms[..., 2])


@dataclass(frozen=True)
class Matches:
    """For each list: the terms of its shift, its number of pairs (0: no match), their scatter."""

    terms: np.ndarray
    pairs: np.ndarray
    scatter: np.ndarray


def match_peaks(
    positions: np.ndarray,
    pointers: np.ndarray,
    landmarks: np.ndarray,
    span: MassRange,
    jitter: float | None,
    term_sizes: tuple[float, float] = (30.0, 10.0),
    wary: bool = False,
    reach: float = REACH_PPM,
) -> Matches:
    """Match each list of rising ``positions`` with rising ``landmarks``.

    Parameters
    ----------
    positions, pointers, landmarks
        The lists, as in `PeakLists`, and what they are laid on.
    span : MassRange
        Gives the terms their meaning.
    jitter : float or None
        The scatter to expect, if it is known.
    term_sizes : tuple of float
        The usual size of the slope and of the square term, which holds a fit to few peaks in check.
    wary : bool
        Drift moves every peak. So if two separate sets of peaks ask for different shifts, one set
        is other molecules: take the smaller shift. Use it while landmarks may still be missing.
    reach : float
        The largest shift to look for. The time taken grows with it.
    """
    stiffness = 1 / np.maximum(np.array(term_sizes, float), 1e-3) ** 2
    marks = np.stack([landmarks, span.scaled(landmarks)])
    found = np.zeros((len(pointers) - 1, 5))
    limits = np.array([jitter or 0, reach, *stiffness], float)
    _match(positions, pointers.astype(np.int64), marks, limits, wary, found)
    return Matches(found[:, :3], found[:, 3].astype(int), found[:, 4])


@inline
def _vote(differences: np.ndarray, jitter: float, reach: float) -> tuple[float, float, int]:
    """Return the centre, width and size of the narrowest pile that stands clear of its flanks."""
    step = max(2 * jitter, 1.0)
    n_cells = int(2 * reach / step) + 2
    below = np.empty(n_cells + 1, np.intp)
    for cell in range(n_cells + 1):
        below[cell] = 0
    for at in range(len(differences)):
        below[np.intp((differences[at] + reach) / step) + 1] += 1
    for cell in range(n_cells):
        below[cell + 1] += below[cell]
    needed = 4.5 + np.log(1.0 + len(differences))
    best, found, width = 0.0, (0.0, 0.0, 0), 2
    while 3 * width < n_cells:
        first, size = 0, 0
        for cell in range(n_cells - width + 1):
            if below[cell + width] - below[cell] > size:
                first, size = cell, below[cell + width] - below[cell]
        low, high = max(first - 2 * width, 0), min(first + 3 * width, n_cells)
        around, share = below[high] - below[low], width / (high - low)
        evidence = 0.0
        if size >= _FEWEST_PAIRS and size > share * around:
            rest = around - size
            evidence = size * np.log(size / (share * around))
            evidence += rest * np.log(max(rest, 1) / ((1 - share) * around))
        if evidence > max(best, needed):
            best, found = evidence, ((first + width / 2) * step - reach, width * step, size)
            if jitter:  # a wider pile could only be two, side by side
                break
        elif best > 0 and evidence < 0.8 * best:
            break
        width *= 2
    return found


@inline
def _fit(
    differences: np.ndarray,
    starts: np.ndarray,
    t: np.ndarray,
    scatter: float,
    jitter: float,
    stiffness: np.ndarray,
    out: np.ndarray,
) -> None:
    """Pair each landmark with its nearest peak and fit the terms in ``out``, in turns."""
    narrowest, widest = max(jitter / 2, 0.1), 1.5 * scatter
    for _ in range(_ROUNDS):
        s0 = s1 = s2 = s3 = s4 = r0 = r1 = r2 = spread = 0.0
        pairs = 0
        for mark in range(len(t)):
            u = t[mark]
            expected = out[0] + u * (out[1] + u * out[2])
            miss = 1e9
            for at in range(starts[mark], starts[mark + 1]):
                if abs(differences[at] - expected) < abs(miss):
                    miss = differences[at] - expected
            if abs(miss) < 3.5 * scatter:
                w = 1 / (1 + miss * miss / (4 * scatter * scatter))
                y = w * (expected + miss)
                s0, s1, s2 = s0 + w, s1 + w * u, s2 + w * u * u
                s3, s4 = s3 + w * u * u * u, s4 + w * u * u * u * u
                r0, r1, r2 = r0 + y, r1 + y * u, r2 + y * u * u
                spread += w * abs(miss)
                pairs += 1
        if pairs < _FEWEST_PAIRS:
            for term in range(len(out)):
                out[term] = 0
            return
        # The normal equations, with the offset eliminated.
        a = s2 - s1 * s1 / s0 + stiffness[0] * scatter * scatter
        b = s3 - s1 * s2 / s0
        c = s4 - s2 * s2 / s0 + stiffness[1] * scatter * scatter
        p, q = r1 - s1 * r0 / s0, r2 - s2 * r0 / s0
        slope, curve = (c * p - b * q) / (a * c - b * b), (a * q - b * p) / (a * c - b * b)
        offset = (r0 - s1 * slope - s2 * curve) / s0
        moved = abs(offset - out[0]) + abs(slope - out[1]) + abs(curve - out[2])
        before, scatter = scatter, min(max(1.45 * spread / s0, narrowest), widest)
        out[0], out[1], out[2], out[3], out[4] = offset, slope, curve, pairs, scatter
        if moved < 0.2 * scatter and scatter > 0.85 * before:
            return


@inline
def _unpaired(
    differences: np.ndarray,
    starts: np.ndarray,
    firsts: np.ndarray,
    n_peaks: int,
    centre: float,
    width: float,
) -> np.ndarray:
    """Return the differences between the peaks and landmarks that have no part in a pile."""
    n_marks = len(firsts)
    paired = np.empty(n_marks + n_peaks, np.intp)  # the landmarks, then the peaks
    for each in range(len(paired)):
        paired[each] = 0
    for mark in range(n_marks):
        for at in range(starts[mark], starts[mark + 1]):
            if abs(differences[at] - centre) < width:
                paired[mark] = paired[n_marks + firsts[mark] + at - starts[mark]] = 1
    others, n_others = np.empty(len(differences), np.float64), 0
    for mark in range(n_marks):
        for at in range(starts[mark], starts[mark + 1]):
            if paired[mark] + paired[n_marks + firsts[mark] + at - starts[mark]] == 0:
                others[n_others] = differences[at]
                n_others += 1
    return others[:n_others]


@kernel
def _match(
    positions: np.ndarray,
    pointers: np.ndarray,
    marks: np.ndarray,
    limits: np.ndarray,
    wary: bool,
    found: np.ndarray,
) -> None:
    n_marks, jitter, reach = marks.shape[1], limits[0], limits[1]
    firsts, starts = np.empty(n_marks, np.intp), np.empty(n_marks + 1, np.intp)
    starts[0] = 0
    for row in range(len(found)):
        peaks = positions[pointers[row] : pointers[row + 1]]
        low = 0
        for mark in range(n_marks):
            while low < len(peaks) and peaks[low] < marks[0, mark] - reach:
                low += 1
            high = low
            while high < len(peaks) and peaks[high] < marks[0, mark] + reach:
                high += 1
            firsts[mark], starts[mark + 1] = low, starts[mark] + high - low
        differences = np.empty(starts[n_marks], np.float64)
        for mark in range(n_marks):
            for at in range(starts[mark], starts[mark + 1]):
                differences[at] = peaks[firsts[mark] + at - starts[mark]] - marks[0, mark]
        centre, width, size = _vote(differences, jitter, reach)
        if size and wary:
            others = _unpaired(differences, starts, firsts, len(peaks), centre, width)
            rival = _vote(others, jitter, reach)
            if rival[2] >= size / 8 and rival[1] <= 2 * width and abs(rival[0]) < abs(centre):
                centre, width, size = rival
        if size:
            found[row, 0] = centre
            _fit(differences, starts, marks[1], width / 3, jitter, limits[2:], found[row])
