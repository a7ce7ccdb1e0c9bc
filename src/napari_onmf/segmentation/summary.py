"""The areas, mean spectra and ion images of the regions of a label image."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import attached, own_grid
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.passes import map_blocks
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.core.source import to_dense
from napari_onmf.core.threads import kernel
from napari_onmf.io.inputs import open_labels
from napari_onmf.numerics.streamed import BlockCleaning
from napari_onmf.segmentation.pixels import Pixels, select_pixels
from napari_onmf.spectra.resolver import resolve

_MAX_TABLE_VALUES = 2**26  # regions times channels


def region_areas(
    labels: Any, *, pixel_size: float | tuple[float, ...] | None = None
) -> pd.DataFrame:
    """Measure each region.

    Parameters
    ----------
    labels : Segmentation, Annotation, Labels layer, array or path
        The regions; 0 is left out.
    pixel_size : float or tuple of float, optional
        Micrometres between pixels. By default, what the result or the layer knows.

    Returns
    -------
    pandas.DataFrame
        A row for each region that has pixels: ``cluster``, ``name``, ``color``, ``pixels``,
        ``fraction`` of the labelled pixels, and ``area_mm2``, which is NaN without a pixel size.
        The area in a stack is summed over its planes.
    """
    regions, geometry = own_grid(open_labels(labels))
    if pixel_size is None and geometry is not None:
        pixel_size = geometry.pixel_size
    pixel_area = np.nan
    if pixel_size is not None:
        sides = np.atleast_1d(np.asarray(pixel_size, float))
        if not sides.size or not (np.isfinite(sides) & (sides > 0)).all():
            raise InputError("pixel_size must be a positive number of micrometres, or one an axis.")
        pixel_area = np.broadcast_to(sides[-2:], 2).prod() / 1e6
    numbers, sizes = np.unique(regions.labels[regions.labels != 0], return_counts=True)
    return pd.DataFrame(
        {
            "cluster": numbers,
            "name": [regions.names.get(k, f"Cluster {k}") for k in numbers.tolist()],
            "color": [regions.colors.get(k) or cluster_color(k) for k in numbers.tolist()],
            "pixels": sizes,
            "fraction": sizes / max(sizes.sum(), 1),
            "area_mm2": sizes * pixel_area,
        }
    )


def recipe_of(labels: Any) -> Recipe | None:
    """Return the recipe that made these labels, if they are a result or a layer that shows one."""
    result = attached(labels, Segmentation)
    return result.recipe if result else None


@dataclass
class Regions:
    """Usable pixels in groups: pixel ``i`` has the label ``numbers[index[i]]``."""

    pixels: Pixels
    numbers: np.ndarray
    index: np.ndarray

    @classmethod
    def of(
        cls, cube: Cube, image: np.ndarray, recipe: Recipe | None, with_unlabelled: bool = False
    ) -> "Regions":
        """Group the pixels of ``cube`` by a label image on its grid."""
        if not image[cube.mask].any():
            raise InputError("The labels cover none of the measured pixels. Label a region first.")
        pixels = select_pixels(cube, recipe, None if with_unlabelled else image)
        numbers, index = np.unique(image[pixels.mask], return_inverse=True)
        if len(numbers) * pixels.cube.n_channels > _MAX_TABLE_VALUES:
            raise InputError(
                f"{len(numbers):,} regions of {pixels.cube.n_channels:,} channels are too many. "
                "Merge regions, or bin the spectra."
            )
        return cls(pixels, numbers, index)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of pixels in each group."""
        return np.bincount(self.index)

    def moments(self, scale: np.ndarray) -> np.ndarray:
        """Return each group's mean of the scaled spectra, and of their square roots."""
        totals = np.zeros((2, len(self.numbers), self.pixels.cube.n_channels))
        for groups, part in self.map(_sums, "Averaging spectra", (self.index, scale), ()):
            totals[:, groups] += part
        return totals / self.sizes[:, None]

    def ion_images(self, windows: sparse.csr_array) -> np.ndarray:
        """Return (n, pixels) sums of the channels that each of n rows of ``windows`` marks."""
        out = np.empty((windows.shape[0], len(self.index)), np.float32)
        done = 0
        for part in self.map(_ion_images, "Reading images", (), (windows,)):
            out[:, done : done + part.shape[1]] = part
            done += part.shape[1]
        return out

    def map(
        self, function: Callable[..., Any], stage: str, per_pixel: tuple, shared: tuple
    ) -> Iterator[Any]:
        """Yield ``function(block, its usable rows, *their per_pixel, cleaning, *shared)``."""
        rows, source = self.pixels.rows, self.pixels.cube.source
        jobs = []
        for first, last in pairwise(np.searchsorted(rows, source.block_edges())):
            if last > first:
                own = (rows[first:last] - rows[first], *(v[first:last] for v in per_pixel))
                jobs.append((int(rows[first]), int(rows[last - 1]) + 1, own))
        return map_blocks(source, function, stage, jobs, (self.pixels.cleaning, *shared))


