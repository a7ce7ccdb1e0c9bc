"""A result as tables: its pixels, its spectra and its scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.axis import axis_title
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.stats.scores.agreement import compare


def pixel_table(result: Segmentation) -> pd.DataFrame:
    """Return a row for each clustered pixel, with x, y and z as its file gave them."""
    clustered = result.labels > 0
    indices, labels = np.argwhere(clustered), result.labels[clustered]
    coordinates = result.geometry.file_coordinates(indices).round(9)  # 0.1 * 3 is to read 0.3
    if np.array_equal(coordinates, coordinates.round()):
        coordinates = coordinates.astype(np.int64)
    memberships = result.memberships[clustered]
    return pd.DataFrame(
        {
            **dict(zip("xyz", coordinates.T[::-1], strict=False)),
            "cluster": labels,
            "name": np.array(result.names, object)[labels - 1],
            "confidence": result.confidence[clustered],
            **dict(zip(("plane", "row", "col")[-clustered.ndim :], indices.T, strict=True)),
            **{f"membership_{k}": column for k, column in enumerate(memberships.T, 1)},
        }
    )


def spectra_table(result: Segmentation) -> pd.DataFrame:
    """Return a row for each channel, and a column for each cluster's mean spectrum."""
    table = pd.DataFrame(result.mean_spectra.T, columns=unique_names(result.names))
    title = axis_title(result.axis_kind, result.axis_unit)
    table.insert(0, title, result.axis, allow_duplicates=True)
    if result.channel_names:
        table.insert(1, "channel name", list(result.channel_names), allow_duplicates=True)
    return table


def score_table(result: Segmentation, truth: Any) -> pd.DataFrame:
    """Return a row for each score, then one for each class's Dice overlap."""
    comparison = compare(result, truth)
    overlaps = [
        (f"dice_{k}", f"Dice of {comparison.class_names[k]}", value, "higher")
        for k, value in comparison.dice.items()
    ]
    scores = comparison.table.reset_index()
    return pd.concat([scores, pd.DataFrame(overlaps, columns=scores.columns)], ignore_index=True)


def unique_names(names: Sequence[str]) -> list[str]:
    """Return the names, with their numbers from 1 added if any is empty or two are alike."""
    if all(names) and len(set(names)) == len(names):
        return list(names)
    return [f"{name} ({k})".strip() for k, name in enumerate(names, 1)]
