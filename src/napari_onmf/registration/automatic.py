"""Find where a cube lies on a stain: the likely places first, and others if none is certain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.alignment import CHECK, FAILED, GOOD, VERDICTS
from napari_onmf.core.stains.planes import moved, zoom_of
from napari_onmf.core.stains.stain import Stain
from napari_onmf.registration.cube_view import CubeView
from napari_onmf.registration.refine import BROAD, TIGHT, Fit, WarpBasis, deform, turn_and_scale
from napari_onmf.registration.search import Search, lie_apart
from napari_onmf.registration.stain_view import COLOUR, FAINT_GRAIN, StainView, view_stain
from napari_onmf.registration.verdict import Evidence, examine

_ZOOM_STEP = 1.12
# In such steps from the zoom at which the cube's tissue and a section's have the same area.
_SAME_EXTENT, _OTHER_EXTENT = range(-4, 3), (*range(-13, -4), 3, 4, 5)
_WITH_A_CLICK = range(-22, -13)
_SECTIONS = 12
_FINALISTS = 6
# Another place leaves the choice open if it reaches this share of the best score.
_RIVAL = {GOOD: 0.6, CHECK: 0.8, FAILED: np.inf}
_UNMISTAKABLE = 15  # a lead: whatever else is uncertain, this is the place
_WRONG_SCALE = 1.12  # beside what the pixel sizes give
_WORTH_WARPING = 1.06  # the least gain in score
_LEAST_WARP = 0.3  # pixels, on average


@dataclass(frozen=True, eq=False)
class AssessedFit:
    """A finished fit, with its verdict and the reason for it."""

    fit: Fit
    evidence: Evidence
    verdict: str
    reason: str


def place_cube(
    cube: CubeView,
    stain: Stain,
    zoom: float | None = None,
    near: np.ndarray | None = None,
    non_rigid: bool = True,
) -> AssessedFit:
    """Return the best place.

    ``zoom`` is the size of the cube's pixel in the stain's, if the files give both. ``near`` is a
    point of the stain near the middle of the cube.
    """
    best: AssessedFit | None = None
    for fits in _attempts(cube, stain, zoom, near):
        if fits := _finalists(cube, fits):
            found = _decide(cube, stain, fits, non_rigid)
            best = found if best is None else min(best, found, key=_rank)
            if best.evidence.verdict()[0] == GOOD or best.evidence.lead > _UNMISTAKABLE:
                break
    if best is None:
        raise InputError(
            "No tissue stands out from the glass in the stain. Register it by landmarks."
        )
    if zoom and best.verdict != FAILED:
        points = best.fit.to_stain(cube.points)
        ratio = np.sqrt(points.var(axis=0).sum() / cube.points.var(axis=0).sum()) / zoom
        if max(ratio, 1 / ratio) > _WRONG_SCALE:
            reason = f"the cube fits at {ratio:.2f} times the size that the two pixel sizes give."
            best = replace(best, verdict=CHECK, reason=reason)
    return best


def _rank(assessed: AssessedFit) -> tuple[int, float]:
    return VERDICTS.index(assessed.evidence.verdict()[0]), -assessed.fit.score


def _attempts(
    cube: CubeView, stain: Stain, zoom: float | None, near: np.ndarray | None
) -> Iterator[list[Fit]]:
    """Yield rough fits, under assumptions that grow weaker. Each attempt covers all sections."""
    search = Search(cube)

    def rough(view: StainView, points: np.ndarray, zooms: np.ndarray) -> list[Fit]:
        centres, slack = (points, 0.0) if near is None else (near[None], 1.0)
        poses = search.poses(view, centres, zooms, slack)
        return [turn_and_scale(cube.levels[0], Fit(view, pose), 6) for pose in poses]

    def by_area(sections: list[tuple[StainView, np.ndarray, float]], steps: list[int]) -> list[Fit]:
        factors = _ZOOM_STEP ** np.array(steps) / np.sqrt(cube.area)
        return [
            f for v, points, area in sections for f in rough(v, points, np.sqrt(area) * factors)
        ]

    overview = view_stain(stain)
    if near is not None and overview.at(near[None], 4 * zoom_of(overview.to_stain))[2][0] < 0.05:
        # The click is on a section that is too small, or too faint, to be seen from afar.
        closer = view_stain(stain, near + np.array([[-0.07], [0.07]]) * max(stain.shape))
        yield by_area(_sections(stain, closer, near), [*_SAME_EXTENT])
    sections = _sections(stain, overview, near)
    if zoom:
        zooms = zoom * np.array([0.92, 1, 1.08])
        if near is None:
            yield [fit for view, points, _ in sections for fit in rough(view, points, zooms)]
        else:
            reach = zoom * (np.hypot(*cube.points.T).max() + 1.5 * cube.radius)
            window = np.array([near - reach, near + reach])
            yield rough(view_stain(stain, window, overview), window, zooms)
    yield by_area(sections, [*_SAME_EXTENT])
    tried = [overview.tissue]
    for sign in (FAINT_GRAIN, COLOUR):
        other = view_stain(stain, sign=sign)
        if all((other.tissue ^ tissue).sum() > 0.15 * tissue.sum() for tissue in tried):
            tried.append(other.tissue)
            yield by_area(_sections(stain, other, near), [*_SAME_EXTENT])
    yield by_area(sections, [*_OTHER_EXTENT, *(() if near is None else _WITH_A_CLICK)])


def _sections(
    stain: Stain, overview: StainView, near: np.ndarray | None
) -> list[tuple[StainView, np.ndarray, float]]:
    """Return a view, the points and the area of each section, and of all of them as one."""
    found = overview.sections()
    chosen = found[:_SECTIONS]
    if near is not None and found:
        chosen = [min(found, key=lambda points: np.hypot(*(points - near).T).min())]
    if len(found) > 1:  # a section may have fallen apart, and a cube may hold several
        chosen.append(np.concatenate(found))
    pixel = zoom_of(overview.to_stain)
    return [(_closer(stain, overview, points), points, len(points) * pixel**2) for points in chosen]


def _closer(stain: Stain, view: StainView, points: np.ndarray) -> StainView:
    """Return a view of the points and their surroundings, if it shows more than this one."""
    margin = 0.15 * np.ptp(points, axis=0).max() + 4 * zoom_of(view.to_stain)
    window = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
    now = zoom_of(view.to_stain)
    if now <= 1 or np.ptp(window.clip(0, stain.shape), axis=0).max() > 0.7 * now * max(
        view.seen.shape
    ):
        return view
    return view_stain(stain, window, view, view.sign)


def _finalists(cube: CubeView, fits: list[Fit]) -> list[Fit]:
    refined = []
    for done, fit in enumerate(_distinct(cube, fits)[:_FINALISTS]):
        progress.report("Registering the stain", done, _FINALISTS)
        refined.append(turn_and_scale(cube.levels[1], fit, 8))
    return _distinct(cube, refined)


def _distinct(cube: CubeView, fits: list[Fit]) -> list[Fit]:
    """Return the fits, best first, without those that lie where a better one does."""
    kept: list[Fit] = []
    points = cube.points[::10]
    for fit in sorted(fits, key=lambda fit: -fit.score):
        if all(lie_apart(fit.to_stain(points), other.to_stain(points), 0.15) for other in kept):
            kept.append(fit)
    return kept


def _decide(cube: CubeView, stain: Stain, fits: list[Fit], non_rigid: bool) -> AssessedFit:
    """Finish the best fit and its close rivals, and flag the winner if one stays close."""
    finished: list[AssessedFit] = []
    for fit in fits[:4]:
        if [found.verdict for found in finished] == [FAILED, FAILED]:
            break
        if not finished or fit.score > 0.5 * fits[0].score:
            finished.append(_finish(cube, stain, fit, non_rigid))
    best, *others = sorted(finished, key=_rank)
    places = best.fit.to_stain(cube.points)
    for other in others:
        plausible = other.fit.score > _RIVAL[other.verdict] * best.fit.score
        if plausible and lie_apart(places, other.fit.to_stain(cube.points), 0.15):
            reason = "the cube fits almost as well elsewhere on the stain, or turned or mirrored."
            return replace(best, verdict=CHECK, reason=reason)
    return best


def _finish(cube: CubeView, stain: Stain, fit: Fit, non_rigid: bool) -> AssessedFit:
    fit = Fit(_closer(stain, fit.view, moved(cube.points, fit.pose)), fit.pose)

    def through_levels(basis: WarpBasis, found: Fit, first: int = 1) -> Fit:
        for done, level in enumerate(cube.levels[first:]):
            progress.report("Refining the registration", done, len(cube.levels))
            found = deform(level, found, basis, 10)
        return found

    def is_better(warped: Fit, plainer: Fit) -> bool:
        shifts = warped.to_stain(cube.points) - affine.to_stain(cube.points)
        far = np.hypot(*shifts.T).mean() > _LEAST_WARP * zoom_of(fit.pose)
        return bool(far and warped.score > _WORTH_WARPING * plainer.score)

    affine = chosen = through_levels(WarpBasis(cube), fit)
    if non_rigid and is_better(warped := through_levels(WarpBasis(cube, BROAD), fit), affine):
        chosen = warped
    evidence = examine(cube.levels[-1], chosen)
    # A tight warp can make anything agree in places, so it only improves on a real match.
    if non_rigid and evidence.is_real:
        basis = WarpBasis(cube, TIGHT)
        for first in (1, 0):  # a coarser start reaches further, for a part that is still astray
            tight = through_levels(basis, basis.imitate(chosen, cube.points), first)
            if is_better(tight, chosen):
                chosen, evidence = tight, examine(cube.levels[-1], tight)
            if evidence.blind < 3:
                break
    return AssessedFit(chosen, evidence, *evidence.verdict())
