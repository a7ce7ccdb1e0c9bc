"""Match spectral axes whose channels and calibrations differ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core.axis import nearest, rounding_of
from napari_onmf.core.errors import InputError
from napari_onmf.core.peak_lists import from_ppm, to_ppm
from napari_onmf.core.representation import is_sampled
from napari_onmf.spectra.recalibration.matching import MassRange, match_peaks

_NARROWEST_PPM, _WIDEST_PPM = 10.0, 200.0  # the tolerance between lists of unknown jitter
_LEAST_OFFSET_PPM = 1.0
_LEAST_MATCHED = 0.3  # of the shorter list: fewer peaks may agree on a shift by chance


class AxisMatch(NamedTuple):
    """A list of peaks laid on a rising reference.

    Attributes
    ----------
    positions : numpy.ndarray
        The peaks in the calibration of the reference.
    partners : numpy.ndarray
        The nearest peak of the reference to each, or -1 if that is beyond the tolerance.
    is_closest : numpy.ndarray
        Whether each has a partner, and no other peak is nearer to that.
    offset : float
        By how many ppm the peaks lay above the reference, or 0 if by too few to matter.
    """

    positions: np.ndarray
    partners: np.ndarray
    is_closest: np.ndarray
    offset: float


def match_axis(
    own: np.ndarray, reference: np.ndarray, jitter: float | None = None, recalibrate: bool = True
) -> AxisMatch:
    """Lay peaks on a reference, within a tolerance that follows from how well the two agree.

    ``jitter`` is the scatter of a mass in ppm, where the peaks were picked from a file that shows
    it. Without ``recalibrate`` the positions are taken as they are, and need not be masses.
    """
    shifts, tolerance = np.zeros(len(own)), 4 * jitter if jitter else _WIDEST_PPM
    if recalibrate:
        mine, other = to_ppm(own), to_ppm(reference)
        span, ends = MassRange(float(other[0]), float(other[-1])), np.array([0, len(own)])
        found = match_peaks(np.sort(mine), ends, other, span, jitter, wary=True)
        if jitter or found.pairs[0] >= _LEAST_MATCHED * min(len(own), len(reference)):
            shifts, scatter = span.shifts(found.terms[0], mine), found.scatter[0]
            rounding = 1e6 * max(rounding_of(own), rounding_of(reference)) / own.min()
            loose = np.clip(8 * scatter + 1.01 * rounding, _NARROWEST_PPM, _WIDEST_PPM)
            tolerance = 4 * max(jitter, scatter) if jitter else loose
    positions, order = own * from_ppm(-shifts), np.argsort(own)
    partners = nearest(reference, positions)
    is_near = np.abs(positions - reference[partners]) <= 1e-6 * tolerance * np.abs(positions)
    is_closest = order[nearest(positions[order], reference)][partners] == np.arange(len(own))
    offset = float(np.median(shifts))
    offset = offset if abs(offset) >= _LEAST_OFFSET_PPM else 0.0
    return AxisMatch(positions, np.where(is_near, partners, -1), is_near & is_closest, offset)


def consensus_axis(
    axes: Sequence[np.ndarray], jitters: Sequence[float] | None = None
) -> np.ndarray:
    """Return every peak of any of these lists, in the median of their calibrations.

    The answer is the same in any order. With ``jitters``, lists that hardly overlap are refused.
    """
    lists = sorted(
        zip(map(np.sort, axes), jitters or [0.0] * len(axes), strict=True),
        key=lambda pair: (-len(pair[0]), pair[0].tolist(), pair[1]),
    )
    pooled = lists[0][0]
    if all(same_axis(own, pooled) for own, _ in lists):
        return pooled
    moved = [pooled]
    for own, jitter in lists[1:]:
        found = match_axis(own, pooled, jitter or None)
        if jitter:
            check_overlap(int(found.is_closest.sum()), own, pooled, "one section")
        pooled = np.union1d(pooled, found.positions[~found.is_closest])
        moved.append(found.positions)
    factors = [np.interp(pooled, to, own / to) for (own, _), to in zip(lists, moved, strict=True)]
    return pooled * np.median(factors, axis=0)


def common_axis(
    axes: Sequence[np.ndarray], kind: str = "m/z", recalibrate: bool = True
) -> tuple[np.ndarray, list[sparse.csr_array | None]]:
    """Find the channels that all axes share.

    The channels are those of the first of the shortest axes. Profiles are averaged over them, and
    peaks are summed into their partners of `match_axis`.

    Returns
    -------
    axis : numpy.ndarray
        That axis, less the channels that some other lacks.
    matrices : list
        For each axis, the sparse matrix that takes its spectra there, or None if they are there.
    """
    lead = min(axes, key=len)
    if all(same_axis(axis, lead) for axis in axes):
        return lead, [None] * len(axes)
    matrices = [resampling(axis, lead, kind, recalibrate) for axis in axes]
    shared = np.flatnonzero(np.all([matrix.sum(axis=0) > 0.5 for matrix in matrices], axis=0))
    if len(shared) < max(len(lead) // 5, 2):
        ranges = "; ".join(f"{len(a)} from {a.min():g} to {a.max():g}" for a in axes)
        raise InputError(
            f"Only {len(shared)} channels are common to all the spectra ({ranges}). "
            "Export them over one range, or with one list of peaks."
        )
    return lead[shared], [matrix[:, shared] for matrix in matrices]


def resampling(axis: np.ndarray, to: np.ndarray, kind: str, recalibrate: bool) -> sparse.csr_array:
    """Return the matrix that takes spectra from one axis to another."""
    if same_axis(axis, to):
        return sparse.eye_array(len(to), format="csr")
    own_order, other_order = np.argsort(axis), np.argsort(to)
    own, other = axis[own_order], to[other_order]
    kind = "m/z" if kind == "channel" else kind  # it may be a list of masses, isotopes and all
    sampled = is_sampled(own, kind), is_sampled(other, kind)
    if all(sampled):
        own_ends, other_ends = _ends(own), _ends(other)
        cuts = np.union1d(own_ends, other_ends)
        rows, cols = (np.searchsorted(ends, cuts[:-1], "right") for ends in (own_ends, other_ends))
        inside = (rows % 2 == 1) & (cols % 2 == 1)  # odd stretches are channels, even ones gaps
        shares = np.diff(cuts)[inside] / np.diff(other_ends)[cols[inside] - 1]
        rows, cols = rows[inside] // 2, cols[inside] // 2
    else:
        partners = match_axis(own, other, recalibrate=recalibrate and not any(sampled)).partners
        rows = np.flatnonzero(partners >= 0)
        cols, shares = partners[rows], np.ones(len(rows))
    return sparse.csr_array((shares, (own_order[rows], other_order[cols])), (len(axis), len(to)))


def same_axis(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two axes are one, up to rounding."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0)


def check_overlap(n_shared: int, own: np.ndarray, other: np.ndarray, name: str) -> None:
    """Raise `InputError` if the ions of a file have too little in common with others."""
    if n_shared < max(min(len(own), len(other)) // 10, 2):
        raise InputError(
            f"Only {n_shared} channels are common to all the spectra: {name} has {len(own):,} ions "
            f"from {own[0]:g} to {own[-1]:g}, to match with {len(other):,} from {other[0]:g} to "
            f"{other[-1]:g}. Segment it by itself, with a recipe that has learnt nothing."
        )


def _ends(rising: np.ndarray) -> np.ndarray:
    """Return where each channel starts and stops, in turn. None reaches over a gap in the axis."""
    steps, middles = np.diff(rising), (rising[1:] + rising[:-1]) / 2
    usual = ndimage.median_filter(steps, 7, mode="mirror")
    is_gap = steps > 1.75 * usual
    stops = np.where(is_gap, rising[:-1] + usual / 2, middles)
    starts = np.where(is_gap, rising[1:] - usual / 2, middles)
    inner = np.column_stack([stops, starts]).ravel()
    return np.concatenate([[rising[0] - usual[0] / 2], inner, [rising[-1] + usual[-1] / 2]])
