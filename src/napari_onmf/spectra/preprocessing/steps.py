"""A recipe laid out on one spectral axis: the arithmetic that is done to each block."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from napari_onmf.core import progress
from napari_onmf.core.axis import channels_near, nearest
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.learnt import Learnt
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.source import Block, to_dense
from napari_onmf.spectra.normalization import spectrum_sizes
from napari_onmf.spectra.preprocessing import baselines, scatter
from napari_onmf.spectra.preprocessing.adaptive_baseline import AdaptiveBaseline
from napari_onmf.spectra.preprocessing.cosmic_rays import remove_spikes
from napari_onmf.spectra.preprocessing.reduction import bin_matrix, peak_matrix

_VALUES_AT_ONCE = 2**18  # few enough to stay in the processor's cache from one step to the next
_GAP = 3  # this many bad bands in a row cut the spectrum
_FWHM_IN_SIGMAS = 2.3548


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
    keeps_sign : bool
        Whether the negative values of a derivative, SNV or EMSC stay, or are shifted for a method.
    """

    def __init__(
        self, recipe: Recipe, axis: np.ndarray, normalization: str, keeps_sign: bool = True
    ) -> None:
        self.recipe = recipe
        self.normalization = normalization
        self.input_axis = axis
        self._learnt = recipe.learnt or Learnt(settings="")
        self.final_shift = 0.0 if keeps_sign else self._learnt.final_shift
        self.filters = has_filters(recipe)
        self.keeps_sparsity = not self.filters and not self._learnt.shift

        chosen, bad = wanted_channels(recipe, axis), _at(axis, self._learnt.bad_bands)
        if not (chosen & ~bad).any():
            raise InputError("Only bad bands are left. Widen the range, or keep the bad bands.")
        by_position = self.filters or recipe.reduction != "none"
        order = np.argsort(axis, kind="stable") if by_position else np.arange(len(axis))
        places = np.flatnonzero((chosen & ~bad)[order])
        self._channels = order[places]
        self._takes_all = np.array_equal(self._channels, np.arange(len(axis)))
        # Filters stop at an excluded band, since the channels on its two sides are no neighbours.
        excluded = np.diff(np.cumsum(~chosen[order])[places]) > 0
        self.cuts = np.flatnonzero(excluded | (np.diff(places) > _GAP)) + 1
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

    @cached_property
    def _adaptive(self) -> list[AdaptiveBaseline]:
        widths, spans = self._learnt.peak_widths, self._learnt.peak_spans
        if not widths:
            raise InputError("The learnt part of the recipe is damaged. Remove it to learn anew.")
        return [AdaptiveBaseline(own, widths, spans) for own in np.split(self.kept_axis, self.cuts)]

    @cached_property
    def _sharp_bands(self) -> list[np.ndarray]:
        return np.split(_at(self.kept_axis, self._learnt.sharp_bands), self.cuts)

    @cached_property
    def _emsc(self) -> scatter.Emsc:
        positions, values = np.array(self._learnt.emsc_reference or [(0.0, 0.0)]).T
        reference = np.interp(self.axis, positions, values)
        return scatter.Emsc(self.axis, reference, self.recipe.emsc_degree)

    def __call__(self, block: Block) -> Block:
        """Return the block after every step, in float32. Pixels that are not finite hold NaN."""
        if sparse.issparse(block) and self.keeps_sparsity:
            return self._run(block)
        return in_pieces(lambda piece: self._run(to_dense(piece)), block, len(self.axis))

    def _run(self, block: Any) -> Block:
        block, broken = self.select(block)
        has_signal = row_sums(block != 0) > 0 if self._learnt.shift else None
        block = self.derive(self.lift(self.flatten(self.despike(block)), has_signal))
        block = self.transform(self.normalize(self.clip(self.reduce(block)), block))
        if self.final_shift:
            shifts = np.float32(self.final_shift) * block.any(axis=1, keepdims=True)
            block = np.maximum(block + shifts, 0)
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

    def despike(self, block: Any) -> Any:
        """Remove cosmic rays."""
        if self.recipe.cosmic_rays != "remove":
            return block
        return self._filter(lambda own, at: remove_spikes(own, self._sharp_bands[at]), block)

    def flatten(self, block: Any) -> Any:
        """Remove the baseline."""
        if self.recipe.baseline == "none":
            return block
        return self._filter(lambda own, at: own - self._baseline(own, at), block)

    def _baseline(self, block: np.ndarray, stretch: int) -> np.ndarray:
        recipe = self.recipe
        if recipe.baseline == "adaptive":
            return self._adaptive[stretch](block)
        if recipe.baseline == "als":
            return baselines.als(block, recipe.als_smoothness, recipe.als_asymmetry)
        if recipe.baseline == "snip":
            return baselines.snip(block, recipe.baseline_width)
        return baselines.opening(block, recipe.baseline_width | 1)

    def lift(self, block: Any, has_signal: np.ndarray | None) -> Any:
        """Shift or clip negative values, then smooth. Pixels without a signal stay zero."""
        recipe = self.recipe
        if self._learnt.shift and has_signal is not None:
            block = to_dense(block) + np.float32(self._learnt.shift) * has_signal[:, None]
        if not recipe.is_signed:
            block = _map_values(block, lambda values: np.maximum(values, 0))
        if recipe.smoother == "none":
            return block
        block = self._filter(
            lambda own, _: _smooth(own, recipe.smoother, recipe.smoother_width), block
        )
        return block if recipe.is_signed else np.maximum(block, 0)

    def derive(self, block: Any) -> Any:
        """Take the derivative."""
        if self.recipe.derivative == "none":
            return block
        order, width = 1 if self.recipe.derivative == "first" else 2, self.recipe.derivative_width
        return self._filter(lambda own, _: _differentiate(own, order, width), block)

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
        if self.normalization == "snv":
            return scatter.snv(block)
        if self.normalization == "emsc":
            return self._emsc(block)
        if self.normalization == "continuum":
            return scatter.remove_continuum(block, self.axis)
        if self.normalization == "unit":
            sizes = spectrum_sizes(block, "rms") * np.sqrt(block.shape[1])
        else:
            is_reference = self.normalization == "reference"
            measured = unreduced[:, self._reference] if is_reference else block
            measured = abs(measured) if self.recipe.is_signed else measured
            sizes = spectrum_sizes(measured, "tic" if is_reference else self.normalization)
        sizes[sizes == 0] = np.inf
        each = np.repeat(sizes, np.diff(block.indptr)) if sparse.issparse(block) else sizes[:, None]
        return _map_values(block, lambda values: (values / each).astype(np.float32))

    def transform(self, block: Any) -> Any:
        """Take the square root or the logarithm. Both keep zero at zero."""
        if self.recipe.transform == "log":
            return _map_values(block, lambda values: np.log1p(values / self._learnt.log_scale))
        return _map_values(block, np.sqrt) if self.recipe.transform == "sqrt" else block

    def _filter(self, function: Callable[[np.ndarray, int], np.ndarray], block: Any) -> np.ndarray:
        """Apply a function of a dense stretch of channels and its number to each stretch."""

        def on_each_stretch(piece: Any) -> np.ndarray:
            stretches = enumerate(np.split(to_dense(piece), self.cuts, axis=1))
            parts = [function(np.require(own, np.float32, ["C", "W"]), at) for at, own in stretches]
            return np.hstack(parts) if len(self.cuts) else parts[0]

        return in_pieces(on_each_stretch, block, block.shape[1])


