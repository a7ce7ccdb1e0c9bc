"""The strip above the canvas: the view switch, and the diagnostics of what is on show."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QSizePolicy, QWidget

from napari_onmf.core.diagnostics import Diagnostic, Remedy, diagnostics_of
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.canvas.views import VIEWS, is_available
from napari_onmf.gui.controls.diagnostics import DiagnosticList
from napari_onmf.gui.controls.layout import column
from napari_onmf.gui.controls.tabs import Switch
from napari_onmf.gui.controls.wording import title_of
from napari_onmf.study.section import Section


class ViewBar(Page):
    """Lists the notes of the active section, and the warnings of all."""

    def __init__(
        self, bench: Bench, action_for: Callable[[Remedy], Callable[[], None] | None]
    ) -> None:
        super().__init__(bench)
        self.switch, self.diagnostics = Switch(), DiagnosticList(action_for)
        for view, tooltip in VIEWS.items():
            self.switch.add(view, title_of(view), tooltip)
        self.views = self.switch.buttons
        self.switch.chosen.connect(bench.guarded(self._show, 1))
        top = QWidget()
        line = QHBoxLayout(top)
        line.setContentsMargins(0, 0, 0, 0)
        line.addWidget(self.switch, 1)
        line.addWidget(self.diagnostics.toggle, 0, Qt.AlignmentFlag.AlignTop)
        self.body = column(top, self.diagnostics)
        self.body.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def refresh(self) -> None:
        session, sections = self.session, self.session.study.sections
        self.body.setVisible(bool(sections) and session.attended)
        self.switch.set_current(session.display.view)
        for view in VIEWS:
            self.switch.set_offered(view, any(is_available(view, each) for each in sections))
        owners: dict[Diagnostic, list[Section]] = {}
        for section in sections:
            for each in _diagnostics(section):
                if section is session.section or each.level == "warning":
                    owners.setdefault(each, []).append(section)
        subjects: dict[str, str] = {
            each: ", ".join(section.name for section in own)
            for each, own in owners.items()
            if each.level == "warning" and len(own) < len(sections)
        }
        # A remedy runs on the active section, so another set of regions must not offer it.
        group = session.section and session.section.run and session.section.run.group
        listed = [
            each
            if any(s is session.section or (s.run and s.run.group == group) for s in own)
            else Diagnostic(each.code, each.level, each.message, each.regions)
            for each, own in owners.items()
        ]
        self.diagnostics.show_all(listed, subjects)

    def _show(self, view: str) -> None:
        again = view == self.session.display.view == "Ions"
        self.session.show(view, **({"ions": ()} if again else {}))


def _diagnostics(section: Section) -> list[Diagnostic]:
    if section.result is not None:
        return section.result.diagnostics
    return diagnostics_of(section.cube.shown.notes) if section.cube else []
