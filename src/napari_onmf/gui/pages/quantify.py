"""The Quantify page: the study's list of features. Their numbers are in the results panel."""

from typing import Any

from magicgui.widgets import LineEdit

from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.call import function_call, part_of
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.diagnostics import DiagnosticList
from napari_onmf.gui.controls.layout import column, row
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.gui.controls.wording import search_hint
from napari_onmf.gui.pages.quantities import Quantities
from napari_onmf.molecules.feature_lists import LIST_SUFFIXES, Feature


class QuantifyPage(Page):
    """A row of the list shows its image, and the selected rows are those that are plotted."""

    title = "Quantify"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.search = LineEdit()
        self.list = Table(
            "Click a feature for its image, and step on with the arrow keys. Select several with "
            "Shift or Ctrl.\nDouble-click a name to change it.",
            3,
            grows=True,
            toggles=True,
        )
        self.open_button = bench.button(
            "Open list…", "Add a table of names and positions. You can also drop it.", self._open
        )
        self.remove_button = bench.button("Remove", "Take the selected rows out.", self._remove)
        self.imzml_button = bench.button(
            "imzML…", "Write these features of the active section as imzML.", self._export
        )
        self.diagnostics = DiagnosticList()
        self.quantities = Quantities(bench, self.title, self.selected)
        self.body = column(
            self.search,
            self.list,
            row(self.open_button, self.remove_button, self.imzml_button),
            self.quantities.table.runner,
            self.diagnostics,
        )
        self._listed: list[Feature] = []
        self.search.native.returnPressed.connect(bench.guarded(self._add_typed))
        self.list.chosen.connect(bench.guarded(self._show, 1))
        self.list.picked.connect(bench.guarded(self.refresh))
        self.list.typed.connect(bench.guarded(self._rename, 2))
        self.quantities.table.ready.connect(bench.guarded(self.refresh))
        bench.asked_to_list.connect(bench.guarded(self.add, 1))

    def selected(self) -> list[Feature]:
        """Return the selected features, in the order of the list."""
        chosen = set(self.list.selected_keys())
        return [feature for feature in self._listed if feature in chosen]

    def add(self, features: Any) -> None:
        """Put features or their file on the list, in the background."""
        self.session.require_section().require_cube()
        count = len(self.session.study.features)

        def done(notes: list[Any]) -> None:
            added = len(self.session.study.features) - count
            told = f"Added {added} to the list under Quantify." if added else "It is on the list."
            self.bench.say(" ".join([told, *(notes if added == 1 else ())]))

        self.bench.perform("Adding features", self.bench.call("add_features", features), done)

    def refresh(self) -> None:
        section, features = self.session.section, self.session.study.features
        cube = section.cube if section else None
        if not self.body.isVisible():
            self.quantities.refresh(False)
            return
        if features != self._listed:
            self._listed = features
            rows = [[Cell(f.title, editable=True), f.query if f.name else ""] for f in features]
            self.list.fill(["feature", "read as"], rows, features)
        placeholder, self.search.tooltip = search_hint(cube)
        self.search.native.setPlaceholderText(f"add: {placeholder}")
        self.remove_button.visible = bool(features)
        self.imzml_button.visible = bool(features and cube and may_hold_masses(cube))
        self.quantities.refresh(True)
        table = self.quantities.table.value
        self.diagnostics.show_all([] if table is None else table.attrs["notes"])

    def _show(self, feature: Feature) -> None:
        self.session.show_ion(feature)

    def _add_typed(self) -> None:
        if text := self.search.value.strip():
            self.add(text)
            self.search.value = ""

    def _open(self) -> None:
        patterns = " ".join(f"*{suffix}" for suffix in LIST_SUFFIXES)
        if path := dialogs.ask_to_open_one("Open a list of features", f"Tables ({patterns})"):
            self.add(path)

    def _remove(self) -> None:
        if not (gone := set(self.selected())):
            raise InputError("Select the features to remove first.")
        self._store([feature for feature in self._listed if feature not in gone])

    def _rename(self, feature: Feature, name: str) -> None:
        renamed = feature._replace(name="" if name.strip() == feature.query else name.strip())
        self._store([renamed if each == feature else each for each in self._listed])

    def _store(self, features: list[Feature]) -> None:
        self.session.last_call = (self.bench.call("set_features", features),)
        self.session.last_call[0].make()

    def _export(self) -> None:
        bench, section = self.bench, self.session.require_section()
        features = self.selected() or self._listed
        if path := bench.ask_to_save("Save features", f"{section.name} features", ".imzML"):
            given = {"data": part_of(section, "cube"), "features": features}
            call = function_call("export", part_of(section, "mask"), path, **given)
            bench.perform(f"Writing {path.name}", call, lambda _: bench.say(f"Saved {path.name}."))
