"""A cube or a result in a few lines of text, for the report and the command line."""

from typing import Any

import numpy as np

from napari_onmf.core.axis import axis_title
from napari_onmf.core.cube import Cube
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation

Facts = list[tuple[str, str]]


def grid_facts(grid: tuple[int, ...], owner: Cube | Segmentation) -> Facts:
    """Describe the grid, the pixel size and the spectral axis."""
    axis, size = owner.axis, owner.geometry.pixel_size
    sides = " x ".join(("planes", "rows", "columns")[-len(grid) :])
    span = f"{axis_title(owner.axis_kind, owner.axis_unit)} {axis.min():.7g} to {axis.max():.7g}"
    names = ", ".join(owner.channel_names[:12])
    if len(owner.channel_names) > 12:
        names += ", ..."
    known = [("channel names", names), ("polarity", owner.polarity or "")]
    return [
        ("grid", f"{' x '.join(map(str, grid))} ({sides})"),
        ("pixel size", f"{' x '.join(f'{side:g}' for side in size)} µm" if size else "not known"),
        ("channels", f"{len(axis):,}, {span}"),
        *(fact for fact in known if fact[1]),
    ]


def run_facts(result: Segmentation) -> Facts:
    """Describe the source, the preprocessing and every recorded parameter."""
    recipe = result.recipe
    facts = [
        ("source", str(result.source.get("path") or result.source.get("name") or "not known")),
        *(("preprocessed before", in_words(each.steps())) for each in earlier_recipes(result)),
        ("preprocessing", in_words(recipe.steps())),
    ]
    shown = {k: v for k, v in result.parameters.items() if v is not None and k != "regions_key"}
    facts += [(str(k), in_words(v)) for k, v in shown.items()]
    if result.alignment is not None:
        facts.append(("stain's registration", result.alignment.get("verdict") or "by the user"))
    return facts


def earlier_recipes(result: Segmentation) -> list[Recipe]:
    """Return what `preprocess` did to the cube before it was segmented."""
    return [Recipe.from_dict(each) for each in result.source.get("preprocessing") or ()]


def in_words(value: Any) -> str:
    """Return a setting as text. Long lists are only counted."""
    if isinstance(value, dict):
        entries = (f"{name} = {in_words(v)}" for name, v in value.items() if v is not None)
        return ", ".join(entries) or "none"
    if isinstance(value, np.ndarray) or (isinstance(value, list | tuple) and len(value) > 20):
        return f"{np.size(value) if isinstance(value, np.ndarray) else len(value):,} values"
    if isinstance(value, list | tuple):
        return f"({', '.join(map(in_words, value))})"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
