"""Spectra with their gains divided out, for the clustering only, and what the user is told."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note, warning
from napari_onmf.core.passes import as_float32
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.source import Block, SpectraSource, array_digest
from napari_onmf.methods.base import Parameter
from napari_onmf.numerics.streamed import BlockCleaning
from napari_onmf.segmentation.batch_correction.gains import Gains, fit_gains
from napari_onmf.segmentation.batch_correction.micro_clusters import find_micro_clusters
from napari_onmf.segmentation.pixels import Pixels
from napari_onmf.spectra.excerpt import Excerpt

BATCH_CORRECTION = Parameter(
    "batch_correction",
    bool,
    True,
    "Allow for a gain of each channel in each section or batch, as between days.",
)

_LEFT_OUT = 1e4  # the gain of an ion that is not compared; a factor of 0 could empty a pixel
_FEW_CHANNELS, _LARGE = 10, 0.05  # with fewer, a spread of the gains above this may be false


class _WithoutGains(SpectraSource):
    """Sections, one after another, each divided by its row of ``gains``."""

    def __init__(
        self, source: SpectraSource, cleaning: BlockCleaning, starts: np.ndarray, gains: np.ndarray
    ) -> None:
        self._source, self._cleaning, self._starts = source, cleaning, starts
        self._factors = (1 / gains).astype(np.float32)
        self.shape, self.dtype, self.files = source.shape, np.dtype(np.float32), source.files
        self.is_sparse = source.is_sparse and not cleaning.shift

    def read(self, start: int, stop: int) -> Block:
        block = self._cleaning(as_float32(self._source.read(start, stop)))
        owners = np.searchsorted(self._starts, np.arange(start, stop), "right") - 1
        if isinstance(block, np.ndarray):
            return block * self._factors[owners[:1] if len(set(owners[[0, -1]])) == 1 else owners]
        factors = self._factors[np.repeat(owners, np.diff(block.indptr)), block.indices]
        parts = block.data * factors, block.indices.copy(), block.indptr.copy()
        return sparse.csr_array(parts, shape=block.shape)

    def block_edges(self) -> list[int]:
        return self._source.block_edges()

    def identity(self) -> Hashable | None:
        inner = self._source.identity()
        return inner and (inner, self._cleaning, array_digest(self._factors))


def without_gains(pixels: Pixels, starts: np.ndarray, gains: np.ndarray) -> tuple[Cube, Recipe]:
    """Return the preprocessed cube over its (sections, channels) gains, and what is left to do."""
    source = _WithoutGains(pixels.cube.source, pixels.cleaning, starts, gains)
    return replace(pixels.cube, source=source), pixels.prepared.rest


def gains_against(
    pixels: Pixels, spectra: np.ndarray, areas: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[Diagnostic]]:
    """Return a cube's gains beside the (K, channels) spectra and areas of a result, and notes.

    The second value is what the result is divided by: an ion must be left out on both sides.
    """
    micro = find_micro_clusters(pixels, np.array([0, pixels.cube.n_pixels])).beside(spectra)
    found = fit_gains(micro, np.arange(2), areas)
    notes = describe(found, 1, f"'{pixels.cube.name}'", "the saved result")
    return divisors(found)[1], np.where(found.missing, _LEFT_OUT, 1), notes


def divisors(gains: Gains) -> np.ndarray:
    """Return what each batch is divided by, which all but removes the ions that are missing."""
    return np.where(gains.missing, _LEFT_OUT, 1) * gains.factors


def describe(gains: Gains, batch: int, name: str, standard: str) -> list[Diagnostic]:
    """Return the diagnostics on one batch: any uncertainty first, then the size of its gains."""
    spread, found = gains.spreads[batch], []
    turn_off = Remedy("Do not correct", {"batch_correction": False})
    if gains.unproven[batch]:
        outcome = (
            "They were corrected, so regions that match may not be of one kind"
            if spread
            else "They were not corrected, so its regions may show the batch and not the sample"
        )
        message = (
            f"{name} differs from {standard} throughout, and shares no contrast between two kinds "
            f"of region that would tell gains from a real change. {outcome}. Give sections of "
            "one run the same batch, and compare the regions with a stain."
        )
        found.append(warning("gains_unproven", message, remedy=turn_off if spread else None))
    elif spread > _LARGE and len(gains.missing) < _FEW_CHANNELS:
        message = (
            f"With {len(gains.missing)} channels, the gains of {name} are hard to tell from a real "
            "change. If it was measured as the rest were, turn batch correction off."
        )
        found.append(note("gains_uncertain", message, remedy=turn_off))
    if spread >= 0.005:  # less would read as a factor of 1.00
        message = (
            f"Batch correction: the channels of {name} differ from {standard} by a typical factor "
            f"of {np.exp(spread):.2f} (a spread of {spread:.2f} on the log scale). That was "
            "allowed for in finding the regions; intensities are as measured."
        )
        found.append(note("gains", message, remedy=turn_off))
    elif not found:
        found.append(note("no_gains", f"Batch correction: {name} needed none."))
    if count := np.count_nonzero(gains.missing):
        message = (
            f"{count:,} of the {len(gains.missing):,} channels had no part in finding the regions: "
            "one batch lacks them where another has them."
        )
        found.append(note("channels_missing", message))
    return found


def as_batches(batches: Sequence[object], cubes: list[Cube]) -> tuple[np.ndarray, list[str]]:
    """Return each section's batch from 0, and a title for each batch.

    Without a name, a section is a batch by itself, or with the others cut from the same cube.
    """
    keys: list[Hashable] = []
    titles: dict[Hashable, str] = {}
    for place, (batch, cube) in enumerate(zip(batches, cubes, strict=True)):
        key: Hashable = place
        title = f"'{cube.name}'"
        if not is_blank(batch):
            key = title = f"batch '{str(batch).strip()}'"
        elif isinstance(cube.source, Excerpt):
            key, title = cube.source.whole, f"'{cube.source.origin.name}'"
        keys.append(key)
        titles.setdefault(key, title)
    return np.array([list(titles).index(key) for key in keys]), list(titles.values())


def is_blank(name: object) -> bool:
    """Return whether a name is missing, as None, empty text, or a table's gap."""
    return name is None or str(name).strip() in ("", "nan", "<NA>")
