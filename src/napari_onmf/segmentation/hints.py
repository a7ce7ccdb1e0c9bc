"""Painted hints: from an image of region numbers to a method's clusters, and back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.convert import as_label_image
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.methods.driver import Solution
from napari_onmf.segmentation.pixels import Pixels

_HIGHEST = 255


@dataclass(frozen=True)
class Hints:
    """Strokes on the usable pixels.

    Attributes
    ----------
    rows : numpy.ndarray
        For each pixel, 0 or its painted region, counted from 1 without gaps.
    painted : numpy.ndarray
        The number that the user gave each of those regions.
    notes : list of str
        What was left out.
    """

    rows: np.ndarray
    painted: np.ndarray
    notes: list[str]

    @classmethod
    def on(cls, pixels: Pixels, image: np.ndarray) -> "Hints":
        """Take the strokes of an image that lie on ``pixels``."""
        values = image[pixels.mask]
        painted = np.flatnonzero(np.bincount(values)[1:]) + 1
        if not len(painted):
            raise InputError("Every stroke lies outside the mask, or on pixels with no spectrum.")
        notes: list[str] = []
        if outside := np.count_nonzero(image) - np.count_nonzero(values):
            message = f"{outside:,} painted pixels are outside the mask or have no spectrum."
            notes.append(note("strokes_outside", message))
        if len(lost := np.setdiff1d(image[image > 0], painted)):
            message = f"no stroke is left of region {', '.join(map(str, lost))}."
            notes.append(warning("strokes_lost", message, lost))
        return cls(np.searchsorted(painted, values, "right"), painted, notes)

    def count(self, n_clusters: int | None) -> int:
        """Return the number of regions to make, when ``n_clusters`` were asked for."""
        if n_clusters is None and len(self.painted) < 2:
            raise InputError("Paint a second region, or give n_clusters to have the rest found.")
        if n_clusters is not None and n_clusters < len(self.painted):
            raise InputError(
                f"{len(self.painted)} regions are painted, which is more than the {n_clusters} "
                "asked for. Ask for more, or leave n_clusters out."
            )
        return n_clusters or len(self.painted)

    def numbers(self, labels: np.ndarray, count: int) -> np.ndarray:
        """Return each cluster's number. Those that were found take the free ones, by size."""
        sizes = np.bincount(labels, minlength=count)[len(self.painted) :]
        free = np.setdiff1d(np.arange(1, count + 1), self.painted)
        return np.append(self.painted, free[np.argsort(np.argsort(-sizes, kind="stable"))])

    def numbered(self, solution: Solution) -> Solution:
        """Return a solution whose clusters stand at their numbers, with empty ones in the gaps."""
        places = self.numbers(solution.labels, len(solution.spectra)) - 1
        spread = np.eye(places.max() + 1, dtype=np.float32)[places]
        return replace(
            solution,
            memberships=solution.memberships @ spread,
            spectra=spread.T @ solution.spectra,
            labels=places[solution.labels],
        )


def as_strokes(hints: Any, cube: Cube) -> Annotation | None:
    """Return hints as bytes on the cube's grid, with their names. None if nothing is painted."""
    if hints is None:
        return None
    image = as_label_image(hints, cube.mask.shape, cube.geometry)
    usable = image.dtype.kind in "biuf" and 0 <= image.min() <= image.max() <= _HIGHEST
    if not usable or (image.astype(np.uint8) != image).any():
        raise InputError(f"hints must be whole numbers from 1 to {_HIGHEST}, and 0 if unpainted.")
    names = hints.names if isinstance(hints, Annotation) else {}
    return Annotation(image.astype(np.uint8), names) if image.any() else None
