"""Finding regions in one section or in several."""

from collections.abc import Sequence
from typing import Any

from napari_onmf.api.inputs import open_cube, open_hints, open_mask, open_sections
from napari_onmf.cube.recipe import Recipe
from napari_onmf.pipeline.sections import segment_together as _segment_together
from napari_onmf.pipeline.segment import segment as _segment
from napari_onmf.pipeline.segmentation import Segmentation
from napari_onmf.pipeline.transfer import apply_result as _apply_result
from napari_onmf.progress import Observer


def segment(
    data: Any,
    n_clusters: int | None = None,
    method: str = "auto",
    smoothing: float = 1.0,
    mask: Any = None,
    random_state: int | None = 0,
    *,
    hints: Any = None,
    channel_axis: int | None = None,
    normalization: str | None = None,
    recipe: Recipe | None = None,
    exact: bool = False,
    progress: Observer | None = None,
    **settings: Any,
) -> Segmentation:
    """Divide a cube into regions of like spectra.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra, on a 2D grid or a 3D stack.
    n_clusters : int, optional
        How many regions to find. With ``hints``, by default as many as were painted.
    method : str
        The name of a method; docs/methods.md lists them.
    smoothing : float
        The strength of total variation, relative to the data: 0 is off, 1 the default.
    mask : array, path, Labels layer or Shapes layer, optional
        Only pixels where it is not zero are clustered.
    random_state : int or None
        The seed. With None, one is drawn and recorded.
    hints : array, path, Labels layer or Shapes layer, optional
        Strokes that show what the regions are: a number from 1 where painted, and 0 elsewhere.
        Painted pixels keep their number. Only `auto` takes them; see docs/steering.md.
    channel_axis : int, optional
        Position of the channels: by default the last axis of an array and the first of a layer.
    normalization : {"tic", "none", "rms", "unit"}, optional
        Shorthand for that field of the recipe.
    recipe : Recipe, optional
        The preprocessing. By default each spectrum is divided by its total ion count.
    exact : bool
        Iterate on the full data even where it is wide enough to be sketched.
    progress : callable, optional
        Called with a `Progress` as the work goes on. It may raise `Cancelled`.
    **settings
        The method's own settings, such as ``max_iter`` or ``init``.

    Returns
    -------
    Segmentation

    Raises
    ------
    InputError
        If the data or a setting cannot be used.

    Examples
    --------
    >>> result = onmf.segment("section.imzML", 5)  # doctest: +SKIP
    >>> onmf.add_to_viewer(viewer, result)  # doctest: +SKIP
    """
    data = open_cube(data, channel_axis)
    mask = open_mask(mask, data, channel_axis)
    return _segment(
        data,
        n_clusters,
        method,
        smoothing,
        mask,
        random_state,
        hints=open_hints(hints, data, channel_axis),
        channel_axis=channel_axis,
        normalization=normalization,
        recipe=recipe,
        exact=exact,
        progress=progress,
        **settings,
    )


def segment_together(
    sections: Sequence[Any],
    n_clusters: int | None = None,
    method: str = "auto",
    smoothing: float = 1.0,
    masks: Sequence[Any] | None = None,
    random_state: int | None = 0,
    *,
    hints: Sequence[Any] | None = None,
    batch_correction: bool = True,
    batches: Sequence[Any] | int | None = None,
    **options: Any,
) -> list[Segmentation]:
    """Find one set of clusters across several sections. No smoothing crosses between them.

    Sections with different spectral axes are brought to the channels that they share. Batch effects
    are allowed for in finding the clusters, and not in the intensities that are reported.

    Parameters
    ----------
    sections : sequence of Cube, Image layer, path or array
        2D sections of any sizes.
    n_clusters, method, smoothing, random_state
        As for `segment`.
    masks : sequence, optional
        A mask, or None, for each section.
    hints : sequence, optional
        Strokes, or None, for each section. Those on one section guide all.
    batch_correction : bool
        Whether to allow for a gain of each ion in each batch. ``notes`` says how large it was.
    batches : sequence, optional
        A name for each section. Those of one name share their gains. By default, and with None,
        a section is a batch by itself, or with the others that `split_sections` cut from its cube.
        A number is the setting of the method ``spring``.
    **options
        The other arguments of `segment`.

    Returns
    -------
    list of Segmentation
        One for each section. Numbers, colours and spectra are shared, and the numbers follow the
        clusters' sizes over all sections.
    """
    if isinstance(sections, list | tuple):
        axis = options.get("channel_axis")
        sections, masks = open_sections(sections, masks, axis)
        if isinstance(hints, list | tuple) and len(hints) == len(sections):
            hints = [open_hints(own, data, axis) for own, data in zip(hints, sections, strict=True)]
    return _segment_together(
        sections,
        n_clusters,
        method,
        smoothing,
        masks,
        random_state,
        hints=hints,
        batch_correction=batch_correction,
        batches=batches,
        **options,
    )


def apply_result(
    result: Segmentation,
    data: Any,
    *,
    mask: Any = None,
    smoothing: float | None = None,
    leave_unlike: bool = False,
    batch_correction: bool = True,
    channel_axis: int | None = None,
    progress: Observer | None = None,
) -> Segmentation:
    """Give each pixel of a cube the cluster of ``result`` whose mean spectrum suits it best.

    The cube goes through the result's recipe. Whatever method made the result, spectra are
    compared and borders are smoothed as `auto` does, with the clusters held fixed. What strokes
    showed to vary within a region counts little.

    Parameters
    ----------
    result : Segmentation
        The clusters, edited or not, from a run or from `load_result`.
    data : Cube, Image layer, path or array
        The new spectra.
    mask, channel_axis, progress
        As for `segment`.
    smoothing : float, optional
        By default, that of the result.
    leave_unlike : bool
        Whether tissue that resembles no saved region gets the label 0. If not, it gets the nearest
        one, and a warning says how much of it there is.
    batch_correction : bool
        Whether to allow for a gain of each ion between the result's cube and this one.

    Returns
    -------
    Segmentation
        With the numbers, names and colours of ``result``, and the spectra of the new cube.
    """
    data = open_cube(data, channel_axis)
    mask = open_mask(mask, data, channel_axis)
    return _apply_result(
        result,
        data,
        mask=mask,
        smoothing=smoothing,
        leave_unlike=leave_unlike,
        batch_correction=batch_correction,
        channel_axis=channel_axis,
        progress=progress,
    )
