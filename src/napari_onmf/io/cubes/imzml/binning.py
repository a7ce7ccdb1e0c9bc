"""A common m/z axis for spectra that each have their own.

Fixed bin edges would cut through some peaks, and send one ion to two channels as it jitters from
pixel to pixel. So all peaks are first counted in cells much finer than a bin. Bins are then
centred on the peaks of that histogram, the strongest first, and empty stretches get none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.peak_lists import to_ppm
from napari_onmf.core.threads import LOOK_AHEAD, kernel, parallel_map, prefetch

MAX_AUTOMATIC_BINS = 200_000
MAX_BINS = 1_000_000
_CELLS_PER_BIN = 7
_MAX_CELLS = 20_000_000
_NARROWEST_PPM, _STEADY_PPM, _UNMATCHED_PPM, _LARGEST_DRIFT_PPM = 2.0, 5.0, 20.0, 500.0
_COARSEST_PROFILE_PPM = 2000.0
_SCAN_PPM = 20.0  # about the width of a peak in a time-of-flight analyser with ion mobility
_DEEP_VALLEY = 0.7  # of the lower summit beside it

Peaks = tuple[np.ndarray, np.ndarray]
"""m/z values and their intensities."""


@dataclass(frozen=True)
class Bins:
    """The channels that peaks are gathered in.

    Attributes
    ----------
    width, unit : float, str
        The greatest width of a bin, in "ppm" or "Da".
    cell : float
        The width of a cell of the histogram, in that unit.
    first_cells : numpy.ndarray
        Where each bin starts.
    automatic : bool
        Whether the width was estimated, not given.
    joins_scans : bool
        Whether a bin is a whole peak of the histogram, however wide, and holds one ion's scans.
    """

    width: float
    unit: str
    cell: float
    first_cells: np.ndarray
    automatic: bool
    joins_scans: bool = False

    def channels(self, mz: np.ndarray) -> np.ndarray:
        """Return the channel of each m/z."""
        cells = _cells(mz, self.cell, self.unit)
        cells -= self.first_cells[0]
        return self._owners.take(cells.astype(np.intp), mode="clip")

    @cached_property
    def _owners(self) -> np.ndarray:
        """The channel of each cell, since looking up is several times faster than searching."""
        widths = np.diff(self.first_cells, append=self.first_cells[-1] + 1).astype(np.intp)
        return np.repeat(np.arange(len(widths), dtype=np.int32), widths)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))


def scan_ppm(spectra: Sequence[Peaks], has_mobility: bool) -> float | None:
    """Return a width that bridges the scans of an ion, or None if each ion is listed once.

    With ion mobility a spectrum lists an ion for each scan, at the same or a nearby clock tick.
    """
    gaps = np.concatenate([[np.inf], *(np.diff(np.sort(to_ppm(mz[v > 0]))) for mz, v in spectra)])
    near = gaps[gaps < 2 * _SCAN_PPM]
    if (len(near) if has_mobility else np.count_nonzero(near == 0)) < 0.2 * len(gaps):
        return None
    tick = float(np.quantile(near[near > 0], 0.25)) if near.any() else 0.0
    return float(f"{max(_SCAN_PPM, 4 * tick):.2g}")


def estimate_ppm(spectra: Sequence[Peaks]) -> float:
    """Return a bin width that covers the jitter of a peak but keeps resolved peaks apart."""
    usable = [(mz > 0) & np.isfinite(mz) for mz, _ in spectra]
    logs = []
    for (mz, values), keep in zip(spectra, usable, strict=True):
        positions, first = np.unique(mz[keep].astype(float), return_index=True)
        if len(positions):
            logs.append((1e6 * np.log(positions), values[keep][first]))
    if len(logs) < 2:
        return _STEADY_PPM
    steps = [np.diff(positions) for positions, _ in logs]
    gaps = np.concatenate(steps)
    closest = float(np.quantile(gaps, 0.02)) if len(gaps) else np.inf
    drifts = np.concatenate([_drifts(*one, other[0]) for one, other in pairwise(logs)])
    jitter = float(np.quantile(drifts, 0.9)) if len(drifts) else None
    changes = np.concatenate([np.abs(step[1:] / step[:-1].clip(1e-9) - 1) for step in steps])
    is_profile = (
        len(changes) > 0 and np.median(changes) < 0.05 and np.median(gaps) < _COARSEST_PROFILE_PPM
    )
    if jitter == 0:  # points of one grid, with the zeros left out
        width = min(_STEADY_PPM, closest / 2)
    elif is_profile and (jitter is None or jitter > np.median(gaps) / 10):
        # The points of each spectrum fall elsewhere, so narrower bins would often be empty.
        width = 2 * float(np.median(gaps))
    else:
        width = min(_UNMATCHED_PPM if jitter is None else max(5 * jitter, _STEADY_PPM), closest)
    return float(f"{max(width, _NARROWEST_PPM):.2g}")


def find_bins(
    blocks: Sequence[Callable[[], Peaks]],
    width: float,
    unit: str,
    automatic: bool,
    name: str,
    joins_scans: bool = False,
) -> tuple[Bins, np.ndarray]:
    """Lay bins over all the peaks of a file, and return them with the mean m/z in each.

    Each of ``blocks`` reads a part of them. An ``automatic`` width is doubled for as long as it
    gives too many bins.
    """
    cell = width / _CELLS_PER_BIN
    first, weights, moments = _histogram(blocks, cell, unit, name)
    span = _CELLS_PER_BIN
    lay = _peak_starts if joins_scans else _bin_starts
    starts = lay(weights, span)
    while automatic and len(starts) > MAX_AUTOMATIC_BINS:
        span = 2 * span + 1
        starts = lay(weights, span)
    if len(starts) > MAX_BINS:
        raise InputError(
            f"Bins of {width:g} {unit} give {name} {len(starts):,} channels, above the limit of "
            f"{MAX_BINS:,}. Choose a larger bin_width."
        )
    axis = np.add.reduceat(moments, starts) / np.add.reduceat(weights, starts)
    return Bins(cell * span, unit, cell, starts + first, automatic, joins_scans), axis


def _drifts(positions: np.ndarray, values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return how far the stronger peaks of a spectrum lie from their like in another."""
    gaps = np.diff(positions, prepend=-np.inf, append=np.inf)
    reach = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 4, _LARGEST_DRIFT_PPM)
    strongest = np.argsort(values)[-50:]
    positions, reach = positions[strongest], reach[strongest]
    above = np.searchsorted(others, positions).clip(0, len(others) - 1)
    drifts = np.minimum(abs(others[above] - positions), abs(others[above - 1] - positions))
    return drifts[drifts < reach]


