"""Cubes made from other cubes: on another spectral axis, or several sections as one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.source import Block, SpectraSource, to_dense

_PEAK_TOLERANCE = 200e-6  # between two lists of peaks, relative to the position


class _Resampled(SpectraSource):
    """Another source times a sparse (its channels, new channels) matrix."""

    def __init__(self, source: SpectraSource, matrix: sparse.csr_array) -> None:
        self._source = source
        self._matrix = matrix.astype(np.float32)
        self.shape = (source.shape[0], matrix.shape[1])
        self.dtype = np.result_type(source.dtype, np.float32)
        self.is_sparse = source.is_sparse
        self.files = source.files

    def read(self, start: int, stop: int) -> Block:
        return self._source.read(start, stop) @ self._matrix

    def block_edges(self) -> list[int]:
        return self._source.block_edges()

    def identity(self) -> Hashable | None:
        inner, matrix = self._source.identity(), self._matrix
        return inner and (
            inner,
            *(a.tobytes() for a in (matrix.data, matrix.indices, matrix.indptr)),
        )


class _Stacked(SpectraSource):
    """Several sources with the same channels, one after another."""

    def __init__(self, sources: Sequence[SpectraSource]) -> None:
        self._sources = sources
        self._starts = np.cumsum([0, *(source.shape[0] for source in sources)]).tolist()
        self.shape = (self._starts[-1], sources[0].shape[1])
        self.dtype = np.result_type(*(source.dtype for source in sources))
        self.is_sparse = all(source.is_sparse for source in sources)
        if all(source.files for source in sources):
            self.files = tuple(path for source in sources for path in source.files)

    def read(self, start: int, stop: int) -> Block:
        pieces = [
            source.read(max(start - first, 0), min(stop - first, source.shape[0]))
            for source, first in zip(self._sources, self._starts, strict=False)
            if first < stop and start < first + source.shape[0]
        ]
        if self.is_sparse:
            return sparse.vstack(pieces, format="csr")
        return to_dense(pieces[0]) if len(pieces) == 1 else np.vstack(list(map(to_dense, pieces)))

    def block_edges(self) -> list[int]:
        pairs = zip(self._sources, self._starts, strict=False)
        return [0, *(first + edge for source, first in pairs for edge in source.block_edges()[1:])]

    def identity(self) -> Hashable | None:
        identities = tuple(source.identity() for source in self._sources)
        return None if None in identities else identities


def common_axis(axes: Sequence[np.ndarray]) -> tuple[np.ndarray, list[sparse.csr_array | None]]:
    """Find the channels that all axes share.

    The axis with the fewest channels leads. Continuous spectra are averaged over its channels,
    and peaks are summed into its nearest peak within 200 ppm.

    Parameters
    ----------
    axes : sequence of numpy.ndarray
        The position of each channel, for each cube.

    Returns
    -------
    axis : numpy.ndarray
        The leading axis, less the channels that some cube lacks.
    matrices : list
        For each cube, the sparse matrix that takes its spectra there, or None if they are there.
    """
    lead = min(axes, key=len)
    if all(_same(axis, lead) for axis in axes):
        return lead, [None] * len(axes)
    matrices = [_resampling(axis, lead) for axis in axes]
    shared = np.flatnonzero(np.all([matrix.sum(axis=0) > 0.5 for matrix in matrices], axis=0))
    if len(shared) < max(len(lead) // 5, 2):
        ranges = "; ".join(f"{len(a)} from {a.min():g} to {a.max():g}" for a in axes)
        raise InputError(
            f"Only {len(shared)} channels are common to all the spectra ({ranges}). "
            "Export them over one range, or with one list of peaks."
        )
    return lead[shared], [matrix[:, shared] for matrix in matrices]


def on_axis(cube: Cube, axis: np.ndarray, matrix: sparse.csr_array | None) -> Cube:
    """Return ``cube`` on the axis that `common_axis` found, given its matrix from there."""
    if matrix is None:
        return cube
    note = f"{cube.name} was brought from {cube.n_channels} channels to {len(axis)} common ones."
    source = _Resampled(cube.source, matrix)
    names = cube.names_at(axis)
    return replace(cube, source=source, axis=axis, channel_names=names, notes=(*cube.notes, note))


def check_same_ions(*owners: Any) -> None:
    """Raise `InputError` if cubes or results differ in polarity, or in channels known by name."""
    if len({owner.polarity for owner in owners} - {None}) > 1:
        raise InputError("Positive and negative ions cannot be matched. Give one polarity only.")
    names = {tuple(owner.channel_names) for owner in owners if owner.axis_kind == "channel"} - {()}
    if len(names) > 1:
        listed = "; ".join(", ".join(each[:12]) for each in sorted(names))
        raise InputError(
            f"The channels differ in name or order ({listed}). Export the same ones, in one order."
        )


def check_same_kind(*described: tuple[str, str, str, np.ndarray]) -> None:
    """Raise `InputError` unless the axes, as (name, kind, unit, positions), can be compared."""
    kinds = {(kind, unit) for _, kind, unit, _ in described if kind != "channel"}
    all_axes = [axis for *_, axis in described]
    # Channels that are only numbered say nothing of where they lie.
    numbered = any(np.array_equal(axis, np.arange(len(axis))) for axis in all_axes)
    if len(kinds) > 1 or (numbered and not all(_same(axis, all_axes[0]) for axis in all_axes)):
        axes = "; ".join(
            f"{name}: {len(axis)} of {kind} {unit}".strip() for name, kind, unit, axis in described
        )
        raise InputError(
            f"The spectral axes cannot be matched ({axes}). Give cubes with the same channels, or "
            "files that say what their axis measures, as the column title 'm/z 741.53' does."
        )


def mosaic(cubes: Sequence[Cube]) -> tuple[Cube, list[tuple[slice, slice]]]:
    """Lay sections out from top to bottom, an empty row apart, so that no edge joins two of them.

    Parameters
    ----------
    cubes : sequence of Cube
        2D sections.

    Returns
    -------
    Cube
        All of them, on their common axis.
    list of tuple of slice
        Where each one lies in it.
    """
    if any(cube.mask.ndim != 2 for cube in cubes):
        raise InputError("Only 2D sections can be segmented together; one of these is a 3D stack.")
    check_same_kind(*((c.name, c.axis_kind, c.axis_unit, c.axis) for c in cubes))
    check_same_ions(*cubes)
    axis, matrices = common_axis([cube.axis for cube in cubes])
    cubes = [on_axis(cube, axis, matrix) for cube, matrix in zip(cubes, matrices, strict=True)]
    tops = np.cumsum([0, *(len(cube.mask) + 1 for cube in cubes)])
    mask = np.zeros((tops[-1] - 1, max(cube.mask.shape[1] for cube in cubes)), bool)
    places = []
    for cube, top in zip(cubes, tops, strict=False):
        places.append((slice(top, top + len(cube.mask)), slice(cube.mask.shape[1])))
        mask[places[-1]] = cube.mask
    whole = replace(
        cubes[0],
        source=_Stacked([cube.source for cube in cubes]),
        mask=mask,
        geometry=Geometry(cubes[0].pixel_size),
        path=None,
        files=tuple(file for cube in cubes for file in cube.files),
        notes=tuple(dict.fromkeys(note for cube in cubes for note in cube.notes)),
    )
    return whole, places


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0)


def _resampling(axis: np.ndarray, lead: np.ndarray) -> sparse.csr_array:
    if _same(axis, lead):
        return sparse.eye_array(len(lead), format="csr")
    order, lead_order = np.argsort(axis), np.argsort(lead)
    own, other = axis[order], lead[lead_order]
    if is_continuous(own) and is_continuous(other):
        own_edges, other_edges = _edges(own), _edges(other)
        cuts = np.union1d(own_edges, other_edges)
        cuts = cuts[(cuts >= max(own_edges[0], other_edges[0]))]
        cuts = cuts[(cuts <= min(own_edges[-1], other_edges[-1]))]
        rows = np.searchsorted(own_edges, cuts[:-1], "right") - 1
        cols = np.searchsorted(other_edges, cuts[:-1], "right") - 1
        shares = np.diff(cuts) / np.diff(other_edges)[cols]
    else:
        nearest = np.searchsorted((other[1:] + other[:-1]) / 2, own)
        rows = np.flatnonzero(np.abs(own - other[nearest]) <= _PEAK_TOLERANCE * np.abs(own))
        cols, shares = nearest[rows], np.ones(len(rows))
    return sparse.csr_array((shares, (order[rows], lead_order[cols])), (len(axis), len(lead)))


def is_continuous(axis: np.ndarray) -> bool:
    """Return whether a rising axis samples a spectrum in even steps, and is no list of peaks."""
    steps = np.diff(axis)
    return len(axis) > 2 and bool(np.mean(np.abs(np.diff(steps)) <= 0.2 * steps[1:]) > 0.8)


def _edges(axis: np.ndarray) -> np.ndarray:
    middles = (axis[1:] + axis[:-1]) / 2
    return np.concatenate([[2 * axis[0] - middles[0]], middles, [2 * axis[-1] - middles[-1]]])
