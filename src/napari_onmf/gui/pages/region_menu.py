"""What can be done to the selected regions: the list's context menu, with its shortcuts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QPoint, Qt
from qtpy.QtGui import QColor, QKeySequence
from qtpy.QtWidgets import QColorDialog, QMenu, QPushButton

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.controls.table import Table
from napari_onmf.gui.pages.painting import StrokeTools, may_remove_tree
from napari_onmf.study.locks import require_unlocked

_MOST_PARTS = 8


class RegionMenu:
    """The actions. Their keys work while the list has the focus.

    Parameters
    ----------
    rename : callable
        Lets the user type the name of a region, given its number.

    Attributes
    ----------
    actions : dict
        Each ``QAction`` by its title.
    button : QPushButton
        Opens the menu, for those who do not try the right button.
    """

    def __init__(
        self, bench: Bench, table: Table, strokes: StrokeTools, rename: Callable[[int], None]
    ) -> None:
        self._bench, self._session, self._table = bench, bench.session, table
        self.menu: Any = QMenu(table)
        self.menu.setToolTipsVisible(True)
        self.actions: dict[str, Any] = {}
        add = partial(self._add, self.menu)
        add("Rename", "F2", "Type a name.", lambda: rename(self._one()))
        add("Colour…", "C", "Choose a colour.", lambda: self.recolor(self._one()))
        add("Lock", "L", "Let no stroke, edit or run change these regions.", self._lock)
        self.actions["Lock"].setCheckable(True)
        self.menu.addSeparator()
        add("Merge", "M", "Join the selected regions into one.", self._merge)
        add("Split", "S", "Segment again inside the region, into two parts.", self._split)
        self._parts = self.menu.addMenu("Split into")
        for count in range(3, _MOST_PARTS + 1):
            self._add(self._parts, f"{count} parts", "", "", partial(self._split, count))
        self.menu.addSeparator()
        add("Paint", "P", strokes.paint_button.tooltip or "", strokes.toggle)
        add(
            "Retouch",
            "R",
            "Brush pixels into the selected region, or into a new one, and change no others.",
            lambda: strokes.retouch(self._one() if self.chosen else None),
        )
        add("Clear strokes", "", "Erase the strokes of every section.", strokes.clear)
        self.menu.addSeparator()
        add(
            "Compare spectra",
            "D",
            "List what is differential between two regions, or between one and the rest.",
            bench.asked_differences.emit,
        )
        self.button = QPushButton("Edit")
        self.button.setToolTip("Rename, lock, merge or split. A right click in the list works too.")
        self.button.setMenu(self.menu)
        table.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        table.customContextMenuRequested.connect(self._pop_up)

    @property
    def chosen(self) -> tuple[int, ...]:
        """The region of the brush, or else the selected ones."""
        display = self._session.display
        return (display.brush,) if display.brush else display.selected

    def refresh(self) -> None:
        """Enable what can be done now."""
        section, chosen = self._session.section, self.chosen
        run = section.run if section else None
        mapped = bool(run and chosen and max(chosen) <= run.result.n_clusters)
        one = mapped and len(chosen) == 1
        enabled = {
            "Rename": len(chosen) == 1,
            "Colour…": one,
            "Lock": mapped,
            "Merge": len(chosen) > 1,
            "Split": one,
            "Paint": len(chosen) == 1,
            "Retouch": bool(run) and (one or not chosen),
            "Clear strokes": any(each.hints is not None for each in self._session.study),
            "Compare spectra": mapped and len(chosen) <= 2,
        }
        for title, on in enabled.items():
            self.actions[title].setEnabled(on)
        self._parts.setEnabled(one)
        self.actions["Lock"].setChecked(self._is_locked())
        self.button.setEnabled(any(enabled.values()))

    def edit(self, stage: str, method: str, *arguments: Any, then: Any = None) -> None:
        """Call a method of the study, and ``then`` show the regions with these selected."""
        session, section = self._session, self._session.require_section()

        def done(_: None) -> None:
            if then is not None:
                session.show(session.regions_view(), section=section, selected=then, brush=0)

        call = self._bench.call(method, *arguments, section)
        self._bench.perform(stage, call, done, on=[section])

    def recolor(self, number: int) -> None:
        """Ask for a region's colour."""
        now = QColor(self._session.require_section().require_run().result.colors[number - 1])
        if (color := QColorDialog.getColor(now, self._table)).isValid():
            self.edit("Recolouring", "recolor", {number: color.name()})

    def _add(
        self, menu: Any, title: str, key: str, tooltip: str, work: Callable[[], object]
    ) -> None:
        self.actions[title] = action = menu.addAction(title)
        action.setToolTip(tooltip)
        action.setShortcut(QKeySequence(key))
        action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        action.setShortcutVisibleInContextMenu(True)
        action.triggered.connect(self._bench.guarded(work))
        self._table.addAction(action)

    def _pop_up(self, place: QPoint) -> None:
        viewport: Any = self._table.viewport()
        self.menu.popup(viewport.mapToGlobal(place))

    def _one(self) -> int:
        if len(self.chosen) != 1:
            raise InputError("Click one region in the list first.")
        return self.chosen[0]

    def _is_locked(self) -> bool:
        run = self._session.section and self._session.section.run
        return bool(run and self.chosen and run.locked >= set(self.chosen))

    def _lock(self) -> None:
        chosen, painting = self.chosen, self._session.display.brush
        method = "unlock_regions" if self._is_locked() else "lock_regions"
        self.edit("Locking", method, list(chosen), then=chosen if painting else None)

    def _merge(self) -> None:
        section, selected = self._session.require_section(), self._session.display.selected
        require_unlocked(section.require_run(), selected)
        tree = section.require_run().tree
        branches = [tree.numbers(node) for node, depth in tree.walk() if depth] if tree else []
        if list(selected) in branches:
            self.edit("Merging", "close_regions", list(selected), then=selected[:1])
        elif may_remove_tree(section, "Merging regions of different branches"):
            self.edit("Merging", "merge", list(selected), then=selected[:1])

    def _split(self, parts: int = 2) -> None:
        section, number = self._session.require_section(), self._one()
        run = section.require_run()
        require_unlocked(run, [number])
        if run.tree and parts == 2 and run.tree.leaves[number - 1] in run.tree.forks:
            self.edit("Opening", "open_region", number, then=())
        elif may_remove_tree(section, "This split"):
            count = run.result.n_clusters
            added = range(count + 1, count + parts)
            self.edit("Splitting", "split", number, parts, then=(number, *added))
