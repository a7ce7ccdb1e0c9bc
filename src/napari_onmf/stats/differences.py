"""What separates one part of a section from another."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import diagnostics_of
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.io.inputs import labels_on, open_cube, open_labels
from napari_onmf.segmentation.summary import Regions, recipe_of
from napari_onmf.spectra.resolver import channel_columns, summing
from napari_onmf.stats.markers import NO_MARKER, find_markers
from napari_onmf.stats.roc import roc_areas


def compare_regions(
    data: Any,
    labels: Any,
    first: Any,
    second: Any = None,
    *,
    top: int | None = None,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Rank the channels by how well they tell two regions apart, in either direction.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra.
    labels : Segmentation, Annotation, layer, array or None
        The regions. None will do where neither side is named by a label.
    first, second : int, str, list of them, boolean array or layer
        Regions by number or name, or a drawn shape, which is cut out of any region that it lies
        on. Without ``second``, all other labelled pixels.
    top : int, optional
        List only this many for each side, as the marker table does: a row for each peak of a
        profile, and isotopes folded. That is far quicker for long spectra. By default, every
        channel has a row.
    recipe, channel_axis
        As for `find_markers`.

    Returns
    -------
    pandas.DataFrame
        Best first: ``channel``, ``position`` and ``tolerance`` as in `find_markers`, the ``auc``
        (1 if always higher in the first, 0 if in the second, 0.5 for no difference), and the
        ``log2_fold_change`` of ``mean_first`` over ``mean_second``, which is infinite for what
        one side lacks. There are no p-values, since pixels are not independent samples.
    """
    cube = open_cube(data, channel_axis)
    labels = open_labels(labels, cube)
    recipe = recipe or recipe_of(labels)
    classes = None if labels is None else labels_on(labels, cube)
    sides = _two_sides(cube, classes, first, second)
    regions = Regions.of(cube, sides, recipe)
    for side in {1, 2} - set(regions.numbers.tolist()):
        raise InputError(f"The {('first', 'second')[side - 1]} region has no usable spectrum.")
    if top is None:
        prepared, scale = regions.pixels.cube, regions.pixels.row_scale
        channels = np.arange(prepared.n_channels)
        wanted = np.repeat([[True], [False]], len(channels), axis=1)
        areas = roc_areas(regions, scale, summing(channels[:, None], len(channels)), wanted)[0]
        table = pd.DataFrame(channel_columns(cube, prepared, channels))
        table = table.assign(tolerance=0.0, auc=areas)
        means = regions.moments(scale)[0]
    else:
        table = find_markers(cube, sides, top=top, recipe=recipe, fold_isotopes=True)
        means = table[["mean_inside", "mean_outside"]].to_numpy(float).T
        is_first = (table["cluster"] == 1).to_numpy()
        means = np.where(is_first, means, means[::-1])
        table["auc"] = np.where(is_first, table["auc"], 1 - table["auc"])
        of_one_side = ["cluster", "name", "rank", "brightest_in", "specific"]
        table = table.drop(columns=[*of_one_side, "fold_change", "mean_inside", "mean_outside"])
        notes = diagnostics_of(table.attrs["notes"])
        table.attrs["notes"] = [note for note in notes if note.code != NO_MARKER]
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.where(means.any(axis=0), np.log2(means[0] / means[1]), 0)
    table = table.assign(log2_fold_change=change, mean_first=means[0], mean_second=means[1])
    # Many channels may separate perfectly. The larger difference then comes first.
    lead = np.abs(table["auc"].to_numpy() - 0.5).round(12)
    order = np.lexsort((-np.abs(means[0] - means[1]), -lead))
    return table.iloc[order].reset_index(drop=True)


def _two_sides(cube: Cube, classes: Annotation | None, first: Any, second: Any) -> np.ndarray:
    """Return an image that is 1 in the first part and 2 in the second."""
    one, one_is_drawn = _pixels_of(first, cube, classes)
    if second is None:
        two, two_is_drawn = (cube.mask if classes is None else classes.labels != 0) & ~one, False
    else:
        two, two_is_drawn = _pixels_of(second, cube, classes)
    # A shape is cut out of the region that it was drawn on. Otherwise, what is in both is in none.
    shared = int(one_is_drawn) + 2 * two_is_drawn
    sides = np.where(one & two, shared % 3, one + 2 * two).astype(np.uint8)
    for side, word in enumerate(("first", "second"), 1):
        if not (sides[cube.mask] == side).any():
            raise InputError(
                f"The {word} region has no measured pixels of its own. Choose two that differ."
            )
    return sides


def _pixels_of(part: Any, cube: Cube, classes: Annotation | None) -> tuple[np.ndarray, bool]:
    """Return where a part is, and whether it was given as a shape and not by its labels."""
    listed = list(part) if isinstance(part, list | tuple | set | range) else [part]
    if isinstance(part, np.ndarray) and part.ndim == 1:
        listed = part.tolist()
    if not all(isinstance(each, Integral | str) for each in listed):
        return labels_on(part, cube).labels != 0, True
    if classes is None:
        raise InputError(f"The region {part!r} needs labels to be looked up in.")
    present = np.unique(classes.labels).tolist()
    numbers = []
    for each in listed:
        found = [k for k in present if each in (k, classes.names.get(k))]
        if not found:
            known = ", ".join(f"{k} {classes.names.get(k, '')}".strip() for k in present[:30] if k)
            raise InputError(f"No pixel is in the region {each!r}. The labels have {known}.")
        numbers += found
    return np.isin(classes.labels, numbers), False
