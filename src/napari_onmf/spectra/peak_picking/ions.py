"""From a file's centroided peaks to its ions: correct the drift, then tell ions from strays."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.disk_cache import derived_key, remembered
from napari_onmf.core.peak_lists import PeakSource, from_ppm, sample_peaks, to_ppm
from napari_onmf.core.representation import representation_of_points
from napari_onmf.core.threads import LOOK_AHEAD, kernel, parallel_map, prefetch
from napari_onmf.spectra.peak_picking.ion_source import IonSource, Located, MassCells
from napari_onmf.spectra.peak_picking.patches import TILE_STEPS, patch_windows
from napari_onmf.spectra.peak_picking.recurring import (
    CELLS_PER_JITTER,
    owners_of,
    recurring_windows,
)
from napari_onmf.spectra.recalibration.centroid_drift import MassLandmarks, learn_landmarks
from napari_onmf.spectra.recalibration.matching import MassRange
from napari_onmf.spectra.recalibration.profile_drift import FEWEST_SPECTRA

_MAX_CELLS = 6_000_000
_MARGIN_PPM = 3000.0  # beyond the outer bins, for their width and the drift
_REMEMBERED_PEAKS = 64_000_000  # so many are kept in memory, so that the file is read only once
_STRAYS_AT_ONCE = 12_000_000
_RARE_SHARE = 0.1  # leftovers that would add no more to the channels than this are rare ions
_STRAY_BIN = 8 * CELLS_PER_JITTER


@dataclass(frozen=True)
class Ions:
    """The ions of a file.

    Attributes
    ----------
    source : IonSource
        Their intensities.
    axis : numpy.ndarray
        The mean m/z of each.
    jitter : float
        The scatter of their masses in ppm.
    drift : float
        By how many ppm the masses moved either way, if that was corrected.
    n_peaks, n_strays : int
        How many peaks the file has, and how many of them are in no channel.
    """

    source: IonSource
    axis: np.ndarray
    jitter: float
    drift: float
    n_peaks: int
    n_strays: int


def find_ions(
    peaks: PeakSource, mask: np.ndarray, bins: np.ndarray, correct_drift: bool, drop_strays: bool
) -> Ions | None:
    """Find the ions of a source with this mask and axis, or take them from the disk cache.

    Return None for profile spectra, and if too few peaks recur to tell an ion from chance.
    """
    passes = _Passes(peaks)
    settings = mask, bins, correct_drift, drop_strays
    key = derived_key("ions", peaks.identity(), *settings)
    found = remembered(key, partial(_search, passes, *settings))
    if not found:
        return None
    origin, width, count, low, high = found["scale"]
    cells = MassCells(origin, width, count, MassRange(low, high), found["terms"])
    source = IonSource(peaks, cells, found["windows"], found["n_kept"])
    source.keep(lambda start, stop: source.summed(passes.located(cells, start, stop)))
    n_strays = found["n_peaks"] - found["n_kept"]
    return Ions(source, found["axis"], found["jitter"], found["drift"], found["n_peaks"], n_strays)


def drift_room(ions: Ions) -> np.ndarray:
    """Return the lowest and the highest m/z at which each ion's peaks were measured."""
    return ions.source.cells.to_mz(ions.source.windows) * from_ppm([-ions.drift, ions.drift])


def _search(
    passes: "_Passes", mask: np.ndarray, bins: np.ndarray, correct_drift: bool, drop_strays: bool
) -> dict[str, Any]:
    """Return what `find_ions` needs as arrays and numbers, or nothing."""
    landmarks = _landmarks_of(passes.peaks)
    if landmarks is None:
        return {}
    corrects = correct_drift and landmarks.drifts
    jitter = landmarks.jitter if corrects else landmarks.spread
    low, high = to_ppm(bins[[0, -1]]) + np.array([-1, 1]) * (_MARGIN_PPM + 100 * jitter)
    width = max(jitter / CELLS_PER_JITTER, (high - low) / _MAX_CELLS)
    terms = np.zeros((passes.peaks.shape[0], 3))
    cells = MassCells(low, width, int((high - low) / width) + 1, landmarks.span, terms)
    counts = passes.count(cells, landmarks if corrects else None)
    windows = recurring_windows(counts)
    if len(windows) < 2:
        return {}

    owners = owners_of(windows, cells.count)
    complete = _leftover_windows(counts, owners, windows, _RARE_SHARE if drop_strays else np.inf)
    if complete is None:
        windows = _with_patches(windows, passes.patches(cells, owners, mask), cells.count)
    else:
        windows = complete

    below = np.append(0, np.cumsum(counts))
    moments = np.append(0, np.cumsum(counts * np.arange(cells.count)))
    windows = windows[np.diff(below[windows])[:, 0] > 0]
    sizes = np.diff(below[windows])[:, 0]
    return {
        "scale": (float(low), float(width), cells.count, cells.span.low, cells.span.high),
        "terms": terms,
        "windows": windows,
        "axis": cells.to_mz(np.diff(moments[windows])[:, 0] / sizes + 0.5),
        "jitter": float(jitter),
        "drift": _largest_shift(terms, landmarks) if corrects else 0.0,
        "n_peaks": int(below[-1]),
        "n_kept": int(sizes.sum()),
    }


