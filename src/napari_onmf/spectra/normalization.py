"""What each pixel is divided by before it is shown or measured. It needs no run and no recipe."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.passes import map_blocks
from napari_onmf.core.vocabulary import Vocabulary
from napari_onmf.spectra.ion_images import ion_intensities

Normalization: TypeAlias = str | float
"""A key of `NORMALIZATIONS`, or the position of an internal standard."""

NORMALIZATIONS = {
    "none": "as measured",
    "tic": "TIC-normalised",
    "rms": "RMS-normalised",
    "median": "median-normalised",
}
"""The normalisations that need no standard, each with its words for a title."""


def check_normalization(given: Any) -> Normalization:
    """Return a key of `NORMALIZATIONS` or a position, or raise `InputError`."""
    if given is None:
        return "none"
    if isinstance(given, str) and given.strip().lower() in NORMALIZATIONS:
        return given.strip().lower()
    if isinstance(given, Real | str) and not isinstance(given, bool):
        try:
            if np.isfinite(position := float(given)):
                return position
        except ValueError:
            pass
    raise InputError(
        f"{given!r} is not a normalisation. Choose {', '.join(NORMALIZATIONS)}, or give the "
        "position of an internal standard."
    )


def describe_normalization(normalization: Normalization, words: Vocabulary | None = None) -> str:
    """Return a normalisation in words that follow the name of what was measured."""
    if normalization == "tic" and words is not None and words.channel != "ion":
        return f"divided by the {words.total}"
    if isinstance(normalization, str):
        return NORMALIZATIONS.get(
            normalization.strip().lower(), f"relative to the standard {normalization}"
        )
    return f"relative to the standard at {normalization:.10g}"


def spectrum_sizes(block: Any, kind: str) -> np.ndarray:
    """Return the "tic", "rms" or "median" of each row of a dense or CSR block, or ones for "none".

    The median is that of the values above zero: most of a centroided spectrum is zero, and how
    much of it depends on the bins.
    """
    n_rows, n_channels = block.shape
    if kind == "none":
        return np.ones(n_rows)
    if kind == "median":
        return _positive_medians(block)
    if sparse.issparse(block):
        block = block.astype(float)
        sums = (block if kind == "tic" else block.multiply(block)).sum(axis=1)
    elif kind == "tic":
        sums = block.sum(axis=1, dtype=float)
    else:
        sums = np.einsum("ij,ij->i", block, block, dtype=float)
    return sums if kind == "tic" else np.sqrt(sums / n_channels)


def as_divisors(sizes: np.ndarray) -> np.ndarray:
    """Return the sizes with NaN wherever nothing can be divided by them."""
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)


def pixel_divisors(cube: Cube, normalization: Normalization) -> np.ndarray:
    """Return the divisor of each measured pixel, and NaN where it is zero or not finite.

    Raises
    ------
    InputError
        If the normalisation is unknown, or the cube has no channel at the standard.
    """
    return as_divisors(pixel_sizes(cube, normalization))


def pixel_sizes(cube: Cube, normalization: Normalization) -> np.ndarray:
    """Return `spectrum_sizes`, or the standard's intensity, for each measured pixel."""
    normalization = check_normalization(normalization)
    if normalization == "none":
        return np.ones(cube.n_pixels)
    # An array in memory may be edited in place, so only what a file gave is kept.
    identity = cube.source.identity()
    key, kept = ("sizes", identity, normalization), cube.source.findings
    if identity is None or key not in kept:
        kept[key] = _sizes(cube, normalization)
    return kept[key]


def _sizes(cube: Cube, normalization: Normalization) -> np.ndarray:
    if isinstance(normalization, str):
        parts = map_blocks(cube.source, spectrum_sizes, "Normalising", shared=(normalization,))
        return np.concatenate(list(parts))
    return ion_intensities(cube, normalization)


def _positive_medians(block: Any) -> np.ndarray:
    n_rows = block.shape[0]
    if sparse.issparse(block):
        owners = np.repeat(np.arange(n_rows), np.diff(block.indptr))
        owners, values = owners[block.data > 0], block.data[block.data > 0]
        counts = np.bincount(owners, minlength=n_rows)
        rising, ends = values[np.lexsort((values, owners))], np.cumsum(counts)
    else:
        counts = np.count_nonzero(block > 0, axis=1)
        rising = np.sort(np.where(block > 0, block, 0), axis=1).ravel()
        ends = block.shape[1] * np.arange(1, n_rows + 1)
    medians, some = np.zeros(n_rows), counts > 0
    first, counts = (ends - counts)[some], counts[some]
    medians[some] = (
        rising[first + (counts - 1) // 2].astype(float) + rising[first + counts // 2]
    ) / 2
    return medians