def _cells(mz: np.ndarray, cell: float, unit: str) -> np.ndarray:
    if unit == "Da":
        return np.floor(np.divide(mz, cell, dtype=float))
    # Relative widths shrink to nothing towards 0, so everything below m/z 1 shares a cell.
    cells = np.maximum(mz, 1, dtype=float)
    np.log(cells, out=cells)
    cells *= 1e6 / cell
    return np.floor(cells, out=cells)


def _histogram(
    blocks: Sequence[Callable[[], Peaks]], cell: float, unit: str, name: str
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the first cell, and from there on the intensity and the intensity times m/z."""

    def prepare(read: Callable[[], Peaks]) -> tuple[np.ndarray, ...] | None:
        mz, values = read()
        if not len(mz):
            return None
        ends = np.array([mz.min(), mz.max()])
        if not (np.abs(ends) < 1e12).all():
            raise InputError(
                f"{name} has impossible m/z values, so it is damaged. Export it again."
            )
        heights = values if values.dtype == np.float32 else values.astype(float)
        masses = mz.astype(float, copy=False)
        cells = _cells(masses, cell, unit)
        return ends, np.array([cells.min(), cells.max()]), cells, masses, heights

    first, sums = 0.0, np.zeros((0, 2))
    for done, block in enumerate(parallel_map(prepare, blocks)):
        progress.report("Finding a common m/z axis", done, len(blocks))
        if block is None:
            continue
        ends, (lowest, highest), *columns = block
        first = first if sums.size else lowest
        before, after = max(first - lowest, 0), max(highest + 1 - first - len(sums), 0)
        if not before + len(sums) + after <= _MAX_CELLS:
            raise InputError(
                f"Bins of {cell * _CELLS_PER_BIN:g} {unit} are too narrow for the range of {name}, "
                f"which spans m/z {ends[0]:g} to {ends[1]:g}. Choose a larger bin_width."
            )
        if before or after:
            first, sums = first - before, np.pad(sums, ((int(before), int(after)), (0, 0)))
        _add(sums, float(first), *columns)
    if not sums.size:
        raise InputError(f"Every spectrum in {name} is empty. Export it again with its peaks.")
    return first, sums[:, 0].copy(), sums[:, 1].copy()


@kernel
def _add(
    sums: np.ndarray, first: float, cells: np.ndarray, mz: np.ndarray, heights: np.ndarray
) -> None:
    for peak in range(len(cells)):
        if peak + LOOK_AHEAD < len(cells):
            prefetch(sums, 2 * np.intp(cells[peak + LOOK_AHEAD] - first))
        place = np.intp(cells[peak] - first)
        weight: float = abs(np.float64(heights[peak]))
        # A point without intensity still marks its place on the axis.
        weight = weight if 1e-100 < weight < 1e100 else 1e-100
        sums[place, 0] += weight
        sums[place, 1] += weight * mz[peak]


def _density(weights: np.ndarray, span: int) -> np.ndarray:
    half = span // 2
    window = half + 1.0 - np.abs(np.arange(-half, half + 1))
    return ndimage.convolve1d(weights, window, mode="constant")


def _peak_starts(weights: np.ndarray, span: int) -> np.ndarray:
    """Return the first occupied cell of each peak of the histogram, which ends at a valley."""
    density = _density(weights, span)
    steps = np.diff(density)
    valleys = np.flatnonzero((steps[:-1] <= 0) & (steps[1:] > 0)) + 1
    summits = np.maximum.reduceat(density, np.append(0, valleys))
    deep = valleys[density[valleys] < _DEEP_VALLEY * np.minimum(summits[:-1], summits[1:])]
    occupied = np.flatnonzero(weights)
    return occupied[np.diff(np.searchsorted(deep, occupied), prepend=-1) != 0]


def _bin_starts(weights: np.ndarray, span: int) -> np.ndarray:
    """Return the first occupied cell of each bin. No bin is wider than ``span`` cells."""
    density = _density(weights, span)
    summits = np.flatnonzero((density > 0) & (density == ndimage.maximum_filter1d(density, 3)))
    summits = summits[np.argsort(-density[summits], kind="stable")]
    # Cells that no peak claims keep the number of a regular bin, counted downwards.
    owners = -1 - np.arange(len(weights), dtype=np.int32) // span
    progress.report("Placing m/z bins")
    _claim(owners, summits, span // 2)
    occupied = np.flatnonzero(weights)
    return occupied[np.diff(owners[occupied], prepend=np.nan) != 0]


@kernel
def _claim(owners: np.ndarray, summits: np.ndarray, half: int) -> None:
    """Let each summit that is still free take the free cells around it."""
    for summit in summits:
        if owners[summit] < 0:
            for cell in range(max(summit - half, 0), min(summit + half + 1, len(owners))):
                if owners[cell] < 0:
                    owners[cell] = summit
