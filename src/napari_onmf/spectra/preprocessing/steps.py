"""A recipe laid out on one spectral axis: the arithmetic that is done to each block."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.axis import channels_near
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.recipe import Learnt, Recipe
from napari_onmf.core.source import Block, to_dense
from napari_onmf.spectra.preprocessing.filters import remove_baseline, smooth
from napari_onmf.spectra.preprocessing.reduction import bin_matrix, peak_matrix

_VALUES_AT_ONCE = 2**18  # few enough to stay in the processor's cache from one step to the next


class Steps:
    """The steps of a recipe for spectra on ``axis``. No step writes to the block that it is given.

    Parameters
    ----------
    recipe : Recipe
        The settings, with whatever has been learnt so far.
    axis : numpy.ndarray
        The positions of the incoming channels.
    normalization : str
        The normalisation to do here, which is "none" where it is left to the caller.
    """

    def __init__(self, recipe: Recipe, axis: np.ndarray, normalization: str) -> None:
        self.recipe = recipe
        self.normalization = normalization
        self.input_axis = axis
        self._learnt = recipe.learnt or Learnt(settings="")
        self._filters = recipe.baseline != "none" or recipe.smoother != "none"
        self.keeps_sparsity = not self._filters and not self._learnt.shift

        wanted = _wanted_channels(recipe, axis)
        by_position = self._filters or recipe.reduction != "none"
        order = np.argsort(axis, kind="stable") if by_position else np.arange(len(axis))
        places = np.flatnonzero(wanted[order])
        self._channels = order[places]
        self._takes_all = np.array_equal(self._channels, np.arange(len(axis)))
        # Filters stop at an excluded band, since the channels on its two sides are no neighbours.
        self._cuts = np.flatnonzero(np.diff(places) > 1) + 1
        self.kept_axis = axis[self._channels]
        if normalization == "reference" and recipe.reference is not None:
            near = channels_near(axis, recipe.reference, recipe.reference_tolerance)
            self._reference = np.flatnonzero(np.isin(self._channels, near))
            if not len(self._reference):
                raise InputError(
                    f"The reference peak at {recipe.reference:g} lies in a part of the spectrum "
                    "that the recipe leaves out. Keep that part, or choose another peak."
                )

    @cached_property
    def _reduction(self) -> tuple[sparse.csr_array | None, np.ndarray]:
        if self.recipe.reduction == "bins":
            return bin_matrix(self.kept_axis, self.recipe.bin_width, self.recipe.bin_unit)
        if self.recipe.reduction == "peaks":
            return peak_matrix(self.kept_axis, self._learnt.peaks)
        return None, self.kept_axis

    @property
    def axis(self) -> np.ndarray:
        """The positions of the outgoing channels."""
        return self._reduction[1]

    @cached_property
    def ceilings(self) -> np.ndarray | None:
        """The level at which each outgoing channel is clipped, if any is."""
        if not self._learnt.clip_levels:
            return None
        positions, levels = np.array(self._learnt.clip_levels).T
        if positions.shape != self.axis.shape or not np.allclose(positions, self.axis, rtol=1e-6):
            raise InputError(
                "The recipe's hot-spot levels were learnt on other channels than this cube has. "
                "Use recipe.forget() to learn them anew."
            )
        return np.where(levels > 0, levels, np.inf).astype(np.float32)

    def __call__(self, block: Block) -> Block:
        """Return the block after every step, in float32. Pixels that are not finite hold NaN."""
        if sparse.issparse(block) and self.keeps_sparsity:
            return self._run(block)
        return in_pieces(lambda piece: self._run(to_dense(piece)), block, len(self.axis))

    def _run(self, block: Any) -> Block:
        block, broken = self.select(block)
        block = self.lift(self.flatten(block), row_sums(block != 0) > 0)
        block = self.transform(self.normalize(self.clip(self.reduce(block)), block))
        if broken.any() and sparse.issparse(block):
            rows = np.flatnonzero(broken)
            marks = np.full(len(rows), np.nan, np.float32), (rows, np.zeros_like(rows))
            return block + sparse.csr_array(marks, shape=block.shape)
        return np.where(broken[:, None], np.float32(np.nan), block) if broken.any() else block

    def select(self, block: Any) -> tuple[Any, np.ndarray]:
        """Return the wanted channels with the pixels that are not finite zeroed, and which are."""
        if not self._takes_all:  # indexing would leave a dense block column-major, which is slow
            wanted = self._channels
            block = block[:, wanted] if sparse.issparse(block) else block.take(wanted, axis=1)
        with np.errstate(over="ignore"):  # such values become infinite, and are counted as that
            block = block.astype(np.float32, copy=False)
        if sparse.issparse(block):
            broken = row_sums(_map_values(block, lambda values: ~np.isfinite(values))) > 0
            keep = np.repeat(~broken, np.diff(block.indptr))
            return _map_values(block, lambda values: np.where(keep, values, 0)), broken
        broken = ~np.isfinite(block).all(axis=1)
        return np.where(broken[:, None], 0, block) if broken.any() else block, broken

    def flatten(self, block: Any) -> Any:
        """Remove the baseline."""
        return self._filter(
            remove_baseline, block, self.recipe.baseline, self.recipe.baseline_width
        )

    def lift(self, block: Any, has_signal: np.ndarray) -> Any:
        """Shift or clip negative values, then smooth. Pixels without a signal stay zero."""
        if self._learnt.shift:
            block = to_dense(block) + np.float32(self._learnt.shift) * has_signal[:, None]
        block = _map_values(block, lambda values: np.maximum(values, 0))
        return self._filter(smooth, block, self.recipe.smoother, self.recipe.smoother_width)

    def reduce(self, block: Any) -> Any:
        """Sum the channels into peaks or bins."""
        return block if self._reduction[0] is None else block @ self._reduction[0]

    def clip(self, block: Any) -> Any:
        """Cap the hot spots."""
        if self.ceilings is None:
            return block
        ceilings = self.ceilings[block.indices] if sparse.issparse(block) else self.ceilings
        return _map_values(block, lambda values: np.minimum(values, ceilings))

    def normalize(self, block: Any, unreduced: Any) -> Any:
        """Divide each spectrum by its size. The reference peak is measured in ``unreduced``."""
        if self.normalization == "none":
            return block
        if self.normalization == "reference":
            sizes = row_sums(unreduced[:, self._reference])
        elif self.normalization == "tic":
            sizes = row_sums(block)
        else:
            squares = row_sums(_map_values(block, lambda values: np.square(values, dtype=float)))
            sizes = np.sqrt(squares / (block.shape[1] if self.normalization == "rms" else 1))
        sizes[sizes == 0] = np.inf
        each = np.repeat(sizes, np.diff(block.indptr)) if sparse.issparse(block) else sizes[:, None]
        return _map_values(block, lambda values: (values / each).astype(np.float32))

    def transform(self, block: Any) -> Any:
        """Take the square root or the logarithm. Both keep zero at zero."""
        if self.recipe.transform == "log":
            return _map_values(block, lambda values: np.log1p(values / self._learnt.log_scale))
        return _map_values(block, np.sqrt) if self.recipe.transform == "sqrt" else block

    def _filter(
        self, function: Callable[..., np.ndarray], block: Any, kind: str, width: int
    ) -> Any:
        if kind == "none":
            return block

        def on_each_stretch(piece: Any) -> np.ndarray:
            stretches = np.split(to_dense(piece), self._cuts, axis=1)
            return np.hstack([function(stretch, kind, width) for stretch in stretches])

        return in_pieces(on_each_stretch, block, block.shape[1])


def in_pieces(function: Callable[[Any], Any], block: Block, n_channels: int) -> np.ndarray:
    """Apply ``function`` to a few pixels at a time, with a chance to cancel in between."""
    result = np.empty((block.shape[0], n_channels), np.float32)
    step = max(_VALUES_AT_ONCE // block.shape[1], 1)
    for start in range(0, len(result), step):
        if start:
            progress.checkpoint()
        result[start : start + step] = function(block[start : start + step])
    return result


def row_sums(block: Any) -> np.ndarray:
    """Return the sum of each spectrum, in double precision."""
    if sparse.issparse(block):
        return block.astype(float).sum(axis=1)
    return block.sum(axis=1, dtype=float)


def _map_values(block: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    if not sparse.issparse(block):
        return function(block)
    # SciPy sorts indices in place, so they cannot be shared between arrays with their own values.
    parts = function(block.data), block.indices.copy(), block.indptr.copy()
    return sparse.csr_array(parts, shape=block.shape)


def _wanted_channels(recipe: Recipe, axis: np.ndarray) -> np.ndarray:
    low, high = recipe.spectral_range or (-np.inf, np.inf)
    wanted = (axis >= low) & (axis <= high)
    for low, high in recipe.excluded:
        wanted &= (axis < low) | (axis > high)
    if not wanted.any():
        raise InputError(
            "The spectral range and the excluded bands leave no channel: the axis runs from "
            f"{axis.min():g} to {axis.max():g}. Widen the range, or exclude less."
        )
    return wanted
