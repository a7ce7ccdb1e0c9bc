"""The ions and bands that set regions apart."""

from typing import Any

import pandas as pd

from napari_onmf.analysis.molecules.markers import find_markers as _find_markers
from napari_onmf.api.inputs import open_cube
from napari_onmf.cube.recipe import Recipe


def find_markers(
    data: Any,
    labels: Any,
    *,
    top: int = 20,
    merge_peaks: bool | None = None,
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
        data, labels, top=top, merge_peaks=merge_peaks, recipe=recipe, channel_axis=channel_axis
    )
