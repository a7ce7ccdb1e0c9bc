"""What the search boxes say that they take, in the words of a cube's modality."""

from napari_onmf.core.cube import Cube
from napari_onmf.core.modality import may_hold_masses

_COMBINED = "a ratio a/b, or a normalised difference (a-b)/(a+b). Then press Enter."


def search_hint(cube: Cube | None) -> tuple[str, str]:
    """Return a placeholder and a tooltip."""
    if cube is not None and may_hold_masses(cube):
        return "m/z, PC 34:1, TIC, a/b", (
            "Type an m/z, a lipid (PC 34:1), a formula with its adduct (C5H13NO [M+H]+), a name "
            f"of your list, TIC,\n{_COMBINED} A term may end in a tolerance, as +/- 10 ppm."
        )
    what = "name" if cube is None or cube.channel_names else cube.axis_kind
    return f"{what}, total, a/b", f"Type a position, the name of a channel, 'total',\n{_COMBINED}"
