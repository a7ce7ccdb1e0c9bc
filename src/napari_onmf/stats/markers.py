"""Find the channels that set each cluster apart."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import rankdata

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.representation import profile_links
from napari_onmf.io.inputs import open_cube
from napari_onmf.methods.base import Parameter
from napari_onmf.molecules.isotopes import envelopes_at
from napari_onmf.segmentation.summary import Regions, recipe_of
from napari_onmf.spectra.peak_picking.peak_table import (
    apexes,
    half_widths,
    peak_tolerances,
    peak_windows,
)
from napari_onmf.spectra.resolver import channel_columns

TOP = Parameter("top", int, 20, "How many markers to list for each cluster.", minimum=1)

_SPARE = 200  # candidates beyond ``top`` that each cluster has ranked exactly
_HELD_VALUES = 2**25  # ion images in memory at a time
_RANKED_VALUES = 2**19  # ranked between two progress reports
_OWN_MARKER = 0.05  # an isotope whose AUC is this far above its parent's hides another molecule


def find_markers(
    data: Any,
    labels: Any,
    *,
    top: int = 20,
    merge_peaks: bool | None = None,
    fold_isotopes: bool = False,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Rank the channels that are raised in each cluster by how well they set it apart.

    Each cluster is compared with all other labelled pixels, on normalised spectra. A region that
    is the only one is compared with the unlabelled pixels.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra.
    labels : Segmentation, Annotation, layer or array
        The clusters.
    top : int
        The most markers to list for a cluster.
    merge_peaks : bool, optional
        Whether neighbouring channels of one peak are summed and listed once, at its apex. By
        default they are in profile spectra, and are not in a list of peaks.
    fold_isotopes : bool
        List a molecule once, at its monoisotopic peak, as the workbench and the report do. The
        column ``isotopes`` then has the positions that were folded into each row, and
        ``attrs["notes"]`` says if the masses did not allow it. See `group_isotopes`.
    recipe : Recipe, optional
        The preprocessing: by default that of a result, else division by the total ion count.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        By ``cluster`` and best first, with the cluster's ``name``, the marker's ``rank`` from 1,
        its ``channel`` (index in ``data``) and ``position`` on the spectral axis, the area under
        the ROC curve ``auc`` (0.5 is chance, 1 perfect), and the ``fold_change`` of
        ``mean_inside`` over ``mean_outside``. These describe the channels within ``tolerance``
        of the position, which `Cube.ion_image` takes; it is 0 for a single channel. Where channels
        have names, there is a column ``channel_name`` too.
    """
    top = TOP.check(top)
    cube = open_cube(data, channel_axis)
    clusters = on_grid(labels, cube.mask.shape, cube.geometry)
    alone = np.count_nonzero(np.unique(clusters.labels[cube.mask])) == 1
    regions = Regions.of(cube, clusters.labels, recipe or recipe_of(labels), with_unlabelled=alone)
    if len(regions.numbers) < 2:
        raise InputError("Markers need two regions to compare, but all pixels have one label.")
    prepared = regions.pixels.cube
    scale = regions.pixels.row_scale
    inside = regions.moments(scale)
    totals = inside * regions.sizes[:, None]
    others = len(regions.index) - regions.sizes
    outside = np.maximum(totals.sum(axis=1, keepdims=True) - totals, 0) / others[:, None]

    order, links = profile_links(prepared)
    if merge_peaks is not None:
        links = np.full(len(links), bool(merge_peaks))
    shortlists = {}
    for k in np.flatnonzero(regions.numbers):
        progress.report("Finding peaks", int(k), len(regions.numbers))
        sizes = regions.sizes[k], others[k]
        best = _shortlist(inside[:, k, order], outside[:, k, order], sizes, links)
        tops = best[: top + _SPARE]
        widths = half_widths((inside[0, k] - outside[0, k])[order], links, tops)
        shortlists[k] = np.column_stack([tops, widths])
    peaks, rows = np.unique(np.vstack(list(shortlists.values())), axis=0, return_inverse=True)
    windows, channels = peak_windows(peaks, order), order[peaks[:, 0]]
    areas = roc_areas(regions, scale, windows)
    positions, tolerances = prepared.axis[channels], peak_tolerances(peaks, prepared.axis[order])
    envelopes, steps, notes = envelopes_at(cube, positions) if fold_isotopes else (None, None, [])

    tables = []
    cuts = np.cumsum([len(shortlist) for shortlist in shortlists.values()])[:-1]
    for k, own in zip(shortlists, np.split(rows.ravel(), cuts), strict=True):
        best = own[np.argsort(-areas[k, own], kind="stable")]
        best, number, folded = best[areas[k, best] > 0.5], int(regions.numbers[k]), {}
        if envelopes is not None and steps is not None:
            best, heavier = _fold(best, areas[k], envelopes, steps)
            lists = [tuple(sorted(positions[each].tolist())) for each in heavier[:top]]
            folded["isotopes"] = pd.Series(lists, dtype=object)
        best = best[:top]
        mean_inside, mean_outside = windows[best] @ inside[0, k], windows[best] @ outside[0, k]
        with np.errstate(divide="ignore"):
            fold_change = mean_inside / mean_outside
        columns = {
            "cluster": number,
            "name": clusters.names.get(number, f"Cluster {number}"),
            "rank": np.arange(1, len(best) + 1),
            **channel_columns(cube, prepared, channels[best]),
            "tolerance": tolerances[best],
            "auc": areas[k, best],
            "fold_change": fold_change,
            "mean_inside": mean_inside,
            "mean_outside": mean_outside,
        }
        tables.append(pd.DataFrame(columns | folded))
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {"notes": notes} if fold_isotopes else {}
    return table


