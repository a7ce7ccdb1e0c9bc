"""Register a stained image to a cube, automatically or from landmarks."""

from typing import Any

import numpy as np

from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.stains.alignment import CHECK, FAILED, GOOD, Alignment
from napari_onmf.core.stains.planes import fit_affine, lattice, moved
from napari_onmf.core.stains.stain import Stain, as_stain
from napari_onmf.core.stains.warp import Warp
from napari_onmf.io.inputs import labels_on, open_cube, open_stain
from napari_onmf.registration.automatic import place_cube
from napari_onmf.registration.cube_view import CubeView, view_cube
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.tissue import detect_tissue


def align_stain(
    data: Any,
    stain: Any,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    near: Any = None,
    bend: bool = True,
) -> Alignment:
    """Register a stain by its outline and inner structure, and assess the result.

    The stain may be turned, mirrored, scaled and warped. It may hold several sections, or much
    more tissue than the cube. If both have a pixel size, the scale that these give is tried first.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. The planes of a stack are taken together.
    stain : Stain, Image layer, path or array
        The picture, with square pixels. A layer's present transform is ignored.
    mask : Segmentation, layer, path or array, optional
        The tissue on the cube. By default, `detect_tissue` finds it.
    channel_axis : int, optional
        As for `segment`.
    near : (row, col), optional
        A point of the stain near the middle of the cube: it picks one of several sections, or
        places a cube that covers a small part of one.
    bend : bool
        Whether to add a non-rigid warp, where that clearly fits better.

    Returns
    -------
    Alignment
        Its ``verdict`` is "good", "check this" or "failed". Unless it is good, ``notes`` says so,
        and why.
    """
    cube, stain = open_cube(data, channel_axis), as_stain(open_stain(stain))
    point = None if near is None else _point_on(stain, near)
    if mask is None:
        mask = detect_tissue(cube)
    tissue = labels_on(mask, cube).labels != 0
    spacing = np.abs((cube.pixel_size or cube.geometry.scale or (1.0, 1.0))[-2:])
    view = view_cube(select_pixels(cube), tissue.reshape(-1, *tissue.shape[-2:]).any(0), spacing)
    zoom = None
    if cube.pixel_size and stain.pixel_size:
        zoom = float(np.sqrt(spacing.prod() / np.prod(stain.pixel_size)))
    return register_views(view, stain, zoom, point, bend)


