"""Find and correct the drift of profile spectra. Positions here are in points of the axis.

The peaks of the mean spectrum are the landmarks. Each pixel is laid on them by itself, with an
offset and a slope, so any course of the drift is followed and no pass is added to a run.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core import progress
from napari_onmf.core.axis import nearest
from napari_onmf.core.source import BLOCK_BYTES, Block, SpectraSource, even_edges, to_dense
from napari_onmf.spectra.peak_picking.peak_table import find_maxima
from napari_onmf.spectra.recalibration.profile_kernels import fit_shifts, move, peak_offsets

FEWEST_CHANNELS, FEWEST_SPECTRA = 60, 30
_FEWEST_PEAKS, _MOST_PEAKS = 6, 64
_WIDEST_GAP = 64  # points; a gap in the axis counts as so many at most
_REACH = 12  # the largest shift, in standard deviations of a peak
_LEAST_DRIFT = 0.04  # in the same unit; less changes no channel by more than a few per cent
_FOLLOWING_SHARE, _STANDING_SHARE = 0.75, 0.12
_CERTAIN = 6.0  # standard errors, over all landmarks
_ROUNDS = 4


@dataclass(frozen=True)
class ProfileGrid:
    """An axis as evenly spaced points, with the gaps filled where zeros were left out.

    Attributes
    ----------
    points : numpy.ndarray
        The point of each channel.
    channels : numpy.ndarray
        The nearest channel to each point.
    levers : numpy.ndarray
        Each point's place on the axis, from -1 to 1: a shift is an offset plus a slope times this.
    """

    points: np.ndarray
    channels: np.ndarray
    levers: np.ndarray

    @classmethod
    def of(cls, axis: np.ndarray) -> "ProfileGrid | None":
        """Lay the axis of a profile out, or return None if it is not in order."""
        steps = np.diff(axis) * np.sign(axis[-1] - axis[0])
        if not (steps > 0).all():
            return None
        sizes = np.ones(len(steps), int)
        if (np.abs(np.diff(steps)) > 0.5 * steps[1:]).any():
            ratios = steps / ndimage.median_filter(steps, 31, mode="mirror")
            sizes = np.where(ratios > 1.75, np.minimum(ratios.round(), _WIDEST_GAP), 1).astype(int)
        points = np.append(0, np.cumsum(sizes))
        every = np.arange(points[-1] + 1)
        channels = nearest(points, every)
        return cls(points, channels, 2 * (axis[channels] - axis[0]) / (axis[-1] - axis[0]) - 1)

    @property
    def has_gaps(self) -> bool:
        """Whether there are more points than channels."""
        return len(self.channels) > len(self.points)

    def spread(self, block: Block) -> np.ndarray:
        """Return spectra on the points, in float32."""
        with np.errstate(over="ignore"):  # such values become infinite, and are counted as that
            values = np.ascontiguousarray(to_dense(block), np.float32)
        if not self.has_gaps:
            return values
        spectra = np.zeros((len(values), len(self.channels)), np.float32)
        spectra[:, self.points] = values
        return spectra

    def gather(self, spectra: np.ndarray) -> np.ndarray:
        """Undo `spread`, keeping each spectrum's total."""
        if not self.has_gaps:
            return spectra
        return np.add.reduceat(spectra, np.flatnonzero(np.diff(self.channels, prepend=-1)), axis=1)


@dataclass(frozen=True)
class ProfileDrift:
    """What is needed to correct any spectrum of a cube.

    Attributes
    ----------
    grid : ProfileGrid
        The axis.
    peaks : numpy.ndarray
        Four rows: each landmark's position, standard deviation, weight and lever.
    reach : int
        The largest shift that is tried.
    slope : float
        The usual size of the slope, in standard deviations of a peak.
    extent : float
        How far the masses of the sample moved either way, in channels.
    findings : dict
        The shift of each pixel, once a pass has measured it.
    """

    grid: ProfileGrid
    peaks: np.ndarray
    reach: int
    slope: float = 1.0
    extent: float = 0.0
    findings: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def shifts(self, spectra: np.ndarray) -> np.ndarray:
        """Return the offset and the slope of each spectrum on the grid."""
        return fit_shifts(spectra, self.peaks, self.reach, self.slope)


