"""The wide panel below the canvas. The dock holds controls, and this holds their results."""

from collections.abc import Callable, Sequence

from magicgui.widgets import Widget
from qtpy.QtWidgets import QWidget

from napari_onmf.gui.call import Call
from napari_onmf.gui.controls.layout import column
from napari_onmf.gui.controls.tabs import Tabs


class ResultTab:
    """A table, a plot or a gallery in the results panel.

    Attributes
    ----------
    page : str
        The title of the page that it belongs to, or "" if it is there for every page.
    offered : bool
        Whether it has something to show.
    tall : bool
        Whether it wants the height of a table, or only that of the spectrum.
    calls : callable
        Returns the calls that give what it shows, for Copy call.
    """

    def __init__(self, panel: "ResultsPanel", page: str, body: QWidget, tall: bool) -> None:
        self._panel, self.page, self.body, self.tall = panel, page, body, tall
        self.offered = True
        self.calls: Callable[[], Sequence[Call]] = tuple

    @property
    def in_sight(self) -> bool:
        """Whether the user sees it now. Work for it can wait until then."""
        return self.body.isVisible()

    def offer(self, offered: bool) -> None:
        """List the tab, or take it off the bar. Call this from the page's ``refresh``."""
        if offered != self.offered:
            self.offered = offered
            self._panel.update_bar()

    def show(self) -> None:
        """Bring it to the front of its page's tabs, as when a result has just come."""
        self.offered = True
        self._panel.prefer(self)


class ResultsPanel(Tabs):
    """The spectrum, and the tabs of the page on show. Each page remembers which was in front.

    Until the user chooses, that is the page's first tab with something to show.
    """

    def __init__(self) -> None:
        super().__init__()
        self._page = ""
        self._preferred: dict[str, ResultTab] = {}
        self.switch.chosen.connect(self.prefer)

    def add_tab(
        self, title: str, *parts: Widget | QWidget, page: str = "", tall: bool = True
    ) -> ResultTab:
        """Add a tab with these parts one below another. Tables and plots take the spare height."""
        tab = ResultTab(self, page, column(*parts), tall)
        self.add(tab, title, tab.body)
        self.update_bar()
        return tab

    def follow(self, page: str) -> None:
        """List the tabs of this page."""
        self._page = page
        self.update_bar()

    def prefer(self, tab: ResultTab) -> None:
        """Put a tab in front whenever its page is on show."""
        self._preferred[tab.page or self._page] = tab
        self.update_bar()

    def update_bar(self) -> None:
        """List the tabs that have something to show, and put one in front."""
        listed = [tab for tab in self.bodies if tab.offered and tab.page in ("", self._page)]
        for tab in self.bodies:
            self.switch.set_offered(tab, tab in listed)
        self.switch.setVisible(len(listed) > 1)
        wanted = [self._preferred.get(self._page), *(tab for tab in listed if tab.page), *listed]
        if front := next((tab for tab in wanted if tab in listed), None):
            self.turn_to(front)
