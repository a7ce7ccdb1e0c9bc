"""A tab of the results panel that comes and goes with a view of the canvas."""

from magicgui.widgets import Widget
from qtpy.QtWidgets import QWidget

from napari_onmf.gui.bench import Page
from napari_onmf.gui.controls.results import ResultTab


class ViewTab(Page):
    """When its view is left, the tab that was in front before it comes back."""

    view = ""

    def add_tab(self, *parts: Widget | QWidget) -> None:
        """Make the tab."""
        self.tab = self.add_result(self.view, *parts, tall=False)
        self.body = self.tab.body
        self._before: ResultTab | None = None
        self.tab.offer(False)

    def follow_view(self) -> bool:
        """Offer the tab if its view is on show, and return whether it is."""
        wanted, panel = self.session.display.view == self.view, self.bench.results
        if wanted and not self.tab.offered:
            self._before = panel.current
            self.tab.show()
        elif self.tab.offered and not wanted:
            before = self._before if panel.current is self.tab else None
            self.tab.offer(False)
            if before is not None and before.offered and not before.page:
                panel.prefer(before)
        return wanted
