"""Find the channels that set each cluster apart."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Diagnostic, note
from napari_onmf.core.errors import InputError
from napari_onmf.core.names import listed
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.representation import profile_links
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.io.inputs import labels_on, open_cube, open_labels
from napari_onmf.methods.base import Parameter
from napari_onmf.molecules.isotopes import envelopes_at
from napari_onmf.segmentation.summary import Regions, recipe_of
from napari_onmf.spectra.axis_alignment.cubes import as_measured
from napari_onmf.spectra.peak_picking.peak_table import (
    apexes,
    half_widths,
    peak_tolerances,
    peak_windows,
)
from napari_onmf.spectra.resolver import channel_columns
from napari_onmf.stats.roc import roc_areas, roc_bounds

TOP = Parameter("top", int, 20, "How many markers to list for each cluster.", minimum=1)

NO_MARKER = "no_marker"
"""The code of the note on regions that have no specific marker."""

_SPARE = 200  # candidates beyond ``top`` that are screened for each cluster
_SPECIFIC_AUC = 0.6  # below it, an ion hardly shows a region even if it is brightest there
_ROUNDING = 1e-9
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
    is the only one is compared with the unlabelled pixels. Specific markers come first: those that
    are brighter in the cluster than in any other, with an AUC of at least 0.6. ``attrs["notes"]``
    names the clusters that have none.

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
        ``mean_inside`` over ``mean_outside``. ``brightest_in`` is the cluster with the highest
        mean, and ``specific`` is as above. These describe the channels within ``tolerance`` of the
        position, which `Cube.ion_image` takes; it is 0 for a single channel. Where channels have
        names, there is a column ``channel_name`` too.
    """
    top = TOP.check(top)
    cube = open_cube(data, channel_axis)
    labels = open_labels(labels, cube)
    clusters = labels_on(labels, cube)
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
    shortlists, brightest = {}, inside[0].argmax(axis=0)[order]
    for k in np.flatnonzero(regions.numbers):
        progress.report("Finding peaks", int(k), len(regions.numbers))
        sizes = regions.sizes[k], others[k]
        best = _shortlist(inside[:, k, order], outside[:, k, order], sizes, links)
        own = brightest[best] == k
        tops = best[(np.arange(len(best)) < top + _SPARE) | (own & (own.cumsum() <= top + _SPARE))]
        widths = half_widths((inside[0, k] - outside[0, k])[order], links, tops)
        shortlists[k] = np.column_stack([tops, widths])
    peaks, rows = np.unique(np.vstack(list(shortlists.values())), axis=0, return_inverse=True)
    cuts = np.cumsum([len(shortlist) for shortlist in shortlists.values()])[:-1]
    candidates = dict(zip(shortlists, np.split(rows.ravel(), cuts), strict=True))
    windows, channels = peak_windows(peaks, order), order[peaks[:, 0]]
    positions, tolerances = prepared.axis[channels], peak_tolerances(peaks, prepared.axis[order])
    envelopes, steps, notes = np.full(len(peaks), -1), np.zeros(len(peaks), int), list[str]()
    if fold_isotopes:
        measured = as_measured(cube, regions.pixels.prepared.recipe, positions)
        envelopes, steps, notes = envelopes_at(cube, measured)

    means = (windows @ inside[0].T).T
    is_brightest = means == means.max(axis=0)
    wanted = np.zeros(means.shape, bool)
    for k, own in candidates.items():
        wanted[k, own] = True
    if wanted.sum(axis=1).max() > top:
        ranges = _usual_roots(totals.sum(axis=1) / len(scale), windows)
        bounds = _merit(roc_bounds(regions, scale, windows, wanted, ranges), is_brightest)
        for k, own in candidates.items():
            wanted[k, own] = _may_be_listed(bounds[:, k, own], envelopes[own], steps[own], top)
    areas = roc_areas(regions, scale, windows, wanted)
    merits = _merit(areas, is_brightest)

    tables, unmarked = [], {}
    for k, own in candidates.items():
        number, own = int(regions.numbers[k]), own[areas[k, own] > 0.5]
        name = clusters.names.get(number, f"Cluster {number}")
        ranked = own[np.argsort(-merits[k, own], kind="stable")]
        best, heavier = _fold(ranked, areas[k], envelopes, steps)
        best, heavier = best[:top], heavier[:top]
        mean_inside, mean_outside = means[k, best], windows[best] @ outside[0, k]
        with np.errstate(divide="ignore"):
            fold_change = mean_inside / mean_outside
        specific = merits[k, best] > 1
        columns = {
            "cluster": number,
            "name": name,
            "rank": np.arange(1, len(best) + 1),
            **channel_columns(cube, prepared, channels[best]),
            "tolerance": tolerances[best],
            "auc": areas[k, best],
            "fold_change": fold_change,
            "mean_inside": mean_inside,
            "mean_outside": mean_outside,
            "brightest_in": regions.numbers[means[:, best].argmax(axis=0)].astype(int),
            "specific": specific,
        }
        if fold_isotopes:
            lists = [tuple(sorted(positions[each].tolist())) for each in heavier]
            columns["isotopes"] = pd.Series(lists, dtype=object)
        tables.append(pd.DataFrame(columns))
        if not specific.any():
            unmarked[number] = name
    if unmarked:
        notes = [*notes, _no_marker(unmarked, vocabulary(cube.modality).channel)]
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {"notes": notes}
    return table


def _merit(areas: np.ndarray, is_brightest: np.ndarray) -> np.ndarray:
    """Return what markers are ranked by: the AUC, plus 1 for a specific one."""
    return areas + (is_brightest & (areas >= _SPECIFIC_AUC))


def _usual_roots(moments: np.ndarray, windows: sparse.csr_array) -> np.ndarray:
    """Return the ends between which the square roots of most sums in each window lie."""
    means, roots = moments
    spread = np.sqrt(windows @ np.maximum(means - roots**2, 0))
    centre = np.sqrt(windows @ roots**2)
    return np.array([np.maximum(centre - 3 * spread, 0), centre + 5 * spread])


def _may_be_listed(
    bounds: np.ndarray, envelopes: np.ndarray, steps: np.ndarray, top: int
) -> np.ndarray:
    """Return which candidates can be among the best, or be folded with one that can."""
    assured = np.sort(bounds[0, steps == 0])[::-1]  # an isotope may lose its place to its parent
    if len(assured) < top:
        return np.ones(len(steps), bool)
    possible = bounds[1] >= assured[top - 1] - _ROUNDING
    return possible | np.isin(envelopes, envelopes[possible & (envelopes >= 0)])


def _no_marker(names: dict[int, str], channel: str) -> Diagnostic:
    message = (
        f"No specific marker was found for {listed(list(names.values()))}: each {channel} is "
        "brighter in another region, or hardly raised. Such a region may be a mixture of its "
        "neighbours, or be known by what it lacks."
    )
    return note(NO_MARKER, message, names)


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
