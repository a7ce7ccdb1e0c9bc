"""Where a cube's pixels lie: in its file, on the slide and in the viewer."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_onmf.core.georeference import Georeference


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
    georeference : Georeference or None
        Where the file's pixels lie on a map.
    """

    pixel_size: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    step: tuple[float, ...] | None = None
    scale: tuple[float, ...] | None = None
    translate: tuple[float, ...] | None = None
    affine: tuple[tuple[float, ...], ...] | None = None
    units: tuple[str, ...] | None = None
    georeference: Georeference | None = None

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

    def to_map(self) -> np.ndarray | None:
        """Return the 3 x 3 matrix from (column, row, 1) of a pixel's corner to the map, if any."""
        if self.georeference is None:
            return None
        row, column = (self.origin or (0, 0))[-2:]  # the grid may be a part of the file's
        return self.georeference.matrix @ [[1, 0, column], [0, 1, row], [0, 0, 1]]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that JSON can hold."""
        fields = asdict(self)
        if self.georeference is None:
            del fields["georeference"]
        return fields

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Geometry":
        """Rebuild a geometry from `to_dict`."""
        given = {name: as_tuples(value) for name, value in fields.items()}
        if (stored := given.get("georeference")) is not None:
            given["georeference"] = Georeference(**{k: as_tuples(v) for k, v in stored.items()})
        return cls(**given)


def as_tuples(value: Any) -> Any:
    """Turn nested lists or arrays into nested tuples of plain values, which hash and compare."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value