def register_views(
    cube: CubeView,
    stain: Stain,
    zoom: float | None = None,
    near: np.ndarray | None = None,
    non_rigid: bool = True,
) -> Alignment:
    """Do the part of `align_stain` that depends on the stain; see `place_cube`."""
    found = place_cube(cube, stain, zoom, near, non_rigid)
    on_grid = moved(cube.points, cube.to_grid)
    matrix = fit_affine(found.fit.to_stain(cube.points), on_grid)
    spline = None
    if found.evidence.non_rigid:
        # The knots reach beyond the tissue, so that the spline is tame on the glass.
        low, high = cube.points.min(axis=0), cube.points.max(axis=0)
        gap = max(cube.radius / 4, np.sqrt(np.prod(high - low) / 150))
        own = low - gap + gap * lattice(((high - low) // gap + 4).astype(int)).reshape(-1, 2)
        knots = moved(own, cube.to_grid).round(3)
        spline = Warp(knots, (moved(found.fit.to_stain(own), matrix) - knots).round(3))
    verdict, reason = found.verdict, found.reason
    if spline is not None and verdict == GOOD and spline.folds():
        verdict, reason = CHECK, "the stain had to be warped so far that it folds."
    if spline is not None and verdict == FAILED:
        spline = None
    notes: tuple[str, ...] = ()
    if verdict == CHECK:
        notes = (note("registration_uncertain", f"Check this: {reason} Look at the overlay."),)
    elif verdict == FAILED:
        advice = "Point to the cube's place on the stain, or use landmarks."
        notes = (note("registration_failed", f"Failed: {reason} {advice}"),)
    dice = found.evidence.dice
    return Alignment(matrix, dice=dice, notes=notes, verdict=verdict, bend=spline).of_stain(stain)


def align_landmarks(
    stain_points: Any,
    cube_points: Any,
    *,
    model: str = "similarity",
    pixel_size: float | tuple[float, ...] | None = None,
) -> Alignment:
    """Register a stain by pairs of landmarks, in the least-squares sense.

    Parameters
    ----------
    stain_points, cube_points : array-like
        (n, 2): the same places in the same order, as (row, col) in each image's own pixels.
    model : {"similarity", "affine", "spline"}
        A similarity turns, scales and shifts, and needs two pairs; from three that are not in a
        line, it also mirrors where that fits better. An affine stretches and shears too, and needs
        three. A thin-plate spline warps the stain through every pair, and needs four.
    pixel_size : float or tuple of float, optional
        The cube's, in micrometres. Without it, the errors are in the cube's pixels.

    Returns
    -------
    Alignment
    """
    needed = {"similarity": 2, "affine": 3, "spline": 4}.get(model)
    if needed is None:
        raise InputError(f"model must be 'similarity', 'affine' or 'spline', not {model!r}.")
    source, target = _points(stain_points, "stain"), _points(cube_points, "cube")
    if len(source) != len(target) or len(source) < needed:
        raise InputError(
            f"The {model} model needs at least {needed} pairs of landmarks, but there are "
            f"{len(source)} on the stain and {len(target)} on the cube."
        )
    spacing = np.broadcast_to(np.atleast_1d(1.0 if pixel_size is None else pixel_size)[-2:], 2)
    if not (np.isfinite(spacing) & (spacing > 0)).all():
        raise InputError("pixel_size must be a positive number of micrometres, or one an axis.")
    A, B = source - source.mean(axis=0), (target - target.mean(axis=0)) * spacing
    rank = min(np.linalg.matrix_rank(points, rtol=0.01) for points in (A, B))
    if rank < min(needed - 1, 2):
        raise InputError("The landmarks coincide or lie in a line. Spread them over the section.")
    if model != "similarity":
        linear = np.linalg.lstsq(A, B)[0].T
    else:
        left, strengths, right = np.linalg.svd(B.T @ A)
        signs = np.array([1, np.sign(np.linalg.det(left @ right)) if rank < 2 else 1])
        linear = (left * signs) @ right * (strengths @ signs) / np.vdot(A, A)
    if np.linalg.matrix_rank(linear, rtol=1e-6) < 2:
        raise InputError("The landmarks do not correspond. Click them in the same order on both.")
    matrix = np.eye(3)
    matrix[:2, :2] = linear / spacing[:, None]
    matrix[:2, 2] = target.mean(axis=0) - matrix[:2, :2] @ source.mean(axis=0)
    warp, misses = None, A @ linear.T - B
    if model == "spline":
        warp, left_out = _spline_through(source, target, matrix)
        misses = left_out * spacing
    notes: list[str] = []
    if len(source) == needed and warp is None:
        exact = f"{needed} pairs always fit exactly. Add more to see the real error."
        notes.append(note("few_landmarks", exact))
    if rank < 2:
        in_line = "Landmarks in a line cannot show whether the stain is mirrored."
        notes.append(note("landmarks_in_line", in_line))
    return Alignment(
        matrix,
        errors=as_tuples(np.linalg.norm(misses, axis=1)),
        error_unit="pixels" if pixel_size is None else "µm",
        notes=tuple(notes),
        bend=warp,
    )


def _points(values: Any, where: str) -> np.ndarray:
    try:
        points = np.asarray(values, float)
    except (TypeError, ValueError):
        points = np.zeros(1)
    if points.size and (points.shape[1:] != (2,) or not np.isfinite(points).all()):
        raise InputError(f"The landmarks on the {where} must be a list of (row, col) numbers.")
    return points.reshape(-1, 2)


def _point_on(stain: Stain, near: Any) -> np.ndarray:
    try:
        point = np.asarray(near, float).reshape(2)
    except (TypeError, ValueError):
        raise InputError(f"near must be one (row, col) of the stain, not {near!r}.") from None
    if not ((point >= -0.5) & (point <= stain.shape)).all():
        raise InputError(
            f"The point ({point[0]:g}, {point[1]:g}) is not on the stain, which has "
            f"{stain.shape[0]} rows and {stain.shape[1]} columns."
        )
    return point


def _spline_through(
    source: np.ndarray, target: np.ndarray, matrix: np.ndarray
) -> tuple[Warp, np.ndarray]:
    """Return the warp, and how far each landmark lands from its partner when it is left out."""
    if len(target) > 200:
        raise InputError(f"A spline takes up to 200 pairs of landmarks, not {len(target)}.")
    if min(len(np.unique(points, axis=0)) for points in (source, target)) < len(target):
        raise InputError("Two landmarks coincide. A spline needs each place once.")
    shifts = moved(source, matrix) - target
    warp = Warp(target, shifts)
    if warp.folds():
        raise InputError("These landmarks would fold the stain. Check that the pairs correspond.")
    misses = shifts.copy()
    for k in range(len(target)):
        knots = np.delete(target, k, axis=0)
        if np.linalg.matrix_rank(knots - knots.mean(axis=0), rtol=0.01) == 2:
            misses[k] += target[k] - Warp(knots, np.delete(shifts, k, axis=0)).apply(target[k])
    return warp, misses
