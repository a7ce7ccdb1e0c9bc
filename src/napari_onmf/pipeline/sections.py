"""Segment several sections as one, so that a cluster means the same in each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_onmf.cube.combine import mosaic
from napari_onmf.cube.convert import as_cube, as_label_image
from napari_onmf.cube.masses.correction import correct_together
from napari_onmf.cube.recipe import Recipe
from napari_onmf.errors import InputError
from napari_onmf.pipeline.finish import describe_source
from napari_onmf.pipeline.segment import segment
from napari_onmf.pipeline.segmentation import Segmentation


def segment_together(
    sections: Sequence[Any],
    n_clusters: int,
    method: str = "auto",
    smoothing: float = 1.0,
    masks: Sequence[Any] | None = None,
    random_state: int | None = 0,
    **options: Any,
) -> list[Segmentation]:
    """Find one set of clusters across several sections. No smoothing crosses between them.

    `napari_onmf.segment_together` describes the arguments, and opens those that are paths.
    """
    if not isinstance(sections, list | tuple) or not sections:
        raise InputError("sections must be a list of one or more cubes, layers, paths or arrays.")
    if "mask" in options or (masks is not None and len(masks) != len(sections)):
        raise InputError(f"Give masks= as a list of {len(sections)}: a mask or None a section.")
    channel_axis = options.pop("channel_axis", None)
    cubes = [as_cube(section, channel_axis) for section in sections]
    corrected, options["recipe"] = correct_together(cubes, options.get("recipe") or Recipe())
    whole, places = mosaic(corrected)
    mask = None
    if masks is not None:
        mask = whole.mask.copy()
        for cube, place, own in zip(cubes, places, masks, strict=True):
            if own is not None:
                mask[place] = as_label_image(own, cube.mask.shape, cube.geometry) != 0
    result = segment(whole, n_clusters, method, smoothing, mask, random_state, **options)
    names = [cube.name for cube in cubes]
    return [
        replace(
            result,
            labels=np.array(result.labels[place]),
            memberships=np.array(result.memberships[place]),
            confidence=np.array(result.confidence[place]),
            parameters=result.parameters | {"sections": names},
            geometry=cube.geometry,
            source=describe_source(cube),
            notes=list(result.notes),
        )
        for cube, place in zip(cubes, places, strict=True)
    ]
