"""How many clusters the data support."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core import progress as reporting
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.io.inputs import open_cube, open_mask
from napari_onmf.methods.auto.hierarchy import SEARCH_STARTS, LevelCriterion
from napari_onmf.methods.auto.kmeans import best_centres, nearest
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.driver import run
from napari_onmf.segmentation.alternatives import agreement
from napari_onmf.segmentation.finish import number_by_size
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.problem import pose
from napari_onmf.segmentation.segment import N_CLUSTERS, RANDOM_STATE, SMOOTHING

_STABILITY_PIXELS = 4096


@dataclass(frozen=True)
class ClusterSweep:
    """Segmentations over a range of K.

    Attributes
    ----------
    best : int
        The K with the highest criterion.
    table : pandas.DataFrame
        A row for each K: ``n_clusters``; ``criterion``, the gain in fit from the K-th cluster over
        that from the next ones, lowered if two clusters are hardly distinct;
        and ``stability``, the adjusted Rand index between clusters learnt
        from two halves of the image.
    labels : dict
        For each K, the label image that `segment` gives.
    levels : tuple of int
        Up to three K by falling criterion, and none where it dips. `region_tree` names the same.
    """

    best: int
    table: pd.DataFrame
    labels: dict[int, np.ndarray]
    levels: tuple[int, ...] = ()


def suggest_clusters(
    data: Any,
    candidates: Iterable[int] = range(2, 11),
    *,
    mask: Any = None,
    smoothing: float = 1.0,
    random_state: int = 0,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    progress: reporting.Observer | None = None,
) -> ClusterSweep:
    """Run `auto` with several numbers of clusters, and find where more stop paying.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. They are reduced once for all candidates.
    candidates : iterable of int
        The numbers to try, from 2 up.
    mask, smoothing, random_state, recipe, channel_axis, progress
        As for `segment`.

    Returns
    -------
    ClusterSweep
    """
    cube = open_cube(data, channel_axis)
    mask = open_mask(mask, cube)
    counts = sorted({N_CLUSTERS.check(count) for count in candidates})
    if not counts or counts[0] < 2:
        raise InputError("candidates must hold one or more numbers of clusters, each 2 or more.")
    smoothing, seed = SMOOTHING.check(smoothing), RANDOM_STATE.check(random_state)
    with reporting.observe(progress), single_threaded_blas():
        pixels = select_pixels(cube, recipe, mask)
        problem = pose(pixels, AUTO, counts[-1], smoothing, seed, exact=False)
        criterion = LevelCriterion(problem)
        rng, labels, rows = np.random.default_rng(seed), {}, []
        halves = _halves(pixels.mask, rng)
        for done, count in enumerate(counts):
            with reporting.one_step(f"Trying {count} clusters", done, len(counts)):
                found = run(AUTO, replace(problem, n_clusters=count), AUTO.settings({})).labels
                stability = _stability(criterion.reading.denoised, halves, count, rng)
                rows.append((count, criterion(count), stability))
            labels[count] = pixels.to_image(number_by_size(found, count)[1])
        levels = criterion.best(counts)
    table = pd.DataFrame(rows, columns=["n_clusters", "criterion", "stability"])
    return ClusterSweep(levels[0], table, labels, levels)


def _halves(mask: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Split the pixels by small tiles, since denoised neighbours are not independent."""
    rows, cols = np.nonzero(mask)[-2:]
    side = 4 if len(rows) > 256 else 1
    first = (rows // side + cols // side) % 2 == 0
    halves = [np.flatnonzero(first), np.flatnonzero(~first)]
    if min(map(len, halves)) < len(rows) // 4:
        halves = np.array_split(rng.permutation(len(rows)), 2)
    return [rng.permutation(half)[:_STABILITY_PIXELS] for half in halves]


def _stability(
    points: np.ndarray, halves: list[np.ndarray], n_clusters: int, rng: np.random.Generator
) -> float:
    starts = [best_centres(points[half], n_clusters, SEARCH_STARTS, rng) for half in halves]
    both = points[np.concatenate(halves)]
    return agreement(*(nearest(both, centres) for centres in starts))
