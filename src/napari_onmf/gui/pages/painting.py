"""The brushes: strokes that the map follows, and retouching pixel by pixel."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.controls import dialogs
from napari_onmf.study.hints import companions, region_styles
from napari_onmf.study.layout import pixel_at
from napari_onmf.study.locks import require_unlocked
from napari_onmf.study.section import Section


def may_remove_tree(section: Section, edit: str) -> bool:
    """Ask before an edit after which the regions are no longer a cut of their tree."""
    if section.run is None or section.run.tree is None:
        return True
    question = (
        f"{edit} removes the tree. The regions stay, but can no longer be opened and closed. "
        "Undo brings the tree back."
    )
    return dialogs.ask(question, "Continue") is not None


class StrokeTools:
    """Hands the user a brush for one region. It goes with the cursor from section to section."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._session = bench, bench.session
        self.add_button = bench.button(
            "Add region…", "Name a new region, and show where it is with a stroke.", self._add
        )
        self.paint_button = bench.button(
            "Paint",
            "Show with a stroke what belongs to the selected region. Like pixels join it.",
            self.toggle,
        )
        bench.viewer.cursor.events.position.connect(self._follow_cursor)

    def refresh(self) -> None:
        """Enable what can be done now."""
        session, section = self._session, self._session.section
        self.add_button.enabled = bool(section and section.cube)
        self.paint_button.enabled = bool(section and section.cube and self._styles())
        self.paint_button.text = "Done" if session.display.brush else "Paint"

    def take_brush(self, number: int) -> None:
        """Let the next strokes be those of a region."""
        session, section = self._session, self._session.require_section()
        if section.run is not None:
            require_unlocked(section.run, [number])
        view = session.display.view
        on_grid = view not in ("Stain", "Truth", "Mask")
        session.show(view if on_grid else session.regions_view(), brush=number, selected=())
        then = "Like pixels will join it." if section.run else "The map appears once two have one."
        self._bench.say(f"Paint a stroke where '{self._styles()[number - 1][0]}' belongs. {then}")

    def toggle(self) -> None:
        """Take up the brush of the selected region, or put it down."""
        display = self._session.display
        if display.brush:
            self._session.show(display.view, brush=0)
            self._bench.say("")
        elif len(display.selected) != 1:
            raise InputError("Click the region to paint in the list first, or add one.")
        elif may_remove_tree(self._session.require_section(), "A stroke"):
            self.take_brush(display.selected[0])

    def retouch(self, number: int | None) -> None:
        """Take up napari's own brush on the map, for a region or else for a new one."""
        session, section = self._session, self._session.require_section()
        run = section.require_run()
        require_unlocked(run, [number] if number else [])
        if not may_remove_tree(section, "Retouching"):
            return
        session.show(session.regions_view(), brush=0)
        mirror = session.mirror
        layer = mirror.layer_of(section, "cut-out") or mirror.layer_of(section, "regions")
        session.viewer.layers.selection.active = layer
        layer.selected_label, layer.mode = number or run.result.n_clusters + 1, "paint"
        layer.brush_size = max(max(section.shape[-2:]) // 30, 1)
        what = f"'{self._styles()[number - 1][0]}'" if number else "a new region"
        self._bench.say(f"Brush pixels into {what}. No others change. Hold Space to move the view.")

    def clear(self) -> None:
        """Erase every stroke."""
        call = self._bench.call("clear_hints")
        self._session.last_call, self._session.display.brush = (call,), 0
        call.make()

    def _styles(self) -> list[tuple[str, str]]:
        return region_styles(self._session.require_section(), self._session.study.sections)

    def _add(self) -> None:
        section = self._session.require_section()
        if not self._session.display.brush and not may_remove_tree(section, "A new region"):
            return
        proposed = f"Cluster {len(self._styles()) + 1}"
        if (name := dialogs.ask_for_text("Name of the new region:", proposed)) is not None:
            call = self._bench.call("add_region", name, section)
            number, self._session.last_call = call.make(), (call.named("number"),)
            self.take_brush(number)

    def _follow_cursor(self, event: Any = None) -> None:
        session, section = self._session, self._session.section
        free = QApplication.mouseButtons() == Qt.MouseButton.NoButton
        if section is None or not session.display.brush or not free:
            return
        for other in companions(section, session.study.sections):
            under = pixel_at(session.viewer.cursor.position, other.shape, other.geometry)
            if under and other is not section and other.cube is not None:
                size = getattr(session.mirror.layer_of(section, "strokes"), "brush_size", 1)
                session.show(session.display.view, section=other)
                session.mirror.layer_of(other, "strokes").brush_size = size