class AlignedSource(SpectraSource):
    """The spectra of another source, each moved back by its drift as it is read."""

    def __init__(self, source: SpectraSource, drift: ProfileDrift) -> None:
        self._source, self._drift = source, drift
        # Filled in by the first pass, and shared with every later one over the same file.
        self._shifts = drift.findings.setdefault("shifts", np.full((source.shape[0], 2), np.nan))
        self.shape, self.dtype = source.shape, np.dtype(np.float32)
        self.is_sparse, self.files = source.is_sparse, source.files

    def read(self, start: int, stop: int) -> Block:
        """Read these pixels and align them."""
        shifts = self._shifts[start:stop].copy()
        block = _aligned(self._source.read(start, stop), self._drift, shifts)
        self._shifts[start:stop] = shifts
        return block

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Read only the channels that move into these, once every shift is known."""
        grid = self._drift.grid
        if np.isnan(self._shifts).any() or grid.has_gaps:
            return super().read_channels(start, stop)
        margin = int(np.abs(self._shifts).sum(axis=1).max()) + 4
        low, high = max(start - margin, 0), min(stop + margin, self.shape[1])
        images = np.ascontiguousarray(self._source.read_channels(low, high), np.float32)
        return move(images, self._shifts, grid.levers[low:high])[:, start - low : stop - low]

    def delayed_read(self, start: int, stop: int) -> Any:
        """Add the alignment to the source's task, so that a dask worker carries it out."""
        task = self._source.delayed_read(start, stop)
        if task is None:
            return None
        from dask import delayed

        return delayed(_aligned)(task, delayed(self._drift, traverse=False))

    def block_edges(self) -> list[int]:
        """Cut where the source does."""
        return self._source.block_edges()

    def identity(self) -> Hashable | None:
        """Add the landmarks."""
        inner = self._source.identity()
        return inner and (inner, self._drift.peaks.tobytes())


