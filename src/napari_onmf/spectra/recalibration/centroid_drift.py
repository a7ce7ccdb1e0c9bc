"""Learn from a sample of centroided spectra how masses jitter, and whether they drift."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.core.peak_lists import PeakLists, lattice_step, to_ppm
from napari_onmf.core.threads import inline, kernel
from napari_onmf.spectra.recalibration.matching import REACH_PPM, MassRange, Matches, match_peaks

_LEAST_JITTER = 0.3  # ppm: well above the rounding of float32, and below any imaging instrument
_MOST_LANDMARKS, _SEED_PEAKS = 300, 3000
_SEEDS, _FEWEST_ALIKE = 6, 3
_LOOSEST = 3  # times the jitter; a fit with more scatter is taken for chance
_NEIGHBOURS = 9  # along the rows
_NEAR = 12  # times the spread
_FAIR_SHARE = 1 / 3  # of the landmarks: so many do not find a peak at a wrong shift
_DRIFTING_SHARE = 0.03
_CONVINCING_PAIRS = 8  # fewer may be the isotopes of one peak that hides two molecules


@dataclass(frozen=True)
class MassLandmarks:
    """Common ions that each spectrum is laid on. All numbers are in ppm.

    Attributes
    ----------
    positions : numpy.ndarray
        Where they lie on average over the run.
    span : MassRange
        The range of the spectra.
    jitter : float
        The scatter of an ion's mass once the drift is gone.
    spread : float
        Their scatter as they were measured.
    drifts : bool
        Whether there is clear evidence of a drift.
    term_sizes : tuple of float
        How much the drift changes with the mass, as for `match_peaks`.
    """

    positions: np.ndarray
    span: MassRange
    jitter: float
    spread: float
    drifts: bool = False
    term_sizes: tuple[float, float] = (0.0, 0.0)

    def shifts(self, positions: np.ndarray, pointers: np.ndarray) -> np.ndarray:
        """Return each spectrum's terms. One with few landmarks leans on those beside it."""
        found = self._match(positions, pointers)
        # Strays alone can match by chance, so a shift beyond the usual needs more to show for it.
        sure = self._is_sure(found)
        usual = (found.pairs > 0) & (np.abs(found.terms[:, 0]) < 3 * self.spread)
        matched, rows = np.flatnonzero(sure | usual), np.arange(len(found.pairs))
        expected = np.zeros_like(found.terms)
        if len(matched):
            steady = ndimage.median_filter(found.terms[matched], (_NEIGHBOURS, 1), mode="mirror")
            expected = np.column_stack([np.interp(rows, matched, term) for term in steady.T])
        own = np.where((sure | usual)[:, None], found.terms, expected)
        if not sure.all():
            marks = np.stack([self.positions, self.span.scaled(self.positions)])
            limits = self.jitter, 3 * self.spread
            _settle(positions, pointers.astype(np.int64), marks, own, expected, ~sure, *limits)
        return own

    def _match(self, positions: np.ndarray, pointers: np.ndarray) -> Matches:
        """Look near the usual shifts, and further only for spectra that find too little there."""
        match = partial(match_peaks, landmarks=self.positions, span=self.span, jitter=self.jitter)
        near = _NEAR * self.spread
        if near > REACH_PPM / 4:
            return match(positions, pointers, term_sizes=self.term_sizes)
        found = match(positions, pointers, term_sizes=self.term_sizes, reach=near)
        again = ~self._is_sure(found) | (found.pairs < _FAIR_SHARE * len(self.positions))
        if again.any():
            sizes = np.diff(pointers)
            rest = positions[np.repeat(again, sizes)], np.append(0, np.cumsum(sizes[again]))
            far = match(*rest, term_sizes=self.term_sizes)
            found.terms[again], found.pairs[again] = far.terms, far.pairs
            found.scatter[again] = far.scatter
        return found

    def _is_sure(self, found: Matches) -> np.ndarray:
        return (found.pairs >= 2 * _CONVINCING_PAIRS) & (found.scatter < _LOOSEST * self.jitter)


