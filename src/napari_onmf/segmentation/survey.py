"""The first pass over a cube: which pixels can be clustered, and how large each spectrum is."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.passes import as_float32, map_blocks
from napari_onmf.core.source import SpectraSource, to_dense
from napari_onmf.numerics.kernels import row_statistics
from napari_onmf.numerics.streamed import BlockCleaning
from napari_onmf.segmentation.cache import cached, extend_key


@dataclass(frozen=True)
class Survey:
    """What one pass found, with a value for each measured pixel.

    Attributes
    ----------
    usable : numpy.ndarray
        True where a pixel is wanted, finite and not all zero.
    sums, lengths : numpy.ndarray
        The sum and the Euclidean length of each spectrum, after ``cleaning``.
    cleaning : BlockCleaning
        What makes the values non-negative.
    notes : list of str
        What was left out or changed, for the user.
    """

    usable: np.ndarray
    sums: np.ndarray
    lengths: np.ndarray
    cleaning: BlockCleaning
    notes: list[str]


def survey(cube: Cube, wanted: np.ndarray, negatives: str, key: Hashable | None) -> Survey:
    """Measure the ``wanted`` pixels, in a pass that is cached under ``key``."""
    source = cube.source
    sums, squares, below, lowest = cached(extend_key(key, "survey"), lambda: _measure(source))

    notes = []
    broken = wanted & ~np.isfinite(below)
    if broken.any():
        notes.append(f"{_count(broken)} with NaN or infinite values got label 0.")
        if not (wanted & ~broken).any():
            raise InputError(_describe_broken(cube, int(broken.argmax())))
    wanted = wanted & ~broken
    negative = wanted & (below < 0)
    cleaning = BlockCleaning()
    empty = wanted & (sums == 0)
    if negative.any() and negatives == "shift":
        cleaning = BlockCleaning(shift=-float(lowest[wanted].min()), clip=True)
        notes.append(f"Negative values: all values were shifted up by {cleaning.shift:.4g}.")
        shifted = extend_key(key, "survey", cleaning.shift)
        sums, squares, _, _ = cached(shifted, lambda: _measure(source, cleaning))
        empty = (empty & ~negative) | (wanted & (sums == 0))
    elif negative.any():
        cleaning = BlockCleaning(clip=True)
        notes.append(f"Negative values in {_count(negative)} were clipped to 0.")
    if empty.any():
        notes.append(f"{_count(empty)} with no signal got label 0.")
    wanted &= ~empty
    if not wanted.any():
        raise InputError("No pixel can be clustered: all are zero, negative, NaN or infinite.")
    return Survey(wanted, sums, np.sqrt(squares), cleaning, notes)


def _describe_broken(cube: Cube, row: int) -> str:
    positions = cube.axis[~np.isfinite(to_dense(as_float32(cube.source.read(row, row + 1)))[0])]
    listed = ", ".join(f"{position:g}" for position in positions[:5])
    if len(positions) > 5:
        listed += ", ..."
    return (
        f"Every pixel holds NaN or infinite values; the first has them at {cube.axis_kind} "
        f"{listed}. Leave such bands out in Preprocessing, or with Recipe(excluded=[(low, high)])."
    )


def _count(chosen: np.ndarray) -> str:
    number = np.count_nonzero(chosen)
    return f"{number:,} pixel{'s' if number != 1 else ''}"


def _measure(source: SpectraSource, cleaning: BlockCleaning | None = None) -> np.ndarray:
    parts = map_blocks(source, _measure_block, "Reading spectra", shared=(cleaning,))
    return np.concatenate(list(parts)).T


def _measure_block(block: Any, cleaning: BlockCleaning | None) -> np.ndarray:
    block = cleaning(block) if cleaning else block
    lowest = np.zeros(block.shape[0])
    if sparse.issparse(block):
        owners = np.repeat(np.arange(len(lowest)), np.diff(block.indptr))
        values = row_statistics(block.data[:, None])
        statistics = np.column_stack([np.bincount(owners, v, len(lowest)) for v in values.T])
    else:
        statistics = row_statistics(block)
    negative = np.flatnonzero(statistics[:, 2] < 0)
    if len(negative):
        minima = block[negative].min(axis=1)
        lowest[negative] = minima.toarray().ravel() if sparse.issparse(minima) else minima
    return np.column_stack([statistics, lowest])
