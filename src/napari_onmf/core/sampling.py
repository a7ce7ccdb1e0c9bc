"""A few spectra from all over a cube, the same ones each time."""

from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core.passes import map_blocks
from napari_onmf.core.source import Block, GridSource, SpectraSource, to_dense

_RUNS, _RUN_PIXELS, _VALUES = 24, 20, 3_000_000


def sample_spectra(source: SpectraSource) -> Block:
    """Return 48 to 480 spectra, which is enough to judge the shape of their peaks."""
    length = int(np.clip(_VALUES // (_RUNS * source.shape[1]), 2, _RUN_PIXELS))
    jobs = [(start, stop, (rows,)) for start, stop, rows in plan_runs(source, _RUNS, length)]
    return stack(list(map_blocks(source, getitem, "Sampling spectra", jobs)))


def finite_mean(block: Block) -> np.ndarray:
    """Return the mean spectrum, with NaN and infinities counted as 0."""
    with np.errstate(invalid="ignore"):
        sums = np.asarray(block.sum(axis=0, dtype=float)).ravel()
    if not np.isfinite(sums).all():
        sums = np.nan_to_num(to_dense(block), posinf=0, neginf=0).sum(axis=0, dtype=float)
    return sums / block.shape[0]


def plan_runs(source: SpectraSource, n_runs: int, length: int) -> list[tuple[int, int, np.ndarray]]:
    """Choose runs of neighbouring pixels from all over the cube, the same ones each time.

    Returns
    -------
    list of (start, stop, rows)
        The pixels to read, and which of them to keep.
    """
    n_pixels = source.shape[0]
    if n_pixels <= n_runs * length:
        return [(0, n_pixels, np.arange(n_pixels))]
    # Even steps could fall in step with the lines of the image, and see one column of it.
    rng = np.random.default_rng(0)
    ends = pairwise(n_pixels * number // n_runs for number in range(n_runs + 1))
    starts = np.array([rng.integers(low, high - length + 1) for low, high in ends])
    # A chunk is decoded whole, so the runs that share a block of chunks are read together.
    chunked = isinstance(source, GridSource) and source.is_chunked
    blocks = np.searchsorted(source.block_edges(), starts, "right") if chunked else starts
    return [
        (int(own[0]), int(own[-1]) + length, np.add.outer(own - own[0], np.arange(length)).ravel())
        for own in np.split(starts, np.flatnonzero(np.diff(blocks)) + 1)
    ]


def stack(parts: list[Any]) -> Block:
    """Join blocks of pixels."""
    return (
        sparse.vstack(parts, format="csr") if sparse.issparse(parts[0]) else np.concatenate(parts)
    )