def _landmarks_of(peaks: PeakSource) -> MassLandmarks | None:
    sample = sample_peaks(peaks)
    if len(sample.pointers) <= FEWEST_SPECTRA or representation_of_points(sample) == "profile":
        return None
    is_repeat = np.diff(sample.mz, prepend=np.nan) == 0  # it would pass for a lack of jitter
    return learn_landmarks(sample.take((sample.values != 0) & ~is_repeat))


class _Passes:
    """The passes over a file's peaks that finding its ions takes."""

    def __init__(self, peaks: PeakSource) -> None:
        self.peaks = peaks
        self._remembered: dict[int, Located] = {}

    def count(self, cells: MassCells, landmarks: MassLandmarks | None) -> np.ndarray:
        """Count the peaks in each cell. With landmarks, fill in each pixel's drift first."""
        counts, n_peaks = np.zeros(cells.count, np.int32), 0
        read = partial(self._read, cells, landmarks=landmarks)
        for start, block in self._map(read, "Counting peaks"):
            _count(block.cells, counts)
            n_peaks += len(block.cells)
            if n_peaks <= _REMEMBERED_PEAKS:
                self._remembered[start] = block
        return counts

    def patches(self, cells: MassCells, owners: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Return `patch_windows` of the peaks that have no owner, taking a strip at a time."""
        places = np.column_stack(np.divmod(np.flatnonzero(mask), mask.shape[-1]))
        is_free = owners < 0

        def strays(start: int, stop: int) -> np.ndarray:
            block = self._remembered.get(start) or self._read(cells, start, stop)
            found = np.empty((2, len(block.cells)), np.int32)
            return found[
                :, : _list_strays(block.cells, block.pointers, is_free, start, found)
            ].copy()

        found, strip = [], []
        for _, part in self._map(strays, "Collecting stray peaks"):
            strip.append(part)
            if sum(part.shape[1] for part in strip) > _STRAYS_AT_ONCE:
                whole = np.hstack(strip)
                found.append(patch_windows(whole[0], whole[1], places))
                # Strips overlap, so that no patch is cut in two.
                rows = places[whole[1, -_STRAYS_AT_ONCE // 2 :], 0]
                strip = [whole[:, -np.count_nonzero(rows > rows[-1] - max(TILE_STEPS)) :].copy()]
        whole = np.hstack(strip)
        return np.vstack([*found, patch_windows(whole[0], whole[1], places)])

    def located(self, cells: MassCells, start: int, stop: int) -> Located:
        """Return a block for the last time."""
        return self._remembered.pop(start, None) or self._read(cells, start, stop)

    def _read(
        self, cells: MassCells, start: int, stop: int, landmarks: MassLandmarks | None = None
    ) -> Located:
        peaks = self.peaks.read_peaks(start, stop)
        peaks = peaks.take(peaks.values != 0)
        if landmarks is not None:
            peaks = peaks.in_order()
        positions = to_ppm(peaks.mz)
        if landmarks is not None:
            cells.terms[start:stop] = landmarks.shifts(positions, peaks.pointers)
        return cells.locate(peaks, start, positions)

    def _map(self, function: Callable[[int, int], Any], stage: str) -> Iterator[tuple[int, Any]]:
        edges = list(pairwise(self.peaks.block_edges()))
        for done, result in enumerate(parallel_map(lambda ends: function(*ends), edges)):
            progress.report(stage, edges[done][0], self.peaks.shape[0])
            yield edges[done][0], result


def _leftover_windows(
    counts: np.ndarray, owners: np.ndarray, windows: np.ndarray, most: float
) -> np.ndarray | None:
    """Return windows that leave no peak out, or None if that adds more than ``most`` times as many.

    Where there is hardly a stray, a peak just beyond an ion's window is that ion's own.
    """
    loose = np.flatnonzero((counts > 0) & (owners < 0))
    if len(loose) > (most + 2) * len(windows) * 4 * _STRAY_BIN:
        return None
    above = np.searchsorted(windows[:, 0], loose).clip(1, len(windows) - 1)
    beyond = np.abs([loose - windows[above - 1, 1], windows[above, 0] - loose])
    nearest = above - 1 + beyond.argmin(axis=0)
    low, high = windows[nearest].T
    own = np.maximum(low - loose, loose - high) < high - low
    if np.count_nonzero(np.diff(loose[~own], prepend=-np.inf) > _STRAY_BIN) > 2 * len(windows):
        own[:] = False
    windows = windows.copy()
    np.minimum.at(windows[:, 0], nearest[own], loose[own])
    np.maximum.at(windows[:, 1], nearest[own], loose[own] + 1)
    loose = loose[owners_of(windows, len(counts))[loose] < 0]
    # A run of leftovers ends at a gap or an ion, and a long one is cut into bins.
    ends = np.diff(loose, prepend=-np.inf) > _STRAY_BIN
    ends |= np.diff(np.searchsorted(windows[:, 0], loose), prepend=-1) > 0
    offsets = loose - loose[ends][np.cumsum(ends) - 1]
    firsts = np.flatnonzero(ends | (np.diff(offsets // _STRAY_BIN, prepend=0) > 0))
    # Where they are few, strays come one at a time; rare ions come again at the same mass.
    few = len(firsts) <= min(len(windows), 0.02 * len(counts) / _STRAY_BIN)
    recur = few and counts[loose].sum() >= 2 * len(firsts)
    if len(firsts) > most * len(windows) and not recur:
        return None
    lasts = np.append(firsts, len(loose))[1:] - 1
    windows = np.vstack([windows, np.column_stack([loose[firsts], loose[lasts] + 1])])
    return windows[np.argsort(windows[:, 0])]


def _with_patches(windows: np.ndarray, patches: np.ndarray, n_cells: int) -> np.ndarray:
    """Add each patch's window where it is free. One that leans on an ion is that ion's tail."""
    edges = [0, *windows.ravel().tolist(), n_cells]  # in pairs, these bound the free stretches
    for low, high in patches.tolist():
        centre, near = (low + high) // 2, (high - low) // 4
        after = bisect.bisect(edges, centre)
        if after % 2 and edges[after - 1] + near <= centre < edges[after] - near:
            edges[after:after] = max(low, edges[after - 1]), min(high, edges[after])
    return np.array(edges[1:-1]).reshape(-1, 2)


def _largest_shift(terms: np.ndarray, landmarks: MassLandmarks) -> float:
    probes = np.quantile(landmarks.positions, [0.05, 0.5, 0.95])
    return float(np.quantile(np.abs(landmarks.span.shifts(terms[:, None], probes)), 0.99))


@kernel
def _count(cells: np.ndarray, counts: np.ndarray) -> None:
    for peak in range(len(cells)):
        if peak + LOOK_AHEAD < len(cells):
            prefetch(counts, cells[peak + LOOK_AHEAD])
        counts[cells[peak]] += 1


@kernel
def _list_strays(
    cells: np.ndarray, pointers: np.ndarray, is_free: np.ndarray, start: int, found: np.ndarray
) -> int:
    """Write the cells of the peaks that no ion owns above their pixels, and return their number."""
    n_found = 0
    for row in range(len(pointers) - 1):
        for peak in range(pointers[row], pointers[row + 1]):
            if peak + LOOK_AHEAD < len(cells):
                prefetch(is_free, cells[peak + LOOK_AHEAD])
            # Writing every peak, and moving on after a stray, is faster than a branch.
            found[0, n_found], found[1, n_found] = cells[peak], start + row
            n_found += is_free[cells[peak]]
    return n_found
