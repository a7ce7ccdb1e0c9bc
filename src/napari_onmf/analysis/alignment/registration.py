"""Lay a stained image on a cube, from the tissue's outline or from landmarks."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from napari_onmf.analysis.alignment.outline_fit import Fit, fit_outlines, sampling_step
from napari_onmf.analysis.alignment.stain import as_stain, solid, thumbnail, tissue_outlines
from napari_onmf.analysis.features import appearance, blur_within
from napari_onmf.analysis.labelling import on_grid
from napari_onmf.analysis.regions.tissue import detect_tissue
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.geometry import Geometry, as_tuples
from napari_onmf.errors import InputError
from napari_onmf.pipeline.pixels import Pixels, select_pixels

_COMPONENTS = 6
_POOR_DICE = 0.96  # any two compact outlines can be brought to about 0.94
_CLEAR_LEAD = 0.01  # in the score, over the best fit that lies elsewhere


@dataclass(frozen=True, eq=False)
class Alignment:
    """How a stained image lies on a cube.

    Attributes
    ----------
    matrix : numpy.ndarray
        3 x 3, from the stain's (row, col, 1) to the grid's, both at pixel centres.
    stain : str or None
        The stain's file.
    stain_shape : tuple of int or None
        Its rows and columns, where known.
    dice : float or None
        The overlap of the two tissue outlines where both images show the section, for an
        automatic alignment.
    errors : tuple of float
        How far each landmark lands from its partner.
    error_unit : str
        ``"µm"``, or ``"pixels"`` of the cube where their size is not known.
    notes : tuple of str
        Reasons to check the alignment, in sentences for the user.
    """

    matrix: np.ndarray
    stain: str | None = None
    stain_shape: tuple[int, ...] | None = None
    dice: float | None = None
    errors: tuple[float, ...] = ()
    error_unit: str = "pixels"
    notes: tuple[str, ...] = ()

    @property
    def mirrored(self) -> bool:
        """Whether the stain is a mirror image of the cube."""
        return bool(np.linalg.det(self.matrix) < 0)

    def to_grid(self, points: Any) -> np.ndarray:
        """Return (row, col) points of the stain on the cube's grid."""
        return np.asarray(points, float) @ self.matrix[:2, :2].T + self.matrix[:2, 2]

    def layer_affine(self, geometry: Geometry) -> np.ndarray:
        """Return the ``affine`` that lays a stain's layer, of scale 1, on a cube in the viewer."""
        ndim = len(geometry.scale or geometry.pixel_size or (1, 1))
        return geometry.to_world(ndim)[-3:, -3:] @ self.matrix

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in the form that `Segmentation.alignment` holds."""
        stored = {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
        return stored | {"matrix": self.matrix.tolist()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Alignment":
        """Rebuild an alignment from `to_dict`."""
        try:
            matrix = np.array(stored["matrix"], float)
        except (KeyError, TypeError, ValueError):
            matrix = np.zeros(0)
        if matrix.shape != (3, 3) or not np.isfinite(matrix).all() or not np.linalg.det(matrix):
            raise InputError("The alignment has no usable matrix. Align the stain again.")
        names = [field.name for field in fields(cls)[1:] if field.name in stored]
        return cls(matrix, **{name: as_tuples(stored[name]) for name in names})


def align_stain(
    data: Any, stain: Any, *, mask: Any = None, channel_axis: int | None = None
) -> Alignment:
    """Align a stain by the outline of its tissue: rotation, scale, shift and mirroring.

    `napari_onmf.align_stain` describes the arguments, and opens those that are paths.
    """
    cube, stain = as_cube(data, channel_axis), as_stain(stain)
    picture, to_stain = thumbnail(stain)
    outlines = tissue_outlines(picture)
    if mask is None:
        mask = detect_tissue(cube)
    tissue = on_grid(mask, cube.mask.shape, cube.geometry).labels != 0
    tissue = solid(tissue.reshape(-1, *tissue.shape[-2:]).any(axis=0), closing=1)
    if tissue.sum() < 50:
        raise InputError("The cube has too little tissue for an outline. Align by landmarks.")
    features = _main_components(select_pixels(cube), tissue)
    spacing = np.abs((cube.pixel_size or cube.geometry.scale or (1.0, 1.0))[-2:])
    best, *others = fit_outlines(tissue, features, spacing, outlines, picture)

    notes = []
    if tissue.all():
        notes.append("The tissue fills the cube and has no outline there. Align by landmarks.")
    elif best.dice < _POOR_DICE:
        notes.append(f"The outlines differ (Dice {best.dice:.2f}). Check, or use landmarks.")
    elif any(best.score - f.score < _CLEAR_LEAD and _lies_apart(tissue, best, f) for f in others):
        notes.append("The stain fits almost as well turned or mirrored. Check the overlay.")
    path = str(stain.path) if stain.path else None
    matrix = np.linalg.inv(to_stain @ best.matrix)
    return Alignment(matrix, path, stain.shape, best.dice, notes=tuple(notes))


def align_landmarks(
    stain_points: Any,
    cube_points: Any,
    *,
    model: str = "similarity",
    pixel_size: float | tuple[float, ...] | None = None,
) -> Alignment:
    """Align a stain by pairs of landmarks, in the least-squares sense.

    Parameters
    ----------
    stain_points, cube_points : array-like
        (n, 2): the same places in the same order, as (row, col) in each image's own pixels.
    model : {"similarity", "affine"}
        A similarity turns, scales and shifts, and needs two pairs; from three that are not in a
        line, it also mirrors where that fits better. An affine stretches and shears too, and needs
        three.
    pixel_size : float or tuple of float, optional
        The cube's, in micrometres. Without it, the errors are in the cube's pixels.

    Returns
    -------
    Alignment
    """
    needed = {"similarity": 2, "affine": 3}.get(model)
    if needed is None:
        raise InputError(f"model must be 'similarity' or 'affine', not {model!r}.")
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
    if rank < needed - 1:
        raise InputError("The landmarks coincide or lie in a line. Spread them over the section.")
    if model == "affine":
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
    notes = []
    if len(source) == needed:
        notes.append(f"{needed} pairs always fit exactly. Add more to see the real error.")
    if rank < 2:
        notes.append("Landmarks in a line cannot show whether the stain is mirrored.")
    return Alignment(
        matrix,
        errors=as_tuples(np.linalg.norm(A @ linear.T - B, axis=1)),
        error_unit="pixels" if pixel_size is None else "µm",
        notes=tuple(notes),
    )


def _points(values: Any, where: str) -> np.ndarray:
    try:
        points = np.asarray(values, float)
    except (TypeError, ValueError):
        points = np.zeros(1)
    if points.size and (points.shape[1:] != (2,) or not np.isfinite(points).all()):
        raise InputError(f"The landmarks on the {where} must be a list of (row, col) numbers.")
    return points.reshape(-1, 2)


def _main_components(pixels: Pixels, tissue: np.ndarray) -> np.ndarray:
    """Return the leading principal components of the tissue's smoothed appearance, as images."""
    values = blur_within(appearance(pixels), pixels.mask, max(sampling_step(tissue) / 2, 1))
    inside = np.broadcast_to(tissue, pixels.mask.shape)[pixels.mask]
    if not inside.any():
        raise InputError("The mask covers none of the measured pixels.")
    values -= values[inside].mean(axis=0)
    directions = np.linalg.eigh(values[inside].T @ values[inside])[1][:, -_COMPONENTS:]
    # The constant tells holes in the tissue, which have no spectrum, from the rest.
    images = pixels.to_image(np.column_stack([values @ directions, np.ones(len(values))]))
    return images.reshape(-1, *images.shape[-3:]).mean(axis=0)


def _lies_apart(tissue: np.ndarray, first: Fit, second: Fit) -> bool:
    shifts = (first.matrix - second.matrix)[:2] @ np.insert(np.argwhere(tissue), 2, 1, axis=1).T
    return bool(np.hypot(*shifts).mean() > 0.1 * np.sqrt(first.outline.sum()))
