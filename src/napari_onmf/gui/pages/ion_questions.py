"""The three questions of the Ions page. Each is answered by a table of channels."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from magicgui.widgets import Label

from napari_onmf.core.recipe import Recipe
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.call import Call, function_call, part_of
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import row
from napari_onmf.gui.controls.table import Cell
from napari_onmf.study.ions import Ion
from napari_onmf.study.section import Section

_TOP_OF_EACH = 3  # markers listed for each region while none is selected
_LISTED = 20
_REST = 0


class ScoreColumn(NamedTuple):
    """A column of numbers: its name in the answer, its title and its format."""

    column: str
    title: Cell
    form: str


class Question:
    """It names the ``answer`` to wait for, and `ask` brings that in line with the study."""

    title = ""
    scores: tuple[ScoreColumn, ...] = ()
    answer: Derived

    def __init__(self, bench: Bench) -> None:
        self.bench, self.session = bench, bench.session
        self.calls: tuple[Call, ...] = ()

    def ask(self, section: Section) -> str:
        """Start any work that is needed, set ``calls``, and return a hint for the user."""
        raise NotImplementedError

    def listed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows to show."""
        return table

    def recipe(self, section: Section) -> Recipe:
        """Return the preprocessing that the answer is about."""
        return section.result.recipe if section.result else self.session.study.recipe

    def _recipe_argument(self, section: Section) -> Call | None:
        owner = f"study[{section.name!r}].result" if section.result else "study"
        recipe = self.recipe(section)
        return Call(f"{owner}.recipe", lambda: recipe)


class Markers(Question):
    """The markers of the selected regions, or the best few of each."""

    title = "Markers"
    scores = (
        ScoreColumn(
            "auc",
            Cell("AUC", tooltip="Area under the ROC curve: 0.5 is chance, 1 separates perfectly."),
            ".3f",
        ),
        ScoreColumn(
            "fold_change",
            Cell("fold", tooltip="The mean inside the region over the mean in all others."),
            ".1f",
        ),
    )

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.answer = bench.markers

    def ask(self, section: Section) -> str:
        if section.result is None:
            return "Segment first."
        result, cube = self.bench.call("result", section), part_of(section, "cube")
        self.calls = (
            function_call("find_markers", cube, result, fold_isotopes=True).named("markers"),
            function_call("region_areas", result).named("areas"),
        )
        return ""

    def listed(self, table: pd.DataFrame) -> pd.DataFrame:
        selected = self.session.display.selected
        return table[table["cluster"].isin(selected) if selected else table["rank"] <= _TOP_OF_EACH]


class DifferentialChannels(Question):
    """What separates two regions or drawn shapes. The choices follow the list of regions."""

    title = "Differential {channels}"
    scores = (
        ScoreColumn(
            "auc",
            Cell("AUC", tooltip="1: always higher in the first. 0: in the second. 0.5: alike."),
            ".3f",
        ),
        ScoreColumn(
            "log2_fold_change",
            Cell("log2 fold", tooltip="The first's mean over the second's: 1 is twice, -1 half."),
            "+.2f",
        ),
    )

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.answer = Derived(bench, "Comparing the regions", shown=True)
        tooltip = "A region, or a shape that you drew in a Shapes layer."
        self.first, self.second = Choice(tooltip=tooltip), Choice(tooltip=tooltip)
        for side in (self.first, self.second):
            side.native.setMinimumContentsLength(2)
        self.body = row(self.first, Label(value="vs"), self.second)
        self.body.native.layout().setStretch(1, 0)
        self._followed: tuple[int, ...] = ()
        self._drawn_from: tuple[Any, ...] = (None, None)
        self._shapes: dict[str, tuple[str, np.ndarray]] = {}

    def follow_selection(self) -> None:
        """Take the selected regions as the two sides, even if they were selected before."""
        self._followed = ()

    def ask(self, section: Section) -> str:
        names = section.result.names if section.result else []
        sides: list[tuple[str, Any]] = [(name, k) for k, name in enumerate(names, 1)]
        sides += [(title, text) for text, (title, _) in self._drawn(section).items()]
        first, second = self.first.value, self.second.value
        if (selected := self.session.display.selected) not in ((), self._followed):
            kept = second if isinstance(second, str) else _REST
            first, second = (*selected, kept)[:2]
        self._followed = selected
        self.first.offer(sides, first)
        self.second.offer([("all the rest", _REST), *sides], second)
        if not sides:
            self.answer.want()
            return "Segment first, or draw a shape in a Shapes layer."
        chosen = self.first.value, self.second.value
        arguments = [self._argument(side) for side in chosen if side != _REST]
        labels = self.bench.call("result", section) if section.result else None
        recipe = None if labels else self._recipe_argument(section)
        cube = part_of(section, "cube")
        call = function_call(
            "compare_regions", cube, labels, *arguments, top=_LISTED, recipe=recipe
        )
        self.calls = (call.named("differences"),)
        inputs = section.require_cube().source, section.run and section.run.labels
        drawn = self._drawn_from if any(isinstance(side, str) for side in chosen) else ()
        self.answer.want((*inputs, self.recipe(section), *chosen, *drawn), call.make)
        return ""

    def _argument(self, side: int | str) -> Any:
        if isinstance(side, int):
            return side
        mask = self._shapes[side][1]
        return Call(side, lambda: mask)

    def _drawn(self, section: Section) -> dict[str, tuple[str, np.ndarray]]:
        """Return the title and the pixels of each drawn class, by the code that gives them."""
        inputs = section.drawings, section.alignment, section.name
        if inputs != self._drawn_from:
            self._drawn_from, self._shapes = inputs, {}
            own = f"study[{section.name!r}]"
            for place, drawing in enumerate(section.drawings):
                classes = drawing.on_grid(section.shape, section.alignment)
                code = f"{own}.drawings[{place}].on_grid({own}.shape, {own}.alignment).labels"
                for number, name in classes.names.items() if classes else ():
                    assert classes is not None
                    title = f"{name} ({drawing.name})"
                    self._shapes[f"{code} == {number}"] = title, classes.labels == number
        return self._shapes


class Colocalization(Question):
    """The ions that look like one. It stays the same while its answers are looked at."""

    title = "Co-localisation"
    scores = (
        ScoreColumn(
            "correlation",
            Cell(
                "correlation", tooltip="Pearson's, of the normalised images. 1 is the same image."
            ),
            ".3f",
        ),
    )

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.answer = Derived(bench, "Correlating images", shown=True)
        self.ion: Ion | None = None

    def ask(self, section: Section) -> str:
        if self.ion is None:
            return "Click in the spectrum, and press Co-localised beside it."
        cube = section.require_cube()
        call = function_call(
            "colocalize",
            part_of(section, "cube"),
            *self.ion,
            top=_LISTED,
            mask=part_of(section, "mask"),
            recipe=self._recipe_argument(section),
        )
        self.calls = (call.named("colocalized"),)
        self.answer.want((cube.source, self.ion, section.mask, self.recipe(section)), call.make)
        return f"Images like that of {self.ion.title(cube)}."
