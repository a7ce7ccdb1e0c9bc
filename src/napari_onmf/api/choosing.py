"""Choosing the number of clusters and the method."""

from collections.abc import Iterable, Sequence
from typing import Any

from napari_onmf.analysis.regions.cluster_count import ClusterSweep
from napari_onmf.analysis.regions.cluster_count import suggest_clusters as _suggest_clusters
from napari_onmf.analysis.regions.tree import RegionTree
from napari_onmf.analysis.regions.tree import region_tree as _region_tree
from napari_onmf.analysis.scores.method_comparison import (
    DEFAULT_METHODS,
    REPLICATES,
    MethodComparison,
)
from napari_onmf.analysis.scores.method_comparison import compare_methods as _compare_methods
from napari_onmf.api.inputs import open_cube, open_mask, open_sections
from napari_onmf.cube.recipe import Recipe
from napari_onmf.progress import Observer


def suggest_clusters(
    data: Any,
    candidates: Iterable[int] = range(2, 11),
    *,
    mask: Any = None,
    smoothing: float = 1.0,
    random_state: int = 0,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    progress: Observer | None = None,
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
    data = open_cube(data, channel_axis)
    mask = open_mask(mask, data, channel_axis)
    return _suggest_clusters(
        data,
        candidates,
        mask=mask,
        smoothing=smoothing,
        random_state=random_state,
        recipe=recipe,
        channel_axis=channel_axis,
        progress=progress,
    )


def region_tree(
    data: Any,
    max_clusters: int = 16,
    *,
    mask: Any = None,
    smoothing: float = 1.0,
    random_state: int | None = 0,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    progress: Observer | None = None,
    **options: Any,
) -> RegionTree:
    """Find nested regions, from coarse to fine. Cutting the tree does not read the cube again.

    Parameters
    ----------
    data : Cube, Image layer, path or array, or a list of them
        The spectra. Sections in a list share one tree, as in `segment_together`.
    max_clusters : int
        How many regions the finest level has, up to 64.
    mask, smoothing, random_state, recipe, channel_axis, progress
        As for `segment`. For a list of sections, ``mask`` is a list too.
    **options
        ``exact``, and for a list ``batches`` and ``batch_correction``.

    Returns
    -------
    RegionTree

    Examples
    --------
    >>> tree = onmf.region_tree("section.imzML")  # doctest: +SKIP
    >>> result = tree.cut(tree.levels[0])  # doctest: +SKIP
    """
    if isinstance(data, list | tuple):
        data, mask = open_sections(data, mask, channel_axis)
    else:
        data = open_cube(data, channel_axis)
        mask = open_mask(mask, data, channel_axis)
    return _region_tree(
        data,
        max_clusters,
        mask=mask,
        smoothing=smoothing,
        random_state=random_state,
        recipe=recipe,
        channel_axis=channel_axis,
        progress=progress,
        **options,
    )


def compare_methods(
    data: Any,
    n_clusters: int,
    methods: Sequence[str] = DEFAULT_METHODS,
    replicates: int = REPLICATES.default,
    *,
    truth: Any = None,
    mask: Any = None,
    smoothing: float = 1.0,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    random_state: int | None = 0,
    progress: Observer | None = None,
) -> MethodComparison:
    """Segment a cube with several methods at their defaults, and with several seeds each.

    A method that fails gets its message in the table, and the others go on.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra.
    n_clusters : int
        How many regions to find.
    methods : sequence of str
        Names from docs/methods.md.
    replicates : int
        Runs for each method.
    truth : Annotation, Labels layer, Shapes layer or array, optional
        Classes to score each run against; 0 is left out.
    mask, smoothing, recipe, channel_axis, progress
        As for `segment`.
    random_state : int or None
        The seed of every method's first replicate; the next ones count up from it.

    Returns
    -------
    MethodComparison
    """
    data = open_cube(data, channel_axis)
    mask = open_mask(mask, data, channel_axis)
    return _compare_methods(
        data,
        n_clusters,
        methods,
        replicates,
        truth=truth,
        mask=mask,
        smoothing=smoothing,
        recipe=recipe,
        channel_axis=channel_axis,
        random_state=random_state,
        progress=progress,
    )