def find_profile_drift(sample: Block, grid: ProfileGrid) -> ProfileDrift | None:
    """Return the drift of these spectra, or None unless nearly all their peaks move together."""
    spectra, totals = _usable(sample, grid)
    if len(spectra) < FEWEST_SPECTRA:
        return None
    # Drift smears the mean spectrum, so the first landmarks come from one bright spectrum.
    reference = spectra[np.argsort(totals)[-len(totals) // 20]]
    smeared = _landmarks(spectra.mean(axis=0), grid)
    if (
        smeared is not None
    ):  # wide peaks have few counts in a channel, and noise must not split them
        reference = ndimage.gaussian_filter1d(reference, float(np.median(smeared.peaks[1])) / 3)
    for done in range(_ROUNDS):
        progress.report("Looking for mass drift", done, _ROUNDS)
        drift = _landmarks(reference, grid)
        if drift is None:
            return None
        shifts = drift.shifts(spectra)
        # Pixels beside the tissue may have none of the landmarks yet. They stay where they are.
        fits = _fitting(spectra, totals, drift, shifts)
        shifts = (shifts - np.median(shifts[fits], axis=0)) * fits[:, None]
        if np.quantile(_sizes(shifts[fits]), 0.97) < _LEAST_DRIFT * np.median(drift.peaks[1]):
            return None
        # The first landmarks are rough, and good only for giving up early.
        if done < 2 and not _peaks_move_together(spectra[fits], drift, lenient=done == 0):
            return None
        reference = move(spectra, shifts, grid.levers).mean(axis=0)
    assert drift is not None
    return _settled(drift, shifts[fits])


def find_offset(sample: Block, grid: ProfileGrid, reference: np.ndarray) -> ProfileDrift | None:
    """Return what lays these spectra on the peaks of another run, or None if they lie there."""
    spectra, totals = _usable(sample, grid)
    reference = grid.spread(reference[None])[0]
    drift = _landmarks(reference, grid)
    if drift is None or len(spectra) < FEWEST_SPECTRA:
        return None
    shifts = drift.shifts(spectra)
    fits = _fitting(spectra, totals, drift, shifts)
    mean, usual = spectra[fits].mean(axis=0), np.median(shifts[fits], axis=0)
    return _settled(drift, shifts[fits]) if _is_offset(mean, usual, reference, drift) else None


def consensus_spectrum(means: list[np.ndarray], grid: ProfileGrid) -> np.ndarray | None:
    """Return the mean of several runs in the median of their calibrations, or None if all agree."""
    # The brightest lends its landmarks, so that the order of the runs has no effect.
    spectra, totals = _usable(np.array(sorted(means, key=lambda m: (-m.sum(), m.tolist()))), grid)
    drift = _landmarks(spectra[0], grid) if len(spectra) else None
    if drift is None:
        return None
    shifts = drift.shifts(spectra)
    runs = zip(spectra, shifts, strict=True)
    shifts[[not _is_offset(*run, spectra[0], drift) for run in runs]] = 0
    if not shifts.any():
        return None
    moved = move(spectra / totals[:, None], shifts - np.median(shifts, axis=0), grid.levers)
    return grid.gather(moved.mean(axis=0, keepdims=True))[0] * np.median(totals)


def _is_offset(
    spectrum: np.ndarray, shift: np.ndarray, reference: np.ndarray, drift: ProfileDrift
) -> bool:
    """Return whether a shift is large enough to matter, and lays a spectrum on the reference."""
    width, rows = float(np.median(drift.peaks[1])), spectrum[None]
    if np.abs(shift).sum() < 2 * _LEAST_DRIFT * width:
        return False
    moved, rested = (peak_offsets(rows, drift.peaks, s[None])[2] for s in (shift, 0 * shift))
    if np.mean(moved > rested) < _FOLLOWING_SHARE:
        return False
    # Some shift always suits a few landmarks, so the whole of the two spectra must agree too.
    after = _agreement(move(rows, shift[None], drift.grid.levers)[0], reference, width)
    return after >= max(_CERTAIN, _agreement(spectrum, reference, width))


def _aligned(block: Block, drift: ProfileDrift, shifts: np.ndarray | None = None) -> Block:
    """Move a block back by ``shifts``, filling in those that are not known."""
    shifts = np.full((block.shape[0], 2), np.nan) if shifts is None else shifts
    grid, parts = drift.grid, []
    for start, stop in pairwise(even_edges(len(shifts), BLOCK_BYTES // (4 * len(grid.channels)))):
        spectra = grid.spread(block[start:stop])
        if np.isnan(shifts[start:stop]).any():
            shifts[start:stop] = drift.shifts(spectra)
        part = grid.gather(move(spectra, shifts[start:stop], grid.levers))
        parts.append(sparse.csr_array(part) if sparse.issparse(block) else part)
    if len(parts) < 2:
        return parts[0] if parts else block.astype(np.float32)
    return sparse.vstack(parts, format="csr") if sparse.issparse(block) else np.vstack(parts)


def _agreement(first: np.ndarray, second: np.ndarray, width: float) -> float:
    """Return by about how many standard errors the peaks of two spectra coincide."""
    heights = np.sqrt(np.stack([first, second]).astype(float).clip(0))
    fine, broad = (ndimage.gaussian_filter1d(heights, w) for w in (width, 4 * width))
    own, other = fine - broad
    correlation = own @ other / max(np.linalg.norm(own) * np.linalg.norm(other), 1e-30)
    independent = len(own) / (2.5 * width)
    return float(np.arctanh(np.clip(correlation, 0, 1 - 1e-12)) * np.sqrt(independent))


def _usable(sample: Block, grid: ProfileGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectra that are finite and not empty, and their totals."""
    spectra = grid.spread(sample)
    with np.errstate(over="ignore", invalid="ignore"):
        totals = spectra.sum(axis=1)
    usable = np.isfinite(totals) & (totals > 0) & (totals < 1e30)
    return spectra[usable], totals[usable]


def _fitting(
    spectra: np.ndarray, totals: np.ndarray, drift: ProfileDrift, shifts: np.ndarray
) -> np.ndarray:
    """Return which spectra have a fair part of their intensity in the landmarks."""
    held = peak_offsets(spectra, drift.peaks, shifts)[1].sum(axis=1) / totals
    return held >= min(0.3 * np.quantile(held, 0.9), held.max())


def _sizes(shifts: np.ndarray) -> np.ndarray:
    return np.abs(shifts[:, 0]) + np.abs(shifts[:, 1]) / 2


def _settled(drift: ProfileDrift, shifts: np.ndarray) -> ProfileDrift:
    """Return the drift with the slope and the extent that these shifts show."""
    slope = np.quantile(np.abs(shifts[:, 1]), 0.9) / np.median(drift.peaks[1])
    extent = np.quantile(_sizes(shifts), 0.98)
    return replace(drift, slope=max(float(slope), 0.01), extent=float(extent))


def _landmarks(spectrum: np.ndarray, grid: ProfileGrid) -> ProfileDrift | None:
    """Return the most prominent narrow peaks of a spectrum, if it has enough of them."""
    smooth = ndimage.gaussian_filter1d(spectrum.astype(float), 1.0)
    tops, heights, left, right = find_maxima(smooth, None, 0.5, max(len(smooth) // 40, 15))
    best = np.argsort(-heights, kind="stable")[:_MOST_PEAKS]
    if len(best) < _FEWEST_PEAKS:
        return None
    best = np.sort(best[heights[best] > 0.05 * heights[best[_FEWEST_PEAKS - 1]]])
    tops, heights, widths = tops[best], heights[best], (right - left)[best] / 2.355
    usual = float(np.median(widths[np.argsort(heights)[len(heights) // 2 :]]))
    # Less the blur, a single channel has no width; and a band of an optical spectrum is too wide.
    if not 1.04 < usual < len(smooth) / 50:
        return None
    widths = np.sqrt(np.maximum(np.clip(widths, usual / 1.5, usual * 1.5) ** 2 - 0.5, 0.64))
    weights = np.sqrt(heights[heights.argsort()[len(heights) // 2]] / heights).clip(0, 1)
    peaks = np.stack([tops, widths, weights, grid.levers[tops]]).astype(float)
    for _ in range(4):
        offsets = peak_offsets(spectrum[None].astype(np.float32), peaks, np.zeros((1, 2)))
        peaks[0] += np.clip(offsets[0, 0] / offsets[1, 0].clip(1e-30), -1, 1)
    return ProfileDrift(grid, peaks, int(_REACH * usual))


def _peaks_move_together(spectra: np.ndarray, drift: ProfileDrift, lenient: bool) -> bool:
    """Return whether each half of the landmarks foretells where the others lie.

    A change of chemistry can move a peak that hides two ions, but it leaves others standing.
    """
    scores = []
    for half in (0, 1):
        known, tested = (np.ascontiguousarray(drift.peaks[:, h::2]) for h in (half, 1 - half))
        shifts = fit_shifts(spectra, known, drift.reach, drift.slope)
        usual = np.median(shifts, axis=0)
        foretold = (shifts - usual) @ [np.ones(tested.shape[1]), tested[3]]
        slopes, _, rested = peak_offsets(spectra, tested, np.tile(usual, (len(shifts), 1)))
        moved = peak_offsets(spectra, tested, shifts)[2]
        sizes = np.sqrt(np.abs(moved) + np.abs(rested)).clip(1e-15)
        # After a small shift a peak leans that way. After a large one it has left its landmark.
        leans = np.tanh(foretold / tested[1])
        leans = (slopes / sizes - np.mean(slopes / sizes, axis=0)) * (leans - leans.mean(axis=0))
        gains = (moved - rested) / sizes
        scores.append([_standard_score(leans), _standard_score(gains)])
    lean, gain = np.hstack(scores)
    follows = np.maximum(lean, np.where(gain > 1, gain, -np.inf))
    together = follows.sum() / np.sqrt(len(follows))
    if lenient:
        return bool(together > _CERTAIN / 2)
    standing = (gain < -2.5) & (lean < 2)
    return bool(
        together > _CERTAIN
        and np.mean(follows > 0) >= _FOLLOWING_SHARE
        and standing.mean() <= _STANDING_SHARE
    )


def _standard_score(values: np.ndarray) -> np.ndarray:
    """Return about how many standard errors each column's mean lies above zero."""
    return values.sum(axis=0) / np.sqrt(np.sum(values**2, axis=0)).clip(1e-30)
