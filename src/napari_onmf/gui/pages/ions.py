"""The Ions page: which ions make each region, tell two apart, or look like one."""

from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import ComboBox

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import fullest_plane
from napari_onmf.core.recipe import Recipe
from napari_onmf.exports.spreadsheet import write_csv
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.call import Call
from napari_onmf.gui.canvas.value_layers import thumbnail_of
from napari_onmf.gui.controls.gallery import PICTURE_SIZE, Gallery
from napari_onmf.gui.controls.layout import beside, column, row
from napari_onmf.gui.controls.table import Cell, Table, marker_cell, plain_tooltip
from napari_onmf.gui.pages.ion_names import CandidateNames
from napari_onmf.gui.pages.ion_questions import (
    Colocalization,
    DifferentialChannels,
    Markers,
    Question,
)
from napari_onmf.gui.worker import plain_label
from napari_onmf.molecules.candidates import candidates_at, ion_name
from napari_onmf.segmentation.summary import prepared_images
from napari_onmf.study.ions import Ion, feature_of
from napari_onmf.study.section import Section

_MOST_PICTURES = 24


class IonsPage(Page):
    """A question, and its answer as a table and a gallery. It works only while it is in sight."""

    title = "Ions"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.differences, self.colocalization = DifferentialChannels(bench), Colocalization(bench)
        questions: list[Question] = [Markers(bench), self.differences, self.colocalization]
        self.question = ComboBox(
            choices=[(question.title, question) for question in questions],
            tooltip="What marks each region, what separates two, or which images look alike.",
        )
        self.names = CandidateNames(bench)
        self.hint, self.details = plain_label(), plain_label()
        self.table = Table(
            "Best first. Click a row for its image, or a region below for more of its markers.",
            3,
            grows=True,
            sortable=True,
        )
        self.gallery = Gallery(
            "The images of the first rows. Click one to see it large.", grid=True
        )
        self.add_button = bench.button(
            "Add to list",
            "Put the selected rows, or all, on the list of the Quantify page.",
            self._add,
        )
        self.save_button = bench.button(
            "Save table…", "Write the table as CSV, with all its details.", self._save
        )
        self._pictures = Derived(bench, "Reading images")
        self._listed: pd.DataFrame | None = None
        self._shown: tuple[Any, ...] = ()
        self._ions: list[Ion] = []
        self._captions: list[str] = []
        self.body = column(
            self.question,
            self.differences.body,
            self.hint,
            *(question.answer.runner for question in questions),
            self.details,
            *self.names.parts,
            row(self.add_button, self.save_button),
        )
        self.tab = self.add_result("Table", beside(self.table, self.gallery, shares=(3, 2)))
        self.tab.calls = self._calls
        for chosen in (self.table.chosen, self.gallery.chosen):
            chosen.connect(bench.guarded(self._show, 1))
        for derived in (*(question.answer for question in questions), self.names.found):
            derived.ready.connect(bench.guarded(self.refresh))
        for side in (self.differences.first, self.differences.second):
            side.changed.connect(bench.guarded(self.refresh))
        self.question.changed.connect(bench.guarded(self._on_question))
        self._pictures.ready.connect(self._show_pictures)
        bench.asked_differences.connect(bench.guarded(self._ask_differences))
        bench.asked_colocalized.connect(bench.guarded(self._ask_colocalized, 1))

    def refresh(self) -> None:
        section, question = self.session.section, self.question.value
        in_sight = self.body.isVisible()
        name_notes = self.names.ask(section, in_sight)
        if not in_sight:
            return
        self.differences.body.visible = question is self.differences
        hint, answer = "Open a cube first.", None
        if section is not None and section.cube is not None:
            hint, answer = question.ask(section), question.answer.value
        notes = [] if answer is None else [*answer.attrs.get("notes", ()), name_notes]
        self.hint.setText(question.answer.problem or " ".join([hint, *notes]).strip())
        self.hint.setVisible(bool(self.hint.text()))
        self.add_button.enabled = self.save_button.enabled = answer is not None
        self.tab.offer(answer is not None or question.answer.runner.task is not None)
        shown = answer, self.names.found.value, self.session.result, self.session.display.selected
        if len(self._shown) == 0 or any(
            a is not b for a, b in zip(shown, self._shown, strict=True)
        ):
            self._shown, self._listed = shown, None if answer is None else question.listed(answer)
            self._fill(section, question)
        self._describe()

    def _fill(self, section: Section | None, question: Question) -> None:
        listed, result = self._listed, self.session.result
        if listed is None or section is None:
            self.table.fill([], [])
            self._ions = []
            self._pictures.want()
            self._show_pictures()
            return
        cube, recipe = section.require_cube(), question.recipe(section)
        entries = list(listed.itertuples())
        self._ions = ions = [Ion(e.position, getattr(e, "tolerance", 0.0)) for e in entries]
        places = [marker_cell(entry, cube.axis_kind) for entry in entries]
        self._captions = [f"{place.value:{place.form}}" for place in places]
        columns: list[tuple[str | Cell, list[Cell]]] = [(cube.axis_kind, places)]
        has_names = self.names.found.value is not None and len(self.names.found.value) > 0
        if result is not None and "cluster" in listed:
            regions = [(result.names[k - 1], result.colors[k - 1]) for k in listed["cluster"]]
            columns.insert(0, ("region", [Cell(name, swatch=color) for name, color in regions]))
        if has_names:
            title = Cell(
                "candidate",
                tooltip="The best match of the mass. ? marks a high false discovery rate.",
            )
            columns.append((title, [self.names.cell(ion) for ion in ions]))
        for score in question.scores:
            columns.append((score.title, [Cell(v, score.form) for v in listed[score.column]]))
        if result is not None and "brightest_in" in listed and not listed["specific"].all():
            title = Cell("brightest in", tooltip="Given where that is another region.")
            pairs = zip(listed["cluster"], listed["brightest_in"], strict=True)
            columns.append((title, [Cell("" if k == b else result.names[b - 1]) for k, b in pairs]))
        titles, cells = zip(*columns, strict=True)
        self.table.fill(titles, zip(*cells, strict=True), ions)
        first = ions[:_MOST_PICTURES]
        if self._pictures.want((cube.source, recipe, first), lambda: _small(cube, first, recipe)):
            self._show_pictures()

    def _show_pictures(self) -> None:
        pictures = self._pictures.value or []
        self.gallery.fill(list(zip(self._ions, self._captions, pictures, strict=False)))

    def _describe(self) -> None:
        """Give the isotopes and the candidates of the ion that is on show."""
        shown = self.session.ions_on_show() if self.session.display.ions else []
        ion, lines = (None, *shown)[-1], []
        if ion is not None:
            if self._listed is not None and ion in self._ions and "isotopes" in self._listed:
                isotopes = self._listed["isotopes"].iloc[self._ions.index(ion)]
                if isotopes:
                    lines.append(f"Isotopes: {', '.join(f'{mz:.4f}' for mz in isotopes)}.")
            lines.insert(0, self.names.in_short(ion))
        self.gallery.point_at(ion)
        self.details.setText(" ".join(lines).strip())
        self.details.setToolTip("" if ion is None else plain_tooltip(self.names.rivals(ion)))
        self.details.setVisible(bool(self.details.text()))

    def _show(self, ion: Ion) -> None:
        self.session.show_ion(ion, normalized=True)

    def _on_question(self) -> None:
        if self.question.value is self.colocalization and self.session.display.ions:
            self.colocalization.ion = (None, *self.session.ions_on_show())[-1]
        self.refresh()

    def _ask_differences(self) -> None:
        if len(self.session.display.selected) not in (1, 2):
            raise InputError("Click one region in the list, or two with Ctrl held.")
        self.differences.follow_selection()
        self._turn_to(self.differences)

    def _ask_colocalized(self, ion: Ion) -> None:
        self.colocalization.ion = ion
        self._turn_to(self.colocalization)

    def _turn_to(self, question: Question) -> None:
        with self.question.changed.blocked():
            self.question.value = question
        self.session.workbench.turn_to(self.title)
        self.tab.show()
        self.bench.say("")
        self.refresh()

    def _calls(self) -> list[Call]:
        naming = [self.bench.naming.named("candidates")] if self.bench.naming else []
        return [*self.question.value.calls, *naming]

    def _add(self) -> None:
        cube = self.session.require_section().require_cube()
        ions = self.table.selected_keys() or self._ions
        self.bench.asked_to_list.emit([feature_of(ion, cube) for ion in ions])

    def _save(self) -> None:
        question, found = self.question.value, self.names.found.value
        table = question.answer.value.copy()
        if "name" in table and (result := self.session.result) is not None:
            # Renaming a region does not find its markers again.
            table["name"] = [result.names[k - 1] for k in table["cluster"]]
        if "isotopes" in table:
            table["isotopes"] = [" ".join(f"{mz:.4f}" for mz in each) for each in table["isotopes"]]
        if found is not None:
            ions = (Ion(e.position, getattr(e, "tolerance", 0.0)) for e in table.itertuples())
            rivals = [candidates_at(found, *ion) for ion in ions]
            table["candidates"] = [" | ".join(map(ion_name, r.itertuples())) for r in rivals]
            table["fdr"] = table["chance"] = [r["fdr"].min() for r in rivals]
        title = self.session.words.fill(question.title).lower()
        name = f"{self.session.require_section().name} {title}"
        if path := self.bench.ask_to_save("Save the table", name, ".csv"):
            write_csv(table, path)
            self.bench.say(f"Saved {path.name}.")


def _small(cube: Cube, ions: list[Ion], recipe: Recipe) -> list[np.ndarray]:
    """Return the ions' images as RGBA, at the size of the gallery."""
    plane, images = fullest_plane(cube.mask), prepared_images(cube, ions, recipe)[0]
    planes = (image.reshape(-1, *image.shape[-2:])[plane] for image in images)
    return [thumbnail_of(image, cube.pixel_size, PICTURE_SIZE) for image in planes]