def learn_landmarks(sample: PeakLists) -> MassLandmarks | None:
    """Find the landmarks of a sample, or return None if no mass recurs in it."""
    positions, owners = to_ppm(sample.mz), sample.owners
    span = MassRange(*np.quantile(positions, [0.001, 0.999]).tolist())
    least = max(_LEAST_JITTER, lattice_step(sample))
    n_spectra = len(sample.pointers) - 1
    terms, matched = np.zeros((n_spectra, 3)), np.zeros(n_spectra, bool)
    found, marks, jitter = None, np.empty(0), 0.0
    match = partial(match_peaks, positions, sample.pointers, span=span, wary=True)
    rng = np.random.default_rng(0)
    # Regions may share no ion at all, so each set of spectra that is left over gets a seed.
    for done in range(_SEEDS):
        progress.report("Looking for mass drift", done, _SEEDS)
        chosen = int(rng.choice(np.flatnonzero(~matched)))
        own = slice(*sample.pointers[chosen : chosen + 2])
        seed = positions[own][np.sort(np.argsort(sample.values[own])[-_SEED_PEAKS:])]
        if not matched.any():
            alike = match(seed, jitter=least if least > _LEAST_JITTER else None)
            scatters = np.sort(alike.scatter[alike.pairs > 0])[1:]  # the least is the seed's own
            if len(scatters) < _FEWEST_ALIKE:
                continue
            # The spectra that fit best are of the seed's kind, and both sides of a pair jitter.
            jitter = max(scatters[len(scatters) // 5] / np.sqrt(2), least)
        alike = match(seed, jitter=np.sqrt(2) * jitter)
        new = (alike.pairs > 0) & ~matched
        if np.count_nonzero(new) <= _FEWEST_ALIKE:
            continue
        terms[new], matched = alike.terms[new], matched | new
        for _ in range(2):
            aligned = (positions - span.shifts(terms[owners], positions))[matched[owners]]
            marks = _piles(np.sort(aligned), jitter, int(matched.sum()))
            found = match(marks, jitter=jitter)
            terms, matched = found.terms.copy(), found.pairs > 0
            if not matched.any():
                break
            jitter = max(_jitter(found), least)
            matched &= found.scatter < _LOOSEST * jitter
        if matched.mean() > 0.97:
            break
    if found is not None and matched.any():
        return _test_for_drift(
            MassLandmarks(marks, span, jitter, jitter), terms, found.pairs * matched, sample
        )
    spread = _spread_of_one(np.sort(positions), n_spectra, least)
    return None if spread is None else MassLandmarks(np.empty(0), span, spread, spread)


def _spread_of_one(positions: np.ndarray, n_spectra: int, least: float) -> float | None:
    """Return the scatter of the commonest mass, where there are too few ions to match spectra."""
    widths = 4 * least * 2.0 ** np.arange(12)
    places = np.arange(len(positions))
    most = [(np.searchsorted(positions, positions + width) - places).max() for width in widths]
    for width, (inside, twice) in zip(widths, pairwise(most), strict=False):
        if inside > n_spectra / 10 + 5 and twice < 1.15 * inside:
            return float(width / 4)
    return None


def _jitter(found: Matches) -> float:
    """Return the usual scatter, allowing for what the three terms of each fit took from it."""
    pairs = found.pairs[found.pairs > 0]
    return float(np.median(found.scatter[found.pairs > 0] * np.sqrt(pairs / (pairs - 3))))


def _piles(positions: np.ndarray, jitter: float, n_spectra: int) -> np.ndarray:
    """Return the places at which most spectra have a peak, among rising ``positions``."""
    cells, sizes = np.unique(positions // jitter, return_counts=True)
    centres = (cells[sizes >= max(n_spectra // 100, 1)] + 0.5) * jitter
    sums = np.append(0, np.cumsum(positions - positions[0]))
    for _ in range(4):
        low, high = np.searchsorted(positions, [centres - 2 * jitter, centres + 2 * jitter])
        centres = positions[0] + (sums[high] - sums[low]) / (high - low).clip(1)
    sizes = high - low
    around = np.diff(np.searchsorted(positions, [centres - 20 * jitter, centres + 20 * jitter]).T)
    clear = (sizes >= max(n_spectra // 25, 3)) & (sizes > 0.2 * around[:, 0])
    order = np.flatnonzero(clear)[np.argsort(centres[clear])]
    centres, sizes = centres[order], sizes[order]
    piles = np.cumsum(np.diff(centres, prepend=-np.inf) > 2 * jitter)
    by_size = np.argsort(-sizes, kind="stable")
    tallest = by_size[np.sort(np.unique(piles[by_size], return_index=True)[1])]
    return np.sort(centres[tallest[:_MOST_LANDMARKS]])


def _test_for_drift(
    steady: MassLandmarks, terms: np.ndarray, pairs: np.ndarray, sample: PeakLists
) -> MassLandmarks:
    """Call it drift if spectra move by more than jitter explains, and undoing it sharpens them."""
    marks, span, jitter, matched = steady.positions, steady.span, steady.jitter, pairs > 0
    moves = (terms - np.median(terms[matched], axis=0)) * matched[:, None]
    squares = np.mean(span.shifts(moves[:, None], marks) ** 2, axis=1)
    # Jitter alone gives chi-squared with 3 degrees of freedom; 30 allows for its long tails.
    moved = squares > jitter**2 * np.maximum(30 / pairs.clip(1), 0.5)
    positions, owners = to_ppm(sample.mz), sample.owners
    before, after = (
        _company(places, moved[owners], jitter)
        for places in (positions, positions - span.shifts(moves[owners], positions))
    )
    if after <= 1.1 * before:
        return steady
    typical = matched & (squares <= np.quantile(squares[matched], 0.98))
    spread = float(np.sqrt(jitter**2 + squares[typical].mean()))
    convincing = np.count_nonzero(moved & (pairs >= _CONVINCING_PAIRS))
    if convincing < max(_DRIFTING_SHARE * len(pairs), 3):
        return MassLandmarks(marks, span, spread, spread)
    mean = terms[typical].mean(axis=0)
    slope, curve = terms[typical, 1:].std(axis=0).tolist()
    marks = np.sort(marks + span.shifts(mean, marks))
    return MassLandmarks(marks, span, jitter, spread, True, (slope, curve))


def _company(positions: np.ndarray, chosen: np.ndarray, jitter: float) -> int:
    """Count the peaks within the jitter of each chosen one."""
    own = np.sort(positions[chosen])
    low, high = np.searchsorted(np.sort(positions), [own - jitter, own + jitter])
    return int(np.sum(high - low - 1))


@inline
def _hits(pairs: np.ndarray, offset: float, slope: float, curve: float, jitter: float) -> float:
    """Count the (difference, scaled mass) pairs that a shift explains, a near miss in part."""
    hits = 0.0
    for pair in range(len(pairs)):
        miss = (
            pairs[pair, 0] - offset - pairs[pair, 1] * (slope + pairs[pair, 1] * curve)
        ) / jitter
        hits += max(1 - miss * miss / 16, 0.0)
    return hits


@kernel
def _settle(
    positions: np.ndarray,
    pointers: np.ndarray,
    marks: np.ndarray,
    terms: np.ndarray,
    expected: np.ndarray,
    unsure: np.ndarray,
    jitter: float,
    limit: float,
) -> None:
    """Give each unsure spectrum the expected terms, unless its own or others explain more."""
    for row in range(len(terms)):
        if not unsure[row]:
            continue
        peaks = positions[pointers[row] : pointers[row + 1]]
        pairs, n_pairs, first = np.empty((2 * marks.shape[1], 2)), 0, 0
        for mark in range(marks.shape[1]):
            while first < len(peaks) and peaks[first] < marks[0, mark] - 2 * limit:
                first += 1
            for peak in peaks[first:]:
                if peak > marks[0, mark] + 2 * limit or n_pairs == len(pairs):
                    break
                pairs[n_pairs, 0], pairs[n_pairs, 1] = peak - marks[0, mark], marks[1, mark]
                n_pairs += 1
        pairs = pairs[:n_pairs]
        offset, slope, curve = expected[row, 0], expected[row, 1], expected[row, 2]
        most = _hits(pairs, offset, slope, curve, jitter) + 0.5
        fitted = _hits(pairs, terms[row, 0], terms[row, 1], terms[row, 2], jitter)
        if fitted <= most:
            terms[row, 0], terms[row, 1], terms[row, 2] = offset, slope, curve
        # The more peaks a spectrum has, the more a shift can explain by chance.
        most = max(most, fitted) + np.log10(max(len(peaks), 1))
        for pair in range(n_pairs):
            offset = pairs[pair, 0] - pairs[pair, 1] * (slope + pairs[pair, 1] * curve)
            hits = _hits(pairs, offset, slope, curve, jitter)
            if abs(offset) < limit and hits > most:
                most, terms[row, 0], terms[row, 1], terms[row, 2] = hits, offset, slope, curve
