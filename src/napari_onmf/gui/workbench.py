"""The workbench: pages and the region list in one dock, and two strips at the canvas."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QBoxLayout, QSizePolicy, QSplitter, QVBoxLayout

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.call import Call
from napari_onmf.gui.canvas.panels import tidy_panels
from napari_onmf.gui.controls.layout import row, scrolling
from napari_onmf.gui.controls.tabs import Tabs
from napari_onmf.gui.controls.wording import Wording, title_of
from napari_onmf.gui.hooks.opening import open_in, takes_drop
from napari_onmf.gui.hooks.saving import may_leave, save_study
from napari_onmf.gui.pages.compare import ComparePage
from napari_onmf.gui.pages.components import ComponentsTab
from napari_onmf.gui.pages.export import ExportPage
from napari_onmf.gui.pages.groups import GroupsPage
from napari_onmf.gui.pages.header import ViewBar
from napari_onmf.gui.pages.images import ViewImages
from napari_onmf.gui.pages.ions import IonsPage
from napari_onmf.gui.pages.prepare import PreparePage
from napari_onmf.gui.pages.quality import QualityControl
from napari_onmf.gui.pages.quantify import QuantifyPage
from napari_onmf.gui.pages.regions import RegionList
from napari_onmf.gui.pages.score import ScorePage
from napari_onmf.gui.pages.sections import SectionBar
from napari_onmf.gui.pages.segment import SegmentPage
from napari_onmf.gui.pages.spectrum import SpectrumStrip
from napari_onmf.gui.pages.stain import StainPage
from napari_onmf.gui.pages.study_menu import StudyMenu
from napari_onmf.gui.session import Session
from napari_onmf.gui.worker import Delay, is_busy

PAGES = (
    SegmentPage,
    PreparePage,
    StainPage,
    ScorePage,
    IonsPage,
    QuantifyPage,
    GroupsPage,
    ComparePage,
    ExportPage,
)

_WIDTH = 390
_LISTED_ROWS = 4, 12  # the fewest and the most that the region list makes room for by itself
_PANEL_HEIGHTS = {False: 190, True: 350}  # for the spectrum, and for twelve rows of a table
_LAYOUT_MILLISECONDS = 80


class Workbench(Bench):
    """One for each viewer. Whichever of the plugin's docks is on show holds it."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        session.workbench = self
        self.sections, self.regions = SectionBar(self), RegionList(self)
        self.spectrum, self.images = SpectrumStrip(self), ViewImages(self)
        self.components, self.quality = ComponentsTab(self), QualityControl(self)
        self.pages: dict[str, Any] = {page.title: page(self) for page in PAGES}
        self.header = ViewBar(self, self.pages["Segment"].action_for)
        self.tabs = Tabs()
        for title, page in self.pages.items():
            self.tabs.add(title, title_of(title), scrolling(page.body))
        self.undo_button = self.button("Undo", "", lambda: self._travel("undo", "Undone"))
        self.redo_button = self.button("Redo", "", lambda: self._travel("redo", "Done again"))
        self.copy_button = self.button(
            "Copy call",
            "Copy the Python calls of your last step, and of the table or plot below the image.",
            self._copy,
        )
        self.save_button = self.button(
            "Save",
            "Write everything to one study file. Drop that on napari to go on where you left off.",
            lambda: save_study(self),
        )
        self.study_menu = StudyMenu(self)
        self._lay_out()
        self._wording = Wording(self, self.header.body, self.results)
        self._wording.speak(session.words)
        self.study_menu.look_for_lost_work()
        self._refit = Delay(self, _LAYOUT_MILLISECONDS, lambda: session.mirror.frame(insist=True))
        self._list_height, self._section = 0, session.section
        self._call_before_page = session.last_call
        self._tall: bool | None = None  # None while the results panel is hidden
        self._panel_heights = dict(_PANEL_HEIGHTS)
        self.results.follow(self.tabs.current)
        self.results.prefer(self.spectrum.tab)
        self.tabs.changed.connect(self.guarded(self._on_page))
        self.results.switch.chosen.connect(self.guarded(self.refresh))
        self.results.changed.connect(self._make_room)
        self._canvas.splitterMoved.connect(self._keep_panel_height)
        session.changed.connect(self.refresh)
        session.viewer.mouse_drag_callbacks.append(session.choose_by_click)
        self.runs.ended.connect(lambda: session.set_extras("preview", {}))

    @property
    def idle(self) -> bool:
        """Whether it has finished its work and caught up with the layers."""
        return not is_busy((self, self.session, self.results))

    def turn_to(self, title: str) -> Any:
        """Show a page, and return it."""
        self.tabs.turn_to(title)
        return self.pages[title]

    def refresh(self) -> None:
        """Bring every part up to date with the study."""
        study = self.session.study
        self.results.setVisible(bool(study.sections) and self.session.attended)
        self._wording.speak(self.session.words)
        if self.session.section is not self._section:  # the message was about another
            self._section = self.session.section
            self.say("")
        parts: list[Page] = [self.header, self.spectrum, self.study_menu]
        if self.session.attended:
            parts += [self.sections, self.regions, self.images, *self.pages.values()]
            parts += [self.components, self.quality]
        for part in parts:
            try:
                part.refresh()
            except Exception as error:  # one page must not leave the others stale
                self.fail(error)
        travels = {self.undo_button: study.history.past, self.redo_button: study.history.future}
        for button, steps in travels.items():
            button.enabled = bool(steps)
            button.tooltip = f"{button.text}: {steps[-1].title if steps else 'nothing'}"
        self.save_button.text = "Save •" if study.has_unsaved_work else "Save"
        tidy_panels(self.session.mirror, self.session.attended)
        self._make_room()

    def rest(self) -> None:
        """Leave the window, with the work stopped. The study stays with the viewer."""
        self.setParent(None)  # type: ignore[call-overload]
        for runner in (self.runs, self.edits):
            runner.cancel()
        self.session.flush()

    def eventFilter(self, watched: QObject | None, event: Any) -> bool:
        """Ask before unsaved work is closed, take dropped files, and keep the sections in view."""
        if event.type() == QEvent.Type.Close and watched is self.session.window:
            if not self.viewer.layers:  # a script has closed the viewer
                self.session.autosave.give_up()
            elif not may_leave(self.session):
                event.ignore()
                return True
        elif event.type() == QEvent.Type.Drop and self.isVisible() and (paths := takes_drop(event)):
            self.guarded(lambda: open_in(self.session, paths))()
            return True
        elif event.type() == QEvent.Type.Resize and watched is self._canvas:
            framed = self._refit.isActive() or self.session.mirror.is_framed()
            if framed and self._tall is not None:
                self._refit.start()
        return False

    def _travel(self, method: str, outcome: str) -> None:
        for runner in (self.runs, self.edits):
            runner.cancel()
        call: Call = self.call(method)
        step, self.session.last_call = call.make(), (call,)
        self.say(f"{outcome}: {step}." if step else f"There is nothing to {method}.")

    def _copy(self) -> None:
        """Beside a result, leave out a step of another page: pasting would take it again."""
        shown, step = self.results.current.calls(), self.session.last_call
        self.copy(*(() if shown and step is self._call_before_page else step), *shown)

    def _on_page(self) -> None:
        self._call_before_page = self.session.last_call
        self.say("")
        self.results.follow(self.tabs.current)
        self.refresh()

    def _keep_panel_height(self) -> None:
        if self._tall is not None:
            self._panel_heights[self._tall] = self.results.height()

    def _make_room(self) -> None:
        """Give the regions the rows that they need, and the results room below the canvas."""
        table, (fewest, most) = self.regions.table, _LISTED_ROWS
        rows = min(max(table.rowCount(), fewest), most)
        around = self.regions.body.sizeHint().height() - table.sizeHint().height()
        height = around + table.height_for(rows)
        if table.isVisible() and height != self._list_height:
            self._list_height = height
            self._split.setSizes([sum(self._split.sizes()) - height, height])
        before, self._tall = (
            self._tall,
            None if self.results.isHidden() else self.results.current.tall,
        )
        if self._tall is not None and self._tall != before:
            if before is None or self.session.mirror.is_framed():
                self._refit.start()
            height = self._panel_heights[self._tall]
            self._canvas.setSizes([self._canvas.height() - height, height])

    def _lay_out(self) -> None:
        self._split = split = QSplitter(Qt.Orientation.Vertical)
        split.setChildrenCollapsible(False)
        for part in (self.tabs, self.regions.body):
            split.addWidget(part)
        split.setStretchFactor(0, 1)
        saving = self.save_button, self.study_menu.button
        footer = row(self.undo_button, self.redo_button, self.copy_button, *saving)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.study_menu.body)
        layout.addWidget(self.sections.body)
        layout.addWidget(split, 1)
        runners = (
            self.runs,
            self.edits,
            self.images.ions.runner,
            self.images.overview.runner,
            self.images.true_color.runner,
            self.components.errors.runner,
            self.quality.tables.runner,
            self.pages["Segment"].follower.runner,
        )
        for line in (*runners, self.message, footer.native):
            layout.addWidget(line)
        self.say("")
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        # A dock would span napari's own panels too, so the strips go around the canvas itself.
        window: Any = self.session.window
        middle = window.centralWidget()
        self._canvas: QSplitter = middle.findChild(QSplitter)
        middle.layout().setDirection(QBoxLayout.Direction.TopToBottom)
        middle.layout().setSpacing(0)
        middle.layout().insertWidget(0, self.header.body)
        self._canvas.addWidget(self.results)
        self.results.hide()
        self._canvas.setStretchFactor(0, 1)
        window.installEventFilter(self)
        self._canvas.installEventFilter(self)
        window.destroyed.connect(self.deleteLater)
