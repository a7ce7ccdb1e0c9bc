"""Where a cube's pixels lie: in its file, on the slide and in the viewer."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Geometry:
    """The placement of a pixel grid. Every tuple runs over (rows, cols) or (planes, rows, cols).

    Attributes
    ----------
    pixel_size : tuple of float or None
        Micrometres between neighbouring pixels, where known.
    origin, step : tuple of float or None
        The file calls a pixel ``origin + step * index``. None stands for 0 and for 1.
    scale, translate, affine, units : tuple or None
        The transform of the layer that the cube came from, with napari's meanings. Without one,
        the scale is the pixel size.
    """

    pixel_size: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    step: tuple[float, ...] | None = None
    scale: tuple[float, ...] | None = None
    translate: tuple[float, ...] | None = None
    affine: tuple[tuple[float, ...], ...] | None = None
    units: tuple[str, ...] | None = None

    def file_coordinates(self, indices: np.ndarray) -> np.ndarray:
        """Return what the file calls the pixels at ``indices``, an (n, ndim) array."""
        return np.asarray(indices) * np.asarray(self.step or 1) + np.asarray(self.origin or 0)

    def layer_transform(self, ndim: int) -> dict[str, Any]:
        """Return ``scale``, ``translate``, ``affine`` and ``units`` for a layer on this grid."""
        physical = self.scale is None and self.pixel_size is not None
        return {
            "scale": self.scale or self.pixel_size or (1.0,) * ndim,
            "translate": self.translate or (0.0,) * ndim,
            "affine": np.eye(ndim + 1) if self.affine is None else np.array(self.affine),
            "units": self.units or ("micrometer" if physical else "pixel",) * ndim,
        }

    def to_world(self, ndim: int) -> np.ndarray:
        """Return the homogeneous matrix from pixel indices to the viewer's coordinates."""
        transform = self.layer_transform(ndim)
        placed = np.diag([*transform["scale"], 1.0])
        placed[:-1, -1] = transform["translate"]
        return transform["affine"] @ placed

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Geometry":
        """Rebuild a geometry from `to_dict`."""
        return cls(**{name: as_tuples(value) for name, value in fields.items()})


def as_tuples(value: Any) -> Any:
    """Turn nested lists or arrays into nested tuples of plain values, which hash and compare."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value