def _fold(
    ranked: np.ndarray, areas: np.ndarray, envelopes: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, list[list[int]]]:
    """Return the markers that are no isotope of another, and the isotopes of each."""
    parents = {envelopes[peak]: peak for peak in ranked[::-1] if not steps[peak]}
    kept: dict[int, list[int]] = {peak: [] for peak in ranked}
    for peak in ranked[steps[ranked] > 0]:
        parent = parents.get(envelopes[peak])
        if parent is not None and areas[peak] <= areas[parent] + _OWN_MARKER:
            kept[parent].append(peak)
            del kept[peak]
    return np.array(list(kept), int), list(kept.values())


def _shortlist(
    inside: np.ndarray, outside: np.ndarray, sizes: tuple[int, int], links: np.ndarray
) -> np.ndarray:
    """Order the peaks by a standardised difference, of square roots so as to tame hot spots."""
    variances = [np.maximum(means - roots**2, 0) for means, roots in (inside, outside)]
    excess = inside[1] - outside[1]
    error = np.sqrt(variances[0] / sizes[0] + variances[1] / sizes[1])
    peaks = apexes(excess, error, links)
    spread = np.sqrt(variances[0] + variances[1])[peaks] + 1e-6 * (inside[1] + outside[1])[peaks]
    effect = np.divide(excess[peaks], spread, out=np.zeros(len(peaks)), where=spread > 0)
    return peaks[np.argsort(-effect, kind="stable")]


def roc_areas(regions: Regions, scale: np.ndarray, windows: sparse.csr_array) -> np.ndarray:
    """Return the (groups, windows) Mann-Whitney statistic, in which a tie counts half."""
    n_pixels, n_windows, sizes = len(scale), windows.shape[0], regions.sizes[:, None]
    held, step = max(_HELD_VALUES // n_pixels, 1), max(_RANKED_VALUES // n_pixels, 1)
    rank_sums = np.empty((len(sizes), n_windows))
    for first in range(0, n_windows, held):
        images = regions.ion_images(windows[first : first + held])
        for start in range(0, len(images), step):
            progress.report("Ranking markers", first + start, n_windows)
            # Rounding to float32 keeps equal ratios, such as 1/10 and 3/30, tied.
            values = (images[start : start + step] * scale).astype(np.float32)
            for column, ranks in enumerate(rankdata(values, axis=1), first + start):
                rank_sums[:, column] = np.bincount(regions.index, ranks)
    return (rank_sums - sizes * (sizes + 1) / 2) / (sizes * (n_pixels - sizes))
