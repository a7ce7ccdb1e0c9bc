"""Studies of many sections: cutting them out of one file, and comparing groups."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from napari_onmf.analysis.groups.comparison import compare_groups as _compare_groups
from napari_onmf.analysis.groups.splitting import split_sections as _split_sections
from napari_onmf.api.inputs import open_cube, open_mask
from napari_onmf.cube.cube import Cube
from napari_onmf.pipeline.segmentation import Segmentation


def compare_groups(
    sections: Sequence[Any],
    results: Sequence[Segmentation],
    groups: Sequence[Any],
    *,
    subjects: Sequence[Any] | None = None,
    batches: Sequence[Any] | None = None,
    reference: Any = None,
    of: str = "ions",
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Test each ion in each region, or each region's share, for a difference between groups.

    The unit is the subject, never the pixel. Intensities are normalised by the results' recipe,
    and are not corrected for batches: those are a covariate. docs/groups.md gives the model.

    Parameters
    ----------
    sections : sequence of Cube, Image layer, path or array
        The spectra.
    results : sequence of Segmentation
        Their shared regions, from `segment_together` or `apply_result`.
    groups : sequence
        A name for each section. One with None is left out.
    subjects : sequence, optional
        A name for each section. By default, and with None, a section is a subject by itself.
    batches : sequence, optional
        A name for each section, such as the day on which it was measured.
    reference : str, optional
        The group that each of the others is compared with. By default, the first one named.
    of : {"ions", "areas"}
        What to compare.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        A row for each region, group and ion: ``cluster``, ``name``, ``group``, ``channel`` (of
        the first section), ``position``, ``log2_fold_change`` (the group over the reference),
        ``p_value``, and ``q_value``, the false discovery rate over the whole table. What cannot be
        tested is NaN. For areas, ``reference_share`` and ``share`` stand in for the ion.
        ``attrs["notes"]`` says what was allowed for and left out.

    Raises
    ------
    InputError
        If a group has only one subject, or the results do not share their regions.

    Warns
    -----
    UserWarning
        If group and batch coincide.
    """
    if isinstance(sections, list | tuple):
        sections = [open_cube(section, channel_axis) for section in sections]
    return _compare_groups(
        sections,
        results,
        groups,
        subjects=subjects,
        batches=batches,
        reference=reference,
        of=of,
        channel_axis=channel_axis,
    )


def split_sections(
    data: Any, mask: Any = None, *, min_pixels: int | None = None, channel_axis: int | None = None
) -> list[Cube]:
    """Cut a tissue microarray, or several sections in one file, into its connected pieces.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. Nothing is copied.
    mask : array, path, Labels layer or Shapes layer, optional
        The tissue. By default, the pixels with a signal; or, if those are all connected, what
        `detect_tissue` finds.
    min_pixels : int, optional
        Smaller pieces are debris, and are left out. By default, a tenth of a typical piece.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    list of Cube
        Row by row, each in its own place in the viewer. They are named by row and column, such
        as ``"array B3"``, and a core that is missing leaves a gap in the names.

    Raises
    ------
    InputError
        If the tissue is all one piece.
    """
    data = open_cube(data, channel_axis)
    mask = open_mask(mask, data, channel_axis)
    return _split_sections(data, mask, min_pixels=min_pixels, channel_axis=channel_axis)
