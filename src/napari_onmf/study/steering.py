"""The part of a study that takes the user's strokes, and the runs that they guide."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import on_grid
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.study.hints import Guide, companions, held, region_styles, with_strokes
from napari_onmf.study.outline import Outline
from napari_onmf.study.record import Record, SectionRef
from napari_onmf.study.regions import inherit, spare_colors
from napari_onmf.study.section import Run, Section, new_key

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

    def _chosen(self, sections: Iterable[SectionRef] | None) -> list[Section]:
        if isinstance(sections, str | int | Section):  # a name would be taken letter by letter
            sections = [sections]
        chosen = list(dict.fromkeys(self.sections if sections is None else map(self.get, sections)))
        if not chosen:
            raise InputError("There is no section to segment. Open a cube, or tick one.")
        return chosen

    def _take_run(
        self, results: dict[Section, Segmentation], guide: Guide, tree: Outline | None = None
    ) -> list[Segmentation]:
        first, group = next(iter(results.values())), new_key()
        labels = [result.labels for result in results.values()]
        names, colors = inherit(labels, first.n_clusters, [section.run for section in results])
        names, colors = guide.restyled(names, colors)
        for section, result in results.items():
            run = Run(replace(result, names=[*names], colors=[*colors]), group=group, tree=tree)
            self._push(section, run, **guide.parts_after(section, first.n_clusters))
        return [section.require_run().result for section in results]

    def _push(self, section: Section, run: Run, **parts: Any) -> None:
        """Make a run the one in hand, in the place of the last if the user has not kept that."""
        # A guided run that was put aside is all that is left of its strokes.
        unneeded = (old for old in section.runs if old is section.run or old.result.hints is None)
        loose = [old for old in unneeded if not old.kept][-1:]
        run = replace(run, key=loose[0].key) if loose else run
        self.update(
            section, runs=(*(old for old in section.runs if old not in loose), run), **parts
        )

    def _unchanged(self, runs: dict[Section, Run]) -> bool:
        now = self.sharing(next(iter(runs.values())))
        return [run.edition for run in now.values()] == [run.edition for run in runs.values()]

    def _require_unchanged(self, runs: dict[Section, Run]) -> None:
        if not self._unchanged(runs):
            raise InputError("The regions changed meanwhile, so nothing was done. Try again.")
