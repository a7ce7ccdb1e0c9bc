"""From a cube to the matrix of its usable pixels."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.cube.convert import as_label_image
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.preprocess import Preprocessed, prepare
from napari_onmf.cube.recipe import Recipe
from napari_onmf.cube.source import SpectraSource, to_dense
from napari_onmf.errors import InputError
from napari_onmf.lazy import cached_property
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.kernels import row_statistics
from napari_onmf.numerics.matrix import Matrix, as_matrix
from napari_onmf.numerics.passes import active_client, as_float32, map_blocks
from napari_onmf.numerics.streamed import BlockCleaning, StreamedMatrix
from napari_onmf.pipeline.cache import cached, extend_key, fingerprint, source_key

_LOAD_BYTES = (
    256 * 2**20
)  # a lazy cube up to this size is read once for a method that iterates on it


@dataclass
class Pixels:
    """The pixels of a preprocessed cube that can be clustered.

    Attributes
    ----------
    prepared : Preprocessed
        The cube with its recipe applied.
    rows : numpy.ndarray
        Their indices among the measured pixels.
    sums, lengths : numpy.ndarray
        The sum and the Euclidean length of each one's spectrum.
    cleaning : BlockCleaning
        What makes the values non-negative.
    notes : list of str
        What was left out or changed, for the user.
    key : hashable or None
        Identifies the values, the recipe and the choice of pixels in the cache.
    """

    prepared: Preprocessed
    rows: np.ndarray
    sums: np.ndarray
    lengths: np.ndarray
    cleaning: BlockCleaning
    notes: list[str]
    key: Hashable | None

    @property
    def cube(self) -> Cube:
        """The preprocessed cube."""
        return self.prepared.cube

    @cached_property
    def mask(self) -> np.ndarray:
        """True at these pixels, on the cube's grid."""
        chosen = np.zeros(self.cube.n_pixels, bool)
        chosen[self.rows] = True
        return self.cube.to_image(chosen)

    @cached_property
    def graph(self) -> PixelGraph:
        """The neighbours among these pixels."""
        return PixelGraph(self.mask, self.cube.pixel_size or self._spacing_in_viewer())

    def to_image(self, values: np.ndarray) -> np.ndarray:
        """Lay a value, or a row of values, for each pixel out on the grid, with 0 elsewhere."""
        if len(values) == self.mask.size:
            return values.reshape(self.mask.shape + values.shape[1:])
        image = np.zeros(self.mask.shape + values.shape[1:], values.dtype)
        image[self.mask] = values
        return image

    def row_scale(self, normalization: str) -> np.ndarray:
        """Return the factor on each pixel that carries out ``normalization``."""
        if normalization == "tic":
            return 1 / self.sums
        if normalization == "none":
            return np.ones(len(self.rows))
        return (np.sqrt(self.cube.n_channels) if normalization == "rms" else 1) / self.lengths

    def matrix(self, row_scale: np.ndarray | float = 1.0, stage: str = "Reading spectra") -> Matrix:
        """Return the spectra times ``row_scale`` as a matrix that copies nothing."""
        table = self.cube.source.in_memory()
        ready = table is not None and table.dtype == np.float32 and self.cleaning == BlockCleaning()
        if ready and (isinstance(table, np.ndarray) or len(self.rows) == self.cube.n_pixels):
            return as_matrix(table, self.rows, row_scale)
        return StreamedMatrix(self.cube.source, self.rows, row_scale, self.cleaning, stage)

    def resident_matrix(self, row_scale: np.ndarray) -> Matrix | None:
        """Return the matrix with its values in memory, or None if they are too many to load."""
        matrix, source = self.matrix(row_scale), self.cube.source
        if not isinstance(matrix, StreamedMatrix):
            return matrix
        table: Any = source.in_memory()
        if sparse.issparse(table) and not self.cleaning.shift:
            return as_matrix(self.cleaning(table.astype(np.float32)), self.rows, row_scale)
        if active_client(source) or 4 * matrix.shape[0] * matrix.shape[1] > _LOAD_BYTES:
            return None
        return as_matrix(matrix.to_array())

    def _spacing_in_viewer(self) -> tuple[float, ...] | None:
        scale = self.cube.geometry.scale
        return scale and tuple(abs(step) or 1.0 for step in scale)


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
    if isinstance(recipe, Recipe) and recipe.steps().keys() - {"negatives", "normalization"}:
        given = recipe
        recipe = cached(extend_key(key, "learnt", given), lambda: prepare(cube, given).recipe)
    prepared = prepare(cube, recipe)
    if prepared.cube is not cube:
        key = extend_key(key, prepared.recipe)
    source = prepared.cube.source
    sums, squares, below, lowest = cached(extend_key(key, "survey"), lambda: _survey(source))

    notes = []
    broken = wanted & ~np.isfinite(below)
    if broken.any():
        notes.append(f"{_count(broken)} with NaN or infinite values got label 0.")
        if not (wanted & ~broken).any():
            raise InputError(_describe_broken(prepared.cube, int(broken.argmax())))
    wanted = wanted & ~broken
    negative = wanted & (below < 0)
    cleaning = BlockCleaning()
    empty = wanted & (sums == 0)
    if negative.any() and recipe.negatives == "shift":
        cleaning = BlockCleaning(shift=-float(lowest[wanted].min()), clip=True)
        notes.append(f"Negative values: all values were shifted up by {cleaning.shift:.4g}.")
        shifted = extend_key(key, "survey", cleaning.shift)
        sums, squares, _, _ = cached(shifted, lambda: _survey(source, cleaning))
        empty = (empty & ~negative) | (wanted & (sums == 0))
    elif negative.any():
        cleaning = BlockCleaning(clip=True)
        notes.append(f"Negative values in {_count(negative)} were clipped to 0.")
    if empty.any():
        notes.append(f"{_count(empty)} with no signal got label 0.")
    wanted &= ~empty
    if not wanted.any():
        raise InputError("No pixel can be clustered: all are zero, negative, NaN or infinite.")
    rows = np.flatnonzero(wanted)
    key = extend_key(key, fingerprint(wanted), fingerprint(cube.mask), cleaning)
    return Pixels(prepared, rows, sums[rows], np.sqrt(squares[rows]), cleaning, notes, key)


