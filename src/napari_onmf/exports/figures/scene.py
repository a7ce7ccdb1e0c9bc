"""What the maps of a figure have in common: the plane, its proportions, regions and stain."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from scipy import ndimage

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import fullest_plane
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.stain import Stain, thumbnail
from napari_onmf.exports.figures.kinds import COLORMAP
from napari_onmf.io.inputs import open_registered_stain

_KNOTS = 65  # along each side. A warp is smooth, so it is interpolated between them
_MOST_DOTS = 4000  # along the stain's longer side


@dataclass
class Scene:
    """One plane of a section.

    Attributes
    ----------
    result : Segmentation or None
        The regions.
    plane : int
        Which plane of a stack is shown.
    grid : tuple of int
        Its rows and columns.
    pixel_size : tuple of float or None
        Micrometres between the rows and between the columns.
    stain : Stain or None
        The picture that the result is registered to, if it is to be shown.
    diagnostics : tuple of Diagnostic
        What speaks against its registration.
    colormap : matplotlib.colors.Colormap
        For ions.
    under_ions : bool
        Whether ions are drawn on the stain.
    """

    result: Segmentation | None
    plane: int
    grid: tuple[int, ...]
    pixel_size: tuple[float, ...] | None
    stain: Stain | None = None
    diagnostics: tuple[Diagnostic, ...] = ()
    colormap: Colormap = field(default_factory=lambda: colormaps[COLORMAP])
    under_ions: bool = False
    _warped: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls, result: Segmentation | None, cube: Cube | None, plane: int | None = None
    ) -> "Scene":
        """Return the scene of a result, or else of a cube. By default it is the fullest plane."""
        owner = result or cube
        assert owner is not None
        covered = owner.labels if isinstance(owner, Segmentation) else owner.mask
        n_planes = covered.size // np.prod(covered.shape[-2:])
        if plane is not None and plane not in range(n_planes):
            raise InputError(f"plane must be from 0 to {n_planes - 1}, not {plane!r}.")
        size = owner.geometry.pixel_size or (cube and cube.pixel_size)
        plane = fullest_plane(covered) if plane is None else int(plane)
        return cls(result, plane, covered.shape[-2:], size[-2:] if size else None)

    @property
    def aspect(self) -> float:
        """The height of the section over its width."""
        height, width = np.multiply(self.grid, self.pixel_size or 1)
        return float(height / width)

    def cut(self, image: np.ndarray) -> np.ndarray:
        """Return the plane of an image on the whole grid."""
        return image.reshape(-1, *self.grid)[self.plane]

    def add_stain(self, stain: Any) -> None:
        """Show a picture, a file, or for True the file that the result's alignment names."""
        if self.result is None or self.result.alignment is None:
            raise InputError("The stain has not been registered to this result. Register it first.")
        alignment = Alignment.from_dict(self.result.alignment)
        self.stain = open_registered_stain(alignment, None if stain is True else stain)
        self.diagnostics = alignment.diagnostics

    def set_colormap(self, colormap: Any, on_stain: bool) -> None:
        """Take a name that matplotlib knows, or a list of colours from low to high."""
        try:
            if isinstance(colormap, str):
                colormap = colormaps[colormap]
            elif not isinstance(colormap, Colormap):
                colormap = LinearSegmentedColormap.from_list("own", list(colormap))
            colors = colormap(np.linspace(0, 1, 256))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                "colormap must be the name of one of matplotlib's, or a list of colours."
            ) from error
        if on_stain:  # it shows in its own colours where there is little of the ion
            colors[:, 3] = np.interp(np.linspace(0, 1, 256), [0.15, 0.6], [0, 0.95])
        self.colormap, self.under_ions = ListedColormap(colors), on_stain

    def stain_picture(self, rows: int, cols: int) -> np.ndarray:
        """Return the stain as it lies on the grid, as RGB from 0 to 1. White is beyond it."""
        assert self.stain is not None and self.result is not None and self.result.alignment
        if (rows, cols) not in self._warped:
            alignment = Alignment.from_dict(self.result.alignment)
            shrink = min(_MOST_DOTS / max(rows, cols), 1)
            shape = max(round(rows * shrink), 2), max(round(cols * shrink), 2)
            self._warped[rows, cols] = warp_stain(self.stain, alignment, self.grid, shape)
        return self._warped[rows, cols]


def warp_stain(
    stain: Stain, alignment: Alignment, grid: tuple[int, ...], shape: tuple[int, int]
) -> np.ndarray:
    """Return the part of a stain that lies on a grid, as a picture of this shape."""
    sides = [
        np.linspace(0.5, dots - 0.5, _KNOTS) * size / dots - 0.5
        for size, dots in zip(grid, shape, strict=True)
    ]
    knots = alignment.to_stain(np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, 2))
    margin = 2 + 0.02 * np.ptp(knots, axis=0)
    window = np.array([knots.min(axis=0) - margin, knots.max(axis=0) + margin])
    small, to_stain = thumbnail(stain, max(shape), window)
    if stain.levels[0].dtype == np.uint8:
        small = small / np.float32(255)
    else:
        low, high = np.percentile(small, [0.1, 99.9]).astype(np.float32)
        low = np.float32(0) if stain.rgb else low  # or the colours would gain saturation
        small = ((small - low) / (high - low or 1)).clip(0, 1)
    knots = np.linalg.solve(to_stain[:2, :2], (knots - to_stain[:2, 2]).T)
    knots = knots.reshape(2, _KNOTS, _KNOTS).astype(np.float32)
    places = [
        ndimage.zoom(part, np.divide(shape, _KNOTS), order=1, mode="nearest") for part in knots
    ]
    colors = [
        ndimage.map_coordinates(color, places, order=1, mode="grid-constant", cval=1)
        for color in np.moveaxis(small, -1, 0)
    ]
    return np.broadcast_to(np.stack(colors, axis=-1).clip(0, 1), (*shape, 3))
