"""The buttons below the region list with which regions are added and strokes are painted."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench
from napari_onmf.study.hints import companions, painted_numbers, region_styles
from napari_onmf.study.layout import pixel_at


class StrokeTools:
    """Hands the user a brush for one region. It goes with the cursor from section to section."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._session = bench, bench.session
        self.add_button = bench.button(
            "Add region", "Add a region, and show where it is with a stroke or two.", self._add
        )
        self.paint_button = bench.button(
            "Paint",
            "Show with a stroke what belongs to the selected region. The whole map follows.",
            self._toggle,
        )
        self.clear_button = bench.button(
            "Clear strokes", "Erase the strokes of every section.", self._clear
        )
        bench.viewer.cursor.events.position.connect(self._follow_cursor)

    def refresh(self) -> None:
        """Enable what can be done now."""
        session, section = self._session, self._session.section
        self.add_button.enabled = bool(section and section.cube)
        self.paint_button.enabled = bool(section and section.cube and self._styles())
        self.paint_button.text = "Done" if session.display.brush else "Paint"
        self.clear_button.enabled = any(each.hints is not None for each in session.study)

    def take_brush(self, number: int) -> None:
        """Let the next strokes be those of a region."""
        session, section = self._session, self._session.require_section()
        view = session.display.view
        on_grid = view in ("Regions", "Ions", "Uncertainty")
        session.show(view if on_grid else session.regions_view(), brush=number, selected=())
        then = "The map follows." if section.run else "The map appears once two are painted."
        self._bench.say(f"Paint a stroke inside '{self._styles()[number - 1][0]}'. {then}")

    def _styles(self) -> list[tuple[str, str]]:
        return region_styles(self._session.require_section(), self._session.study.sections)

    def _add(self) -> None:
        section = self._session.require_section()
        painted = painted_numbers(companions(section, self._session.study.sections))
        known = section.result.n_clusters if section.result else 0
        waiting = (k for k in range(known + 1, len(self._styles()) + 1) if k not in painted)
        if (number := next(waiting, None)) is None:  # or it would leave a gap in the numbers
            call = self._bench.call("add_region", section=section)
            number, self._session.last_call = call.make(), (call.named("number"),)
        self.take_brush(number)

    def _toggle(self) -> None:
        display = self._session.display
        if display.brush:
            self._session.show(display.view, brush=0)
            self._bench.say("")
        elif len(display.selected) == 1:
            self.take_brush(display.selected[0])
        else:
            raise InputError("Click the region to paint in the list first, or add one.")

    def _clear(self) -> None:
        call = self._bench.call("clear_hints")
        self._session.last_call, self._session.display.brush = (call,), 0
        call.make()
        self._bench.say("")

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
