"""Learn from a sample of centroided spectra how masses jitter, and whether they drift."""

from dataclasses import dataclass

import numpy as np

from napari_onmf import progress
from napari_onmf.cube.masses.matching import MassRange, Matches, match_peaks
from napari_onmf.cube.masses.peak_lists import PeakLists, lattice_step, to_ppm

_LEAST_JITTER = 0.3  # ppm: well above the rounding of float32, and below any imaging instrument
_MOST_LANDMARKS, _SEED_PEAKS = 300, 1000
_SEEDS = 6
_DRIFTING_SHARE = 0.03
_CONVINCING_PAIRS = 8  # fewer may be the isotopes of one peak that hides two molecules


@dataclass(frozen=True)
class Landmarks:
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
    bends : tuple of float
        How much the drift changes with the mass, as for `match_peaks`.
    """

    positions: np.ndarray
    span: MassRange
    jitter: float
    spread: float
    drifts: bool = False
    bends: tuple[float, float] = (0.0, 0.0)

    def shifts(self, positions: np.ndarray, pointers: np.ndarray) -> np.ndarray:
        """Return each spectrum's terms. One with too few landmarks follows those beside it."""
        found = match_peaks(positions, pointers, self.positions, self.span, self.jitter, self.bends)
        matched, rows = np.flatnonzero(found.pairs), np.arange(len(found.pairs))
        if not len(matched):
            return found.terms
        return np.column_stack([np.interp(rows, matched, term[matched]) for term in found.terms.T])


def learn_landmarks(sample: PeakLists, bin_ppm: float) -> Landmarks:
    """Find the landmarks of a sample. Without any, the width of the bins tells the jitter."""
    positions, owners = to_ppm(sample.mz), sample.owners
    span = MassRange(*np.quantile(positions, [0.001, 0.999]).tolist())
    least = max(_LEAST_JITTER, lattice_step(sample))
    n_spectra = len(sample.pointers) - 1
    terms, matched = np.zeros((n_spectra, 3)), np.zeros(n_spectra, bool)
    found, marks, jitter = None, np.empty(0), least
    rng = np.random.default_rng(0)
    # Regions may share no ion at all, so each set of spectra that is left over gets a seed.
    for done in range(_SEEDS):
        progress.report("Looking for mass drift", done, _SEEDS)
        seed = int(rng.choice(np.flatnonzero(~matched)))
        own = slice(*sample.pointers[seed : seed + 2])
        strongest = np.sort(np.argsort(sample.values[own])[-_SEED_PEAKS:])
        alike = match_peaks(
            positions, sample.pointers, positions[own][strongest], span, least, wary=True
        )
        new = (alike.pairs > 0) & ~matched
        if np.count_nonzero(new) < 4:
            continue
        terms[new], matched = alike.terms[new], matched | new
        if found is None:
            jitter = max(float(np.median(alike.scatter[new])) / np.sqrt(2), least)
        for _ in range(2):
            aligned = (positions - span.shifts(terms[owners], positions))[matched[owners]]
            marks = _piles(np.sort(aligned), jitter, int(matched.sum()))
            found = match_peaks(positions, sample.pointers, marks, span, least, wary=True)
            terms, matched = found.terms.copy(), found.pairs > 0
            if not matched.any():
                break
            jitter = _jitter(found)
        if matched.mean() > 0.97:
            break
    if found is None or not matched.any():
        jitter = max(bin_ppm / 8, least)
        return Landmarks(np.empty(0), span, jitter, jitter)
    return _judge(found, marks, span, jitter)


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


def _judge(found: Matches, marks: np.ndarray, span: MassRange, jitter: float) -> Landmarks:
    """Call it drift if enough spectra are further from the rest than jitter can explain."""
    terms, pairs = found.terms[found.pairs > 0], found.pairs[found.pairs > 0]
    usual = np.median(terms, axis=0)
    squares = np.mean(span.shifts((terms - usual)[:, None], marks) ** 2, axis=1)
    # Jitter alone gives chi-squared with 3 degrees of freedom; 30 allows for its long tails.
    moved = (squares > jitter**2 * np.maximum(30 / pairs, 0.5)) & (pairs >= _CONVINCING_PAIRS)
    typical = squares <= np.quantile(squares, 0.98)
    spread = float(np.sqrt(jitter**2 + squares[typical].mean()))
    if np.count_nonzero(moved) < max(_DRIFTING_SHARE * len(found.pairs), 3):
        return Landmarks(marks, span, spread, spread)
    mean = terms[typical].mean(axis=0)
    slope, bend = np.sqrt(np.mean((terms[typical] - mean) ** 2, axis=0))[1:].tolist()
    marks = np.sort(marks + span.shifts(mean, marks))
    return Landmarks(marks, span, jitter, spread, True, (slope, bend))
