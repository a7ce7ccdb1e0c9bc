"""The part of a study that takes the user's strokes."""

from dataclasses import replace
from typing import Any

from napari_onmf.analysis.labelling import on_grid
from napari_onmf.errors import InputError
from napari_onmf.study.hints import companions, held, region_styles, with_strokes
from napari_onmf.study.record import Record, SectionRef
from napari_onmf.study.regions import spare_colors
from napari_onmf.study.section import Section

_MOST_REGIONS = 255


class Steered(Record):
    """Adds regions and strokes. `Study.segment` and `Study.follow_hints` then follow them."""

    def add_region(self, name: str = "", section: SectionRef = None) -> int:
        """Add a region that is yet to be painted, and return the number to paint it with."""
        with self.step("add a region"):
            section = self[section]
            styles, hints = region_styles(section, self.sections), with_strokes(section)
            if (number := len(styles) + 1) > _MOST_REGIONS:
                raise InputError(f"There can be at most {_MOST_REGIONS} regions.")
            names = hints.names | {number: str(name).strip() or f"Cluster {number}"}
            colors = hints.colors | {number: next(spare_colors([color for _, color in styles]))}
            self.update(section, hints=replace(hints, names=names, colors=colors))
        return number

    def set_hints(self, hints: Any, section: SectionRef = None, *, hold: bool = False) -> None:
        """Give a section the strokes that guide the next runs.

        Parameters
        ----------
        hints : array, Annotation, Labels layer, Shapes layer or None
            The number of a region at each painted pixel, and 0 elsewhere. Names are kept.
        hold : bool
            Whether a region's first stroke adds to the region, though it lies outside. A dot is
            then painted in the region's middle, as it is in the workbench.
        """
        section = self[section]
        if hints is None:
            self.update(section, "erase the strokes", hints=None)
            return
        given = on_grid(hints, section.shape, section.geometry, lines=True)
        if given.labels.max() > _MOST_REGIONS:
            raise InputError(f"Strokes are numbered up to {_MOST_REGIONS}, and 0 is unpainted.")
        strokes = held(given.labels, section, self.sections) if hold else given.labels
        with self.step("paint a stroke"):
            own = with_strokes(section, strokes)
            colors = own.colors | {k: given.colors[k] for k in given.names if k in given.colors}
            self.update(section, hints=replace(own, names=own.names | given.names, colors=colors))

    def clear_hints(self) -> None:
        """Erase the strokes of every section."""
        with self.step("erase the strokes"):
            for section in self.sections:
                self.update(section, hints=None)

    def _rename_added(self, number: int, name: str, section: Section) -> bool:
        """Rename a region that no run has had yet, and return whether it is one."""
        for other in companions(section, self.sections):
            if (hints := other.hints) is not None and number in hints.names:
                names = hints.names | {number: str(name).strip() or hints.names[number]}
                self.update(other, "rename", hints=replace(hints, names=names))
                return True
        return False

    def _spare_strokes(self, section: Section) -> None:
        """Keep a guided run that another kind is about to replace, since it holds the strokes."""
        runs = {} if section.run is None else self.sharing(section.run)
        if any(s.hints is not None and run.result.hints is not None for s, run in runs.items()):
            for other, run in runs.items():
                self.update_run(other, replace(run, kept=True))

    def _release_guided(self, section: Section) -> None:
        """Let the run in hand be replaced if the strokes say all that its edits did."""
        if (run := section.run) is None or run.result.hints is None:
            return
        edits = {edit["edit"] for edit in run.result.parameters.get("edits", ())}
        named = any(shared.name for shared in self.sharing(run).values())
        if not named and run.painted is None and edits <= {"rename", "merge"}:
            self.update_run(section, replace(run, kept=False))

    def _require_followed(self, section: Section) -> None:
        if not all(other.follows_hints for other in companions(section, self.sections)):
            raise InputError("The regions have yet to follow the last strokes. Run first.")
