"""The normalisation of a comparison of groups, which is not that of the clustering."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.vocabulary import Vocabulary
from napari_onmf.spectra.normalization import (
    NORMALIZATIONS,
    Normalization,
    check_normalization,
    describe_normalization,
)

PQN = "pqn"
"""Probabilistic quotient normalisation: each pixel's total, and then the typical channel."""
TEST_NORMALIZATIONS = {PQN: "normalised so that the typical channel is unchanged", **NORMALIZATIONS}
"""The normalisations of a test that need no standard, each with its words."""

_CALIBRATED = ("elemental", "reflectance")  # where the size of a spectrum is itself a measurement
_FEWEST_FOR_PQN = 10  # channels
_ENOUGH_TYPICAL, _MOST_TYPICAL = 200, 2000


def check_test_normalization(given: Any) -> Normalization | None:
    """Return a key of `TEST_NORMALIZATIONS`, a standard's position, or None for the default."""
    text = given.strip().lower() if isinstance(given, str) else ""
    if given is None or text == "auto":
        return None
    if text == PQN:
        return PQN
    try:
        return check_normalization(given)
    except InputError:
        raise InputError(
            f"{given!r} is not a normalisation. Choose {', '.join(TEST_NORMALIZATIONS)}, or give "
            "the position of an internal standard."
        ) from None


def default_normalization(cubes: Sequence[Cube], recipe: Recipe, n_channels: int) -> Normalization:
    """Choose by the modality. An internal standard that the user has named comes first."""
    if recipe.normalization == "reference" and recipe.reference is not None:
        return recipe.reference
    calibrated = any(cube.modality in _CALIBRATED for cube in cubes)
    return "none" if calibrated or n_channels < _FEWEST_FOR_PQN else PQN


def describe_test_normalization(normalization: Normalization, words: Vocabulary) -> str:
    """Return a normalisation in words that follow "intensities are"."""
    if normalization == PQN:
        return f"{TEST_NORMALIZATIONS[PQN]} (PQN)"
    return describe_normalization(normalization, words)


def typical_channels(means: np.ndarray) -> np.ndarray:
    """Mark the channels that every section has, without the dimmer half if they are many."""
    lowest = means.min(axis=0, initial=np.inf)  # unlike a mean, it favours none that has risen
    count = np.count_nonzero(lowest > 0)
    taken = min(count, np.clip(count // 2, _ENOUGH_TYPICAL, _MOST_TYPICAL))
    typical = np.zeros(len(lowest), bool)
    typical[np.argsort(-lowest, kind="stable")[:taken]] = True
    return typical


def quotients(levels: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return what to subtract from each unit so that the typical channel has no effect.

    Parameters
    ----------
    levels : numpy.ndarray
        (units, typical channels) logarithms.
    design : numpy.ndarray
        The model's matrix, whose last column is the effect.
    """
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ levels
    residuals = levels - design @ coefficients
    own = np.median(residuals, axis=1)
    others = design[:, :-1] @ np.median(coefficients[:-1], axis=1)
    offsets = own - design @ (inverse @ own) + others
    offsets += _mode(coefficients[-1]) * design[:, -1]
    return offsets - offsets.mean()


def quotient_inflation(n_typical: int) -> float:
    """Return the factor on a variance for the error of `quotients`, as simulations give it."""
    return 1 + 4 / n_typical


def _mode(effects: np.ndarray) -> float:
    """Return the commonest effect. The median would follow a large minority that rises."""
    rising, half = np.sort(effects), len(effects) // 2
    lengths = rising[half:] - rising[: len(rising) - half]
    spread = max(lengths.min() / 1.35, 1e-9)  # the deviation, if the densest half is all there is
    densities = np.exp(-2 * ((rising[:, None] - rising) / spread) ** 2).sum(axis=1)
    mode, width = rising[densities.argmax()], spread / 2
    for _ in range(30):
        weights = np.exp(-0.5 * ((rising - mode) / width) ** 2)
        mode = np.average(rising, weights=weights)
        # This settles at the deviation of the unchanged channels.
        width = np.sqrt(2 * np.average((rising - mode) ** 2, weights=weights))
        width = np.clip(width, spread / 2, spread)
    return float(mode)
