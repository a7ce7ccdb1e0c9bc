"""From painted pixels to a small set of examples, grouped so that one group can test the others."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_EXAMPLES, _FEWEST_A_REGION = 180, 20
_FOLDS = 6


@dataclass(frozen=True)
class Examples:
    """Pixels whose region is taken as known.

    Attributes
    ----------
    rows, regions : numpy.ndarray
        Each one's index among the pixels, and its region from 0.
    strokes : numpy.ndarray
        Its stroke, a connected part of one region's paint.
    folds : numpy.ndarray
        The round in which it is held out, or -1 if its region cannot spare it.
    painted : numpy.ndarray
        False where it stands for a region that was found.
    """

    rows: np.ndarray
    regions: np.ndarray
    strokes: np.ndarray
    folds: np.ndarray
    painted: np.ndarray


def choose_examples(hints: np.ndarray, mask: np.ndarray, found: list[np.ndarray]) -> Examples:
    """Sample each region's strokes evenly.

    Parameters
    ----------
    hints : numpy.ndarray
        For each pixel, its painted region from 1, or 0.
    mask : numpy.ndarray
        Where the pixels lie.
    found : list of numpy.ndarray
        The pixels of each further region.

    Returns
    -------
    `Examples`
    """
    quota = max(_EXAMPLES // (hints.max() + len(found)), _FEWEST_A_REGION)
    places = np.flatnonzero(mask)
    parts: list[tuple[np.ndarray, ...]] = []
    for region in range(hints.max()):
        rows = np.flatnonzero(hints == region + 1)
        where = np.array(np.unravel_index(places[rows], mask.shape))
        strokes = _connected(where - where.min(axis=1, keepdims=True))
        taken = _spread_over(strokes, quota)
        rows, strokes, where = rows[taken], strokes[taken], where[:, taken]
        folds = np.unique(strokes, return_inverse=True)[1]
        if not folds.any():  # a lone stroke is tested by halves
            along = where[np.ptp(where, axis=1).argmax()]
            folds = 2 * np.argsort(np.argsort(along, kind="stable")) // len(rows)
        parts.append((rows, strokes, folds))
    typical = max(int(np.median([len(rows) for rows, _, _ in parts])), _FEWEST_A_REGION)
    for rows in found:
        rows = np.random.default_rng(0).permutation(rows)[:typical]
        parts.append((rows, np.arange(len(rows)), np.arange(len(rows)) % 2))
    rows, strokes, folds = map(np.concatenate, zip(*parts, strict=True))
    counts = np.array([len(part[0]) for part in parts])
    regions = np.repeat(np.arange(len(parts)), counts)
    folds = np.unique(regions * len(hints) + folds, return_inverse=True)[1] % _FOLDS
    folds[counts[regions] < 2] = -1
    return Examples(rows, regions, strokes * len(parts) + regions, folds, regions < hints.max())


def _connected(where: np.ndarray) -> np.ndarray:
    """Return the connected part, from 0, of each of (axes, n) positions."""
    image = np.zeros(where.max(axis=1) + 1, bool)
    image[tuple(where)] = True
    return ndimage.label(image, np.ones((3,) * len(where)))[0][tuple(where)] - 1


def _spread_over(strokes: np.ndarray, quota: int) -> np.ndarray:
    """Return up to ``quota`` indices. Strokes take turns, so that a short correction counts."""
    shuffled = np.random.default_rng(0).permutation(len(strokes))
    order = shuffled[np.argsort(strokes[shuffled], kind="stable")]
    turn = np.arange(len(order)) - np.searchsorted(strokes[order], strokes[order])
    return np.sort(order[np.lexsort((shuffled, turn))[:quota]])
