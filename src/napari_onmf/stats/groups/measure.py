"""The intensity of each ion in each region of each section."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation, region_sizes, regions_key
from napari_onmf.core.vocabulary import Vocabulary, vocabulary
from napari_onmf.segmentation.pixels import Pixels
from napari_onmf.segmentation.sections import Joint
from napari_onmf.segmentation.summary import Regions
from napari_onmf.spectra.normalization import Normalization, pixel_divisors
from napari_onmf.spectra.resolver import channels_in
from napari_onmf.stats.groups.normalization import (
    PQN,
    check_test_normalization,
    default_normalization,
)

_CHECKED_PIXELS, _FEWEST_CHECKED = 2000, 50
_FOREIGN, _OWN = 0.5, 0.9  # correlations of a result's fitted brightness with a section's
_ONE_ORDER = "Give the sections and the results in one order."


@dataclass(frozen=True)
class Measured:
    """Region means of spectra that are normalised, and not corrected for batches.

    Attributes
    ----------
    means, roots : numpy.ndarray
        (regions, sections, channels): the mean intensity, and the mean of its square root.
    pixels, totals : numpy.ndarray
        (regions, sections): how many pixels were averaged, and their mean total before normalising.
    axis, channel_names
        The channels that the sections have in common.
    channels : numpy.ndarray
        The nearest channel of the first cube to each.
    normalization : str or float
        That of the test. Of "pqn", only the division by each pixel's total has been done.
    words : Vocabulary
        Those of the sections' modality.
    """

    means: np.ndarray
    roots: np.ndarray
    pixels: np.ndarray
    totals: np.ndarray
    axis: np.ndarray
    channel_names: tuple[str, ...]
    channels: np.ndarray
    normalization: Normalization
    words: Vocabulary

    def pooled(self, parts: Sequence[Sequence[int]]) -> "Measured":
        """Return the same for unions of the regions, which are given by their indices."""
        members = np.array([np.isin(np.arange(len(self.pixels)), own) for own in parts])
        pixels = members @ self.pixels
        weights = members[:, :, None] * self.pixels / pixels.clip(1)[:, None]
        means, roots, totals = (
            np.einsum("uks,ks...->us...", weights, own)
            for own in (self.means, self.roots, self.totals)
        )
        return replace(self, means=means, roots=roots, pixels=pixels, totals=totals)


def areas_of(results: Sequence[Segmentation]) -> np.ndarray:
    """Return the (regions, sections) numbers of pixels."""
    return np.array([region_sizes(result) for result in results]).T


def check_order(cubes: list[Cube], results: Sequence[Segmentation]) -> None:
    """Raise `InputError` unless there is a result for each cube, and none bears another's mark."""
    listed = isinstance(results, list | tuple) and len(results) == len(cubes)
    if not listed or not all(isinstance(result, Segmentation) for result in results):
        raise InputError(f"Give results as a list of {len(cubes)}, as segment_together returns it.")
    # The cores of one file share their path, and differ in name and in place.
    of_cubes = [(c.path and str(c.path), c.name, c.geometry.origin) for c in cubes]
    of_results = [(r.source.get("path"), r.source.get("name"), r.geometry.origin) for r in results]
    for cube, result, own, given in zip(cubes, results, of_cubes, of_results, strict=True):
        for at, mark in enumerate(own):
            elsewhere = any(other[at] == mark for other in of_results)
            if mark != given[at] and elsewhere and any(o[at] == given[at] for o in of_cubes):
                raise InputError(
                    f"'{cube.name}' stands beside the result of '{given[1]}'. {_ONE_ORDER}"
                )
        if cube.mask.shape != result.labels.shape:
            raise InputError(
                f"'{cube.name}' has the grid {cube.mask.shape}, but its result has "
                f"{result.labels.shape}. {_ONE_ORDER}"
            )


def measure(
    cubes: list[Cube], results: Sequence[Segmentation], normalization: Any = None
) -> Measured:
    """Average each region that the results share, in each section."""
    if len({(result.n_clusters, regions_key(result)) for result in results}) > 1:
        raise InputError(
            "These results do not share their regions, so cluster 1 of one is not cluster 1 of "
            "the next. Get them from segment_together, or from apply_result with one result. "
            "Merge the same clusters in each, and split them in a Study, which edits all at once."
        )
    labels, lead = [result.labels for result in results], results[0]
    return measure_labels(cubes, labels, lead.n_clusters, lead.recipe, normalization, results)


