"""Laying a stained image on a cube."""

from typing import Any

from napari_onmf.analysis.alignment.registration import Alignment
from napari_onmf.analysis.alignment.registration import align_stain as _align_stain
from napari_onmf.api.inputs import open_cube, open_mask, open_stain


def align_stain(
    data: Any, stain: Any, *, mask: Any = None, channel_axis: int | None = None
) -> Alignment:
    """Align a stain by the outline of its tissue: rotation, scale, shift and mirroring.

    Both must show about the same extent of tissue. Where the outline fits in several ways, the
    one in which the spectra best explain the stain's colours is taken.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. The planes of a stack are taken together.
    stain : Stain, Image layer, path or array
        The picture, with square pixels. A layer's present transform is ignored.
    mask : Segmentation, layer, path or array, optional
        The tissue on the cube. By default, `detect_tissue` finds it.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    Alignment
        Its ``notes`` warn of a poor or an ambiguous fit.
    """
    data = open_cube(data, channel_axis)
    stain = open_stain(stain)
    mask = open_mask(mask, data, channel_axis)
    return _align_stain(data, stain, mask=mask, channel_axis=channel_axis)
