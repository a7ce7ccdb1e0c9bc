"""Laying a stained image on a cube."""

from typing import Any

from napari_onmf.analysis.alignment.registration import Alignment
from napari_onmf.analysis.alignment.registration import align_stain as _align_stain
from napari_onmf.api.inputs import open_cube, open_mask, open_stain


def align_stain(
    data: Any,
    stain: Any,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    near: Any = None,
    bend: bool = True,
) -> Alignment:
    """Align a stain by its tissue's outline and inner structure, and judge the result.

    The stain may be turned, mirrored, scaled and bent. It may hold several sections, or much more
    tissue than the cube. Where both have a pixel size, the scale that these give is tried first.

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
    near : (row, col), optional
        A point of the stain near the middle of the cube: it picks one of several sections, or
        places a cube that covers a small part of one.
    bend : bool
        Whether to bend the stain smoothly, where that clearly fits better.

    Returns
    -------
    Alignment
        Its ``verdict`` is "good", "check this" or "failed". Unless it is good, ``notes`` says so,
        and why.
    """
    data = open_cube(data, channel_axis)
    stain = open_stain(stain)
    mask = open_mask(mask, data, channel_axis)
    return _align_stain(data, stain, mask=mask, channel_axis=channel_axis, near=near, bend=bend)