def measure_whole(
    cubes: list[Cube], masks: Sequence[Any], recipe: Recipe, normalization: Any = None
) -> Measured:
    """Average each section as one region: its mask, or with None all of it."""
    own = [cube.mask if mask is None else mask for cube, mask in zip(cubes, masks, strict=True)]
    return measure_labels(cubes, own, 1, recipe, normalization)


def measure_labels(
    cubes: list[Cube],
    labels: Sequence[np.ndarray],
    count: int,
    recipe: Recipe,
    normalization: Any = None,
    results: Sequence[Segmentation] = (),
) -> Measured:
    """Average the regions 1 to ``count`` of label images, in one pass after the survey.

    ``results`` are checked against the spectra, if the labels are theirs.
    """
    normalization = check_test_normalization(normalization)
    named = recipe.normalization == "reference" and normalization in (None, recipe.reference)
    joint = Joint.of(cubes, _unscaled(recipe, keeps_standard=named))
    numbered = [np.where(own > 0, own + count * n, 0) for n, own in enumerate(labels)]
    regions = Regions.of(joint.whole, joint.paste(numbered), joint.recipe)
    pixels, cube = regions.pixels, regions.pixels.cube
    _check_brightness(joint, pixels, results)
    if normalization is None:
        normalization = default_normalization(cubes, recipe, cube.n_channels)
    scale = np.nan_to_num(1 / _divisors(joint, pixels, "none" if named else normalization))
    counts = np.bincount(regions.index, scale > 0)
    means, roots = regions.moments(scale) * (regions.sizes / counts.clip(1))[:, None]
    totals = np.bincount(regions.index, pixels.sums) / regions.sizes

    def by_region(values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(cubes) * count, *values.shape[1:]))
        table[regions.numbers - 1] = values
        return table.reshape(len(cubes), count, *values.shape[1:]).swapaxes(0, 1)

    return Measured(
        by_region(means),
        by_region(roots),
        by_region(counts),
        by_region(totals),
        cube.axis,
        cube.channel_names,
        channels_in(cubes[0].axis, cube.axis, np.arange(len(cube.axis))),
        normalization,
        vocabulary(*(own.modality for own in cubes)),
    )


def _divisors(joint: Joint, pixels: Pixels, normalization: Normalization) -> np.ndarray:
    """Return what each pixel is divided by, or NaN where it has no standard."""
    if normalization in (PQN, "tic"):
        return pixels.sums
    # A standard may lie in a stretch that the recipe leaves out.
    cube = pixels.cube if isinstance(normalization, str) else joint.whole
    return pixel_divisors(cube, normalization)[pixels.rows]


def _check_brightness(joint: Joint, pixels: Pixels, results: Sequence[Segmentation]) -> None:
    """Refuse a result that was fitted to another section of the same shape and name."""
    totals = pixels.to_image(pixels.sums)

    def correlation(result: Segmentation, section: int) -> float:
        own = totals[joint.places[section]]
        if own.shape != result.labels.shape:
            return np.nan
        shared = np.flatnonzero((own > 0) & (result.labels > 0))
        at = np.unravel_index(shared[:: len(shared) // _CHECKED_PIXELS + 1], own.shape)
        fitted = result.memberships[at] @ result.spectra.sum(axis=1)
        if len(fitted) < _FEWEST_CHECKED or not (np.ptp(fitted) and np.ptp(own[at])):
            return np.nan
        return float(np.corrcoef(fitted, own[at])[0, 1])

    for place, result in enumerate(results):
        if correlation(result, place) < _FOREIGN:
            for other in range(len(results)):
                if correlation(result, other) > _OWN:
                    raise InputError(
                        f"Result {place + 1} was made from section {other + 1}. {_ONE_ORDER}"
                    )


def _unscaled(recipe: Recipe, keeps_standard: bool) -> Recipe:
    """Drop what serves the clustering alone, and would spoil a ratio of intensities."""
    normalization = "reference" if keeps_standard else "none"
    plain = replace(recipe, transform="none", derivative="none", normalization=normalization)
    return replace(
        plain, learnt=recipe.learnt and replace(recipe.learnt, settings=plain.signature())
    )
