"""The measured intensity of each ion in each region of each section."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, region_sizes, regions_key
from napari_onmf.segmentation.sections import Joint
from napari_onmf.segmentation.summary import Regions


@dataclass(frozen=True)
class Measured:
    """Region means of spectra that were normalised by the recipe, and not corrected for batches.

    Attributes
    ----------
    means : numpy.ndarray
        (regions, sections, channels).
    axis, channel_names
        The channels that the sections have in common.
    channels : numpy.ndarray
        The nearest channel of the first cube to each.
    is_relative : bool
        Whether each spectrum was divided by its own size.
    """

    means: np.ndarray
    axis: np.ndarray
    channel_names: tuple[str, ...]
    channels: np.ndarray
    is_relative: bool


def areas_of(results: Sequence[Segmentation]) -> np.ndarray:
    """Return the (regions, sections) numbers of pixels."""
    return np.array([region_sizes(result) for result in results]).T


def _check(cubes: list[Cube], results: Sequence[Segmentation]) -> None:
    """Raise `InputError` unless each cube has its result, and a cluster means the same in all."""
    listed = isinstance(results, list | tuple) and len(results) == len(cubes)
    if not listed or not all(isinstance(result, Segmentation) for result in results):
        raise InputError(f"Give results as a list of {len(cubes)}, as segment_together returns it.")
    sources = [result.source.get("path") for result in results]
    for cube, result, source in zip(cubes, results, sources, strict=True):
        if str(cube.path) != source and str(cube.path) in sources:
            raise InputError(
                f"'{cube.name}' stands beside the result of '{result.source.get('name')}'. Give "
                "the sections and the results in one order."
            )
        if cube.mask.shape != result.labels.shape:
            raise InputError(
                f"'{cube.name}' has the grid {cube.mask.shape}, but its result has "
                f"{result.labels.shape}. Give the sections and the results in one order."
            )
    if len({(result.n_clusters, regions_key(result)) for result in results}) > 1:
        raise InputError(
            "These results do not share their regions, so cluster 1 of one is not cluster 1 of "
            "the next. Get them from segment_together, or from apply_result with one result. "
            "Merge the same clusters in each, and split them in a Study, which edits all at once."
        )


def measure(cubes: list[Cube], results: Sequence[Segmentation]) -> Measured:
    """Average each region of each section, in one pass after the one that normalises."""
    _check(cubes, results)
    recipe, count = _without_transform(results[0].recipe), results[0].n_clusters
    joint = Joint.of(cubes, recipe)
    numbered = [np.where(r.labels > 0, r.labels + count * n, 0) for n, r in enumerate(results)]
    regions = Regions.of(joint.whole, joint.paste(numbered), joint.recipe)
    cube = regions.pixels.cube
    means = np.zeros((len(cubes) * count, cube.n_channels))
    means[regions.numbers - 1] = regions.moments(regions.pixels.row_scale)[0]
    by_region = means.reshape(len(cubes), count, -1).swapaxes(0, 1)
    is_relative = recipe.normalization in ("tic", "rms", "unit")
    return Measured(
        by_region, cube.axis, cube.channel_names, _nearest(cubes[0].axis, cube.axis), is_relative
    )


def _nearest(own: np.ndarray, positions: np.ndarray) -> np.ndarray:
    order = np.argsort(own, kind="stable")
    if np.array_equal(own, positions):
        return np.arange(len(own))
    return order[np.searchsorted((own[order][1:] + own[order][:-1]) / 2, positions)]


def _without_transform(recipe: Recipe) -> Recipe:
    """Drop a root or a logarithm, since a fold change is a ratio of intensities."""
    plain = replace(recipe, transform="none")
    return replace(
        plain, learnt=recipe.learnt and replace(recipe.learnt, settings=plain.signature())
    )