def _describe_broken(cube: Cube, row: int) -> str:
    positions = cube.axis[~np.isfinite(to_dense(as_float32(cube.source.read(row, row + 1)))[0])]
    listed = ", ".join(f"{position:g}" for position in positions[:5]) + ", ..." * (
        len(positions) > 5
    )
    return (
        f"Every pixel holds NaN or infinite values; the first has them at {cube.axis_kind} "
        f"{listed}. Leave such bands out in Preprocessing, or with Recipe(excluded=[(low, high)])."
    )


def _count(chosen: np.ndarray) -> str:
    number = np.count_nonzero(chosen)
    return f"{number:,} pixel{'s' if number != 1 else ''}"


def _survey(source: SpectraSource, cleaning: BlockCleaning | None = None) -> np.ndarray:
    parts = map_blocks(source, _survey_block, "Reading spectra", shared=(cleaning,))
    return np.concatenate(list(parts)).T


def _survey_block(block: Any, cleaning: BlockCleaning | None) -> np.ndarray:
    block = cleaning(block) if cleaning else block
    lowest = np.zeros(block.shape[0])
    if sparse.issparse(block):
        owners = np.repeat(np.arange(len(lowest)), np.diff(block.indptr))
        values = row_statistics(block.data[:, None])
        statistics = np.column_stack([np.bincount(owners, v, len(lowest)) for v in values.T])
    else:
        statistics = row_statistics(block)
    negative = np.flatnonzero(statistics[:, 2] < 0)
    if len(negative):
        minima = block[negative].min(axis=1)
        lowest[negative] = minima.toarray().ravel() if sparse.issparse(minima) else minima
    return np.column_stack([statistics, lowest])