def has_filters(recipe: Recipe) -> bool:
    """Return whether a step takes a spectrum as a curve, which is dense and in rising order."""
    return (
        recipe.cosmic_rays == "remove"
        or recipe.normalization in ("snv", "emsc", "continuum")
        or {recipe.baseline, recipe.smoother, recipe.derivative} != {"none"}
    )


def in_pieces(function: Callable[[Any], Any], block: Block, n_channels: int) -> np.ndarray:
    """Apply ``function`` to a few pixels at a time, with a chance to cancel in between."""
    step = max(_VALUES_AT_ONCE // block.shape[1], 1)
    if 0 < block.shape[0] <= step:
        return function(block).astype(np.float32, copy=False)
    result = np.empty((block.shape[0], n_channels), np.float32)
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


def _at(axis: np.ndarray, positions: tuple[float, ...]) -> np.ndarray:
    """Return which channels lie at learnt positions, which may come from a slightly other axis."""
    found = np.zeros(len(axis), bool)
    if positions and len(axis) > 1:
        order = np.argsort(axis, kind="stable")
        channels = order[nearest(axis[order], np.array(positions))]
        reach = np.median(np.diff(axis[order])) / 2
        found[channels[np.abs(axis[channels] - positions) <= reach]] = True
    return found


def wanted_channels(recipe: Recipe, axis: np.ndarray) -> np.ndarray:
    """Return which channels lie in the recipe's range, and in no stretch that it excludes."""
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


def _smooth(block: np.ndarray, kind: str, width: int) -> np.ndarray:
    """Return the spectra smoothed over ``width`` channels."""
    if kind == "gaussian":
        return ndimage.gaussian_filter1d(block, width / _FWHM_IN_SIGMAS, axis=1)
    from scipy.signal import savgol_coeffs

    # A parabola passes through any three points, so five is the least that smooths.
    weights = savgol_coeffs(max(width | 1, 5), 2)
    return ndimage.convolve1d(block, weights, axis=1)


def _differentiate(block: np.ndarray, order: int, width: int) -> np.ndarray:
    """Return the Savitzky-Golay derivative by channel, or 0 for fewer than three channels."""
    from scipy.signal import savgol_coeffs

    n = block.shape[1]
    width = min(width | 1, (n - 1) | 1)
    if width < 3:
        return np.zeros_like(block)
    reach = width // 2
    result = ndimage.convolve1d(block, savgol_coeffs(width, 2, deriv=order), axis=1)
    # The ends take the derivative of the parabola that fits the first or the last window.
    head = [savgol_coeffs(width, 2, deriv=order, pos=at, use="dot") for at in range(reach)]
    weights = np.array(head).T
    result[:, :reach] = block[:, :width] @ weights
    result[:, n - reach :] = (-1) ** order * block[:, n - width :] @ weights[::-1, ::-1]
    return result