def prepared_images(
    cube: Cube,
    ions: Sequence[tuple[float | str, float]],
    recipe: Recipe | None,
    mask: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the images of (position, tolerance) pairs after a recipe, and where each lies.

    The images are NaN outside the mask, and where there is no usable spectrum.
    """
    regions = Regions.of(cube, cube.mask if mask is None else mask, recipe)
    pixels = regions.pixels
    positions, windows, missing = resolve(pixels.cube, ions)
    if missing:
        raise InputError(missing[min(missing)])
    images = np.full((len(ions), *cube.mask.shape), np.nan, np.float32)
    if ions:
        images[:, pixels.mask] = regions.ion_images(windows) * pixels.row_scale
    return images, positions


def window_sums(
    block: Any, rows: np.ndarray, cleaning: BlockCleaning, windows: sparse.csr_array
) -> np.ndarray:
    """Return (rows, n) sums of the channels that each of n rows of ``windows`` marks."""
    if sparse.issparse(block):
        channels = np.unique(windows.indices)
        return to_dense(cleaning(block[rows][:, channels]) @ windows[:, channels].T)
    first, last = rows[0], rows[-1]
    values = block[first : last + 1].take(windows.indices, axis=1)
    values = cleaning(values if len(values) == len(rows) else values[rows - first])
    if (np.diff(windows.indptr) == 1).all() and (windows.data == 1).all():
        return to_dense(values)
    parts = windows.data, np.arange(windows.nnz), windows.indptr
    return (sparse.csr_array(parts, (windows.shape[0], windows.nnz)) @ values.T).T


def _ion_images(
    block: Any, rows: np.ndarray, cleaning: BlockCleaning, windows: sparse.csr_array
) -> np.ndarray:
    return np.ascontiguousarray(window_sums(block, rows, cleaning, windows).T)


def _sums(
    block: Any, rows: np.ndarray, index: np.ndarray, scale: np.ndarray, cleaning: BlockCleaning
) -> tuple[np.ndarray, np.ndarray]:
    values: Any = cleaning(block if len(rows) == block.shape[0] else block[rows])
    groups, index = np.unique(index, return_inverse=True)
    if sparse.issparse(values):
        values, weights = (
            values.astype(float),
            sparse.csr_array((scale, (index, np.arange(len(rows))))),
        )
        sums = weights @ values, weights.sqrt() @ values.sqrt()
        return groups, np.stack([each.toarray() for each in sums])
    totals = np.zeros((2, len(groups), values.shape[1]))
    _add_rows(values, index, np.ascontiguousarray(scale, float), totals)
    return groups, totals


@kernel
def _add_rows(values: np.ndarray, index: np.ndarray, scale: np.ndarray, totals: np.ndarray) -> None:
    for row in range(len(values)):
        sums, roots, factor = totals[0, index[row]], totals[1, index[row]], scale[row]
        root = np.sqrt(factor)
        for channel in range(len(sums)):
            sums[channel] += factor * values[row, channel]
            roots[channel] += root * np.sqrt(values[row, channel])
