"""The part of the Ions page that finds candidate names, and offers to leave the matrix out."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from magicgui.widgets import ComboBox

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.call import Call, function_call, part_of
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.choices import make_narrow
from napari_onmf.gui.controls.fields import NumberEdit
from napari_onmf.gui.controls.layout import Fold, form, row
from napari_onmf.gui.controls.table import Cell
from napari_onmf.gui.worker import plain_label
from napari_onmf.molecules.candidates import (
    UNCERTAIN_FDR,
    USUAL_TOLERANCE,
    candidates_at,
    find_candidates,
    for_recipe,
    ion_name,
)
from napari_onmf.molecules.isotopes import has_masses
from napari_onmf.molecules.library import MATRICES
from napari_onmf.molecules.read import open_molecules
from napari_onmf.study.features import calibration_for
from napari_onmf.study.ions import Ion
from napari_onmf.study.section import Section

_MOST_RIVALS, _FEW_RIVALS = 12, 3


class CandidateNames:
    """Settings of `annotate`, and its table for the active section."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._session = bench, bench.session
        self.found = Derived(bench, "Finding candidate names", shown=True)
        self._ppm: float | None = None
        polarities = [("as in the file", None), ("positive", "positive"), ("negative", "negative")]
        self.polarity = ComboBox(choices=polarities, label="polarity", tooltip="The ions' charge.")
        self.tolerance = NumberEdit(
            blank=f"{USUAL_TOLERANCE:g}", label="± ppm", tooltip="How far a mass may be off."
        )
        self.matrix = ComboBox(
            choices=[("recognise it", None), *zip(MATRICES, MATRICES, strict=True)],
            label="matrix",
            tooltip="The matrix that was applied.",
        )
        self.open_button = bench.button(
            "Your molecules…",
            "Add a table of names with formulas or masses, as from HMDB, LIPID MAPS or METASPACE.",
            self._open,
        )
        self.drop_button = bench.button("Remove", "Stop using your table.", lambda: self._use(None))
        self.matrix_button = bench.button(
            "", "Add them to 'leave out' on the Prepare page, for the next run.", self._leave_out
        )
        self.offset_button = bench.button(
            "", "Set 'mass offset' on the Prepare page, for the next run.", self._take_offset
        )
        self._offset: float | None = None
        self.summary = plain_label()
        settings = form(make_narrow(self.polarity), self.tolerance, make_narrow(self.matrix))
        self.fold = Fold(
            "Candidate names", self.summary, settings, row(self.open_button, self.drop_button)
        )
        self.parts = self.found.runner, self.offset_button, self.matrix_button, self.fold
        self.polarity.changed.connect(bench.guarded(self._on_polarity))
        self.matrix.changed.connect(bench.guarded(self._on_edited))
        self.tolerance.native.editingFinished.connect(bench.guarded(self._on_edited))

    def ask(self, section: Section | None, in_sight: bool) -> str:
        """Follow the study, and return what the user should know before trusting a name."""
        cube = section.cube if section else None
        applies = cube is not None and has_masses(cube)
        self.fold.setVisible(applies)
        self._show_choices(section)
        self._bench.naming, hint = None, ""
        if section is None or cube is None or not applies:
            self.found.want()
        elif not (self.polarity.value or cube.polarity):
            self.found.want()
            hint = "For candidate names, set the polarity below."
        else:
            polarity, ppm, matrix = self.polarity.value, self._ppm, self.matrix.value
            study = self._session.study
            path, link = study.chosen_file("molecules"), study.choices.get("molecules")
            calibration = calibration_for(study, section)
            given = {
                "polarity": polarity,
                "tolerance_ppm": ppm,
                "molecules": path,
                "matrix": matrix,
                "recipe": calibration,
            }
            call = Call(  # without the warnings of `annotate`, which are shown on the page
                function_call("annotate", part_of(section, "cube"), **given).text,
                lambda: find_candidates(
                    cube, polarity, ppm, open_molecules(path), matrix, calibration
                ),
            )
            self._bench.naming = call
            if in_sight:
                recipe = section.result.recipe if section.result else None
                inputs = cube.source, link, recipe and recipe.ions, *given.values()
                self.found.want(inputs, lambda: for_recipe(call.make(), cube, recipe))
        table = self.found.value
        self.summary.setText(self._summary(table))
        self._offer_offset(table, section)
        count = len(self._new_matrix_ions())
        self.matrix_button.visible = bool(count)
        if count:
            matrix = " and ".join(table.attrs["matrix"])
            peaks = "1 peak" if count == 1 else f"{count} peaks"
            self.matrix_button.text = f"Leave out {peaks} of {matrix}"
        return hint or self.found.problem or " ".join([] if table is None else table.attrs["notes"])

    def cell(self, ion: Ion) -> Cell:
        """Return an ion's best candidate, with the others in its tooltip."""
        rivals = candidates_at(self.found.value, *ion)
        if rivals.empty:
            return Cell("")
        best = next(rivals.itertuples())
        mark = "? " if best.fdr > UNCERTAIN_FDR else ""
        return Cell(mark + ion_name(best), tooltip=self.rivals(ion))

    def rivals(self, ion: Ion) -> str:
        """Return a tooltip with a line for each of an ion's candidates."""
        if self.found.value is None:
            return ""
        rivals = candidates_at(self.found.value, *ion)
        lines = [
            f"{rival.rank}. {_described(rival)}" for rival in rivals.head(_MOST_RIVALS).itertuples()
        ]
        if more := len(rivals) - len(lines):
            lines.append(f"and {more} more")
        return "\n".join(lines)

    def in_short(self, ion: Ion) -> str:
        """Return an ion's first candidates in a sentence."""
        if self.found.value is None:
            return ""
        rivals = candidates_at(self.found.value, *ion)
        if rivals.empty:
            return "No candidate."
        best, *others = rivals.head(_FEW_RIVALS).itertuples()
        names, told = list(map(ion_name, others)), f"Candidate {_described(best)}."
        if len(rivals) > _FEW_RIVALS:
            names.append(f"{len(rivals) - _FEW_RIVALS} more")
        return f"{told} Rivals: {', '.join(names)}." if names else told

    def _summary(self, table: pd.DataFrame | None) -> str:
        path = self._session.study.chosen_file("molecules")
        source = f"Lipids, metabolites, matrix ions{f' and {path.name}' if path else ''}."
        if table is None or table.empty:
            return source
        return (
            f"{source} {table['position'].nunique():,} peaks have candidates, at a false "
            f"discovery rate of up to {table.attrs['fdr']:.0%}. A name is no identification."
        )

    def _offer_offset(self, table: pd.DataFrame | None, section: Section | None) -> None:
        recipe, self._offset = self._session.study.recipe, None
        codes = [] if table is None else [note.code for note in table.attrs["notes"]]
        if table is not None and section is not None and "miscalibrated" in codes:
            used = section.result.recipe if section.result else recipe
            # Lock masses would undo an offset, and one that was set already awaits its run.
            if not recipe.lock_masses and used.mass_offset == recipe.mass_offset:
                self._offset = round((used.mass_offset or 0) + table.attrs["offset_ppm"], 2)
                self.offset_button.text = (
                    f"Move the masses by {-table.attrs['offset_ppm']:+.3g} ppm"
                )
        self.offset_button.visible = self._offset is not None

    def _take_offset(self) -> None:
        recipe = replace(self._session.study.recipe, mass_offset=self._offset)
        call = self._bench.call("set_recipe", recipe)
        call.make()
        self._session.last_call = (call,)
        self._bench.say("Run again to use the corrected masses." if self._session.result else "")

    def _new_matrix_ions(self) -> list[tuple[float, float]]:
        gone = self._session.study.recipe.excluded
        ions = [] if self.found.value is None else self.found.value.attrs["matrix_ions"]
        return [ion for ion in ions if not any(a <= sum(ion) / 2 <= b for a, b in gone)]

    def _leave_out(self) -> None:
        recipe, ions = self._session.study.recipe, self._new_matrix_ions()
        if not ions:
            raise InputError("No matrix ion is left to leave out.")
        call = self._bench.call("set_recipe", replace(recipe, excluded=(*recipe.excluded, *ions)))
        call.make()
        self._session.last_call = (call,)
        self._bench.say(f"The next run leaves out {len(ions)} matrix peaks. Undo takes them back.")

    def _open(self) -> None:
        kinds = "Molecules (*.csv *.tsv *.txt *.sdf *.gz);;All files (*)"
        if path := dialogs.ask_to_open_one("Open a list of molecules", kinds):
            self._use(path)

    def _use(self, path: Path | None) -> None:
        self._session.study.set_choices("choose the molecules", molecules=path)

    def _on_edited(self) -> None:
        given = {"tolerance_ppm": self.tolerance.number(), "matrix": self.matrix.value}
        self._session.study.set_choices("change the settings of names", **given)

    def _on_polarity(self) -> None:
        """Give it to the active section, and to those whose polarity nothing else tells."""
        study, active = self._session.study, self._session.section
        with study.step("set the polarity"):
            for section in study:
                if section is active or not (section.polarity or _stated_polarity(section)):
                    study.update(section, polarity=self.polarity.value)

    def _show_choices(self, section: Section | None) -> None:
        choices = self._session.study.choices
        with self.polarity.changed.blocked(), self.matrix.changed.blocked():
            self.polarity.value = section.polarity if section else None
            self.matrix.value = choices["matrix"] if choices.get("matrix") in [*MATRICES] else None
        ppm = choices.get("tolerance_ppm")
        if isinstance(ppm, int | float | None) and ppm != self._ppm:  # or typing would be cut off
            self._ppm = ppm
            self.tolerance.set_number(ppm)
        self.drop_button.visible = "molecules" in choices


def _stated_polarity(section: Section) -> str | None:
    return section.cube.polarity if section.cube else None


def _described(candidate: Any) -> str:
    facts = [f"{candidate.error_ppm:+.1f} ppm", f"FDR {candidate.fdr:.0%}"]
    if pd.notna(candidate.isotope_fit):
        facts.append(f"isotopes fit {candidate.isotope_fit:.0%}")
    if count := candidate.other_adducts:
        facts.append("1 more adduct" if count == 1 else f"{count} more adducts")
    if pd.notna(candidate.fragment_of):
        facts.append(f"lies with a possible parent at m/z {candidate.fragment_of:.4f}")
    return f"{ion_name(candidate)}: {', '.join(facts)}"
