"""The outcome of a registration: how a stain lies on a cube, and how far to trust that."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from napari_onmf.core.diagnostics import Diagnostic, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry, as_tuples
from napari_onmf.core.stains.planes import moved
from napari_onmf.core.stains.stain import Stain
from napari_onmf.core.stains.warp import Warp

GOOD, CHECK, FAILED = VERDICTS = "good", "check this", "failed"


@dataclass(frozen=True, eq=False)
class Alignment:
    """How a stained image lies on a cube.

    Attributes
    ----------
    matrix : numpy.ndarray
        3 x 3, from the stain's (row, col, 1) to the grid's, both at pixel centres. It is the
        affine part: `to_grid` and `to_stain` follow the warp too.
    stain : str or None
        The stain's file.
    stain_shape : tuple of int or None
        Its rows and columns, where known.
    dice : float or None
        The overlap of the two tissue outlines where both images show the section, for an
        automatic registration.
    errors : tuple of float
        How far each landmark lands from its partner; for a spline, when it is left out.
    error_unit : str
        ``"µm"``, or ``"pixels"`` of the cube where their size is not known.
    notes : tuple of str
        Reasons to check the registration, in sentences for the user.
    verdict : str or None
        ``"good"``, ``"check this"`` or ``"failed"``, for an automatic registration.
    bend : Warp or None
        The non-rigid warp that follows the matrix, if there is one.
    stain_scene : int or None
        The stain's number in its file, if that holds several.
    stain_fingerprint : str or None
        Of that file's content, where known.
    """

    matrix: np.ndarray
    stain: str | None = None
    stain_shape: tuple[int, ...] | None = None
    dice: float | None = None
    errors: tuple[float, ...] = ()
    error_unit: str = "pixels"
    notes: tuple[str, ...] = ()
    verdict: str | None = None
    bend: Warp | None = None
    stain_scene: int | None = None
    stain_fingerprint: str | None = None

    @property
    def mirrored(self) -> bool:
        """Whether the stain is a mirror image of the cube."""
        return bool(np.linalg.det(self.matrix) < 0)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """A warning for whatever it carries from one image to the other, unless it is good."""
        if self.verdict == CHECK:
            uncertain = "The stain's registration is uncertain, so these may be misplaced."
            return (warning("registration_uncertain", uncertain),)
        if self.verdict == FAILED:
            failed = "The stain's registration failed, so these may be misplaced."
            return (warning("registration_failed", failed),)
        return ()

    @property
    def doubts(self) -> tuple[str, ...]:
        """The messages of `diagnostics`, under their released name."""
        return tuple(each.message for each in self.diagnostics)

    def to_grid(self, points: Any) -> np.ndarray:
        """Return (row, col) points of the stain on the cube's grid, through any warp."""
        flat = moved(points, self.matrix)
        return flat if self.bend is None else self.bend.undo(flat)

    def to_stain(self, points: Any) -> np.ndarray:
        """Return (row, col) points of the cube's grid on the stain, through any warp."""
        flat = points if self.bend is None else self.bend.apply(points)
        return moved(flat, np.linalg.inv(self.matrix))

    def layer_affine(self, geometry: Geometry) -> np.ndarray:
        """Return the ``affine`` that lays a stain's layer, of scale 1, on a cube in the viewer."""
        ndim = len(geometry.scale or geometry.pixel_size or (1, 1))
        return geometry.to_world(ndim)[-3:, -3:] @ self.matrix

    def is_of(self, stain: Stain) -> bool:
        """Return whether this is the stain that was registered, as far as is known."""
        same_content = self.stain_fingerprint in (None, stain.fingerprint)
        return self.stain_shape == stain.shape and same_content

    def of_stain(self, stain: Stain) -> "Alignment":
        """Return it with the file, the scene and the shape of this stain."""
        own: dict[str, Any] = {
            "stain": str(stain.path) if stain.path else None,
            "stain_scene": stain.scene,
            "stain_shape": stain.shape,
            "stain_fingerprint": stain.fingerprint or None,
        }
        return self if all(getattr(self, k) == v for k, v in own.items()) else replace(self, **own)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in the form that `Segmentation.alignment` holds."""
        stored = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        stored |= {"matrix": self.matrix.tolist(), "bend": self.bend and self.bend.to_dict()}
        optional = "verdict", "bend", "stain_scene", "stain_fingerprint"
        return {k: v for k, v in stored.items() if v is not None or k not in optional}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Alignment":
        """Rebuild an alignment from `to_dict`."""
        try:
            matrix = np.array(stored["matrix"], float)
        except (KeyError, TypeError, ValueError):
            matrix = np.zeros(0)
        if matrix.shape != (3, 3) or not np.isfinite(matrix).all() or not np.linalg.det(matrix):
            raise InputError("The registration has no usable matrix. Register the stain again.")
        if stored.get("verdict") not in (None, *VERDICTS):
            raise InputError("The registration has an unknown verdict. Register the stain again.")
        bend = None if stored.get("bend") is None else Warp.from_dict(stored["bend"])
        names = ({field.name for field in fields(cls)} - {"matrix", "bend"}) & set(stored)
        return cls(matrix, **{name: as_tuples(stored[name]) for name in names}, bend=bend)
