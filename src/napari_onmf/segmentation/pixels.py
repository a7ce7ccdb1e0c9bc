"""From a cube to its usable pixels. All that later steps need of them is worked out here, once."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_onmf.core.convert import as_label_image
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.numerics.matrix import Matrix, as_matrix
from napari_onmf.numerics.streamed import BlockCleaning, StreamedMatrix
from napari_onmf.segmentation.cache import cached, extend_key, fingerprint, source_key
from napari_onmf.segmentation.survey import survey
from napari_onmf.spectra.preprocessing.apply import Preprocessed, prepare, with_kept_peaks


@dataclass(frozen=True)
class Pixels:
    """The pixels of a preprocessed cube that can be clustered.

    Attributes
    ----------
    prepared : Preprocessed
        The cube with its recipe applied.
    rows : numpy.ndarray
        Their indices among the measured pixels.
    mask : numpy.ndarray
        True at these pixels, on the cube's grid.
    sums, lengths : numpy.ndarray
        The sum and the Euclidean length of each one's spectrum.
    row_scale : numpy.ndarray
        The factor on each one that carries out the recipe's normalisation.
    cleaning : BlockCleaning
        What makes the values non-negative.
    notes : list of str
        What was left out or changed, for the user.
    key : hashable or None
        Identifies the values, the recipe and the choice of pixels in the cache.
    """

    prepared: Preprocessed
    rows: np.ndarray
    mask: np.ndarray
    sums: np.ndarray
    lengths: np.ndarray
    row_scale: np.ndarray
    cleaning: BlockCleaning
    notes: list[str]
    key: Hashable | None

    @property
    def cube(self) -> Cube:
        """The preprocessed cube."""
        return self.prepared.cube

    def only(self, kept: np.ndarray) -> "Pixels":
        """Return those of the pixels at which ``kept`` is true."""
        parts = {
            name: getattr(self, name)[kept] for name in ("rows", "sums", "lengths", "row_scale")
        }
        key = extend_key(self.key, fingerprint(kept))
        return replace(self, mask=self.to_image(kept), key=key, **parts)

    def to_image(self, values: np.ndarray) -> np.ndarray:
        """Lay a value, or a row of values, for each pixel out on the grid, with 0 elsewhere."""
        if len(values) == self.mask.size:
            return values.reshape(self.mask.shape + values.shape[1:])
        image = np.zeros(self.mask.shape + values.shape[1:], values.dtype)
        image[self.mask] = values
        return image

    def matrix(self, row_scale: np.ndarray | float = 1.0, stage: str = "Reading spectra") -> Matrix:
        """Return the spectra times ``row_scale`` as a matrix that copies nothing."""
        table = self.cube.source.in_memory()
        ready = table is not None and table.dtype == np.float32 and self.cleaning == BlockCleaning()
        if ready and (isinstance(table, np.ndarray) or len(self.rows) == self.cube.n_pixels):
            return as_matrix(table, self.rows, row_scale)
        return StreamedMatrix(self.cube.source, self.rows, row_scale, self.cleaning, stage)


def select_pixels(cube: Cube, recipe: Recipe | None = None, mask: Any = None) -> Pixels:
    """Preprocess a cube and find its usable pixels, in one pass that is cached.

    Parameters
    ----------
    cube : Cube
        The spectra.
    recipe : Recipe, optional
        The preprocessing.
    mask : array, Labels layer or Shapes layer, optional
        Only pixels where it is not zero are used.

    Returns
    -------
    Pixels
        Without the pixels that are all zero or hold NaN or infinity.
    """
    wanted = np.ones(cube.n_pixels, bool)
    if mask is not None:
        wanted = as_label_image(mask, cube.mask.shape, cube.geometry)[cube.mask] != 0
        if not wanted.any():
            raise InputError("The mask is empty: it covers none of the measured pixels.")

    recipe = recipe or Recipe()
    key = extend_key(source_key(cube.source), fingerprint(cube.axis), getattr(recipe, "ions", None))
    if isinstance(recipe, Recipe):
        given, kind = recipe, (cube.modality, cube.axis_kind, cube.axis_unit)
        asked = extend_key(key, "learnt", given, given.undecided, given.automatic, kind)
        recipe = cached(asked, lambda: prepare(cube, given).recipe)
    prepared = with_kept_peaks(prepare(cube, recipe))
    if prepared.cube.source is not cube.source or prepared.cube.axis is not cube.axis:
        key = extend_key(key, prepared.recipe)

    found = survey(prepared.cube, wanted, recipe.negatives, key)
    rows = np.flatnonzero(found.usable)
    sums, lengths = found.sums[rows], found.lengths[rows]
    sizes = {
        "none": np.ones(len(rows)),
        "tic": sums,
        "unit": lengths,
        "rms": lengths / np.sqrt(prepared.cube.n_channels),
    }
    return Pixels(
        prepared,
        rows,
        prepared.cube.to_image(found.usable),
        sums,
        lengths,
        1 / sizes[prepared.normalization],
        found.cleaning,
        found.notes,
        extend_key(key, fingerprint(found.usable), fingerprint(cube.mask), found.cleaning),
    )
