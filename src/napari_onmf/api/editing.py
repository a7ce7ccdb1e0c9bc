"""The edits of a result that need its cube."""

from typing import Any

from napari_onmf.analysis.regions.refine import relabel as _relabel
from napari_onmf.analysis.regions.refine import split_cluster as _split_cluster
from napari_onmf.api.inputs import open_cube
from napari_onmf.pipeline.segmentation import Segmentation


def split_cluster(
    result: Segmentation,
    data: Any,
    cluster: int,
    n_parts: int = 2,
    *,
    channel_axis: int | None = None,
) -> Segmentation:
    """Segment inside one cluster, with the method, smoothing, recipe and seed of the result.

    Parameters
    ----------
    result : Segmentation
        It is left as it is.
    data : Cube, Image layer, path or array
        The cube that was segmented.
    cluster : int
        The cluster's number.
    n_parts : int
        The largest part keeps the number, name and colour; the others become the last clusters.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    Segmentation
    """
    data = open_cube(data, channel_axis)
    return _split_cluster(result, data, cluster, n_parts, channel_axis=channel_axis)


def relabel(
    result: Segmentation, data: Any, labels: Any, *, channel_axis: int | None = None
) -> Segmentation:
    """Take over labels that were edited by hand, and fit the spectra to them.

    Parameters
    ----------
    result : Segmentation
        It is left as it is.
    data : Cube, Image layer, path or array
        The cube that was segmented.
    labels : Labels layer or array
        The edited labels. A new number adds a cluster, and a cluster that was erased stays as an
        empty one, so that no number changes. Paint on pixels without a spectrum is dropped.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    Segmentation
        Repainted pixels have confidence 1.
    """
    data = open_cube(data, channel_axis)
    return _relabel(result, data, labels, channel_axis=channel_axis)
