"""The ions and bands that set regions apart, and what they may be."""

from typing import Any

import pandas as pd

from napari_onmf.analysis.molecules.candidates import annotate as _annotate
from napari_onmf.analysis.molecules.colocalization import colocalize as _colocalize
from napari_onmf.analysis.molecules.differences import compare_regions as _compare_regions
from napari_onmf.analysis.molecules.isotopes import group_isotopes as _group_isotopes
from napari_onmf.analysis.molecules.markers import find_markers as _find_markers
from napari_onmf.api.inputs import open_cube, open_mask, open_molecules
from napari_onmf.cube.recipe import Recipe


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
    data = open_cube(data, channel_axis)
    return _find_markers(
        data,
        labels,
        top=top,
        merge_peaks=merge_peaks,
        fold_isotopes=fold_isotopes,
        recipe=recipe,
        channel_axis=channel_axis,
    )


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
    data = open_cube(data, channel_axis)
    return _compare_regions(
        data, labels, first, second, top=top, recipe=recipe, channel_axis=channel_axis
    )


def colocalize(
    data: Any,
    position: float | str,
    tolerance: float = 0.0,
    *,
    top: int | None = None,
    mask: Any = None,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Rank the channels by the correlation of their images with that of one ion or band.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. They are read once.
    position : float or str
        An m/z or a wavelength, or a channel's name. One that no channel is near is refused.
    tolerance : float
        Channels within this distance are summed. With 0, the nearest is taken.
    top : int, optional
        List only this many, with each peak of a profile once. By default, every channel.
    mask : array, layer, Segmentation or path, optional
        Only pixels where it is not zero count. Give the tissue if glass was measured too.
    recipe : Recipe, optional
        The preprocessing. By default, division by the total ion count, without which all ions
        look alike for being bright in the same pixels.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        Best first, and so starting with the ion itself: ``channel``, ``position`` and Pearson's
        ``correlation``, which is 0 for a constant channel.
    """
    data = open_cube(data, channel_axis)
    mask = open_mask(mask, data, channel_axis)
    return _colocalize(
        data, position, tolerance, top=top, mask=mask, recipe=recipe, channel_axis=channel_axis
    )


def group_isotopes(
    data: Any, *, tolerance_ppm: float | None = None, channel_axis: int | None = None
) -> pd.DataFrame:
    """Find the channels that are isotopes of a lighter one, at charge 1 or 2.

    A peak must have the right spacing, a plausible ratio and the same image. If the masses are too
    coarse to tell, nothing is grouped, and a warning and ``attrs["notes"]`` say why.

    Parameters
    ----------
    data : Cube, Image layer or path
        Mass spectra.
    tolerance_ppm : float, optional
        How far a spacing may be off. By default it is measured from the pairs of peaks.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``channel``, with its ``position``, its ``monoisotopic_channel`` (its own,
        unless it is in a group), its ``isotope`` (0 for monoisotopic, 1 for M+1, ...) and its
        group's ``charge`` (0 without one). In a profile, all channels of a group's peaks point to
        the apex of the first.
    """
    data = open_cube(data, channel_axis)
    return _group_isotopes(data, tolerance_ppm=tolerance_ppm, channel_axis=channel_axis)


def annotate(
    data: Any,
    polarity: str | None = None,
    tolerance_ppm: float = 5.0,
    *,
    molecules: Any = None,
    matrix: str | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """List candidate names for each peak, from its mass, its isotopes and its other adducts.

    Lipids and matrix ions are generated by rule. A candidate is no identification: isomers have
    one mass, and only fragment spectra tell them apart.

    Parameters
    ----------
    data : Cube, Image layer or path
        Mass spectra.
    polarity : {"positive", "negative"}, optional
        By default, the file's.
    tolerance_ppm : float
        How far a measured mass may be from the calculated one.
    molecules : path, DataFrame or dict, optional
        More molecules: names with formulas, neutral masses or m/z. Tables and SDF files of HMDB,
        LIPID MAPS and METASPACE are read as they are.
    matrix : str, optional
        "DHB", "CHCA", "sinapinic acid", "DHAP", "9-AA", "DAN", "norharmane" or "NEDC". By default
        it is recognised by its ions.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each candidate, by ``position`` and then ``rank``: the peak's ``channel``, the
        ``name``, the neutral ``formula``, the ``adduct``, the ``error_ppm`` from the calculated
        ``mz``, the ``isotope_fit``, the number of ``other_adducts`` in the same place, the
        ``score`` made of these, and the ``chance``: the estimated share of chance matches among
        those that score as well. ``kind`` is "lipid", "matrix" or "own". Isotopes have no rows.
        ``attrs`` holds the ``"chance"`` among all named peaks, the ``"matrix"``, its
        ``"matrix_ions"`` as ``Recipe(excluded=...)`` takes them, and ``"notes"``, which are also
        given as warnings.
    """
    data, molecules = open_cube(data, channel_axis), open_molecules(molecules)
    return _annotate(
        data, polarity, tolerance_ppm, molecules=molecules, matrix=matrix, channel_axis=channel_axis
    )
