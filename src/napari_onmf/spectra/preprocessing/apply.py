"""Apply a recipe to a cube, block by block."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from napari_onmf.core.convert import as_cube
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.passes import active_client
from napari_onmf.core.recipe import MASS_STEPS, PLAIN, SCALES, Recipe, check_recipe
from napari_onmf.core.source import BLOCK_BYTES, Block, SpectraSource
from napari_onmf.spectra.kept_source import KeptCopy
from napari_onmf.spectra.preprocessing.automatic import decide, describe_decisions
from napari_onmf.spectra.preprocessing.learning import learn, read_sample
from napari_onmf.spectra.preprocessing.steps import Steps, row_sums
from napari_onmf.spectra.recalibration.correction import correct_masses
from napari_onmf.spectra.recalibration.lock_masses import recalibrate

KEPT_BYTES = 256 * 2**20
"""How much of the filtered spectra a run keeps, so that its passes need not filter them again."""


@dataclass(frozen=True)
class Preprocessed:
    """A cube with a recipe applied lazily.

    Attributes
    ----------
    cube : Cube
        The cube after the steps that must touch every value. It is the input itself when there
        are none.
    recipe : Recipe
        The recipe with whatever was decided and learnt filled in, so that it repeats exactly.
    normalization : {"none", "tic", "rms", "unit"}
        What is left to do, which the matrix products absorb as a scale on each pixel.
    """

    cube: Cube
    recipe: Recipe
    normalization: str

    @property
    def rest(self) -> Recipe:
        """The recipe for ``cube``, or one made from it: what is left to do, and nothing twice."""
        left = {"normalization": self.normalization, "negatives": self.recipe.negatives}
        settings: dict[str, Any] = PLAIN | dict.fromkeys(MASS_STEPS, "keep") | left
        return Recipe(**settings, _after_transform=not self.recipe.is_linear)


@dataclass(frozen=True)
class SpectrumPreview:
    """One pixel's spectrum before and after a recipe.

    Attributes
    ----------
    index : tuple of int
        The pixel.
    before, after : numpy.ndarray
        The values of its channels.
    """

    index: tuple[int, ...]
    before: np.ndarray
    after: np.ndarray


class PreprocessedSource(SpectraSource):
    """The spectra of another source, passed through `Steps` as they are read.

    Up to ``kept_bytes`` of them are kept for the next pass, and must then be dense.
    """

    def __init__(self, source: SpectraSource, steps: Steps, kept_bytes: int = 0) -> None:
        self._source = source
        self._steps = steps
        self.shape = (source.shape[0], len(steps.axis))
        self.dtype = np.dtype(np.float32)
        self.is_sparse = source.is_sparse and steps.keeps_sparsity
        self.files = source.files
        self.reduces = steps.recipe.reduction != "none" and 2 * self.shape[1] <= source.shape[1]
        # Memory is taken only as rows are written.
        room = min(kept_bytes // (4 * self.shape[1]), self.shape[0])
        self._kept = np.empty((room, self.shape[1]), np.float32)
        self._is_kept = np.zeros(room, bool)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": self._kept[:0].copy(), "_is_kept": np.zeros(0, bool)}

    def read(self, start: int, stop: int) -> Block:
        """Read these pixels and preprocess them."""
        if not start < stop <= len(self._kept):
            return self._steps(self._source.read(start, stop))
        if not self._is_kept[start:stop].all():
            self._kept[start:stop] = self._steps(self._source.read(start, stop))
            self._is_kept[start:stop] = True
        return self._kept[start:stop]

    def delayed_read(self, start: int, stop: int) -> Any:
        """Add the steps to the source's task, so that a dask worker carries them out."""
        task = self._source.delayed_read(start, stop)
        if task is None:
            return None
        from dask import delayed

        return delayed(self._steps.__call__)(task)

    def block_edges(self) -> list[int]:
        """Cut where the source does, and more often where its sparse blocks become dense."""
        edges = self._source.block_edges()
        if self.is_sparse or not self._source.is_sparse:
            return edges
        step = max(BLOCK_BYTES // (4 * self._source.shape[1]), 1)
        return [cut for low, high in pairwise(edges) for cut in range(low, high, step)] + edges[-1:]

    def identity(self) -> Hashable | None:
        """Add the steps to the source's identity."""
        inner, steps = self._source.identity(), self._steps
        done = steps.recipe, steps.normalization, steps.final_shift
        return inner and (inner, *done, steps.input_axis.tobytes())


def prepare(cube: Cube, recipe: Recipe) -> Preprocessed:
    """Apply ``recipe`` lazily, leaving a final normalisation to the caller where possible."""
    cube, recipe = _decided(cube, recipe)
    if replace(recipe, mass_offset=None, lock_masses=()).only_scales:
        cube = _with_notes(cube, describe_decisions(cube, recipe))
        return Preprocessed(cube, recipe, recipe.normalization)
    is_last = recipe.normalization in SCALES and recipe.transform == "none" and not recipe.is_signed
    here, left = ("none", recipe.normalization) if is_last else (recipe.normalization, "none")
    return Preprocessed(*_apply(cube, recipe, here, for_run=True), left)


def with_kept_peaks(prepared: Preprocessed) -> Preprocessed:
    """Keep the picked peaks or bins of a large file in the disk cache, for a run of many passes.

    The first time, that reads all of the file. Under a dask client the workers read it instead.
    """
    source = prepared.cube.source
    is_reduced = isinstance(source, PreprocessedSource) and source.reduces
    if not (is_reduced and source.files) or active_client(source):
        return prepared
    kept = KeptCopy(source).keep(in_memory=False)
    return replace(prepared, cube=replace(prepared.cube, source=kept))


def apply_recipe(cube: Cube, recipe: Recipe) -> Cube:
    """Return a lazy cube after every step of a recipe, its normalisation included."""
    cube, recipe = _decided(cube, recipe)
    cube, recipe = _apply(cube, recipe, recipe.normalization, for_run=False)
    return replace(cube, preprocessing=(*cube.preprocessing, replace(recipe, ions=None).to_dict()))


def preview_spectrum(
    data: Any,
    recipe: Recipe,
    index: tuple[int, ...] | None = None,
    *,
    channel_axis: int | None = None,
) -> SpectrumPreview:
    """Show what a recipe does to one pixel. It reads a sample of the cube, never all of it.

    Parameters
    ----------
    data, recipe, channel_axis
        As for `preprocess`.
    index : tuple of int, optional
        The pixel, as (row, col) or (plane, row, col). By default, a bright one near the middle.

    Returns
    -------
    SpectrumPreview
    """
    cube = as_cube(data, channel_axis)
    index = _bright_central_pixel(cube) if index is None else tuple(map(int, index))
    grid = cube.mask.shape
    if len(index) != len(grid) or not all(0 <= i < n for i, n in zip(index, grid, strict=True)):
        raise InputError(f"There is no pixel {index} on a grid of {grid}.")
    after = apply_recipe(cube, recipe)
    return SpectrumPreview(index, cube.spectrum(*index), after.spectrum(*index))


def _decided(cube: Cube, recipe: Any) -> tuple[Cube, Recipe]:
    """Put the masses right, and settle the steps that are automatic."""
    check_recipe(recipe)
    cube, recipe = correct_masses(cube, recipe)
    cube = recalibrate(cube, recipe)
    # What `preprocess` returned has had the cleaning that its user wanted.
    return cube, decide(cube, recipe, cleans=not isinstance(cube.source, PreprocessedSource))


def _with_notes(cube: Cube, notes: list[Any]) -> Cube:
    new = [text for text in notes if text not in cube.notes]
    return replace(cube, notes=(*cube.notes, *new)) if new else cube


def _apply(cube: Cube, recipe: Recipe, normalization: str, for_run: bool) -> tuple[Cube, Recipe]:
    sample = read_sample(cube.source, recipe)
    recipe = learn(recipe, sample, cube)
    steps = Steps(recipe, cube.axis, normalization, keeps_sign=not for_run)
    steps(sample[:1])  # what was learnt on other channels is refused now, not in mid-run
    cube = _with_notes(cube, describe_decisions(cube, recipe) + _describe_negatives(steps, sample))
    source = PreprocessedSource(cube.source, steps, KEPT_BYTES if for_run and steps.filters else 0)
    # A bin may come to lie where a channel did, without being that channel.
    names = cube.names_at(steps.axis) if recipe.reduction == "none" else ()
    changes: dict[str, Any] = {"axis": steps.axis, "channel_names": names}
    return replace(cube, source=source, **changes), recipe


def _describe_negatives(steps: Steps, sample: Block) -> list[Any]:
    recipe = steps.recipe
    if steps.final_shift:
        told = (
            f"The steps give negative values, so all were shifted up by {steps.final_shift:.4g}. "
            "Differences between regions are as they were, but ratios have no meaning."
        )
    elif recipe.learnt is not None and recipe.learnt.shift:
        told = (
            f"Negative values: all values were shifted up by {recipe.learnt.shift:.4g}, and any "
            "that stayed negative were clipped to 0."
        )
    elif not recipe.is_signed and sample.dtype.kind in "if" and steps.select(sample)[0].min() < 0:
        done = "clipped to 0" if recipe.baseline == "none" else "lifted by the baseline removal"
        told = f"Negative values were {done}."
    else:
        return []
    return [note("negative_values", told)]


def _bright_central_pixel(cube: Cube) -> tuple[int, ...]:
    start = cube.n_pixels // 2
    totals = row_sums(cube.source.read(start, min(start + 256, cube.n_pixels)))
    row = start + int(np.argmax(np.where(np.isfinite(totals), totals, -np.inf)))
    return tuple(map(int, np.unravel_index(np.flatnonzero(cube.mask)[row], cube.mask.shape)))
