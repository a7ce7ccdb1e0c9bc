"""Assess a fit by tests that it was not made to pass.

Whatever a search maximises looks good on unrelated pictures too. So each patch of the section is
asked where it would lie on its own, and the finest detail, which the search blurs away, is
compared with that of shifted and scaled copies.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from napari_onmf.core.stains.alignment import CHECK, FAILED, GOOD
from napari_onmf.core.stains.planes import blur_where, detail, whitened, zoom_of
from napari_onmf.registration.cube_view import BAND, CubeLevel
from napari_onmf.registration.refine import Fit, explain

_PATCHES = 20  # about
_SMALLEST_PATCH = 12  # pixels along a side
_REACH, _IN_PLACE = 13, 2.0  # pixels that a patch may move, and that count as none
_TORN = 32  # pixels within which a patch that does not agree is looked for
_DISTINCT = 4.5  # standard deviations by which a patch's best place elsewhere must stand out
_BEYOND_CHANCE = 4.0  # as a lead


@dataclass(frozen=True)
class Evidence:
    """What speaks for a fit.

    Attributes
    ----------
    patches, agree, disagree : int
        How many patches both images show, fit best where they lie, and clearly fit elsewhere.
    gap : float
        The furthest that a patch lies from one that agrees, in patches.
    blind : int
        The most patches that lie together and do not agree.
    lead : float
        How many times as well the finest detail agrees as in shifted and scaled copies.
    shown : float
        The share of the cube's tissue that the stain shows.
    dice : float
        The overlap of the outlines, where both images show the section.
    non_rigid : bool
        Whether the fit is more than affine.
    """

    patches: int
    agree: int
    disagree: int
    gap: float
    blind: int
    lead: float
    shown: float
    dice: float
    non_rigid: bool

    @property
    def is_real(self) -> bool:
        """Whether some of the section agrees far beyond chance."""
        return self.agree >= 3 and self.lead > _BEYOND_CHANCE

    @property
    def is_contradicted(self) -> bool:
        """Whether patches clearly lie elsewhere. One does not count, if its neighbours agree."""
        return self.disagree > 1 or (self.disagree == 1 and self.blind >= 3)

    def verdict(self) -> tuple[str, str]:
        """Return one of `VERDICTS`, and the reason unless it is good."""
        share = self.agree / max(self.patches, 1)
        count = f"{self.agree} of {self.patches} patches"
        by_chance = self.lead < (_BEYOND_CHANCE if share < 0.5 else 2 if share < 0.7 else 0)
        if self.agree < 3 or share < 0.25 or by_chance:
            return FAILED, f"the inner structure agrees in only {count}."
        if self.is_contradicted:
            return (
                CHECK,
                f"{self.disagree} of {self.patches} patches fit better elsewhere, as at a tear.",
            )
        # Even tissue has nothing to agree on. The outline holds it, unless it was warped to fit.
        held = not self.non_rigid and self.dice > 0.97 and not self.disagree and share >= 0.5
        most_blind = (0.2 if self.dice > 0.95 else 0.13) * self.patches
        patchy = share < 0.7 or self.gap > 1.5 or self.blind > max(most_blind, 2)
        if self.agree < 6 or (patchy and not held):
            return CHECK, f"the inner structure agrees in only {count}."
        if not self.is_real:
            return CHECK, "the finest detail agrees little better than in a shifted copy."
        if self.shown < 0.5:
            return CHECK, f"the stain shows only {self.shown:.0%} of the cube's tissue."
        return GOOD, ""


def examine(level: CubeLevel, fit: Fit) -> Evidence:
    """Gather the evidence on a fit."""
    points, step = level.points(), zoom_of(fit.pose) * level.step
    laid = fit.to_stain(points)
    planes, seen, tissue = fit.view.at(laid, step)
    inner = level.inner * seen
    structure = detail(blur_where(planes[1:], inner, 0.6), inner, BAND)
    places, agree, disagree = _ask_patches(level, structure, inner)
    distances = np.linalg.norm(places[:, None] - places[agree], axis=-1)

    finest = whitened(detail(level.components, level.inner, 1.0), level.inner)

    def shared(copy: np.ndarray) -> float:
        planes, seen, _ = fit.view.at(laid + (copy - points) @ fit.pose[:2, :2].T, step)
        weight = level.inner * seen
        return explain(finest, detail(planes[1:], weight, 1.0), weight)[0]

    shifts = 5 * level.step * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    scale = 8 / np.sqrt(level.cover.sum() / np.pi)  # moves the rim by 8 pixels
    copies = [*(points + shift for shift in shifts), points * (1 + scale), points / (1 + scale)]
    field = level.seen * seen
    return Evidence(
        len(places),
        int(agree.sum()),
        int(disagree.sum()),
        float(distances.min(axis=1, initial=np.inf).max(initial=0)),
        _largest_group(places[~agree]),
        shared(points) / max(float(np.mean([shared(copy) for copy in copies])), 1e-6),
        float((inner * tissue).sum() / max(level.inner.sum(), 1)),
        _dice((level.cover > 0.5)[field > 0.5], (tissue > 0.5)[field > 0.5]),
        fit.warp is not None and bool(fit.warp[0].kinds),
    )


def _largest_group(places: np.ndarray) -> int:
    board = np.zeros(places.max(axis=0, initial=0) + 1, bool)
    board[*places.T] = True
    return int(np.bincount(ndimage.label(board)[0][board]).max(initial=0))


def _dice(first: np.ndarray, second: np.ndarray) -> float:
    return float(2 * (first & second).sum() / max(first.sum() + second.sum(), 1))


def _ask_patches(
    level: CubeLevel, stain: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each patch's place, whether it fits best there, and whether clearly elsewhere."""
    side = max(int(np.sqrt(level.inner.sum() / _PATCHES)), _SMALLEST_PATCH)
    corner = np.argwhere(level.inner).min(axis=0, initial=max(weight.shape))
    rows, cols = (np.indices(weight.shape) - corner[:, None, None]) // side
    votes = []
    for half in (0, 1):
        # The map from spectra to colours is learnt on the other squares of a chessboard.
        own = (rows + cols) % 2 == half
        _, expected, missed = explain(level.structure, stain, weight * ~own)
        found = np.pad((expected + missed) * weight, [(0, 0), *[(_TORN, _TORN)] * 2])
        for place in np.unique(np.column_stack([rows[own], cols[own]]), axis=0):
            top, left = corner + place * side
            window = np.s_[..., top : top + side, left : left + side]
            if place.min() < 0 or weight[window].sum() < 0.4 * side**2:
                continue
            patch = expected[window] * weight[window]
            height, width = np.add(patch.shape[1:], 2 * _TORN)
            around = found[:, top : top + height, left : left + width]
            match = signal.fftconvolve(around, patch[:, ::-1, ::-1], "valid", (1, 2)).sum(axis=0)
            votes.append([*place, *_vote(match)])
    table = np.array(votes, int).reshape(-1, 4)
    return table[:, :2], table[:, 2] > 0, table[:, 3] > 0


def _vote(match: np.ndarray) -> tuple[bool, bool]:
    """Return whether a patch agrees and whether it disagrees, from its match at every shift."""
    distance = np.hypot(*(np.indices(match.shape) - _TORN))
    nearby = distance <= _REACH
    noise = match[nearby].std() + 1e-9
    here = match[distance <= _IN_PLACE].max()
    # A warp can draw a patch onto a small peak, so it must also stand up to distant ones.
    if here >= max(match[nearby].max(), 0.8 * match.max(), 2 * noise):
        return True, False
    # Off the tissue nothing matches, so the spread is taken round the best place.
    best = np.unravel_index(match.argmax(), match.shape)
    around = match[tuple(slice(max(k - _REACH, 0), k + _REACH + 1) for k in best)]
    return False, distance[best] > 2 * _IN_PLACE and match[best] > _DISTINCT * around.std() + 1e-9
