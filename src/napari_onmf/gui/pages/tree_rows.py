"""The rows of the region list while its regions are a cut of a tree."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import NamedTuple

from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.controls.table import Cell, marker_cell
from napari_onmf.study.outline import Outline

SUPPORT = Cell(
    "support",
    tooltip="How distinct a region's two parts are: 0 like two halves of one region, 1 clearly.",
)

_DEEPEST = 7  # levels that are indented


class Branch(NamedTuple):
    """The key of a row that is open: its regions, and the position of the ion that parts them."""

    clusters: tuple[int, ...]
    position: float


def tree_rows(
    outline: Outline,
    result: Segmentation,
    regions: Sequence[Sequence[Cell]],
    area: Callable[[list[int]], Cell],
) -> dict[int | Branch, list[Cell]]:
    """Return the rows of the regions below those of their branches, each between two more cells."""
    rows: dict[int | Branch, list[Cell]] = {}
    for node, depth in outline.walk():
        numbers, fork = outline.numbers(node), outline.forks.get(node)
        indent = "\N{EN SPACE}" * min(max(depth - 1, 0), _DEEPEST)
        if fork is None:
            rows[numbers[0]] = [Cell(f"{indent}·"), *regions[numbers[0] - 1], Cell("")]
            continue
        position = float(result.axis[fork.marker])
        name = "".join(result.channel_names[fork.marker : fork.marker + 1])
        marker = marker_cell(
            SimpleNamespace(position=position, channel_name=name), result.axis_kind
        )
        parted = f"Its two parts differ most in {marker.value:{marker.form}}."
        support = Cell(fork.support, ".2f", tooltip=parted)
        if node in outline.leaves:
            handle = Cell(f"{indent}▸", tooltip=f"Open this region. {parted}", handle=True)
            rows[numbers[0]] = [handle, *regions[numbers[0] - 1], support]
        else:
            handle = Cell(f"{indent}▾", tooltip="Close these into one region.", handle=True)
            title = outline.names.get(node, " + ".join(map(str, numbers)) if node else "all")
            cells = [Cell(""), Cell(title), area(numbers), marker, support]
            rows[Branch(tuple(numbers), position)] = [handle if node else Cell(""), *cells]
    return rows
