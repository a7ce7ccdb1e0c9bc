"""The markers of a section's regions, as both reports list them."""

from collections.abc import Container
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.exports.figures import maps, markers
from napari_onmf.exports.figures.scene import Scene
from napari_onmf.exports.report.page import picture
from napari_onmf.molecules.candidates import candidates_at, find_candidates, for_recipe, ion_name
from napari_onmf.molecules.isotopes import has_masses

_MARKERS, _RIVALS = 4, 3  # for each region, and for each marker


@dataclass
class ReportedMarkers:
    """The tables of `find_markers` and `annotate` if there are any, and what is shown of them."""

    scene: Scene
    table: pd.DataFrame | None = None
    candidates: pd.DataFrame | None = None
    found: dict[int, list[markers.Marker]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, scene: Scene, cube: Cube, candidates: pd.DataFrame | None) -> "ReportedMarkers":
        """Find the markers, and without ``candidates`` their names if the polarity is known."""
        assert scene.result is not None
        table, notes = markers.table_of(cube, scene.result, _MARKERS), list[str]()
        if table is None:
            return cls(scene)
        if candidates is None and cube.polarity and has_masses(cube):
            try:
                candidates = find_candidates(cube, recipe=scene.result.recipe)
            except InputError as error:
                notes.append(note("no_candidates", f"There are no candidate names. {error}"))
        notes += table.attrs.get("notes", ())
        notes += [] if candidates is None else candidates.attrs.get("notes", ())
        candidates = for_recipe(candidates, cube, scene.result.recipe)
        found = markers.with_images(scene, cube, table, candidates)
        return cls(scene, table, candidates, found, notes)

    def regions(self, numbers: Container[int] | None = None, section: str = "") -> list[dict]:
        """Return what the macro ``markers`` shows of each region."""
        result, listed = self.scene.result, []
        assert result is not None
        for number, own in self.found.items():
            if numbers is not None and number not in numbers:
                continue
            images = [maps.IonGroup([marker.image for marker in own])]
            draw = partial(maps.draw_ions, scene=self.scene, groups=images, columns=_MARKERS)
            listed.append(
                {
                    "number": number,
                    "name": maps.region_title(number, result.names[number - 1]),
                    "color": result.colors[number - 1],
                    "section": section,
                    "picture": picture(draw, tallest=80) if own else None,
                    "rows": [self._row(marker) for marker in own],
                }
            )
        return listed

    def _row(self, marker: markers.Marker) -> dict[str, Any]:
        row, names = marker.row, []
        if self.candidates is not None:
            rivals = candidates_at(self.candidates, row.position, row.tolerance)
            names = [
                f"{ion_name(rival)} ({rival.error_ppm:+.1f} ppm, FDR {rival.chance:.0%})"
                for rival in rivals.head(_RIVALS).itertuples()
            ]
            if len(rivals) > _RIVALS:
                names.append(f"and {len(rivals) - _RIVALS} more")
        shown = {"title": marker.image.title, "caveat": markers.caveat(row), "sections": ""}
        return row._asdict() | shown | {"candidates": names}
